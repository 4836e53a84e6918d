"""Consent knowledge bases in RDF, in and out, judged by pyoxigraph and pySHACL."""

import csv
import io
import json

import pyshacl
import pytest
from pyoxigraph import NamedNode, RdfFormat, Store, parse

from support import events
from support.binary import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:rdflib")

PREFIXES = """
    PREFIX assent: <urn:assent:vocabulary:> PREFIX ont: <https://w3id.org/consent-mapping-jit#>
    PREFIX prov: <http://www.w3.org/ns/prov#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
"""
DAY = 86_400
START = events.epoch("2025-01-01T00:00:00Z")


@pytest.fixture
def authors(outside_data):
    return outside_data / "icsc2019/data-as-rdf-after-mapping.ttl"


@pytest.fixture
def expected_rows(outside_data):
    with (outside_data.parent / "cases/icsc2019-expected.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def consenting(assent, tmp_path, outside_data):
    """The users that `build` gives for one of the expected rows."""

    def build(knowledge_base, row):
        (tmp_path / "dsd.ttl").write_text(events.dsd("user", row["policy"], row["purpose"]))
        source = f"user={outside_data.parent / 'cases/icsc2019-user.csv'}"
        flags = ["--dsd", "dsd.ttl", "--source", source, "--as-of", row["as_of"], "--format", "ntriples"]
        cube = parse(assent("build", "--consents", knowledge_base, *flags).stdout, RdfFormat.N_TRIPLES)
        people = (quad.object for quad in cube if quad.predicate == NamedNode("http://purl.org/dc/terms/identifier"))
        return {person.value.removeprefix(events.USER) for person in people if isinstance(person, NamedNode)}

    return build


def test_the_authors_file_survives_kafka_and_export(assent, space, authors, expected_rows, consenting, tmp_path):
    assent("send", "consents", authors, "--encoding", "avro", *space.flags)
    assert [len(space.kafka.read(space.topic(name))) for name in ("policies", "consents")] == [10, 283]
    assent("export-view", "-o", "view.ttl", *space.flags)
    conforms, _, report = validate((tmp_path / "view.ttl").read_text())
    assert conforms, report
    assert len(expected_rows) == 45
    for row in expected_rows:
        assert consenting("view.ttl", row) == set(row["users"].split()), row


@pytest.fixture
def shop(tmp_path):
    """Flags for files with every kind of event."""
    policies = [events.policy(), events.policy("v2", effective_from=START + 10 * DAY, validity_days=30)]
    consents = [
        events.given(1, at=START + DAY, event_id="a", given_by="a guardian", source="form"),
        events.given(1, at=START + 11 * DAY, version="v2"),
        events.given(2, at=START + 11 * DAY),
        events.given(2, at=START + 11 * DAY, purpose="ads"),
        events.withdrawn(2, at=START + 12 * DAY, policy=None, purpose=None),
        events.consent('<b> "3" .\n#', "REFUSED", at=START + 11 * DAY),
        events.given(4, at=START + 11 * DAY, purpose="typo"),
        events.given("erased-person", at=START + 11 * DAY),
        events.erased("erased-person", at=START + 12 * DAY),
    ]
    events.write_events(tmp_path / "policies.jsonl", policies)
    events.write_events(tmp_path / "consents.jsonl", consents)
    return ["--policies", "policies.jsonl", "--consents", "consents.jsonl"]


def validate(turtle, **options):
    shapes = str(ROOT / "schemas/shapes.ttl")
    return pyshacl.validate(io.BytesIO(turtle.encode()), data_graph_format="turtle", shacl_graph=shapes, **options)


def store(turtle):
    graph = Store()
    graph.load(turtle, RdfFormat.TURTLE)
    return graph


def test_shacl_accepts_the_export_also_with_what_the_ontology_implies(assent, shop):
    view = assent("export-view", *shop).stdout
    for options in ({}, {"ont_graph": str(ROOT / "schemas/ontology.ttl"), "inference": "rdfs"}):
        conforms, _, report = validate(view, **options)
        assert conforms, report


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE WHERE { ?consent ont:givenBy ?party }",
        "DELETE WHERE { ?inclusion ont:ofPurpose ?purpose }",
        "INSERT { ?consent ont:isGiven false } WHERE { ?consent ont:isGiven true }",
        "INSERT { ?consent ont:validUntil 'soon' } WHERE { ?consent ont:isGiven false }",
        "INSERT { ?old prov:wasRevisionOf ?new } WHERE { ?new a ont:Policy ; prov:wasRevisionOf ?old }",
        """INSERT { <urn:twin> a ont:Inclusion ; ont:ofPolicy ?policy ; ont:ofPurpose ?purpose }
           WHERE { SELECT * { [] ont:ofPolicy ?policy ; ont:ofPurpose ?purpose } LIMIT 1 }""",
    ],
    ids=["no party", "no purpose", "yes and no", "bad time", "revision cycle", "twin inclusion"],
)
def test_shacl_rejects_a_broken_export(assent, shop, damage):
    graph = store(assent("export-view", *shop).stdout)
    graph.update(PREFIXES + damage)
    assert not validate("".join(f"{quad.triple} .\n" for quad in graph))[0]


