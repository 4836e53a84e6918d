"""Assent between real parts: PostgreSQL, Debezium, Apicurio and Debezium's JDBC sink. They share one Connect worker."""

import csv
import json
import re
import subprocess

import pytest

from support import binary, events
from support.broker import free_port
from support.connect import Connectors, avro_converters, server
from support.postgres import Postgres

# Not compressed, so that PostgreSQL stores a long `bio` or `photo` apart from its row, and leaves it out of an update.
CUSTOMERS = """
    CREATE TABLE customers (id int PRIMARY KEY, email text, born date, seen timestamp, paid timestamptz, wakes time,
        spent numeric(10, 2), ratio numeric, score float8, vip boolean, bio text, photo bytea, ends timestamp);
    ALTER TABLE customers ALTER bio SET STORAGE EXTERNAL, ALTER photo SET STORAGE EXTERNAL;
    INSERT INTO customers SELECT id, 'user_' || id || '@example.org', '1971-03-04', '1971-03-04 05:06:07.089',
        '2025-01-14 10:00+01', '06:30:15.5', -12.5, 0.125, 1.5, true, repeat('é', 5000), repeat('z', 9000)::bytea,
        'infinity' FROM generate_series(1, 4) id;
"""
XSD = "http://www.w3.org/2001/XMLSchema#"
TYPES = {"born": "date", "seen": "dateTime", "paid": "dateTime", "wakes": "time", "spent": "decimal"}
TYPES |= {"ratio": "decimal", "score": "double", "vip": "boolean", "bio": "string", "photo": "string"}


def dsd(types):
    attributes = "".join(
        f', [ qb:attribute <urn:shop:{name}> ; rr:column "{name}" ; rr:datatype <{XSD}{type}> ]'
        for name, type in types.items()
    )
    return events.dsd().replace("foaf:mbox ]", f"foaf:mbox ]{attributes}")


@pytest.fixture(scope="module")
def worker(kafka, tmp_path_factory):
    with server("connect", tmp_path_factory.mktemp("connect")) as port:
        yield port


@pytest.fixture(scope="module")
def postgres():
    with Postgres(wal_level="logical", bytea_output="hex") as running:
        yield running


@pytest.fixture
def connectors(worker, postgres, space):
    connectors = Connectors(worker, postgres)
    yield connectors
    connectors.delete()


@pytest.fixture
def converters(request, tmp_path):
    """A format, and the settings that the connectors and Assent need for it."""
    if request.param == "connect-json":
        yield request.param, {}, {}
        return
    with server("registry", tmp_path / "registry") as port:
        yield request.param, avro_converters(port), {"registry": {"url": f"http://127.0.0.1:{port}/apis/ccompat/v6"}}


@pytest.fixture
def start(serve, space):
    """Serves Debezium's topic of the customers. The people 1 to 3 consent."""

    def run(**config):
        source = {"location": f"kafka:{space.topic('shop.public.customers')}"}
        service = serve(sources={"customers": source}, service={"slots": 2}, **config).ready()
        space.send("policies", events.policy())
        space.send("consents", *(events.given(id, at=1_740_000_000) for id in (1, 2, 3)))
        return service

    return run


