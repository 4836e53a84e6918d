"""Several purposes, column purposes and times of collection in the commands that read files, and `new-dsd`."""

import csv
import io
import json
import random
import re
import shlex
import shutil
import sqlite3

import pytest

from support import cases, conditions, cubes, data_cube, events
from support.binary import EXAMPLES, ROOT
from support.conditions import DAY, START
from support.events import given, withdrawn

ID = '[ qb:dimension dct:identifier ; rr:column "id" ]'


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


@pytest.fixture
def build(assent, tmp_path):
    def build(dsd, table, consents, *flags):
        (tmp_path / "t.ttl").write_text(dsd)
        (tmp_path / "t.csv").write_text(table)
        return assent("build", "--dsd=t.ttl", "--source=t=t.csv", *cubes.event_flags(tmp_path, consents), *flags)

    return build


@cases.each(cases.load("datasets.json"))
def test_the_cases(assent, tmp_path, case):
    case.check_build(assent("build", *case.write(tmp_path), "--format", "csv", check=False))


def test_build_and_audit_agree_with_the_model(assent, tmp_path):
    rng = random.Random(18)
    clicks, consents = conditions.random_clicks(rng, range(1000)), conditions.random_consents(rng, range(1000))
    (tmp_path / "clicks.ttl").write_text(conditions.DSD)
    events.write_events(tmp_path / "clicks.jsonl", clicks)
    events.write_events(tmp_path / "policies.jsonl", conditions.POLICIES)

    def run(*arguments, consents):
        events.write_events(tmp_path / "consents.jsonl", consents)
        return assent(*arguments, "--policies=policies.jsonl", "--consents=consents.jsonl", check=False)

    build, expected = (
        ["build", "--dsd=clicks.ttl", "--source=clicks=clicks.jsonl"],
        conditions.expected(clicks, consents),
    )
    assert conditions.found(rows(run(*build, "--format=csv", consents=consents))) == expected
    assert all(sum(len(columns) == count for columns in expected.values()) > 50 for count in (0, 1, 2))

    fewer = consents[::2] + consents[1::4]
    still = conditions.expected(clicks, fewer)
    lacking = [n for n, columns in expected.items() if n not in still or columns - still[n]]
    for file, flags in [("cube.ttl", []), ("cube.jsonld", []), ("cube.csv", ["--dsd=clicks.ttl"])]:
        run(*build, "--output", file, consents=consents)
        assert run("audit", file, *flags, consents=consents).returncode == 0
        findings = json.loads(run("audit", file, *flags, "--format=json", consents=fewer).stdout)["without_consent"]
        assert len(findings) == len(lacking)
        assert sum("column" in finding for finding in findings) == sum(n in still for n in lacking) > 20
    run(*build, "--output=few.ttl", consents=[event for event in consents if int(event["subject"]) < 40])
    assert data_cube.violations(cubes.triples((tmp_path / "few.ttl").read_text())) == set()


def test_a_component_that_cannot_be_absent_takes_its_row_and_a_measure_only_its_observation(build):
    table, consents = "id,a,b\n1,x,y\n2,x,y\n", [given(1), given(2), given(2, purpose="ads")]
    measures = f'{ID}, [ qb:measure :a ; rr:column "a" ], [ qb:measure :b ; rr:column "b" ; ont:forPurpose "ads" ]'
    whole = build(cubes.dsd(measures), table, consents, "--format=csv")
    assert [row["identifier"] for row in rows(whole)] == ["2"] and "add the dimension qb:measureType" in whole.stderr

    graph = cubes.triples(build(cubes.dsd(f"{measures}, [ qb:dimension qb:measureType ]"), table, consents).stdout)
    assert {triple.subject.value.split("#")[1] for triple in cubes.observations(graph)} == {"1/a", "2/a", "2/b"}
    assert data_cube.violations(graph) == {17}


def test_a_no_under_a_rows_address_withholds_a_column_of_that_row(build):
    mail = '[ qb:dimension :mail ; rr:template "mailto:{mail}" ], [ qb:measure :n ; rr:constant 1 ]'
    dsd = cubes.dsd(f'{ID}, {mail}, [ qb:attribute :b ; rr:column "b" ; ont:forPurpose "ads" ]')
    consents = [given(1, at=START), given(1, at=START, purpose="ads"), withdrawn("a@example.org", purpose="ads")]
    built = build(dsd, "id,mail,b\n1,a@example.org,x\n1,b@example.org,y\n", consents, "--format=csv")
    assert [row["b"] for row in rows(built)] == ["", "y"]


