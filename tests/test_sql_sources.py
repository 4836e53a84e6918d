"""PostgreSQL and SQLite as sources of `assent build`, with the W3C's R2RML cases."""

import contextlib
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pyoxigraph as ox
import pytest

from support import cubes
from support.postgres import PASSWORD, Postgres
from support.wait import until

PERSON = '[ qb:dimension dct:identifier ; rr:column "id" ]'
EMAILS = f'{PERSON}, [ qb:measure :email ; rr:column "email" ]'
TABLE = "CREATE TABLE t (id int, email text); INSERT INTO t VALUES (1, 'a@example.org'), (2, NULL), (9, 'no');"


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["postgres", "sqlite"])
def database(request, tmp_path):
    """Runs SQL in a new database of either kind, and returns its location."""

    def make(sql):
        if request.param == "postgres":
            server = request.getfixturevalue("postgres")
            return server.url(server.database(sql))
        return f"sqlite:{in_sqlite(tmp_path, sql)}"

    return make


def in_sqlite(folder, sql):
    with contextlib.closing(sqlite3.connect(folder / "shop.db")) as connection:
        connection.executescript(sql)
    return folder / "shop.db"


@pytest.fixture
def build(assent, tmp_path):
    def run(location, *flags, components=EMAILS, table='rr:tableName "t"', subjects=(1, 2), base="", **options):
        (tmp_path / "d.ttl").write_text(base + cubes.dsd(components, table))
        inputs = [*cubes.consenting(tmp_path, subjects), "--dsd", "d.ttl", "--source", f"db={location}"]
        return assent("build", *inputs, *flags, **options)

    return run


def emails(result):
    return {term.value for term in cubes.values(cubes.triples(result.stdout), "email")}


def refusal(result):
    assert (result.returncode, result.stdout) == (1, "")
    assert "p%40ss" not in result.stderr and PASSWORD not in result.stderr
    return result.stderr


def query(sql):
    return f"rr:sqlQuery {ox.Literal(sql)}"


def test_a_table_gives_the_rows_of_those_who_consent(database, build):
    result = build(database(TABLE))
    assert emails(result) == {"a@example.org"}
    assert "1 no_consent, 1 missing_measure" in result.stderr


def test_names_stay_names(database, build):
    location = database("""
        CREATE TABLE "user" ("Id" int, "e"" FROM t; --" text); INSERT INTO "user" VALUES (1, 'a@example.org');
        CREATE TABLE t (id int, email text); INSERT INTO t VALUES (1, 'other');""")
    column = ox.Literal('"e"" FROM t; --"')
    components = f"{PERSON}, [ qb:measure :email ; rr:column {column} ]"
    assert emails(build(location, components=components, table='rr:tableName "User"')) == {"a@example.org"}
    for name in ("t; DROP TABLE t", "(SELECT * FROM t)", 't\\" --'):
        error = refusal(build(location, table=f'rr:tableName "{name}"', check=False))
        assert "does not exist" in error or "no such table" in error
    assert "no column `email`; the columns are Id" in refusal(build(location, table='rr:tableName "user"', check=False))


def test_a_query_runs_only_where_the_source_allows_it(database, build):
    location, table = database(TABLE), query("SELECT id, upper(email) AS email FROM t -- all of them\n;")
    assert "allow_queries" in refusal(build(location, table=table, check=False))
    assert emails(build(location, "--allow-queries", table=table)) == {"A@EXAMPLE.ORG"}


def test_a_query_cannot_write(database, build):
    location = database(TABLE)
    for sql in ("DELETE FROM t RETURNING *", "WITH gone AS (DELETE FROM t RETURNING *) SELECT * FROM gone"):
        refusal(build(location, "--allow-queries", table=query(sql), check=False))
    assert emails(build(location)) == {"a@example.org"}


def test_postgres_runs_even_a_function_in_a_read_only_transaction(postgres, build):
    function = "CREATE FUNCTION wipe() RETURNS text AS 'DELETE FROM t RETURNING email' LANGUAGE sql;"
    url = postgres.url(postgres.database(TABLE + function))
    assert "read-only" in refusal(build(url, "--allow-queries", table=query("SELECT 1 id, wipe() email"), check=False))


