"""Links in the commands that read files. These tests need no broker."""

import csv
import io
import json
import random

import pytest

from faults import model
from faults.link_model import Link, Linked
from support import cases, events
from support.binary import EXAMPLES
from support.events import given, link, policy, unlink, withdrawn

LINKS = cases.load("links.json")
DAY = 86_400
START = 1_735_732_800  # noon on 1 January 2025


def day(number):
    return START + number * DAY


@pytest.fixture
def run(assent, tmp_path):
    """Runs a command on these events."""

    def run(*arguments, consents, links, policies=None, **options):
        files = {"policies": policies or [policy()], "consents": consents, "links": links}
        flags = [f"--{name}={events.write_events(tmp_path / f'{name}.jsonl', own)}" for name, own in files.items()]
        return assent(*arguments, *flags, **options)

    return run


@pytest.fixture
def build(run, tmp_path):
    """Who is in the dataset of a table with these ids, and what `build` has said."""

    def build(ids, **inputs):
        (tmp_path / "news.ttl").write_text(events.dsd())
        events.write_table(tmp_path / "customers.csv", dict.fromkeys(ids, "office@example.net"))
        result = run("build", "--dsd", "news.ttl", "--source", "customers=customers.csv", "--format", "csv", **inputs)
        return {
            row["identifier"].removeprefix(events.USER) for row in csv.DictReader(io.StringIO(result.stdout))
        }, result.stderr

    return build


@cases.each(LINKS)
def test_the_cases(assent, tmp_path, case):
    case.check_build(assent("build", *case.write(tmp_path), "--format", "csv", check=False))


def test_build_and_audit_agree_with_the_model_on_random_links(build, run, tmp_path):
    rng, names, consents, links, expected = random.Random(16), [], [], [], set()
    for world in range(3000):
        own = [f"w{world}-{number}" for number in range(5)]
        statuses = ["GIVEN"] * 6 + ["WITHDRAWN", "REFUSED", "ERASED"]
        said = [
            events.consent(rng.choice(own), rng.choice(statuses), day(rng.randrange(6)))
            for _ in range(rng.randrange(6))
        ]
        kinds = [{"verified": True}] * 3 + [{}, {"action": "UNLINK"}, {"action": "UNLINK"}]
        linking = [
            link(rng.choice(own[:3]), rng.choice(own[1:]), day(rng.randrange(6)), **rng.choice(kinds))
            for _ in range(rng.randrange(7))
        ]
        by_name = {name: [model.Event.of(event) for event in said if event["subject"] == name] for name in own}
        linked, revisions = Linked(by_name, map(Link.of, linking)), [model.Revision.of(policy())]
        expected |= {
            name for name in own if model.consents(linked.history(name), revisions, "shop", "newsletter", day(9) * 1000)
        }
        names, consents, links = names + own, consents + said, links + linking
    rng.shuffle(links)
    assert build(names, consents=consents, links=links)[0] == expected
    assert len(expected - build(names, consents=consents, links=[])[0]) > 300

    flags = ["--person-column", "id", "--policy", "shop", "--purpose", "newsletter", "--format", "json"]
    report = json.loads(run("audit", "customers.csv", *flags, consents=consents, links=links, check=False).stdout)
    assert {finding["subject"] for finding in report["without_consent"]} == set(names) - expected


def test_links_take_each_spelling_of_a_name_and_only_noes_cross_a_doubtful_one(build):
    consents = [given(person, at=day(1)) for person in (1, 2, 3)]
    consents += [withdrawn(name, at=day(2)) for name in ("one@example.org", "15555550102", "browser-3")]
    consents += [given("+15555550104", at=day(1)), given("15555550105", at=day(1))]
    links = [
        link(1, "mailto:One@Example.org", day(0)),
        link(2, "tel:+1-555-555-0102", day(0)),
        link(f"{events.USER}3", "browser-3", day(0)),
        link(4, "+1 555 555 0104", day(0), verified=True),
        link(5, "+15555550105", day(0), verified=True),
    ]
    assert build("12345", consents=consents, links=links)[0] == {"4"}


def test_a_yes_under_either_spelling_of_an_id_that_two_subjects_have_linked_counts_for_nobody(build):
    consents = [given(f"{events.USER}{person}", at=day(1)) for person in (1, 2)]
    links = [link(8, "1", day(0)), link(9, "1", day(0)), link(8, "2", day(0))]
    assert build("12", consents=consents, links=links)[0] == {"2"}


def test_no_yes_crosses_where_the_other_spelling_of_an_id_puts_a_link_in_doubt(build):
    consents = [given(name, at=day(1)) for name in ("9", "three@example.org", "4", "5")]
    consents += [withdrawn(f"{events.USER}guest%40example.org", at=day(2))]
    links = [link(1, "9", day(0), verified=True), link(2, f"{events.USER}9", day(0), verified=True)]
    links += [link(3, "three@example.org", day(0), verified=True), link(4, "guest@example.org", day(0))]
    links += [unlink(f"{events.USER}3", "three@example.org", at=day(2))]
    assert build("123459", consents=consents, links=links)[0] == {"5"}