def test_a_day_needs_consent_throughout_and_an_unreadable_time_is_counted(build):
    dsd = cubes.dsd(f'{ID}, [ qb:dimension :n ; rr:column "n" ], [ qb:measure :m ; rr:constant 1 ]')
    dsd += ' :dsd <urn:assent:vocabulary:collectedAt> "at" .'
    times = ["2025-01-01", "2025-01-02", "2025-01-03", "2025-01-01 12:30:00", "", "soon", "03/04/2025"]
    times += ["20250101110000", "9999-12-31"]
    table = "id,n,at\n" + "".join(f"1,{n},{time}\n" for n, time in enumerate(times))
    consents = [given(1, at=START), withdrawn(1, at=START + 2 * DAY), given(1, at=START + 2 * DAY + 60)]
    built = build(dsd, table, consents, "--format=csv")
    assert [row["n"] for row in rows(built)] == ["1", "3"]
    assert "1 collected_in_future, 3 collected_without_consent, 3 no_collection_time" in built.stderr
    flags = ["--format=csv", "--time-zone=Europe/Berlin", "--date-order=dmy"]
    assert [row["n"] for row in rows(build(dsd, table, consents, *flags))] == ["1", "6"]


def test_the_documented_example(assent, tmp_path):
    shutil.copytree(EXAMPLES / "clickstream", tmp_path, dirs_exist_ok=True)
    session = re.search(r"```console\n(.*?)```", (ROOT / "docs/purposes.md").read_text(), re.DOTALL)[1]
    for step in session.replace("\\\n", "").split("$ assent ")[1:]:
        command, output = step.split("\n", 1)
        assert assent(*shlex.split(command)).stdout == output
    files = ["--dsd=clicks.ttl", "--policies=policies.jsonl", "--consents=consents.jsonl"]
    assert data_cube.violations(cubes.triples(assent("build", *files, "--source=clicks=clicks.csv").stdout)) == set()
    explained = assent("explain", 2, *files).stdout
    assert "from 2025-01-20T08:30:00Z until 2025-02-15T19:00:00Z" in explained and "NO   ads for campaign" in explained


@pytest.mark.parametrize("kind", ["csv", "jsonl", "db"])
def test_new_dsd_finds_the_types_and_keeps_every_row_whatever_the_columns_are_called(assent, tmp_path, kind):
    names = ["Customer ID", "zip", "spend", 'say "hi" {now}', "born", "E-Mail", "größe", "vip"]
    table = [
        ["1", "01234", "12", "a", "1971-02-03", "a@example.org", None, "true"],
        ["2", "99999", "12.50", None, None, "b@example.org", "3", "false"],
    ]
    with open(tmp_path / "shop.csv", "w", newline="") as file:
        csv.writer(file).writerows([names, *table])
    events.write_events(
        tmp_path / "shop.jsonl", [{n: v for n, v in zip(names, row, strict=True) if v} for row in table]
    )
    with sqlite3.connect(tmp_path / "shop.db") as database:
        quoted = ('"' + name.replace('"', '""') + '"' for name in names)
        database.execute(f"CREATE TABLE shop ({', '.join(quoted)})")
        database.executemany(f"INSERT INTO shop VALUES ({', '.join('?' * len(names))})", table)
    new = ["new-dsd", f"--source=shop=shop.{kind}", "--person=customer_id", "--policy=shop", "--purpose=newsletter"]
    assent(*new, "--output=shop.ttl")
    types = dict(re.findall(r":(\w+) ; rr:column .* xsd:(\w+)", (tmp_path / "shop.ttl").read_text()))
    assert [types[name] for name in ("zip", "spend", "born", "vip")] == ["string", "decimal", "date", "boolean"]
    flags = ["--dsd=shop.ttl", f"--source=shop=shop.{kind}", *cubes.consenting(tmp_path, [1, 2])]
    built = rows(assent("build", *flags, "--format=csv"))
    assert [(row["zip"], row["E_Mail"]) for row in built] == [(row[1], f"mailto:{row[5]}") for row in table]
    assert "the columns are" in assent(*new, "--columns=zipp", check=False).stderr
    assert "spend" not in assent(*new, "--columns=zip").stdout
