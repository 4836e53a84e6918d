-- The shop as it is before Assent comes: its customers, and the table in which it keeps their consent.
CREATE TABLE customers (
    id       integer PRIMARY KEY,
    email    text NOT NULL,
    born     date,
    spent    numeric(10, 2) NOT NULL
);
CREATE TABLE subscriptions (
    customer_id integer PRIMARY KEY REFERENCES customers,
    opted_in    boolean NOT NULL,
    updated_at  timestamptz NOT NULL DEFAULT now()
);

-- Debezium then sends the whole row with each update and delete.
ALTER TABLE customers REPLICA IDENTITY FULL;
ALTER TABLE subscriptions REPLICA IDENTITY FULL;

INSERT INTO customers VALUES
    (1, 'user_1@example.org', '1971-03-04', 120.50),
    (2, 'user_2@example.org', '1985-11-30', 19.99),
    (3, 'user_3@example.org', NULL, 0),
    (4, 'user_4@example.org', '1990-06-15', 75),
    (5, 'user_5@example.org', '2001-01-09', 310.10);

-- Customer 4 has said no, and customer 5 was never asked.
INSERT INTO subscriptions VALUES
    (1, true, '2025-02-01 10:00Z'),
    (2, true, '2025-02-02 10:00Z'),
    (3, true, '2025-02-03 10:00Z'),
    (4, false, '2025-02-04 10:00Z');
