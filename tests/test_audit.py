"""`assent audit` on files."""

import json

import pytest

from support import cubes, events
from support.cubes import NEWSLETTER, ORDERS, SHOP_EVENTS

QUESTION = ["--policy", "shop", "--purpose", "newsletter"]


@pytest.fixture
def audit(assent):
    """The (subject, reason) of each finding."""

    def run(*flags, log=SHOP_EVENTS):
        result = assent("audit", *flags, *log, "--format", "json", check=False)
        assert result.returncode in (0, 3), result.stderr
        findings = json.loads(result.stdout)["without_consent"]
        assert result.returncode == (3 if findings else 0)
        return [(finding["subject"].removeprefix(events.USER), finding["reason"]) for finding in findings]

    return run


def test_a_table_lists_each_row_without_consent_and_why(assent):
    result = assent("audit", NEWSLETTER.table, "--person-column", "ID", *QUESTION, *SHOP_EVENTS, check=False)
    assert result.returncode == 3
    assert [line.split()[:5] for line in result.stdout.splitlines()[1:]] == [
        ["line", "6", "5", "withdrawn", "2025-04-22T07:15:00Z"],
        ["line", "7", "6", "refused", "2025-02-18T14:20:00Z"],
        ["line", "8", "7", "expired", "2025-06-01T00:00:00Z"],
        ["line", "9", "8", "no_consent", "no"],
    ]
    assert "4 of 8 rows" in result.stderr


@pytest.mark.parametrize("name", ["cube.ttl", "cube.nt", "cube.jsonld", "cube.csv", "cube"])
def test_a_cube_that_was_fine_when_built_is_not_after_a_withdrawal(assent, audit, name):
    assent("build", *SHOP_EVENTS, *NEWSLETTER.flags, "--as-of", "2025-04-01", "-o", name)
    flags = [name, *(NEWSLETTER.dsd_flags if name.endswith("csv") else [])]
    assert audit(*flags, "--as-of", "2025-04-01") == []
    assert audit(*flags) == [("5", "withdrawn"), ("7", "expired")]


def test_a_cube_can_be_assessed_for_another_purpose_by_its_marked_dimension(assent, audit):
    assent("build", *SHOP_EVENTS, *ORDERS.flags, "-o", "orders.ttl")
    assert audit("orders.ttl") == []
    assert audit("orders.ttl", "--purpose", "newsletter") == [("6", "refused")]


def test_someone_elses_cube_needs_only_its_observations(audit, tmp_path):
    (tmp_path / "theirs.ttl").write_text(f"""{cubes.PREFIXES}
        :set qb:structure :dsd ; dct:identifier "not a person" .
        [ a qb:Observation ; dct:identifier <{events.USER}1> ] .
        [ qb:dataset :set ; foaf:mbox <mailto:a@example.org> ] .
        [ dct:identifier "5" ] . [ a qb:Observation ; dct:identifier "2", "6" ] .""")
    found = audit("theirs.ttl", *QUESTION, "--person-template", events.USER + "{id}")
    assert found == [("", "no_person"), ("5", "withdrawn"), ("6", "refused")]


def test_a_template_brings_in_the_events_under_the_other_spelling(audit, tmp_path):
    (tmp_path / "list.csv").write_text("who,note\na b,\n,no name\n")
    log = [events.given("a b", at=1_740_000_000), events.withdrawn(f"{events.USER}a%20b", at=1_740_000_001)]
    flags = ["list.csv", "--person-column", "who", *QUESTION, "--person-template", events.USER + "{id}"]
    assert audit(*flags, log=cubes.event_flags(tmp_path, log)) == [("a b", "withdrawn"), ("", "no_person")]


@pytest.mark.parametrize(
    ("name", "content", "flags", "named"),
    [
        ("t.csv", "id\n1\n", QUESTION, "--person-column"),
        ("t.csv", "id\n1\n", [*QUESTION, "--person-column", "who"], "no column `who`"),
        ("t.csv", "id\n1\n", ["--person-column", "id", "--policy", "shop"], "--purpose"),
        ("t.ttl", "<a> <b> <c> .", QUESTION, "neither a qb:Observation"),
        ("t.ttl", cubes.PREFIXES + "[ dct:identifier 1 ] . [ dct:identifier", QUESTION, "t.ttl: Parser error"),
        ("t.ttl", cubes.dsd("[ qb:dimension :a ], [ qb:dimension :b ]"), [], "--person-property"),
        ("t.jsonld", '[{"id": 5}]', QUESTION, "neither a qb:Observation"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_dataset_that_cannot_be_assessed_does_not_pass(assent, tmp_path, name, content, flags, named):
    (tmp_path / name).write_text(content)
    result = assent("audit", name, *flags, *SHOP_EVENTS, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert named in result.stderr
