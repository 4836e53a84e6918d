"""gzip, xlsx and Parquet files of rows and of events, as other programs write them. These tests need no broker."""

import gzip
import io
import json
import random
import re
import uuid
import zipfile
from csv import DictReader
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import duckdb
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from support import events, rows

PEOPLE = [{"id": 1, "email": "a@example.org"}, {"id": 2, "email": "é@example.org"}, {"id": 9, "email": "secret"}]
EMAILS = {"a@example.org", "é@example.org"}
NOON = datetime(2025, 1, 14, 12)


def lines(records):
    return [list(records[0]), *(list(record.values()) for record in records)]


def workbook(epoch=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for line in content:
            sheet.append(line)
    book.save(file)
    return file.getvalue()


def parquet(table, **options):
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(table) if isinstance(table, list) else pa.table(table), file, **options)
    return file.getvalue()


def csv(records):
    return "".join(
        ",".join("" if cell is None else str(cell) for cell in line) + "\n" for line in lines(records)
    ).encode()


WRITERS = {
    "t.csv.gz": lambda records: gzip.compress(csv(records)),
    "t.jsonl.gz": lambda records: b"".join(gzip.compress(json.dumps(one, default=str).encode()) for one in records),
    "t.xlsx": lambda records: workbook(Export=[["Our export"], [], *lines(records), [], list(records[0])]),
    "t.parquet": parquet,
}


@pytest.fixture
def save(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content)
        return name

    return write


@pytest.fixture
def explain(assent, tmp_path):
    policies = events.write_events(tmp_path / "policies.jsonl", [events.policy()])

    def run(subject, consents, *flags, policies=policies, check=True):
        result = assent(
            "explain", subject, "--json", "--policies", policies, "--consents", consents, *flags, check=False
        )
        assert bool(result.stdout) == check and "panicked" not in result.stderr, result.stderr
        return json.loads(result.stdout) if check else result.stderr

    return run


def consent(subject=1, status="GIVEN", registered_on=NOON, **more):
    fields = {"policy": "shop", "purpose": "newsletter", "registered_on": registered_on, "valid_until": None}
    return {"subject": subject, "status": status} | fields | more


def reason(explanation):
    return next(one["reason"] for one in explanation["decisions"] if one["purpose"] == "newsletter")


@pytest.mark.parametrize("name", WRITERS)
def test_rows_consents_policies_and_links_are_read_from(name, save, explain, tmp_path):
    write = WRITERS[name]
    assert rows.values(tmp_path, save(name, write(PEOPLE))) == EMAILS
    assert "no column `mail`" in rows.refusal(tmp_path, name, columns=["mail"]).replace("row has the ", "")
    revision = {"policy": "shop", "version": "v1", "effective_from": date(2025, 1, 1), "purposes": "newsletter"}
    policies = save(f"policies-{name}", write([revision | {"validity_days": 36500}]))
    no = consent("browser-1", "WITHDRAWN", NOON + timedelta(hours=1))
    consents = save(f"consents-{name}", write([consent("1"), no]))
    links = save(
        f"links-{name}", write([{"subject": 1, "identifier": "browser-1", "registered_on": NOON, "verified": False}])
    )
    alone = explain(1, consents, "--time-zone", "Europe/Berlin", policies=policies)
    assert (alone["decisions"][0]["allowed"], alone["decisions"][0]["ends"]) == (True, "2124-12-21T11:00:00Z")
    assert reason(explain(1, consents, "--links", links, policies=policies)) == "withdrawn"


@pytest.mark.parametrize("name", WRITERS)
def test_events_come_through_a_pipe(name, assent, tmp_path):
    policies = events.write_events(tmp_path / "policies.jsonl", [events.policy()])
    flags = ["--json", "--policies", policies, "--consents", "-"]
    result = assent("explain", 1, *flags, input=WRITERS[name]([consent()]), text=False)
    assert json.loads(result.stdout)["history"][0]["registered_on"] == "2025-01-14T12:00:00Z"