def test_a_query_that_gives_no_row_in_time_is_ended(database, build):
    endless = (
        "WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id FROM n) SELECT id, 'x' AS email FROM n WHERE id = 0"
    )
    location = database(TABLE)
    env = {"ASSENT_SOURCES__DB__LOCATION": location, "ASSENT_SOURCES__DB__TIMEOUT": "2s"}
    assert "`timeout`" in refusal(build(location, "--allow-queries", table=query(endless), env=env, check=False))


def test_a_query_that_fails_midway_gives_no_cube_and_quotes_no_value(postgres, build):
    table = query("SELECT id, CASE WHEN id = 9 THEN (email || '-secret')::int::text ELSE email END AS email FROM t")
    error = refusal(build(postgres.url(postgres.database(TABLE)), "--allow-queries", table=table, check=False))
    assert "22P02" in error and "secret" not in error


def natural_terms(build, location, count):
    measures = ", ".join(f'[ qb:measure :c{n} ; rr:column "c{n}" ]' for n in range(count))
    graph = cubes.triples(build(location, components=f"{PERSON}, {measures}").stdout)
    terms = (term for n in range(count) for term in cubes.values(graph, f"c{n}"))
    return [(term.value, term.datatype.value.removeprefix(cubes.XSD)) for term in terms]


def table_of(cases):
    columns = ", ".join(f"c{n} {case[0]}" for n, case in enumerate(cases))
    return f"CREATE TABLE t (id int, {columns}); INSERT INTO t VALUES (1, {', '.join(case[1] for case in cases)});"


BOTH = [
    ("bigint", "-9007199254740993", "-9007199254740993", "integer"),
    ("numeric(5,2)", "12.25", "12.25", "decimal"),
    ("real", "70.22", "7.022E1", "double"),
    ("boolean", "true", "true", "boolean"),
    ("date", "'2025-01-14'", "2025-01-14", "date"),
    ("time", "'10:00:01.5'", "10:00:01.5", "time"),
    ("timestamp", "'2025-01-14 10:00:00'", "2025-01-14T10:00:00", "dateTime"),
    ("varchar(9)", "' é\"\\ '", ' é"\\ ', "string"),
]


def test_postgres_values_have_their_natural_datatypes(postgres, build):
    cases = [
        *BOTH,
        ("timestamptz", "'2025-01-14 10:00:00+01'", "2025-01-14T09:00:00Z", "dateTime"),
        ("char(5)", "'ab'", "ab   ", "string"),
        ("bytea", r"'\x00ff'", "00FF", "hexBinary"),
        ("float8", "'-Infinity'", "-INF", "double"),
        ("date", "'infinity'", "infinity", "string"),
        ("numeric", "'NaN'", "NaN", "string"),
        ("int[]", "'{1,2}'", "{1,2}", "string"),
    ]
    location = postgres.url(postgres.database(table_of(cases)))
    assert natural_terms(build, location, len(cases)) == [case[2:] for case in cases]


def test_sqlite_values_have_their_natural_datatypes(build, tmp_path):
    cases = [*BOTH, ("blob", "x'00ff'", "00FF", "hexBinary"), ("date", "'soon'", "soon", "string")]
    assert natural_terms(build, in_sqlite(tmp_path, table_of(cases)), len(cases)) == [case[2:] for case in cases]


def test_a_missing_sqlite_file_is_not_created(build, tmp_path):
    assert "cannot open" in refusal(build("sqlite:absent.db", check=False))
    assert not (tmp_path / "absent.db").exists()


