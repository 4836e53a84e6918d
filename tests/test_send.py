"""`send`, and event files as `build` reads them."""

import io
import json
import time

import fastavro
import pytest

from support import binary, events

NEWSLETTER = binary.EXAMPLES / "newsletter"
HEADER = "subject,status,policy,purpose,registered_on\n"


def schema(name):
    return json.loads((binary.ROOT / f"schemas/{name}.avsc").read_text())


def sent(space, topic):
    return space.kafka.read(space.topic(topic))


@pytest.fixture
def build(assent):
    tables = ["--dsd", NEWSLETTER / "newsletter.ttl", "--source", f"customers={NEWSLETTER / 'customers.csv'}"]
    flags = ["--policies", NEWSLETTER / "policies.jsonl", *tables, "--format", "csv"]
    return lambda consents, *more, **options: assent("build", "--consents", consents, *flags, *more, **options)


def test_avro_records_are_single_objects_as_the_specification_has_them(assent, space):
    for topic, name in [("policies", "policy-revision"), ("consents", "consent-event")]:
        path = NEWSLETTER / f"{topic}.jsonl"
        assent("send", topic, path, "--encoding", "avro", *space.flags)
        fingerprint = fastavro.schema.fingerprint(
            fastavro.schema.to_parsing_canonical_form(schema(name)), "CRC-64-AVRO"
        )
        records = sent(space, topic)
        assert {record.value[:10].hex() for record in records} == {"c301" + fingerprint}
        read = [fastavro.schemaless_reader(io.BytesIO(record.value[10:]), schema(name)) for record in records]
        field = "effective_from" if topic == "policies" else "registered_on"
        written = [events.epoch(json.loads(line)[field]) for line in path.read_text().splitlines()]
        assert sorted(event[field].timestamp() for event in read) == sorted(written)


def test_nothing_is_sent_where_any_file_has_a_fault(assent, space, tmp_path):
    space.create_inputs()
    (tmp_path / "bad.csv").write_text(HEADER + "1,GIVEN,shop,ads,2025-01-02\n" * 5000 + "2,MAYBE,shop,ads,2025-01-02\n")
    result = assent("send", "consents", NEWSLETTER / "consents.jsonl", "bad.csv", *space.flags, check=False)
    assert (result.returncode, "bad.csv, line 5002: `status`" in result.stderr) == (1, True)
    events.write_events(tmp_path / "twice.jsonl", [events.policy(), events.policy(purposes=["ads"])])
    assert "other content" in assent("send", "policies", "twice.jsonl", *space.flags, check=False).stderr
    assert (
        "12 consent events"
        in assent("send", "consents", NEWSLETTER / "consents.jsonl", "--dry-run", *space.flags).stderr
    )
    assert sent(space, "consents") == sent(space, "policies") == []


def test_an_old_withdrawal_is_sent_before_its_grant(assent, space):
    text = HEADER + "A@Example.org,GIVEN,shop,ads,02.01.2025 10:00\na@example.org,WITHDRAWN,,,03.01.2025 10:00\n"
    assent("send", "consents", "-", "--time-zone", "Europe/Berlin", *space.flags, input=text)
    records = sent(space, "consents")
    assert {record.key for record in records} == {b"a@example.org"}
    assert [(event["status"], event["registered_on"]) for event in (json.loads(one.value) for one in records)] == [
        ("WITHDRAWN", "2025-01-03T09:00:00Z"),
        ("GIVEN", "2025-01-02T09:00:00Z"),
    ]


def test_the_order_of_a_file_cannot_let_a_future_grant_outvote_its_withdrawal(assent, space, tmp_path):
    now = time.time()
    others = [events.given(2, at=now)] * 2000
    events.write_events(
        tmp_path / "early.jsonl", [events.withdrawn(1, at=now + 7200), *others, events.given(1, at=now + 3600)]
    )
    assent("send", "policies", NEWSLETTER / "policies.jsonl", *space.flags)
    assert "--time-zone" in assent("send", "consents", "early.jsonl", *space.flags).stderr
    assert "consent was withdrawn" in assent("explain", "1", *space.flags).stdout


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy"])
def test_build_reads_avro_files(build, tmp_path, codec):
    lines = [json.loads(line) for line in (NEWSLETTER / "consents.jsonl").read_text().splitlines()]
    times = ("registered_on", "valid_until")
    records = [line | {name: int(events.epoch(line[name])) * 10**6 for name in times if name in line} for line in lines]
    with (tmp_path / "consents.avro").open("wb") as file:
        fastavro.writer(file, schema("consent-event"), records, codec=codec, sync_interval=200)
    assert build("consents.avro").stdout == build(NEWSLETTER / "consents.jsonl").stdout


def test_build_names_the_fault_and_leaves_no_output(build, tmp_path):
    (tmp_path / "saved.csv").write_text(HEADER + "1,GIVEN,shop,newsletter,03/04/2025\n", encoding="utf-16")
    result = build("saved.csv", "-o", "cube.csv", check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert "saved.csv, line 2: `registered_on`: 03/04/2025 is ambiguous" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["saved.csv"]
    for order, has_consented in [("mdy", True), ("dmy", False)]:
        assert ("user_1@" in build("saved.csv", "--date-order", order, "--as-of", "2025-03-20").stdout) == has_consented


def test_build_warns_of_unknown_names_and_of_a_guessed_code_page(build, tmp_path):
    assert "warn" not in build(NEWSLETTER / "consents.jsonl").stderr.lower()
    (tmp_path / "saved.csv").write_text(HEADER + "é,WITHDRAWN,shop,newsletter.,2025-01-14\n" * 2, encoding="cp1252")
    warnings = build("saved.csv").stderr
    assert '2, such as purpose "newsletter."' in warnings
    assert "saved.csv is not UTF-8" in warnings


@pytest.mark.parametrize(
    "text",
    [
        '{"@id": "urn:a", "urn:p": ' + '{"urn:p": ' * 100_000 + "1" + "}" * 100_001,
        '{"@context": ' + '{"a": {"@id": "urn:a", "@context": ' * 20_000 + "{}" + "}}" * 20_000 + "}",
        "<urn:a> <urn:p> " + "[ <urn:p> " * 100_000 + "1" + " ]" * 100_000 + " .",
        '{"subject": ' + "[" * 100_000,
    ],
    ids=["JSON-LD", "JSON-LD context", "Turtle", "JSON"],
)
def test_deep_nesting_is_refused_without_a_crash(assent, tmp_path, text):
    (tmp_path / "deep").write_text(text)
    result = assent("send", "consents", "deep", "--dry-run", check=False, timeout=60)
    assert (result.returncode, "deep" in result.stderr) == (1, True)
