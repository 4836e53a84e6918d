"""`assent build` and `assent mapping` on files."""

import csv
import io
import random

import pytest

from support import cubes, events
from support.cubes import NEWSLETTER, ORDERS, SHOP_EVENTS

DSD = NEWSLETTER.dsds[0].read_text()
TABLE = NEWSLETTER.table.read_text()


@pytest.fixture
def build(assent, tmp_path):
    """Builds the newsletter from another DSD, table or log."""

    def run(*flags, dsd=DSD, table=TABLE, log=None, **options):
        for name, content in (("newsletter.ttl", dsd), ("customers.csv", table)):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        inputs = SHOP_EVENTS if log is None else cubes.event_flags(tmp_path, log)
        return assent(
            "build", *inputs, "--dsd", "newsletter.ttl", "--source=customers=customers.csv", *flags, **options
        )

    return run


def people(result):
    return cubes.people(cubes.triples(result.stdout))


@pytest.mark.parametrize(
    ("as_of", "expected"), [("2025-01-15", "1"), ("2025-04-01", "123457"), ("2025-05-01", "12347"), (None, "1234")]
)
def test_it_holds_those_who_consent_at_the_time(build, as_of, expected):
    assert people(build(*(["--as-of", as_of] if as_of else []))) == set(expected)


def test_events_under_both_spellings_are_judged_together(build):
    term, early, late = events.USER, 1_740_000_000, 1_740_000_001
    log = [events.given(1, at=early), events.withdrawn(f"{term}1", at=late)]
    log += [events.given(f"{term}2", at=early), events.erased(2, at=late)]
    log += [events.withdrawn(3, at=early), events.given(f"{term}3", at=late), events.given("04", at=early)]
    assert people(build(log=log)) == {"3"}


def test_a_withdrawal_from_a_fast_clock_counts_now(build):
    log = [events.given(1, at=1_740_000_000), events.withdrawn(1, at=4_000_000_000), events.given(2, at=1_740_000_000)]
    assert people(build(log=log)) == {"2"}
    assert people(build("--as-of", "2025-06-01", log=log)) == {"1", "2"}


def test_a_large_build_keeps_the_order_of_the_table_and_finds_every_conflict(build):
    chance, ids = random.Random(1), list(range(9000))
    chance.shuffle(ids)
    log = [events.given(id, at=1_740_000_000) for id in ids if id % 3]
    log += [events.withdrawn(id, at=1_740_000_001) for id in ids if id % 5 == 0]
    chance.shuffle(log)
    rows = [f"{id},user_{id}@example.org" for id in ids] + [f"{id},other@example.org" for id in ids if id % 7 == 0]
    rows += [f"{id},user_{id}@example.org" for id in ids if id % 11 == 0]
    result = build("--format", "csv", table="id,email\n" + "\n".join(rows), log=log)
    found = [row["identifier"] for row in csv.DictReader(io.StringIO(result.stdout))]
    assert found == [f"{events.USER}{id}" for id in ids if id % 3 and id % 5 and id % 7]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('ont:forPurpose "newsletter" ;', "", "ont:forPurpose"),
        ('ont:forPolicy "shop" ;', "", "ont:forPolicy"),
        ("[ qb:dimension dct:identifier ], ", "", "person dimension"),
        ('foaf:mbox      rr:template "mailto:{email}" .', "", "foaf:mbox is mapped to no column"),
        ("{email}", "{mail}", "no column `mail`; the columns are id, email, country"),
        ("{id}", '{\\"ID\\"}', 'no column `"ID"`'),
        ('"shop"', '"shopp"', 'policy "shopp"'),
        ('"customers"', '"clients"', "--source clients=FILE"),
        ('rr:tableName "customers"', 'rr:sqlQuery "SELECT 1"', "only a database"),
        ("qb:component", "qb:component ,", "newsletter.ttl: the DSD is not valid Turtle: Parser error at line 12"),
        ("# The", "#" + "x" * 300_000, "256 KiB"),
    ],
    ids=lambda text: text[:24],
)
def test_a_faulty_dsd_is_named_and_gives_no_dataset(build, old, new, named):
    assert old in DSD
    result = build(dsd=DSD.replace(old, new), check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert named in result.stderr


def test_a_purpose_that_the_policy_lacks_gives_an_empty_cube_and_says_why(build):
    result = build(dsd=DSD.replace('"newsletter"', '"newsleter"'))
    assert people(result) == set()
    assert '["newsletter", "ads"], and not "newsleter"' in result.stderr


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"log": [events.given(1), events.consent(1, "MAYBE")]}, "consents.jsonl, line 2: `status`"),
        ({"table": TABLE + '9,"user_9@exa'}, "customers.csv): line 10"),
        ({"table": TABLE + "9,user_9@exa"}, "cut off"),
        ({"table": ""}, "empty"),
        ({"table": b"PK\x03\x04"}, "save the table as CSV"),
    ],
)
def test_a_failure_leaves_no_partial_output(build, tmp_path, fault, named):
    (tmp_path / "out").mkdir()
    (kept := tmp_path / "out/cube.ttl").write_text("as before")
    for flags in ([], ["-o", kept, "--provenance", "out/provenance.ttl"]):
        result = build(*flags, check=False, **fault)
        assert (result.returncode, result.stdout) == (1, "")
        assert named in result.stderr
    assert [(file.name, file.read_text()) for file in kept.parent.iterdir()] == [("cube.ttl", "as before")]


