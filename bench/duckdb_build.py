"""The peer of `assent build`. It prints the seconds that the statement took.

python duckdb_build.py CONSENTS.jsonl TABLE.csv OUTPUT.nt
"""

import json
import sys
import time

import duckdb

STATEMENT = """
COPY (
    WITH latest AS (
        SELECT subject,
               max(registered_on) FILTER (is_yes) AS agreed,
               max(registered_on) FILTER (NOT is_yes) AS declined
        FROM (
            SELECT subject, registered_on,
                   status = 'GIVEN' AND coalesce(valid_until > now(), true) AS is_yes
            FROM read_json($consents, format = 'newline_delimited', columns = {
                subject: 'VARCHAR', status: 'VARCHAR', policy: 'VARCHAR', purpose: 'VARCHAR',
                registered_on: 'TIMESTAMPTZ', valid_until: 'TIMESTAMPTZ'})
            WHERE coalesce(policy, 'shop') = 'shop'
              AND coalesce(purpose, 'newsletter') = 'newsletter')
        GROUP BY subject),
    consenting AS (
        SELECT id, email, concat('<urn:assent:dataset:newsletter#', id, '> ') AS node
        FROM read_csv($table, header = true, columns = {id: 'VARCHAR', email: 'VARCHAR'})
        JOIN latest ON subject = id
        WHERE agreed > coalesce(declined, '-infinity'))
    SELECT concat(
        node, '<http://www.w3.org/1999/02/22-rdf-syntax-ns#type> ',
              '<http://purl.org/linked-data/cube#Observation> .', chr(10),
        node, '<http://purl.org/linked-data/cube#dataSet> ',
              '<urn:assent:dataset:newsletter> .', chr(10),
        node, '<http://purl.org/dc/terms/identifier> ',
              '<http://data.example.com/user/', id, '> .', chr(10),
        node, '<http://xmlns.com/foaf/0.1/mbox> <mailto:', email, '> .')
    FROM consenting
) TO $output (FORMAT csv, HEADER false, QUOTE '', ESCAPE '', PRESERVE_ORDER false)
"""

consents, table, output = sys.argv[1:]
connection = duckdb.connect(config={"preserve_insertion_order": False})
connection.execute("SET enable_progress_bar = false")
began = time.perf_counter()
connection.execute(STATEMENT, {"consents": consents, "table": table, "output": output})
print(json.dumps({"seconds": time.perf_counter() - began}))
