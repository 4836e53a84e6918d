"""What a shared registry does that a private one does not: permissions, compatibility, contexts and tokens."""

import json

import pytest

from support import avro, events
from support.issuer import CLIENT_ID, SCOPE, SECRET, Issuer
from support.registry import Registry
from support.wait import until

SCHEMA = json.dumps(avro.consent_schema())


@pytest.fixture
def registry():
    with Registry() as registry:
        yield registry


def publish(space, *people, **request):
    space.send("policies", events.policy())
    space.send("consents", *map(events.given, people))
    space.request("news", **request)
    space.settle("news")


def people(space):
    space.settle("news")
    return space.people("news")


def finding(assent, service):
    findings = json.loads(assent("doctor", "--json", "--config", service.config_file, check=False).stdout)
    (found,) = [(found["verdict"], found["detail"]) for found in findings if found["check"] == "registry"]
    return found


def test_a_forbidden_schema_is_waited_for_until_the_operator_gives_it_up(space, serve, assent, registry):
    service = serve(registry={"url": registry.url}).ready()
    publish(space, 1, 2)
    schema_id = registry.register("another-teams-value", SCHEMA)
    registry.forbidden.add(f"/schemas/ids/{schema_id}")
    ((_, offset),) = space.send("consents", avro.confluent(events.withdrawn(1), schema_id), partition=0)
    space.send("consents", events.given(3), partition=0)

    remedy = f'forbidden_schemas = ["{schema_id}"]'
    until(lambda: remedy in service.log, lambda: f"the remedy:\n{service.log}")
    assert f"partition 0 waits at offset {offset}" in service.log and "3" not in space.people("news")
    verdict, detail = finding(assent, service)
    assert verdict == "problem" and remedy in detail

    service.stop()
    service.config["registry"]["forbidden_schemas"] = [schema_id]
    service.start().ready()
    assert people(space) == {"2", "3"}, "the person in the unreadable record is held"
    assert finding(assent, service)[0] == "ok"


def test_an_incompatible_schema_fails_its_dataset_until_the_subject_allows_it(space, serve, registry):
    serve(registry={"url": registry.url}).ready()
    publish(space, 1, 2, format="avro")
    subject = space.topic("dataset.news-value")
    registry.frozen.add(subject)
    space.request("news", events.dsd().replace("mbox", "nick"), format="avro")
    for manifest in space.settle("news", "FAILED"):
        assert f"set the compatibility of subject {subject} to NONE" in manifest["error"]
    assert space.content("news") == {}

    registry.frozen.clear()
    space.settle("news")
    assert len(space.content("news")) == 2 and len(registry.versions(subject)) == 2


def test_an_id_is_never_read_with_another_contexts_schema(space, serve, assent, registry):
    # The same id, with yes and no the other way round.
    swapped = SCHEMA.replace("GIVEN", "?").replace("WITHDRAWN", "GIVEN").replace("?", "WITHDRAWN")
    schema_id = registry.register(f":.sales:{space.topic('consents-value')}", SCHEMA)
    assert registry.register("unrelated-value", swapped) == schema_id
    service = serve(registry={"url": registry.url}).ready()
    publish(space, 1, 2)
    space.send("consents", *(avro.confluent(events.withdrawn(person), schema_id) for person in (1, 3)))
    until(lambda: 'context = ".sales"' in service.log, lambda: f"the remedy:\n{service.log}")
    assert finding(assent, service)[0] == "problem"

    service.stop()
    service.config["registry"]["context"] = ".sales"
    service.start().ready()
    assert people(space) == {"2"} and len(space.records("news")) == 3
    space.request("typed", format="avro")
    space.settle("typed")
    assert len(registry.versions(f":.sales:{space.topic('dataset.typed-value')}")) == 1


def test_a_token_from_an_issuer_is_kept_and_replaced_once_it_is_refused(space, serve, registry):
    with Issuer() as issuer:
        registry.accepts_token = issuer.accepts
        login = {"token_url": issuer.url, "client_id": CLIENT_ID, "client_secret": SECRET, "scope": SCOPE}
        service = serve(registry={"url": registry.url} | login).ready()
        publish(space, 1, 2, format="avro")
        (token,) = issuer.tokens
        issuer.tokens.clear()
        space.send("consents", avro.confluent(events.withdrawn(1), registry.register("form-value", SCHEMA)))
        space.settle("news")
    assert len(space.content("news")) == 1 and len(issuer.tokens) == 1
    assert token not in service.log and SECRET not in service.log
