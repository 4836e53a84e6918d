"""This build takes over from the last release: its view, its topics and a live dataset."""

import json
import os
import shutil
import time

import pytest
from confluent_kafka import TopicPartition

from support import binary, events
from support.api import Api
from support.events import erased, given, policy, withdrawn

UUID = "3f2b8c1e-5a47-4d09-9b6e-0c71d2a4e8f3"
PLAIN, OTHER_PLAIN = UUID.replace("-", ""), "9" + UUID.replace("-", "")[1:]
JANUARY = events.epoch("2025-01-10T09:00:00Z")


@pytest.fixture
def released(serve, customers):
    if "ASSENT_RELEASED_BIN" not in os.environ:
        pytest.skip("ASSENT_RELEASED_BIN is not set: `scripts/test` builds it where git has the released commit")
    events.write_table(customers, events.addresses([*range(1, 10), PLAIN, OTHER_PLAIN, UUID[:-1] + "0"]))
    return lambda **settings: serve(executable=os.environ["ASSENT_RELEASED_BIN"], service=settings).ready()


def upgrade(service):
    assert not service.running
    service.executable = binary.BINARY
    return service.start().ready()


def people(space):
    space.settle("news", as_of=time.time())
    return space.people("news")


def test_a_whole_log_is_read_again_and_only_what_was_wrong_changes(space, released):
    service = released()
    space.send("policies", policy())
    space.send("consents", *(given(id, at=JANUARY) for id in [*range(1, 9), PLAIN, OTHER_PLAIN]))
    space.send(
        "consents",
        withdrawn(1, registered_on="2025-01-10"),
        withdrawn("2.0"),
        withdrawn("user_3@example.org"),
        withdrawn(4, purpose="all"),
        withdrawn(UUID),
        events.consent(5, "unsubscribed"),
        erased(6),
        given(9, at=JANUARY, valid_until=None) | {"valid_until": 253_402_214_400_000},
    )
    space.request("news", events.dsd() + "<urn:note> ont:comment 'a term that a new request may not have' .")
    assert people(space) == {*"123478", PLAIN, OTHER_PLAIN}
    service.stop()
    before = len(space.records("news"))

    assert "read again" in upgrade(service).log
    assert people(space) == {*"789", OTHER_PLAIN}
    changes = space.records("news")
    assert len(changes) - before == 6, "five tombstones and one row: nobody else is touched or moves"
    assert "ont:comment" in space.manifests("news")[0]["warning"]
    api = Api(service.url)
    assert [api.check(id)["reason"] for id in (5, 6)] == ["withdrawn", "erased"]
    assert service.metric("assent_dead_letters_open") == 0

    history = [api.get("/v1/explain", subject=id)["history"] for id in range(1, 10)]
    service.stop()
    assert "read again" not in service.start().ready().log
    service.stop()
    shutil.rmtree(service.state_dir)
    api = Api(service.start().ready().url)
    assert [api.get("/v1/explain", subject=id)["history"] for id in range(1, 10)] == history


def test_what_a_lossy_log_has_lost_stays_in_the_view(space, released):
    service = released(allow_lossy_log=True)
    retried = [given(id, at=JANUARY, event_id="e-1") for id in (3, OTHER_PLAIN)]
    space.send("policies", policy())
    space.send("consents", *(given(id, at=JANUARY) for id in (1, 2, 4, 5, PLAIN)), *retried)
    space.send(
        "consents", withdrawn(2), erased(3), erased(OTHER_PLAIN), withdrawn("4.0"), {"subject": "5", "status": "?"}
    )
    space.request("news")
    assert people(space) == {"1", "4", PLAIN}
    for topic in map(space.topic, ("consents", "policies")):
        cuts = [TopicPartition(topic, partition, end) for partition, end in space.kafka.ends(topic).items()]
        for cut in space.kafka.admin.delete_records(cuts).values():
            cut.result()
    space.send("consents", given(6, at=JANUARY), withdrawn(6, registered_on="2025-01-10"), given(7))
    assert people(space) == {*"1467", PLAIN}
    service.stop()

    upgrade(service)
    now = events.rfc3339(time.time())
    space.send("consents", *(grant | {"registered_on": now} for grant in retried))
    assert people(space) == {"1", "7", PLAIN}
    api = Api(service.url)
    reasons = [api.check(id)["reason"] for id in (2, 3, OTHER_PLAIN, 5, UUID)]
    assert reasons == ["withdrawn", "erased", "erased", "held", "given"]
    assert len(api.get("/v1/explain", subject=7)["history"]) == 1


def test_a_logged_lifetime_under_another_name_applies_and_a_logged_dsd_fails_only_if_it_leaks(space, released):
    service = released()
    space.send("policies", policy(expiry_days=30))
    space.send("consents", given(1, at=JANUARY), given(2))
    space.request("news")
    space.request("leaky", events.dsd() + 'foaf:mbox ont:ofPurpose "ads" .')
    space.request("bound", events.dsd() + 'foaf:mbox ont:forPurpose "ads" .')
    assert people(space) == {"1", "2"}
    space.settle("leaky")
    space.settle("bound")
    service.stop()

    assert "expiry_days" in upgrade(service).log
    assert people(space) == {"2"}
    assert "ofPurpose" in space.settle("leaky", "FAILED")[0]["error"]
    space.await_manifests("bound", lambda found: "conditions" in found["structure"], "the column's purpose")
    space.settle("bound")
    assert space.content("leaky") == space.content("bound") == {}
    assert json.dumps(space.manifests("news")[0]["structure"]["person_columns"]) == '["id"]'