@pytest.mark.parametrize("name", ["t.csv.gz", "t.xlsx", "t.parquet"])
def test_a_file_that_is_cut_off_is_refused_and_a_damaged_one_gives_no_other_rows(name, save, explain, tmp_path):
    write = (lambda table: parquet(table, write_page_checksum=True)) if name == "t.parquet" else WRITERS[name]
    whole, chance = write(PEOPLE), random.Random(1)
    for length in (4, len(whole) // 2, len(whole) - 8, len(whole) - 1):
        assert "cut off" in rows.refusal(tmp_path, save(name, whole[:length]))
    assert "cut off" in explain(1, save(name, write([consent()])[:-3]), check=False)
    for _ in range(15):
        damaged = bytearray(whole)
        damaged[chance.randrange(len(whole))] ^= 1 << chance.randrange(8)
        result = rows.build(tmp_path, save(name, damaged), flags=["--format", "csv"], check=False)
        assert result.returncode in (0, 1) and "panicked" not in result.stderr and "secret" not in result.stderr
        assert result.returncode == 1 or all(email in result.stdout for email in EMAILS)


def test_a_small_file_cannot_unpack_without_end(save, tmp_path):
    blanks = gzip.compress(b" " * (1 << 20) + b"\n") * 200
    assert "250 times" in rows.refusal(tmp_path, save("t.csv.gz", gzip.compress(csv(PEOPLE)) + blanks))
    book = io.BytesIO(workbook(t=lines(PEOPLE)))
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * (100 << 20))
    assert "250 times" in rows.refusal(tmp_path, save("t.xlsx", book.getvalue()))
    for size, cause in ((9 << 20, "row 1 is larger"), (129 << 20, "too large")):
        content = parquet([{"id": 1, "email": "x" * size}], compression="zstd", write_statistics=False)
        assert cause in rows.refusal(tmp_path, save("t.parquet", content))
    repeated = {"id": range(400), "email": pa.DictionaryArray.from_arrays([0] * 400, ["x" * 1_000_000])}
    assert "1,000 times" in rows.refusal(tmp_path, save("t.parquet", parquet(repeated, compression="zstd")))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(parquet(PEOPLE)), "inside gzip: unpack it"),
        (b"\x28\xb5\x2f\xfd\x00", "packed with zstd"),
        (b"\xd0\xcf\x11\xe0\xa1", "with no password"),
        (parquet([consent() | PEOPLE[0]], compression="brotli"), "packed with BROTLI"),
    ],
    ids=["gzip", "zstd", "xls", "brotli"],
)
def test_what_is_not_read_is_named(content, cause, save, explain, tmp_path):
    assert cause in rows.refusal(tmp_path, save("t", content))
    assert cause in explain(1, "t", check=False)


def test_a_table_whose_header_starts_as_parquet_does_is_text(save, tmp_path):
    assert rows.values(tmp_path, save("t.csv", b"PARENT,id,email\n7,1,a\n")) == {"a"}


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904], ids=["1900", "1904"])
def test_a_sheet_s_cells_have_their_datatypes(epoch, save, tmp_path):
    cases = [
        (999_999_999_999_999, "999999999999999", "integer"),
        (12_345_678_901_234_500_000, "1.23456789012345E19", "double"),
        (0.1 + 0.2, "0.3", "decimal"),
        (True, "true", "boolean"),
        (date(1971, 1, 14), "1971-01-14", "date"),
        (datetime(2025, 1, 14, 23, 59, 59, 500_000), "2025-01-14T23:59:59.5", "dateTime"),
        (time(10, 0, 1), "10:00:01", "time"),
        (timedelta(hours=30), "30:00:00", "string"),
        (" 007 <&> ", "007 <&>", "string"),
    ]
    columns = [f"c{n}" for n in range(len(cases))]
    content = workbook(epoch, t=[[None, "id", *columns], [None, 1, *(case[0] for case in cases)]])
    assert rows.terms(tmp_path, save("t.xlsx", content), columns) == [case[1:] for case in cases]


