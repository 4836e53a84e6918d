"""An instance that keeps running, but is cut off from Kafka without being told."""

from random import Random

import pytest

from faults.rush import rush
from faults.traffic import publish_under_traffic
from support.api import Api
from support.events import withdrawn
from support.wait import until

either_producer = pytest.mark.parametrize("number", [0, 2], ids=["direct", "librdkafka"])


@pytest.fixture
def broker(relayed):
    return relayed[0]


@pytest.fixture
def world(new_world):
    return new_world()


def cut_off_in_a_rush(world, relay, instance):
    instance.config["brokers"] = relay.address
    publish_under_traffic(world, instance)
    with rush(world, Random(1)):
        until(lambda: instance.metric("assent_dataset_records_total", kind="tombstone") > 100, "a rush")
        relay.cut()
        until(lambda: instance.get("/readyz")[0] == 503, "it to notice")


@either_producer
def test_another_takes_over_and_it_neither_answers_nor_publishes_from_its_old_view(world, relay, number):
    isolated, successor = world.instances[number], world.instances[1]
    cut_off_in_a_rush(world, relay, isolated)
    successor.start()
    world.verify()
    person = min(world.people("newsletter"))
    world.send("consents", withdrawn(person))
    world.verify()
    api, question = Api(isolated.url), {"subject": person, "policy": "shop", "purpose": "newsletter"}
    assert api.refusal("GET", "/v1/check", params=question) == (503, "stale")
    assert isolated.get("/healthz")[0] == 200

    assert world.records_added_by_return("newsletter", relay.mend, successor) == 0
    isolated.ready()
    assert not api.check(person)["allowed"]


@either_producer
def test_a_lone_instance_makes_up_for_it_once_the_network_is_back(world, relay, number):
    instance = world.instances[number]
    cut_off_in_a_rush(world, relay, instance)
    people = sorted(world.people("newsletter"))[:20]
    world.send("consents", *map(withdrawn, people))
    until(lambda: instance.metric("assent_slots_owned") == 0, "it to lose its slots")
    relay.mend()
    world.verify()
    assert people and not world.people("newsletter") & set(people)


@either_producer
def test_it_can_be_stopped_meanwhile_and_its_late_requests_do_no_harm(world, relay, number):
    instance = world.instances[number]
    cut_off_in_a_rush(world, relay, instance)
    instance.stop()
    instance.config["brokers"] = world.broker.address
    instance.start()
    world.verify()
    before = len(world.space.records("newsletter"))
    relay.mend()
    world.verify()
    assert len(world.space.records("newsletter")) == before
