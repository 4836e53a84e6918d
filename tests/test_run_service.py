"""What `assent run` publishes about itself, and how it treats bad events and bad requests."""

import json
import time

import pyoxigraph

from support import events
from support.events import USER, given, policy, withdrawn
from support.kafka import compact
from support.wait import until

# The annotations of Listing 2 in Debruyne, Pandit, Lewis and O'Sullivan (2019), with the prefixes that it omits.
LISTING_2 = """
@base <http://www.example.org/> .
@prefix dct: <http://purl.org/dc/terms/> .
@prefix foaf: <http://xmlns.com/foaf/0.1/> .
@prefix ont: <https://w3id.org/consent-mapping-jit#> .
@prefix owl: <http://www.w3.org/2002/07/owl#> .
@prefix qb: <http://purl.org/linked-data/cube#> .
@prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix rr: <http://www.w3.org/ns/r2rml#> .
@prefix sdmx-dimension: <http://purl.org/linked-data/sdmx/2009/dimension#> .
@prefix sdmx-measure: <http://purl.org/linked-data/sdmx/2009/measure#> .

<#dsd-le> a qb:DataStructureDefinition ; rr:tableName "user" ;
    ont:forPolicy <http://data.example.com/policy/10> ; ont:forPurpose <http://data.example.com/purpose/8> ;
    qb:component [ qb:dimension dct:identifier ], [ qb:measure foaf:mbox ] .
dct:identifier a rdf:Property, qb:DimensionProperty ; rdfs:range owl:Thing ; rdfs:label "user id"@en ;
    rdfs:subPropertyOf sdmx-dimension:refPeriod ; rr:template "http://data.example.com/user/{id}" .
foaf:mbox a rdf:Property, qb:MeasureProperty ; rdfs:range owl:Thing ; rdfs:label "email address"@en ;
    rdfs:subPropertyOf sdmx-measure:obsValue ; rr:template "mailto:{email}" .
"""


def test_listing_2_gives_the_observation_of_listing_5(space, serve, customers):
    serve(sources={"user": {"location": customers}}).ready()
    names = {"policy": "http://data.example.com/policy/10", "purpose": "http://data.example.com/purpose/8"}
    space.send("policies", policy(policy=names["policy"], purposes=[names["purpose"]]))
    space.send("consents", *(given(f"{USER}{id}", **names) for id in (8, 9, 10)))
    space.send("consents", *(withdrawn(f"{USER}{id}", **names) for id in (8, 9)))
    space.request("paper", LISTING_2)
    space.settle("paper")

    ((key, value),) = space.content("paper").items()
    triples = list(pyoxigraph.parse(value, pyoxigraph.RdfFormat.JSON_LD))
    assert {triple.subject.value for triple in triples} == {key}
    assert sorted((triple.predicate.value, str(triple.object)) for triple in triples) == [
        ("http://purl.org/dc/terms/identifier", f"<{USER}10>"),
        ("http://purl.org/linked-data/cube#dataSet", "<urn:assent:dataset:paper>"),
        ("http://www.w3.org/1999/02/22-rdf-syntax-ns#type", "<http://purl.org/linked-data/cube#Observation>"),
        ("http://xmlns.com/foaf/0.1/mbox", "<mailto:user_10@example.org>"),
    ]


def test_manifests_and_metrics_account_for_every_row(space, serve, customers):
    customers.write_text("id,email\n1,a@example.org\n2,b@example.org\n3,c@example.org\n4,\n5,e@example.org\n")
    service = serve().ready()
    space.send("policies", policy())
    # Topics have no order between them, and a consent that is read first counts as naming an unknown policy.
    until(lambda: service.metric("assent_events_total", input="policies", outcome="applied") == 1, "the policy")
    space.send("consents", given(1), given(2), given(3), withdrawn(3), given(4))
    request_offset = space.request("newsletter")
    manifests = space.settle("newsletter")

    assert [manifest["partition"] for manifest in manifests] == [0, 1, 2, 3]
    keys = set(compact(space.kafka.read(space.topic("manifests"))))
    assert keys == {f"newsletter/{partition}" for partition in range(4)}
    records = space.records("newsletter")
    for manifest in manifests:
        assert manifest["observations"] == sum(record.partition == manifest["partition"] for record in records)
        assert (manifest["policy_version"], manifest["request_offset"]) == ("v1", request_offset)
        assert "http://xmlns.com/foaf/0.1/mbox" in json.dumps(manifest["structure"])
        assert manifest["error"] is None
    left_out = [(reason, count) for manifest in manifests for reason, count in manifest["left_out"].items() if count]
    assert len(dict(left_out)) == 3, "a withdrawal, a missing measure and silence are different reasons"
    assert sum(count for _, count in left_out) == 3

    until(lambda: service.metric("assent_dataset_observations", dataset="newsletter") == 2, "the observations' gauge")
    assert service.metric("assent_events_total", input="consents", outcome="applied") == 5

    space.settle("newsletter", as_of=time.time())  # `fresh_as_of` moves on with no input
    service.stop()
    stopped = time.time()
    assert all(events.epoch(manifest["fresh_as_of"]) <= stopped for manifest in space.manifests("newsletter"))


