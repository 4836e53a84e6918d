"""The transaction that an instance's slots share in a rush of withdrawals."""

import time
from random import Random

import pytest
from confluent_kafka import KafkaException

from faults import catalogue
from faults.checker import INTRUDER
from faults.traffic import await_sharing, publish_under_traffic, rush, shared_commits
from support.wait import PATIENCE, until


@pytest.mark.parametrize("owner", [0, 2], ids=["direct", "librdkafka"])
def test_a_new_owner_fences_the_shared_id_and_aborts_what_it_left_open(live_world, owner):
    world = live_world()
    world.instances[0].stop()
    former = world.kafka.producer(transactional_id=world.space.topic("slots"), transaction_timeout_ms=600_000)
    former.init_transactions(PATIENCE)
    former.begin_transaction()
    for slot in range(4):
        former.produce(world.space.topic("dataset.newsletter"), b"stale", b"key", slot, headers={INTRUDER: b""})
    assert former.flush(PATIENCE) == 0

    world.instances[owner].start()
    world.verify()
    with pytest.raises(KafkaException, match=r"(?i)fenced"):
        former.commit_transaction(PATIENCE)
    assert b"stale" not in {record.value for record in world.space.records("newsletter")}


def test_slots_share_only_while_one_instance_owns_them_all(new_world):
    world = new_world()
    first, second, _ = world.instances
    publish_under_traffic(world, first)
    with rush(world, Random(1)):
        await_sharing(first)
        second.start()
        until(lambda: first.metric("assent_slots_owned") == second.metric("assent_slots_owned") == 2, "two owners")
        before, commits = shared_commits(first), first.metric("assent_transactions_total")
        until(lambda: first.metric("assent_transactions_total") > commits + 100, "more transactions")
        assert (shared_commits(first), shared_commits(second)) == (before, 0)
        first.stop()
        await_sharing(second)
    world.verify()


def test_an_instance_that_freezes_while_its_slots_share_publishes_nothing_more(new_world):
    world = new_world()
    sleeper, successor, _ = world.instances
    publish_under_traffic(world, sleeper)
    for _ in range(2):
        with rush(world, Random(2)):
            await_sharing(sleeper)
            sleeper.freeze()
            time.sleep(1)  # withdrawals for it to wake up to
        successor.start()
        world.verify()
        before = len(world.space.records("newsletter"))
        sleeper.resume()
        world.await_owners("newsletter", 2)
        successor.stop()
        world.verify()
        assert len(world.space.records("newsletter")) == before


def test_the_promise_holds_through_faults_that_strike_while_slots_share(new_world):
    world, rng = new_world(), Random(3)
    instance = world.instances[0]
    publish_under_traffic(world, instance)
    for fault in (catalogue.kill, catalogue.restart_broker, catalogue.delete_dataset, catalogue.intrude):
        with rush(world, rng):
            await_sharing(instance)
            fault(catalogue.Scene(world, rng, instance, []))
            await_sharing(instance)
        world.verify()


def test_a_dataset_whose_records_kafka_refuses_in_a_rush_stops_no_other(new_world):
    world = new_world()
    instance, space = world.instances[0], world.space
    publish_under_traffic(world, instance)
    world.kafka.create(space.topic("dataset.cramped"), 4, {"cleanup.policy": "compact", "max.message.bytes": "200"})
    with rush(world, Random(4)):
        await_sharing(instance)
        world.request("cramped")
        space.settle("cramped", "STALE")
        await_sharing(instance)
    space.settle("newsletter")
    world.cancel("cramped")
    world.verify()