def test_no_sheet_is_passed_over_unless_another_is_named(save, explain, tmp_path):
    other = [{"id": 1, "email": "other"}]
    assert rows.values(tmp_path, save("b.xlsx", workbook(Old=lines(other), T=lines(PEOPLE)))) == EMAILS
    assert rows.values(tmp_path, "b.xlsx#old") == {"other"}
    assert 'no sheet "New"; the sheets are Sheet, Old, T' in rows.refusal(tmp_path, "b.xlsx#New")
    save("b.xlsx", workbook(Consents=lines([consent()]), Later=lines([consent(status="WITHDRAWN")])))
    assert "sheets Consents, Later: name one" in rows.refusal(tmp_path, "b.xlsx")
    assert "sheets Consents, Later: name one" in explain(1, "b.xlsx", check=False)
    assert reason(explain(1, "b.xlsx#Consents", "--consents", "b.xlsx#Later")) == "withdrawn"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (workbook(t=lines([consent(1_234_567_890_123_450_000, "WITHDRAWN")])), "row 2: `subject` is a number"),
        (workbook(t=lines([consent(), consent(valid_until="=E3+365")])), "row 3 has a formula without its result"),
        (workbook(t=lines([consent(valid_until="#REF!")])), "row 2: a cell holds the error #REF!"),
        (workbook(t=lines([consent("#NULL!", "WITHDRAWN")])), "row 2: a cell holds the error #NULL!"),
        (workbook(t=lines([consent()])[::-1]), "row 1: an event stands above the header"),
        (parquet([consent(1.0), consent(2.0**60, "WITHDRAWN")]), "record 2: `subject` is a number"),
        (parquet([consent(b"\x01\xff")]), "`subject` holds binary data"),
        (parquet([consent(["1", "2"])]), "`subject` must be text"),
        (parquet([consent(valid_until={"day": NOON})]), "`valid_until` has a type that cannot be read"),
        (parquet([consent(expires_at=NOON)]), "looks like `valid_until`"),
        (parquet([{"subject": 1}]), "no column `status`"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_an_event_that_may_have_lost_something_is_refused(content, cause, save, explain):
    assert cause in explain(1, save("events", content), check=False)


def test_a_no_with_only_a_date_counts_against_a_yes_of_that_day(save, explain):
    day = NOON.date()
    sheet = save("t.xlsx", workbook(t=lines([consent(), consent(1, "WITHDRAWN", day)])))
    assert reason(explain(1, sheet)) == "withdrawn"
    yes, no = parquet([consent(1.0)]), parquet([consent(1, "WITHDRAWN", day, purpose=["ads", "newsletter"])])
    assert reason(explain(1, save("yes", yes), "--consents", save("no", no))) == "withdrawn"


def test_an_id_that_a_data_frame_has_made_a_double_counts_while_it_is_exact(save, tmp_path):
    table = {"id": [1.0, None, 2.0**53], "email": ["exact", "nobody's", "rounded"]}
    assert rows.values(tmp_path, save("t.parquet", parquet(table)), subjects=(1, 2**53)) == {"exact"}


def test_parquet_s_values_have_their_datatypes(save, tmp_path):
    key, moment = uuid.UUID(int=255), datetime(1969, 1, 14, 10, 0, 0, 500_000)
    cases = [
        (pa.uint64(), 2**64 - 1, "18446744073709551615", "integer"),
        (pa.uint32(), 2**32 - 1, "4294967295", "integer"),
        (pa.int8(), -8, "-8", "integer"),
        (pa.decimal128(38, 0), Decimal("-" + "9" * 38), "-" + "9" * 38, "decimal"),
        (pa.decimal128(5, 3), Decimal("-0.050"), "-0.050", "decimal"),
        (pa.float32(), 70.22, "7.022E1", "double"),
        (pa.bool_(), False, "false", "boolean"),
        (pa.date32(), date(1, 1, 1), "0001-01-01", "date"),
        (pa.time32("ms"), time(10, 0, 1, 500_000), "10:00:01.5", "time"),
        (pa.timestamp("ms"), moment, "1969-01-14T10:00:00.5", "dateTime"),
        (pa.timestamp("ns", "Asia/Kolkata"), 1_000_000_001, "1970-01-01T00:00:01.000000001Z", "dateTime"),
        (pa.string(), " é ", " é ", "string"),
        (pa.binary(), b"\x00\xff", "00FF", "hexBinary"),
        (pa.uuid(), key.bytes, str(key), "string"),
        (pa.list_(pa.string()), ["a", None, '"'], '["a",null,"\\""]', "string"),
        (pa.list_(pa.int64()), [], "[]", "string"),
    ]
    columns = {f"c{n}": pa.array([case[1]], case[0]) for n, case in enumerate(cases)}
    others = {"id": [1], "home": [{"city": "Cork"}], "tags": [[{"a": 1, "b": [2]}]]}
    name = save("t.parquet", parquet(columns | others))
    assert rows.terms(tmp_path, name, [*columns, '"home.city"']) == [*(case[2:] for case in cases), ("Cork", "string")]
    assert "`tags` has a type that cannot be read" in rows.refusal(tmp_path, name, columns=["tags"])
    spark = parquet({"id": [1], "at": [moment.replace(tzinfo=UTC)]}, use_deprecated_int96_timestamps=True)
    assert rows.terms(tmp_path, save("t.parquet", spark), ["at"]) == [("1969-01-14T10:00:00.5Z", "dateTime")]


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("codec", ["none", "snappy", "gzip", "zstd", "lz4"])
def test_parquet_s_rows_stay_together_across_pages_and_row_groups(codec, version, save, tmp_path):
    ids = range(1500)
    table = {"id": ids, "list": [None if id % 7 == 0 else [id] * (id % 4) for id in ids], "text": ["x" * 99] * len(ids)}
    layout = {"row_group_size": 700, "data_page_size": 99, "write_batch_size": 50, "use_dictionary": version == "1.0"}
    name = save("t.parquet", parquet(table, compression=codec, data_page_version=version, **layout))
    result = rows.build(tmp_path, name, ["list", "text"], flags=["--format", "csv"], subjects=ids)
    found = {
        int(row["identifier"]): (json.loads(row["c0"]), row["c1"]) for row in DictReader(io.StringIO(result.stdout))
    }
    assert found == {id: (items, "x" * 99) for id, items in enumerate(table["list"]) if items is not None}


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(("encoding", "runs"), [("DELTA_LENGTH_BYTE_ARRAY", 1), ("DELTA_BYTE_ARRAY", 2)])
def test_parquet_s_delta_encodings_are_read_and_their_counts_are_not_trusted(encoding, runs, version, save, tmp_path):
    table = {"id": range(200), "email": [f"{'x' * (id % 9)}{id}" for id in range(200)]}
    layout = {"compression": "none", "use_dictionary": False, "column_encoding": {"email": encoding}}
    whole = parquet(table, data_page_version=version, **layout)
    assert rows.values(tmp_path, save("t.parquet", whole), subjects=(1, 199)) == {"x1", "x199"}
    # A run starts with its block's size, its 4 miniblocks and its count, which is here made 2^42.
    counts = [found.end() - 2 for found in re.finditer(b"\x80\x01\x04\xc8\x01", whole)]
    assert len(counts) == runs
    for at in counts:
        damaged = whole[:at] + b"\x80" * 6 + b"\x01" + whole[at + 7 :]
        assert "damaged" in rows.refusal(tmp_path, save("t.parquet", damaged))


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_parquet_from_duckdb(version, explain, tmp_path):
    def copy(query, name):
        duckdb.sql(
            f"COPY ({query}) TO '{tmp_path / name}' (FORMAT parquet, COMPRESSION zstd, PARQUET_VERSION {version})"
        )
        return name

    people = "SELECT range AS id, (range / 8)::decimal(9, 3) AS email FROM range(5000)"
    assert rows.values(tmp_path, copy(people, "t"), subjects=(1, 4999)) == {"0.125", "624.875"}
    terms = (
        "SELECT 'shop' AS policy, 1 AS version, date '2025-01-01' AS effective_from, ['a, b', 'newsletter'] AS purposes"
    )
    yes = """SELECT 9007199254740993 AS subject, 'GIVEN' AS status, 'shop' AS policy, 'newsletter' AS purpose,
        timestamptz '2025-01-14 12:00:00+01' AS registered_on, 'infinity'::timestamp AS valid_until"""
    found = explain(9007199254740993, copy(yes, "c"), "--time-zone", "Asia/Tokyo", policies=copy(terms, "p"))
    assert {one["purpose"]: one["allowed"] for one in found["decisions"]} == {"a, b": False, "newsletter": True}
    assert found["history"][0]["registered_on"] == "2025-01-14T11:00:00Z"