def test_postgres_over_tls(postgres, build):
    grants = "GRANT SELECT (id, email) ON t TO by_tls, by_certificate; ALTER TABLE t ADD salary int;"
    name = postgres.database(f"{TABLE} CREATE USER by_tls PASSWORD '{PASSWORD}'; CREATE USER by_certificate; {grants}")
    ca, other = postgres.folder / "ca.crt", postgres.folder / "other-ca.crt"
    client = {"sslcert": postgres.folder / "client.crt", "sslkey": postgres.folder / "client.key"}
    misnamed = {"host": "localhost", "hostaddr": "127.0.0.1", "sslrootcert": ca}
    accepted = [
        postgres.url(name, "by_tls"),
        postgres.url(name, "by_tls", sslmode="verify-full", sslrootcert=ca),
        postgres.url(name, "by_tls", sslmode="verify-ca", **misnamed),
        postgres.url(name, "by_certificate", sslmode="verify-full", sslrootcert=ca, **client),
    ]
    for url in accepted:
        assert emails(build(url)) == {"a@example.org"}
    refused = [
        (postgres.url(name, "by_tls", sslmode="disable"), "no encryption"),
        (postgres.url(name, "by_tls", sslmode="verify-full"), "certificate verify failed"),
        (postgres.url(name, "by_tls", sslmode="require", sslrootcert=other), "certificate verify failed"),
        (postgres.url(name, "by_tls", sslmode="verify-full", **misnamed), "mismatch"),
        (postgres.url(name, "by_certificate", sslmode="require"), "client certificate"),
        (postgres.url(name, "nobody"), "password authentication failed"),
        (postgres.url(name, sslmode="verify"), "sslmode is not one of"),
    ]
    for url, cause in refused:
        assert cause in refusal(build(url, check=False))


def test_a_frozen_postgres_is_given_up_on(postgres, build):
    url = f"postgres://admin@127.0.0.1:{postgres.port}/{postgres.database(TABLE)}"
    env = {"ASSENT_SOURCES__DB__LOCATION": url, "ASSENT_SOURCES__DB__PASSWORD": PASSWORD}
    assert emails(build(url, env=env)) == {"a@example.org"}
    with postgres.frozen():
        assert "no answer" in refusal(build(url, env=env | {"ASSENT_SOURCES__DB__TIMEOUT": "1s"}, check=False))


PARTS = """CREATE TABLE t (id int, email text) PARTITION BY LIST (id); CREATE VIEW v AS SELECT * FROM t;
    CREATE TABLE one PARTITION OF t FOR VALUES IN (1); CREATE TABLE rest PARTITION OF t DEFAULT;
    INSERT INTO t VALUES (1, 'old'), (2, 'kept');"""


@pytest.mark.parametrize(("read", "truncated"), [("one", "one"), ("t", "one"), ("v", "one"), ("v", "t")])
def test_a_truncate_and_reload_during_the_read_gives_the_new_rows(read, truncated, postgres, build):
    name = postgres.database(PARTS)
    with ThreadPoolExecutor() as pool:
        with postgres.transaction(f"TRUNCATE {truncated}; INSERT INTO t VALUES (1, 'new'), (2, 'kept')", name):
            result = pool.submit(build, postgres.url(name), table=f'rr:tableName "{read}"')
            until(lambda: postgres.sql("SELECT count(*) FROM pg_locks WHERE NOT granted") == "1", "the read to wait")
        assert emails(result.result()) == ({"new"} if read == "one" else {"new", "kept"})


def test_a_truncated_table_that_is_being_filled_is_not_an_empty_one(postgres, build):
    name = postgres.database(f"{TABLE} ANALYZE t; TRUNCATE t;")
    assert emails(build(postgres.url(name))) == set()
    with postgres.transaction("INSERT INTO t VALUES (1, 'new')", name):
        assert "middle of a reload" in refusal(build(postgres.url(name), check=False))
    assert emails(build(postgres.url(name))) == {"new"}


def test_rows_that_a_policy_hides_are_not_taken_for_deleted(postgres, build):
    name = postgres.database(f"""{TABLE} UPDATE t SET email = 'hidden' WHERE id = 2;
        CREATE USER tenant PASSWORD '{PASSWORD}'; GRANT SELECT ON t TO tenant;
        ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY first ON t USING (id = 1);""")
    url = postgres.url(name, "tenant")
    error = refusal(build(url, check=False))
    assert "row-level security" in error and "BYPASSRLS" in error
    allowed = {"ASSENT_SOURCES__DB__LOCATION": url, "ASSENT_SOURCES__DB__ALLOW_ROW_SECURITY": "true"}
    assert emails(build(url, env=allowed)) == {"a@example.org"}
    postgres.sql("ALTER USER tenant BYPASSRLS")
    assert emails(build(url)) == {"a@example.org", "hidden"}


