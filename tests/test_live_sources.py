"""Sources under `assent run`, on real Kafka: changed rows arrive, and a broken source empties nothing."""

import contextlib
import io
import json
import sqlite3

import fastavro
import pytest
from confluent_kafka import TopicPartition

from support import events
from support.postgres import Postgres
from support.registry import Registry
from support.wait import until

TABLE = """CREATE TABLE customers (id int, email text);
    INSERT INTO customers VALUES (1, 'user_1@example.org'), (2, 'user_2@example.org'), (3, 'user_3@example.org');"""
CHANGES = """UPDATE customers SET email = 'new@example.org' WHERE id = 1; DELETE FROM customers WHERE id = 2;
    INSERT INTO customers VALUES (4, 'user_4@example.org'), (9, 'user_9@example.org');"""
CHANGED = {"1": "new@example.org"} | events.addresses([3, 4])


@pytest.fixture
def start(serve, space):
    """Serves the newsletter from this source. The people 1 to 5 consent."""

    def run(location, **config):
        source = {"location": location, "refresh": "200ms", "settle": "100ms"}
        service = serve(sources={"customers": source}, service={"slots": 2}, **config).ready()
        space.send("policies", events.policy())
        space.send("consents", *(events.given(id, at=1_740_000_000) for id in range(1, 6)))
        space.request("news")
        return service

    return run


def mailboxes(space):
    values = map(json.loads, space.content("news").values())
    return {value["identifier"].removeprefix(events.USER): value["mbox"].removeprefix("mailto:") for value in values}


def becomes(space, expected):
    until(lambda: mailboxes(space) == expected, lambda: f"{expected}, but there is {mailboxes(space)}", every=0.2)


def removed(space):
    return [record.key.decode().split("#")[1] for record in space.records("news") if record.value is None]


def rides_out_an_outage(space, service, outage):
    """From the people 1 to 4: the rows stay, a withdrawal is carried out, and a grant waits for the source."""
    space.send("consents", events.withdrawn(4, at=1_740_000_001))
    becomes(space, events.addresses([1, 2, 3]))
    with outage:
        space.settle("news", "STALE")
        space.send("consents", events.given(4))
        space.send("consents", events.withdrawn(2))
        becomes(space, events.addresses([1, 3]))
        assert service.metric("assent_source_errors_total", source="customers") > 0
    becomes(space, events.addresses([1, 3, 4]))
    space.settle("news")
    assert set(removed(space)) <= {"2", "4"}


def test_a_changed_file_reaches_the_dataset(start, space, tmp_path):
    def write(emails):
        events.write_events(tmp_path / "draft", [{"id": int(id), "email": email} for id, email in emails.items()])
        return (tmp_path / "draft").replace(tmp_path / "rows.jsonl")

    start(write(events.addresses([1, 2, 3])))
    becomes(space, events.addresses([1, 2, 3]))
    write(CHANGED | events.addresses([9]))
    becomes(space, CHANGED)


def test_a_half_written_file_empties_nothing_while_removals_go_on(start, space, tmp_path):
    table = events.write_table(tmp_path / "rows.csv", events.addresses([1, 2, 3, 4]))
    service, whole = start(table), table.read_text()

    def reports(cause):
        space.await_manifests("news", lambda found: cause in f"{found['error']} {found['warning']}", cause)

    @contextlib.contextmanager
    def half_written():
        for length, cause in ((0, "is empty"), (5, "first line"), (9, "no rows"), (len(whole) - 30, "no line end")):
            table.write_text(whole[:length])
            reports(cause)
        table.unlink()
        reports("cannot read")
        yield
        table.write_text(whole)

    becomes(space, events.addresses([1, 2, 3, 4]))
    rides_out_an_outage(space, service, half_written())