def test_a_bad_event_goes_to_the_dead_letters_and_holds_its_person(space, serve):
    serve().ready()
    space.send("policies", policy())
    space.send("consents", given(1), given(2), given(3))
    space.request("newsletter")
    space.settle("newsletter")

    bad = [b"\xff\xfe not an event", b'{"subject": "1", "status": "WITHDR', b"[]"]
    places = space.send("consents", *bad[:2]) + space.send("consents", bad[2], key="2")
    space.send("policies", b'{"policy": "shop"}')
    space.send("consents", given(4))
    space.settle("newsletter")
    assert space.people("newsletter") == {"3", "4"}

    def letters():
        found = space.kafka.read(space.topic("dead-letters"))
        return found if len(found) >= 4 else None

    by_value = {letter.value: letter.headers for letter in until(letters, "four dead letters")}
    assert len(letters()) == 4
    for value, (partition, offset) in zip(bad, places, strict=True):
        headers = {name: text.decode() for name, text in by_value[value].items()}
        assert headers["assent.origin.topic"] == space.topic("consents")
        assert (headers["assent.origin.partition"], headers["assent.origin.offset"]) == (str(partition), str(offset))
        assert headers["assent.cause"]


def test_a_bad_request_fails_with_its_cause_and_stops_nothing_else(space, serve):
    serve().ready()
    space.send("policies", policy())
    space.send("consents", given(1))
    space.request("replaced")
    space.settle("replaced")
    assert space.people("replaced") == {"1"}

    causes = {
        "replaced": (events.dsd().replace('ont:forPurpose "newsletter" ;', ""), "forPurpose"),
        "syntax": ("\n\nthis is not Turtle", "line 3"),
        "source": (events.dsd(table="suppliers"), "suppliers"),
        "column": (events.dsd(mailbox="mailto:{postbox}"), "postbox"),
    }
    for dataset, (dsd, _) in causes.items():
        space.request(dataset, dsd)
    space.request("format", format="parquet")
    space.send("requests", b"not a request")
    space.request("newsletter")

    for dataset, (_, cause) in (causes | {"format": (None, "format")}).items():
        assert all(cause in manifest["error"] for manifest in space.settle(dataset, "FAILED")), dataset
        assert space.content(dataset) == {}
    space.settle("newsletter")
    assert space.people("newsletter") == {"1"}


def test_a_request_cannot_name_a_file(space, serve, customers):
    serve().ready()
    space.send("policies", policy())
    space.send("consents", given(1))
    space.request("path", source=str(customers))
    space.settle("path", "FAILED")
    assert space.records("path") == []


def test_rows_but_no_known_person_gives_a_warning(space, serve):
    serve(service={"slots": 1}).ready()
    space.send("policies", policy())
    space.send("consents", given("user_1@example.org"))
    space.request("newsletter")
    (manifest,) = space.settle("newsletter")
    assert "`subject`" in manifest["warning"] and "person dimension" in manifest["warning"]

    space.send("consents", given(1))
    (manifest,) = space.settle("newsletter")
    assert manifest["warning"] is None


def test_a_persons_rows_share_a_partition_and_instances_share_a_dataset(space, serve, customers):
    customers.write_text("id,month,email\n" + "".join(f"{id},{m},a@example.org\n" for id in range(40) for m in "123"))
    monthly = events.dsd().replace("qb:component", "qb:component [ qb:dimension dct:date ],")
    services = [serve(), serve()]
    for service in services:
        service.ready()
    space.send("policies", policy())
    space.send("consents", *map(given, range(40)))
    space.request("monthly", monthly + 'dct:date rr:column "month" .')
    until(lambda: len({manifest["instance"] for manifest in space.settle("monthly")}) == 2, "two owners")

    records = space.records("monthly")
    assert len(records) == 120
    assert len({(json.loads(record.value)["identifier"], record.partition) for record in records}) == 40
    assert {record.partition for record in records} == {0, 1, 2, 3}
