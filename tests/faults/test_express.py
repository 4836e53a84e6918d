"""Tombstones that go outside a transaction: when they do, and that a former owner's are refused."""

import time
from random import Random

import pytest

from faults import catalogue
from faults.rush import await_express, express_tombstones, rush
from faults.traffic import publish_under_traffic
from faults.world import publish_newsletter, sabotaged
from support.events import given, withdrawn
from support.wait import until

INVALID_PRODUCER_EPOCH = 47


@pytest.fixture
def broker(relayed):
    return relayed[0]


def delay_a_tombstone(world, relay):
    """The first instance takes person 1 back and dies, with that tombstone still on its way to the broker."""
    former = world.instances[0]
    former.config["brokers"] = relay.address
    publish_newsletter(world)
    relay.hold(world.space.topic("dataset.newsletter").encode())
    world.send("consents", withdrawn(1))
    until(lambda: relay.held, "the tombstone to set out")
    former.kill()


@pytest.mark.parametrize("successor", [1, 2], ids=["direct", "librdkafka"])
def test_a_former_owners_late_tombstone_is_refused_where_the_new_one_had_nothing_to_write(new_world, relay, successor):
    world = new_world()
    delay_a_tombstone(world, relay)
    world.send("consents", given(1))
    world.instances[successor].start()
    world.verify()
    assert relay.release() == INVALID_PRODUCER_EPOCH
    world.verify()
    assert (world.checker.counts["rows"], world.checker.counts["tombstones"]) == (30, 0)


def test_without_that_fence_it_arrives_and_the_row_is_put_back(new_world, relay):
    world = new_world(**sabotaged("partition-fence"))
    delay_a_tombstone(world, relay)
    world.send("consents", given(1))
    world.instances[1].start()
    world.verify()
    assert relay.release() == 0
    world.verify()
    assert (world.checker.counts["rows"], world.checker.counts["tombstones"]) == (31, 1)


def test_one_that_arrives_before_the_fence_is_read_back_and_not_repeated(new_world, relay):
    world = new_world()
    delay_a_tombstone(world, relay)
    assert relay.release() == 0
    world.instances[1].start()
    world.verify()
    assert world.checker.counts["tombstones"] == 1


def test_a_dataset_that_is_cancelled_meanwhile_is_written_to_only_while_it_has_rows(new_world, relay):
    world = new_world()
    delay_a_tombstone(world, relay)
    world.cancel("newsletter")
    world.instances[1].start()
    world.verify()
    assert relay.release() == INVALID_PRODUCER_EPOCH
    ends = world.kafka.ends(world.space.topic("dataset.newsletter"))
    world.instances[1].stop()
    world.instances[1].start()
    until(lambda: world.instances[1].metric("assent_jobs", state="cancelled") == 4, "the read-back")
    assert world.kafka.ends(world.space.topic("dataset.newsletter")) == ends


def test_a_withdrawal_takes_one_offset_and_no_marker(live_world):
    world = live_world()
    topic = world.space.topic("dataset.newsletter")
    before = sum(world.kafka.ends(topic).values())
    world.send("consents", *map(withdrawn, range(10)))
    world.verify()
    assert sum(world.kafka.ends(topic).values()) - before == express_tombstones(world.instances[0]) == 10


def test_an_instance_that_freezes_in_a_rush_publishes_nothing_more(new_world):
    world = new_world()
    sleeper, successor, _ = world.instances
    publish_under_traffic(world, sleeper)
    for _ in range(2):
        with rush(world, Random(2)):
            await_express(sleeper)
            sleeper.freeze()
            time.sleep(1)  # withdrawals for it to wake up to
        successor.start()
        world.verify()
        assert world.records_added_by_return("newsletter", sleeper.resume, successor) == 0


def test_the_promise_holds_while_slots_move_in_a_rush(new_world):
    world = new_world()
    first, second, through_librdkafka = world.instances
    publish_under_traffic(world, first)
    with rush(world, Random(1)):
        await_express(first)
        second.start()
        through_librdkafka.start()
        await_express(second)
        until(lambda: through_librdkafka.metric("assent_dataset_records_total", kind="tombstone"), "its removals")
        first.stop()
        await_express(second)
    world.verify()
    assert express_tombstones(through_librdkafka) == 0


def test_the_promise_holds_through_faults_that_strike_in_a_rush(new_world):
    world, rng = new_world(), Random(3)
    instance = world.instances[0]
    publish_under_traffic(world, instance)
    for fault in (catalogue.kill, catalogue.restart_broker, catalogue.delete_dataset, catalogue.intrude):
        with rush(world, rng):
            await_express(instance)
            fault(catalogue.Scene(world, rng, instance, []))
            await_express(instance)
        world.verify()


def test_a_dataset_whose_records_kafka_refuses_in_a_rush_stops_no_other(new_world):
    world = new_world()
    instance, space = world.instances[0], world.space
    publish_under_traffic(world, instance)
    world.kafka.create(space.topic("dataset.cramped"), 4, {"cleanup.policy": "compact", "max.message.bytes": "200"})
    with rush(world, Random(4)):
        await_express(instance)
        world.request("cramped")
        space.settle("cramped", "STALE")
        await_express(instance)
    space.settle("newsletter")
    world.cancel("cramped")
    world.verify()


@pytest.mark.parametrize("restarts", [False, True], ids=["its tombstones", "its fence"])
def test_a_topic_that_stops_taking_records_stops_no_other(live_world, restarts):
    world = live_world()
    space = world.space
    world.request("second")
    space.settle("second")
    # Room for a transaction's marker, without which Kafka could not end it, but for none of Assent's records.
    world.kafka.configure(space.topic("dataset.second"), {"max.message.bytes": "78"})
    if restarts:
        world.instances[0].stop()
        world.instances[0].start()
        space.settle("second", "STALE")
    world.send("consents", *map(withdrawn, range(29)))
    until(lambda: len(space.people("newsletter")) == 1, "the other dataset to go on")
    assert all("does not take" in manifest["error"] for manifest in space.settle("second", "STALE"))
    world.kafka.configure(space.topic("dataset.second"), {"max.message.bytes": "1000000"})
    world.verify()
