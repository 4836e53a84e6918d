"""The setting `publisher`, and a broker that refuses express tombstones."""

import pytest

from faults.rush import express_tombstones
from faults.world import QUICK, World, publish_newsletter, relayed_broker
from support import events
from support.wait import until

INVALID_TXN_STATE = 48


def withdraw(world, person):
    assert str(person) in world.people("newsletter")
    world.send("consents", events.withdrawn(person))
    world.verify()
    assert str(person) not in world.people("newsletter")


@pytest.mark.parametrize(("choice", "express"), [("direct", 1), ("librdkafka", 0)])
def test_only_the_direct_publisher_sends_express_tombstones(live_world, choice, express):
    world = live_world(tuning=QUICK | {"publisher": choice})
    withdraw(world, 1)
    assert express_tombstones(world.instances[0]) == express


def test_the_direct_publisher_stops_at_a_setting_that_it_cannot_follow(new_world):
    instance = new_world(tuning=QUICK | {"publisher": "direct"}).instances[2].start()
    until(lambda: not instance.running and "linger.ms" in instance.log, "it to stop")
    assert instance.process.returncode != 0 and "publisher" in instance.log


def test_where_express_tombstones_are_refused_removals_go_on_in_transactions(tmp_path):
    with relayed_broker(tmp_path / "broker") as (broker, relay), World(broker, tmp_path, QUICK | {"slots": 1}) as world:
        instance = world.instances[0]
        instance.config["brokers"] = relay.address
        relay.refuse_outside_transactions(world.space.topic("dataset.newsletter").encode(), INVALID_TXN_STATE)
        publish_newsletter(world)
        for person in range(3):
            withdraw(world, person)
        assert instance.log.count("refuses express tombstones") == relay.refused == 1
        assert express_tombstones(instance) == 0
