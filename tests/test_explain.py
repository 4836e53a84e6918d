"""`explain`, `receipt` and `pending`."""

import csv
import json
import time

import pytest
from pyoxigraph import NamedNode, RdfFormat, Store, parse

from support import binary, events
from support.registry import Registry

NEWSLETTER = binary.EXAMPLES / "newsletter"
EXAMPLE = ["--policies", NEWSLETTER / "policies.jsonl", "--consents", NEWSLETTER / "consents.jsonl"]
DPV = "https://w3id.org/dpv#"
DAY = 86_400


@pytest.fixture
def explain(assent):
    """The explanation for the newsletter, and its one decision."""

    def ask(*arguments):
        explanation = json.loads(assent("explain", *arguments, "--purpose", "newsletter", "--json").stdout)
        (decision,) = explanation["decisions"]
        return explanation, decision

    return ask


@pytest.fixture
def files(tmp_path):
    def write(policies, consents):
        events.write_events(tmp_path / "policies.jsonl", policies)
        events.write_events(tmp_path / "consents.jsonl", consents)
        return ["--policies", "policies.jsonl", "--consents", "consents.jsonl"]

    return write


def test_explain_on_files(assent, explain):
    explanation, decision = explain("5", *EXAMPLE)
    assert (decision["allowed"], decision["reason"]) == (False, "withdrawn")
    assert decision["deciding_event"]["source"] == "unsubscribe-link"
    assert [event["status"] for event in explanation["history"]] == ["GIVEN", "WITHDRAWN"]
    assert explain("5", *EXAMPLE, "--as-of", "2025-03-01")[1]["allowed"]
    assert explain("5", *EXAMPLE, "--as-of", "2025-06-01", "--known-at", "2025-03-01")[1]["allowed"]
    assert explain("nobody", *EXAMPLE)[1]["reason"] == "no_consent"
    assert "NO   newsletter under shop (in force: v1): consent has expired" in assent("explain", "7", *EXAMPLE).stdout


def test_several_spellings_are_judged_together(explain, files):
    flags = files([events.policy()], [events.given(1, at=time.time() - 9), events.withdrawn(events.USER + "1")])
    assert explain("1", *flags)[1]["allowed"]
    assert explain("1", events.USER + "1", *flags)[1]["reason"] == "withdrawn"


def test_explain_while_the_service_runs(space, serve, explain):
    serve().ready()
    now = time.time()
    space.send("policies", events.policy())
    ((partition, offset),) = space.send("consents", events.given(3, at=now - 3 * DAY))
    space.request("newsletter")
    space.settle("newsletter")
    explanation, decision = explain("3", *space.flags)
    event = decision["deciding_event"]
    assert decision["allowed"]
    assert (event["topic"], event["origin"]["partition"]) == (space.topic("consents"), partition)
    assert event["origin"]["offset"] == offset
    assert explanation["datasets"] == ["newsletter"]

    before_it_arrived = events.rfc3339(time.time())
    time.sleep(0.01)
    space.send("consents", events.withdrawn(3, at=now - 2 * DAY))
    space.settle("newsletter")
    yesterday = ["--as-of", events.rfc3339(now - DAY)]
    explanation, decision = explain("3", *yesterday, *space.flags)
    assert (decision["reason"], explanation["datasets"]) == ("withdrawn", [])
    assert explain("3", *yesterday, "--known-at", before_it_arrived, *space.flags)[1]["allowed"]


def test_explain_shows_a_hold_with_no_service_running(space, explain):
    space.create_inputs()
    space.send("policies", events.policy())
    space.send("consents", events.given(3, at=time.time() - 9), b'{"subject": "3", "status": "WITHD')
    assert explain("3", *space.flags)[1]["reason"] == "held"


def test_a_record_whose_schema_the_registry_lacks_holds_its_person_and_stops_nothing(space, explain, tmp_path):
    space.create_inputs()
    space.send("policies", events.policy())
    space.send("consents", events.given(3, at=time.time() - 9))
    space.send("consents", b"\0\0\0\0\x07\x04", key="3")
    with Registry() as registry:
        (tmp_path / "assent.toml").write_text(binary.toml({"registry": {"url": registry.url}}))
        assert explain("3", *space.flags)[1]["reason"] == "held"