@pytest.mark.parametrize("converters", ["connect-json", "connect-avro"], indirect=True)
def test_typed_rows_go_from_debezium_to_the_warehouse_and_leave_it_again(
    converters, connectors, postgres, start, space, assent
):
    format, settings, config = converters
    shop, warehouse = postgres.database(CUSTOMERS), postgres.database()
    connectors.source(shop, space.topic("shop"), settings)
    service = start(**config)
    # Apicurio's store in memory can fail a client where two register schemas at once.
    rows = space.topic("shop.public.customers")
    connectors.until(lambda: rows in space.kafka.topics() and bool(space.kafka.read(rows)), True)
    space.request("news", dsd(TYPES), format=format)
    connectors.until(lambda: len(space.content("news")), 3)
    connectors.sink(warehouse, space.topic("dataset.news"), settings)

    def holds(columns, *rows):
        query = f"SET DateStyle = ISO; SELECT {columns} FROM newsletter ORDER BY identifier"
        exists = "SELECT to_regclass('newsletter')"
        connectors.until(lambda: postgres.sql(exists, warehouse) and postgres.sql(query, warehouse), "\n".join(rows))

    typed = "1971-03-04|1971-03-04 05:06:07.089|2025-01-14 09:00:00|06:30:15.5|-12.500000000|0.125000000|1.5|t"
    holds("mbox, born, seen, paid, wakes, spent, ratio, score, vip", *(f"user_{n}@example.org|{typed}" for n in "123"))
    types = postgres.sql("SELECT pg_typeof(born), pg_typeof(seen), pg_typeof(spent) FROM newsletter LIMIT 1", warehouse)
    assert types == "date|timestamp without time zone|numeric"

    # The update lacks the two large values, which keep what they were.
    photo = int(postgres.sql("SELECT max(length(photo)) FROM newsletter", warehouse))
    postgres.sql(
        "UPDATE customers SET email = 'a b@example.org' WHERE id = 1; DELETE FROM customers WHERE id = 3", shop
    )
    large = "mbox, length(bio), length(photo)"
    holds(large, f"a b@example.org|5000|{photo}", f"user_2@example.org|5000|{photo}")
    assert photo >= 9000

    space.send("consents", events.withdrawn(2))
    holds("identifier", "1")

    space.settle("news")
    (row,) = csv.DictReader(assent("export", "news", "--format", "csv", *space.flags).stdout.splitlines())
    assert (row["identifier"], row["mbox"]) == (f"{events.USER}1", "mailto:a%20b@example.org")
    assert (row["born"], row["paid"], row["spent"]) == ("1971-03-04", "2025-01-14T09:00:00Z", "-12.5")

    # A takeover finds its own records, and writes none of them again.
    written, owner = len(space.records("news")), space.manifests("news")[0]["instance"]
    service.stop()
    service.start().ready()
    space.await_manifests("news", lambda found: found["instance"] != owner and found["state"] == "READY", "a takeover")
    assert len(space.records("news")) == written

    # The sink leaves a column in its table, so the values must go. It adds one by itself.
    changed = {name: type for name, type in TYPES.items() if name != "born"} | {"ends": "string"}
    space.request("news", dsd(changed), format=format)
    holds("identifier, born IS NULL, vip", "1|t|t")
    holds("ends", "infinity")

    space.cancel("news")
    holds("identifier")


def test_debeziums_default_topic_is_doubted_and_a_truncate_works_as_the_manual_says(
    connectors, postgres, start, space, assent
):
    shop, topic = postgres.database(CUSTOMERS), space.topic("shop.public.customers")
    settings = {"topic.creation.default.cleanup.policy": None, "skipped.operations": "none"}
    connectors.source(shop, space.topic("shop"), settings)
    service = start()
    space.request("news")
    connectors.until(lambda: space.people("news"), {"1", "2", "3"})

    def doctor():
        findings = json.loads(assent("doctor", "--json", "--config", service.config_file, check=False).stdout)
        return next((found["verdict"], found["detail"]) for found in findings if found["check"] == "source customers")

    assert "cleanup.policy=compact" in space.settle("news")[0]["warning"]
    assert doctor()[0] == "warning" and "retention.ms=604800000" in doctor()[1]

    space.request("typo", dsd({"bron": "date"}))
    error = space.settle("typo", "FAILED")[0]["error"]
    assert "no record has the column `bron`" in error and "born" in error

    space.kafka.configure(topic, {"retention.ms": "-1"})
    assert doctor()[0] == "ok"
    postgres.sql("TRUNCATE customers; INSERT INTO customers (id, email) VALUES (2, 'user_2@example.org')", shop)
    connectors.until(lambda: space.people("news"), {"2"})


def test_the_example_goes_from_a_consents_table_to_a_warehouse_that_loses_a_row(worker, space):
    settings = {"ASSENT_BIN": binary.BINARY, "CONNECT_PORT": worker, "POSTGRES_PORT": free_port()}
    env = binary.environment({name: str(value) for name, value in settings.items()} | {"RUN_NAME": space.prefix})
    result = subprocess.run([binary.EXAMPLES / "warehouse/run"], env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr

    shown = [re.findall(r"\| user_(\d)@example.org \|", step) for step in result.stdout.split("\n== ")[-3:]]
    assert shown == [["1", "2", "3"], ["1", "3"], ["1"]], result.stdout
    assert "120.500000000 | 1971-03-04" in result.stdout