CASES = ["1a", "2a", "2c", "2d", "3c", "5a", "10a", "10b", "13a", "15a", "16a", "16b", "16d", "19b"]


def as_dsds(mapping):
    """Each triples map as a table and components. A DSD fixes the subject, so the case's becomes a dimension."""
    store = cubes.store(cubes.triples(mapping))

    def about(node):
        pairs = ((quad.predicate, quad.object) for quad in store.quads_for_pattern(node, None, None))
        return " ; ".join(
            f"{predicate} {value}" for predicate, value in pairs if not predicate.value.endswith("#class")
        )

    for found in store.query(cubes.PREFIXES + "SELECT * { ?map rr:logicalTable ?table ; rr:subjectMap ?subject }"):
        subject = about(found["subject"])
        components = [
            '[ qb:dimension dct:identifier ; rr:template "{@}" ; rr:termType rr:Literal ]',
            f"[ qb:dimension :subject ; {subject} {'' if 'termType' in subject else '; rr:termType rr:IRI'} ]",
        ]
        pairs = f"SELECT * {{ {found['map']} rr:predicateObjectMap [ rr:predicate ?p ; rr:objectMap ?o ] }}"
        components += [
            f"[ qb:measure {pair['p']} ; {about(pair['o'])} ]" for pair in store.query(cubes.PREFIXES + pairs)
        ]
        yield about(found["table"]), ", ".join(components)


@pytest.mark.parametrize("case", CASES)
def test_the_r2rml_cases_give_their_terms_or_errors(case, postgres, build, outside_data):
    folder, scripts = outside_data / f"r2rml/R2RMLTC{case:0>5}", outside_data / "r2rml/databases"
    script = min(scripts.glob(f"d{case[:-1]:0>3}*.sql"))  # that for PostgreSQL comes first, if there is one
    # The cases have no people, so each table gets a column that names one who consents.
    owner = """SELECT format('ALTER TABLE %I ADD owner int DEFAULT 1', tablename) FROM pg_tables
        WHERE schemaname = 'public' \\gexec"""
    url = postgres.url(postgres.database(f"{script.read_text()};\n{owner}"))
    results = [
        build(
            url,
            "--allow-queries",
            components=components.replace("{@}", "{owner}"),
            table=table.replace(" Select ", " Select owner, ").replace("SELECT ", "SELECT owner, "),
            base="@base <http://example.com/base/> .\n",
            check=False,
        )
        for table, components in as_dsds((folder / f"r2rml{case[-1]}.ttl").read_text())
    ]
    if case == "2c":
        assert 'no column `"IDs"`' in refusal(results[0])
        return
    assert all(result.returncode == 0 for result in results), [result.stderr for result in results]
    found = {triple for result in results for triple in as_the_case_has_them(cubes.triples(result.stdout))}
    if case == "19b":
        assert "1 invalid_iri" in results[0].stderr
        assert {t.subject.value for t in found} == {"http://example.com/ns#Jhon", "http://example.com/base/Carlos"}
        return
    expected = cubes.triples((folder / f"mapped{case[-1]}.nq").read_text())
    expected = {triple for triple in expected if not triple.predicate.value.endswith("#type")}
    assert expected and cubes.canonical(found) == cubes.canonical(expected)


def as_the_case_has_them(graph):
    subjects = {t.subject: t.object for t in graph if t.predicate.value.endswith("ns#subject")}
    ours = ("#type", "#dataSet", "#subject", "/identifier")
    theirs = (t for t in cubes.observations(graph) if not t.predicate.value.endswith(ours))
    return {ox.Triple(subjects[t.subject], t.predicate, t.object) for t in theirs}