def test_explain_does_not_take_a_wrong_prefix_for_an_empty_log(assent, space):
    result = assent("explain", "3", *space.flags, check=False)
    assert result.returncode != 0
    assert "--topic-prefix" in result.stderr


def receipt_graph(assent, *arguments):
    graph = Store()
    graph.load(assent("receipt", *arguments).stdout, RdfFormat.JSON_LD)
    return graph


def test_a_receipt_is_a_dpv_graph_with_the_configured_controller(assent, tmp_path):
    controller = {"name": "Example Shop", "iri": "https://example.org/#shop", "withdraw_url": "https://example.org/no"}
    (tmp_path / "assent.toml").write_text(binary.toml({"controller": controller}))
    rows = receipt_graph(assent, "5", *EXAMPLE).query(f"""
        PREFIX dpv: <{DPV}>
        SELECT ?name ?url ?now ?status ?time {{
            [] a dpv:ConsentReceipt ; dpv:hasRecordOfActivity ?record .
            ?record a dpv:ConsentRecord ; dpv:hasDataController/dpv:hasName ?name ; dpv:hasProcess/dpv:hasStatus ?now ;
                dpv:hasConsentControl/dpv:isExercisedAt ?url ;
                dpv:hasConsentStatus [ a ?status ; dpv:isIndicatedAtTime ?time ] .
        }} ORDER BY ?time
    """)
    shared = ["Example Shop", "https://example.org/no", DPV + "ConsentWithdrawn"]
    assert [[term.value for term in row] for row in rows] == [
        [*shared, DPV + "ConsentGiven", "2025-02-15T09:00:00Z"],
        [*shared, DPV + "ConsentWithdrawn", "2025-04-22T07:15:00Z"],
    ]


def test_a_receipt_invents_nothing(assent):
    result = assent("receipt", "5", *EXAMPLE)
    assert "Controller" not in result.stdout
    assert "[controller]" in result.stderr
    assert assent("receipt", "nobody", *EXAMPLE, check=False).returncode == 1


def test_statuses_are_those_that_dpv_defines(assent, files, explain, outside_data):
    quads = list(parse(path=outside_data / "dpv/consent_status.ttl"))
    broader = NamedNode("http://www.w3.org/2004/02/skos/core#broader")
    groups = {quad.subject.value: quad.object.value for quad in quads if quad.predicate == broader}
    statuses = {status: group for status, group in groups.items() if group.endswith("ForProcessing")}
    assert len(statuses) == 10
    for status, group in statuses.items():
        flags = files([events.policy()], [events.consent(1, status, at=time.time() - 9)])
        assert explain("1", *flags)[1]["allowed"] == group.endswith("StatusValidForProcessing"), status
    graphs = [receipt_graph(assent, person, *EXAMPLE) for person in "257"]
    used = {quad.object.value for graph in graphs for quad in graph if quad.predicate.value == DPV + "hasStatus"}
    assert len(used) == 4
    assert used <= set(statuses)


def test_pending(assent, files):
    now = time.time()
    policies = [events.policy(), events.policy("v2", effective_from=now - 5 * DAY)]
    consents = [events.given(person, at=now - 9 * DAY) for person in ("=late()", "renewed", "gone")] + [
        events.given("renewed", at=now - DAY, valid_until=now + 10 * DAY),
        events.withdrawn("gone", at=now - 8 * DAY),
    ]
    flags = files(policies, consents)

    def pending(*more):
        return [(one["subject"], one["reason"]) for one in json.loads(assent("pending", *flags, *more).stdout)]

    assert pending("--format", "json") == [("=late()", "needs_reconsent")]
    assert pending("--format", "json", "--ends-within", "11") == [("renewed", "expired")]
    assert pending("--format", "json", "--ends-within", "9") == []
    (row,) = csv.DictReader(assent("pending", *flags, "--format", "csv").stdout.splitlines())
    assert (row["subject"], row["version"]) == ("'=late()", "v2")
    assert "needs_reconsent" in assent("pending", *flags).stdout
    assert "--policy" in assent("pending", *flags, "--policy", "typo", check=False).stderr