def test_the_export_has_prov_links_and_answers_the_papers_question(assent, shop):
    view = assent("export-view", *shop).stdout
    assert "erased-person" not in view
    graph = store(view)

    def select(pattern):
        return sorted(row["x"].value for row in graph.query(f"{PREFIXES} SELECT ?x {{ {pattern} }}"))

    assert select("[] assent:name 'v2' ; prov:wasRevisionOf/assent:name ?x") == ["v1"]
    assert select("[] ont:isGiven true ; prov:wasRevisionOf/assent:eventId ?x") == ["a"]
    assert select("[] prov:wasAttributedTo [ assent:name ?x ; prov:actedOnBehalfOf/assent:name '1' ]") == ["a guardian"]
    latest_answer_is_yes = """
        ?inclusion ont:ofPolicy/assent:name 'v2' ; ont:ofPurpose/assent:name 'newsletter' .
        [] ont:forInclusion ?inclusion ; ont:isGiven true ; ont:registeredOn ?time ; ont:givenBy ?party .
        ?party assent:name ?x .
        FILTER NOT EXISTS {
            [] ont:forInclusion ?inclusion ; ont:givenBy ?party ; ont:registeredOn ?later FILTER (?later > ?time)
        }
    """
    assert select(latest_answer_is_yes) == ["1"]


def test_every_format_is_the_same_graph_and_gives_the_same_decisions(assent, shop, tmp_path):
    def decisions(flags):
        questions = [(person, "--as-of", day) for person in "12" for day in ("2025-01-05", "2025-01-20", "2025-03-01")]
        answers = (json.loads(assent("explain", *question, "--json", *flags).stdout) for question in questions)
        return [{(one["purpose"], one["reason"], one["ends"]) for one in answer["decisions"]} for answer in answers]

    graphs, expected = [], decisions(shop)
    for name, syntax in {
        "turtle": RdfFormat.TURTLE,
        "ntriples": RdfFormat.N_TRIPLES,
        "jsonld": RdfFormat.JSON_LD,
    }.items():
        assent("export-view", *shop, "--format", name, "-o", name)
        graphs.append(set(parse(path=tmp_path / name, format=syntax)))
        assert decisions(["--consents", name]) == expected
    assert graphs[0] == graphs[1] == graphs[2]


def test_the_ontology_describes_every_term_of_the_export(assent, shop):
    described = {quad.subject for quad in parse(path=ROOT / "schemas/ontology.ttl")}
    quads = list(store(assent("export-view", *shop).stdout))
    terms = {term for quad in quads for term in (quad.predicate, quad.object) if isinstance(term, NamedNode)}
    ours = {term for term in terms if term.value.startswith(("urn:assent:vocabulary:", "https://w3id.org/consent"))}
    assert len(ours) > 20
    assert ours <= described
