-- The Compose stack's source table, and a role that can do nothing but read it.
CREATE TABLE customers (id integer PRIMARY KEY, email text, country text NOT NULL);

-- Every fiftieth customer has no address, so some rows are left out for a reason other than consent.
INSERT INTO customers
SELECT id, CASE WHEN id % 50 <> 0 THEN 'user_' || id || '@example.org' END, (ARRAY['IE', 'DE', 'FR', 'NL'])[1 + id % 4]
FROM generate_series(1, 2000) AS id;

CREATE ROLE assent LOGIN PASSWORD 'assent-for-a-trial';
GRANT SELECT ON customers TO assent;