def test_rows_but_no_known_person_is_warned_of_without_naming_anybody(build):
    warning = build(log=[events.given("user_1@example.org")]).stderr
    assert "no known person" in warning
    assert "the column `id` or the term http://data.example.com/user/{id}" in warning
    assert "user_1" not in warning
    assert "no known person" not in build(log=[events.withdrawn(1)]).stderr


def test_a_table_without_its_header_is_not_quoted_in_the_error(build):
    result = build(table=TABLE.split("\n", 1)[1], check=False)
    assert "header row" in result.stderr
    assert "example.org" not in result.stderr


ORDERS_CSV = ORDERS.table.read_text()
ROWS = list(csv.reader(io.StringIO(ORDERS_CSV)))


def delimited(rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def german(row):
    return [row[0], ".".join(reversed(row[1].split("-"))), row[2], row[3].replace(".", ","), *row[4:]]


@pytest.mark.parametrize(
    "table",
    [
        ORDERS_CSV.encode("utf-8-sig"),
        delimited(ROWS, "\t").encode("utf-16"),
        delimited([ROWS[0], *map(german, ROWS[1:])], ";").encode("cp1252"),
        delimited([["Orders, 2025"], [], [f" {name.upper()} " for name in ROWS[0]], [""] * 6, *ROWS[1:]], ",").encode(),
        delimited([[f" {cell} " for cell in reversed(row)] for row in ROWS], ",").rstrip().encode(),
    ],
    ids=["bom", "utf-16 with tabs", "german excel", "title and empty rows", "padded and reordered"],
)
def test_tables_and_dsds_as_people_save_them_give_the_same_cube(assent, tmp_path, table):
    (tmp_path / "orders.csv").write_bytes(table)
    for dsd, encoding in zip(ORDERS.dsds, ("utf-16", "cp1252"), strict=True):
        (tmp_path / dsd.name).write_bytes(("# café\n" + dsd.read_text()).replace("\n", "\r\n").encode(encoding))
    saved = ["--dsd", "orders.ttl", "--dsd", "annotations.ttl", "--source", "orders=orders.csv"]
    clean, found = (assent("build", *SHOP_EVENTS, *flags, "--format", "csv").stdout for flags in (ORDERS.flags, saved))
    assert "café" in clean
    assert found == clean


def test_an_ambiguous_date_in_a_table_names_the_flag_that_decides(assent, tmp_path):
    (tmp_path / "orders.csv").write_text("customer,day,channel,spend,items,note\n1,03/04/2025,web,1.00,1,\n")
    command = ["build", *SHOP_EVENTS, *ORDERS.dsd_flags, "--source", "orders=orders.csv", "--format", "csv"]
    undecided = assent(*command)
    assert "--date-order" in undecided.stderr
    assert len(undecided.stdout.splitlines()) == 1
    assert ",2025-04-03," in assent(*command, "--date-order", "dmy").stdout


def test_csv_is_safe_in_a_spreadsheet_and_has_its_provenance_beside_it(build, tmp_path):
    dsd = DSD.replace('rr:template "mailto:{email}"', 'rr:column "email"')
    build("-o", "out.csv", "--provenance", "out.nt", dsd=dsd, table='id,email\n1,"=HYPERLINK(""x"",1)"\n')
    (row,) = csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text()))
    assert row["mbox"] == '\'=HYPERLINK("x",1)'
    provenance = cubes.triples((tmp_path / "out.nt").read_text(), "ntriples")
    assert any(triple.predicate.value.endswith("wasGeneratedBy") for triple in provenance)
    assert cubes.observations(provenance) == set()


def test_the_name_and_the_base_iri_make_the_iris(build, assent):
    env = {"ASSENT_BASE_IRI": "https://example.org/data/"}
    assert "https://example.org/data/may#1," in build("--name", "may", "--format", "csv", env=env).stdout
    mapping = assent("mapping", "--dsd", "newsletter.ttl", "--name", "may", env=env).stdout
    assert '"https://example.org/data/may#{id}"' in mapping


def test_people_with_long_histories_and_many_rows(assent, tmp_path):
    flips = [(person, second) for person in (1, 2) for second in range(200)]
    log = [(events.given if (n + who) % 2 == 0 else events.withdrawn)(who, at=1_740_000_000 + n) for who, n in flips]
    inputs = cubes.event_flags(tmp_path, log)
    (tmp_path / "t.csv").write_text("id,n\n" + "".join(f"{person},{n}\n" for person, n in flips))
    components = '[ qb:dimension dct:identifier ; rr:column "id" ], [ qb:dimension :n ; rr:column "n" ]'
    (tmp_path / "d.ttl").write_text(cubes.dsd(components + ", [ qb:measure :m ; rr:constant 1 ]"))
    result = assent("build", *inputs, "--dsd", "d.ttl", "--source", "t=t.csv")
    assert people(result) == {"1"}
    assert "200 of 400 rows" in result.stderr
    audit = assent("audit", "t.csv", "--person-column", "id", "--dsd", "d.ttl", *inputs, check=False)
    assert [line.split()[2:4] for line in audit.stdout.splitlines()[1:]] == [["2", "withdrawn"]] * 200