def test_events_of_one_instant_are_told_apart(run):
    consents = [given(name, at=day(1)) for name in ("1", "one@example.org")]
    links = [link(1, "one@example.org", day(0), verified=True), link(1, "home@example.org", day(0))]
    policies = [policy(), policy("v2", effective_from=day(5))]
    listed = run("pending", "--format", "json", consents=consents, links=links, policies=policies).stdout
    assert [entry["subject"] for entry in json.loads(listed)] == ["1"]
    consents += [withdrawn("one@example.org", at=day(2), source="own-form")]
    consents += [withdrawn("home@example.org", at=day(2), policy=None, source="housemates-form")]
    receipt = run("receipt", 1, consents=consents, links=links).stdout
    assert "own-form" in receipt and "housemates-form" not in receipt


def test_a_no_that_crosses_a_link_is_not_unmatched(build, run):
    consents = [given(1, at=day(1)), given(7, at=day(1)), given(8, at=day(1), purpose="ads"), given(2, at=day(1))]
    consents += [withdrawn(f"browser-{person}", at=day(3)) for person in (1, 7, 8, 2)]
    links = [link(person, f"browser-{person}", day(0)) for person in (1, 7, 8, 2)] + [unlink(2, "browser-2", at=day(2))]
    people, log = build("12", consents=consents, links=links)
    assert people == {"2"} and "1 no reaches nobody" in log
    listed = json.loads(run("unmatched", "--json", consents=consents, links=links).stdout)["unmatched"]
    assert [no["subject"] for no in listed] == ["browser-2"]


def test_placeholders_hold_nobody_and_an_identifier_with_too_many_holders_holds_them_all(build, assent, run):
    everyone = [str(person) for person in range(1, 301)]
    consents = [given(person, at=day(1)) for person in everyone] + [withdrawn("undefined", at=day(2))]
    links = [link(person, "undefined", day(0)) for person in everyone]
    links += [link(person, "shop@example.org", day(0)) for person in everyone[:101]]
    people, log = build(everyone, consents=consents, links=links)
    assert people == set(everyone[101:])
    assert '300 with "undefined"' in log and "101 too_many_links" in log and "assent links" in log
    report = json.loads(assent("links", "--links", "links.jsonl", "--json", "--limit", 2).stdout)
    assert (report["placeholders"], report["held"], len(report["past_bounds"])) == ({"undefined": 300}, 102, 2)
    assert report["past_bounds"][0] == {
        "name": "shop@example.org",
        "cause": "too_many_holders",
        "through_others": False,
    }
    assert "past a bound" in run("explain", 1, consents=consents, links=links).stdout

    more = {"ASSENT_SERVICE__LINK_PLACEHOLDERS": "Shop@example.org"}
    assert build(everyone, consents=consents, links=links, env=more)[0] == set(everyone)


def test_explain_says_which_link_decided_and_a_receipt_shows_only_what_is_surely_the_persons(run):
    consents = [
        given("one@example.org", at=day(1), source="own-form"),
        given("home@example.org", at=day(1), source="shared-form", purpose="ads"),
        withdrawn("home@example.org", at=day(3), source="housemates-form"),
    ]
    links = [link(1, "one@example.org", day(0), verified=True), link(1, "+15555550101", day(0))]
    links += [link(person, "home@example.org", day(0), verified=True) for person in (1, 2)]
    inputs = {"consents": consents, "links": links}
    report = json.loads(run("explain", "+15555550101", "--json", **inputs).stdout)
    decision = report["decisions"][0]
    assert (decision["reason"], decision["under"]) == ("withdrawn", "home@example.org")
    assert [one["identifier"] for one in decision["through"]] == ["+15555550101", "home@example.org"]
    assert "made under home@example.org, through 1 -> home@example.org" in run("explain", 1, **inputs).stdout
    assert "a second subject has linked" in run("explain", "home@example.org", "--purpose", "ads", **inputs).stdout
    before = json.loads(run("explain", 1, "--json", "--as-of", events.rfc3339(day(2)), **inputs).stdout)
    assert (before["decisions"][0]["reason"], before["decisions"][0]["under"]) == ("given", "one@example.org")

    receipt = run("receipt", 1, **inputs).stdout
    assert "own-form" in receipt and not any(text in receipt for text in ("shared-form", "housemates-form", "home@"))
    (record,) = json.loads(receipt)["dpv:hasRecordOfActivity"]
    assert record["dpv:hasProcess"]["dpv:hasStatus"] == {"@id": "dpv:ConsentWithdrawn"}


def test_pending_lists_a_person_once_and_nobody_who_said_no_under_another_name(run):
    consents = [given(name, at=day(1)) for name in (1, 2, 3)] + [given("one@example.org", at=day(2))]
    consents += [withdrawn("two@example.org", at=day(3)), given("three@example.org", at=day(6))]
    links = [
        link(id, f"{name}@example.org", day(0), verified=True) for id, name in enumerate(["one", "two", "three"], 1)
    ]
    policies = [policy(), policy("v2", effective_from=day(5))]
    listed = json.loads(run("pending", "--format", "json", consents=consents, links=links, policies=policies).stdout)
    assert [entry["subject"] for entry in listed] == ["one@example.org"]


def test_an_unreadable_link_stops_a_build_and_is_named_by_its_line(build):
    with pytest.raises(AssertionError, match=r"links.jsonl.*line 2.*neither LINK nor UNLINK"):
        build("1", consents=[given(1)], links=[link(1, "a"), link(1, "b", action="merge")])


def test_the_example(assent):
    page = (EXAMPLES.parent / "docs/links.md").read_text()
    command = page.split("$ assent ")[1].split("```")[0].replace("\\\n", "")
    arguments, *rows = command.splitlines()
    assert assent(*arguments.split(), cwd=EXAMPLES / "links").stdout.splitlines() == rows