def test_changed_sqlite_rows_reach_the_dataset(start, space, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        database.executescript("PRAGMA journal_mode = WAL;" + TABLE)
        start(f"sqlite:{tmp_path / 'shop.db'}")
        becomes(space, events.addresses([1, 2, 3]))
        database.executescript(CHANGES)
        becomes(space, CHANGED)


def test_postgres_that_is_down_empties_nothing_and_its_changes_reach_the_dataset(start, space):
    with Postgres() as server:
        name = server.database(TABLE + "INSERT INTO customers VALUES (4, 'user_4@example.org');")
        service = start(server.url(name, sslmode="verify-full", sslrootcert=server.folder / "ca.crt"))

        @contextlib.contextmanager
        def down():
            server.down()
            yield
            server.up()

        becomes(space, events.addresses([1, 2, 3, 4]))
        rides_out_an_outage(space, service, down())
        server.sql(CHANGES, name)
        becomes(space, CHANGED)

        space.request(
            "query", events.dsd().replace('rr:tableName "customers"', 'rr:sqlQuery "SELECT 1"'), source="customers"
        )
        assert "allow_queries" in space.settle("query", "FAILED")[0]["error"]
        assert "p%40ss" not in service.log + json.dumps(space.manifest_log())


def record_type(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": type} for key, type in fields.items()]}


KEY = record_type("Key", id="int")
ROW = record_type("Value", id="int", email=["null", "string"])
ENVELOPE = record_type("Envelope", before=["null", ROW], after=["null", "Value"], op="string")


def as_json(value, schema, registry):
    return json.dumps(value).encode()


def as_connect_json(value, schema, registry):
    return json.dumps({"schema": {"type": "struct", "name": schema["name"]}, "payload": value}).encode()


def as_avro(value, schema, registry):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, value)
    return b"\0" + registry.register(schema["name"], json.dumps(schema)).to_bytes(4) + body.getvalue()


def row(id, email=None):
    return {"id": id, "email": email or f"user_{id}@example.org"}


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


@pytest.fixture
def rows_topic(space):
    space.kafka.create(space.topic("rows"), 3, {"cleanup.policy": "delete"})
    return f"kafka:{space.topic('rows')}"


@pytest.mark.parametrize("encode", [as_connect_json, as_avro])
def test_a_debezium_topic(encode, start, space, rows_topic, registry):
    def send(id, op, before=None, after=None):
        key = None if id is None else encode({"id": id}, KEY, registry)
        value = encode({"before": before, "after": after, "op": op}, ENVELOPE, registry)
        space.send("rows", value, *([None] if op == "d" else []), key=key)

    for id in (1, 2, 3, 9):
        send(id, "r", after=row(id))
    start(rows_topic, registry={"url": registry.url})
    becomes(space, events.addresses([1, 2, 3]))

    send(1, "u", before=row(1), after=row(1, "new@example.org"))
    send(2, "d", before=row(2))
    send(4, "c", after=row(4))
    becomes(space, CHANGED)

    # A changed key is a delete of the old one and a create of the new.
    send(3, "d", before=row(3))
    send(5, "c", after=row(5, "user_3@example.org"))
    becomes(space, {"1": "new@example.org", "4": "user_4@example.org", "5": "user_3@example.org"})

    send(None, "t")
    becomes(space, {})


@pytest.mark.parametrize("encode", [as_json, as_avro])
def test_a_topic_of_plain_rows(encode, start, space, rows_topic, registry):
    def send(key, value):
        space.send("rows", encode(value, ROW, registry) if isinstance(value, dict) else value, key=key)

    for key, value in (("a", row(1)), ("b", row(2)), ("c", row(3)), ("d", row(5)), ("e", row(9)), ("b", None)):
        send(key, value)
    start(rows_topic, registry={"url": registry.url})
    becomes(space, events.addresses([1, 3, 5]))

    send("a", row(1, "new@example.org"))
    send("c", row(4))  # the row is now another person's
    send("d", b"{cut off")
    becomes(space, {"1": "new@example.org", "4": "user_4@example.org"})
    assert not any(record.key.endswith((b"#2", b"#9")) for record in space.records("news"))


def test_a_registry_outage_skips_no_row(start, space, rows_topic, registry):
    for id in (1, 2, 3, 4):
        space.send("rows", row(id), key=str(id))
    service = start(rows_topic, registry={"url": registry.url})

    @contextlib.contextmanager
    def outage():
        value = as_avro(row(3), ROW, registry)
        with registry.outage():
            space.send("rows", value, key="3")
            yield

    becomes(space, events.addresses([1, 2, 3, 4]))
    rides_out_an_outage(space, service, outage())


def left_out(space, reason):
    return sum(manifest["left_out"].get(reason, 0) for manifest in space.manifests("news"))


def test_a_row_that_the_topic_does_not_tell_is_counted_with_its_remedy(start, space, rows_topic):
    def update(id, email):
        space.send("rows", {"op": "u", "before": None, "after": row(id, email)}, key=str(id))

    update(1, None)
    update(2, None)
    update(1, "__debezium_unavailable_value")
    update(3, "__debezium_unavailable_value")  # as after compaction
    service = start(rows_topic)
    becomes(space, events.addresses([1, 2]))
    space.send("rows", b"{cut off", key="2")
    becomes(space, events.addresses([1]))
    remedies = ("REPLICA IDENTITY FULL", "cannot be read: the JSON is malformed")
    space.await_manifests("news", lambda found: all(text in str(found["warning"]) for text in remedies), remedies)
    until(lambda: (left_out(space, "unavailable_value"), left_out(space, "unreadable")) == (1, 1), "both counts")
    until(lambda: service.metric("assent_dataset_rows_left_out", reason="unreadable") == 1, "the metric")

    update(2, None)
    update(3, None)
    becomes(space, events.addresses([1, 2, 3]))
    space.await_manifests("news", lambda found: not any(text in found["warning"] for text in remedies), "no remedy")


def test_a_topic_that_does_not_fit_fails_until_it_does(start, space, rows_topic):
    space.send("rows", b"\0\0\0\0\1\2", key="1")
    start(rows_topic)
    assert "no registry is configured" in space.settle("news", "FAILED")[0]["error"]
    space.send("rows", {"id": 1, "mail": "user_1@example.org"}, key="1")
    space.await_manifests("news", lambda found: "no record has the column `email`" in str(found["error"]), "the column")
    space.send("rows", row(1), key="1")
    becomes(space, events.addresses([1]))
    space.settle("news")


def test_the_doctor_finds_a_topic_that_has_lost_rows(space, assent):
    def verdict(settings):
        space.kafka.configure(topic, settings)
        report = assent("doctor", "--json", "--source", f"rows=kafka:{topic}", *space.flags, check=False).stdout
        return next(found["verdict"] for found in json.loads(report) if found["check"] == "source rows")

    topic = space.topic("rows")
    space.kafka.create(topic)
    space.send("rows", row(1), row(2), key="1")
    assert verdict({"cleanup.policy": "compact"}) == "ok"
    assert verdict({"cleanup.policy": "compact,delete"}) == "warning"
    (deletion,) = space.kafka.admin.delete_records([TopicPartition(topic, 0, 1)]).values()
    deletion.result()
    assert verdict({"cleanup.policy": "delete"}) == "problem"
