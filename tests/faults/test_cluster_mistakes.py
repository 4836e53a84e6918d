"""A log whose tail is cut off, an instance that may not write, and a consumer that reads aborted records."""

import json
import os
import shutil

import pytest

from faults.world import QUICK, World, own_broker, publish_newsletter, sabotaged
from support import events
from support.kafka import compact
from support.wait import PATIENCE, until


def test_a_tail_that_was_cut_off_and_has_grown_again_is_noticed_and_no_no_is_skipped(tmp_path):
    with own_broker(tmp_path / "broker") as broker, World(broker, tmp_path) as world:
        space, instance = world.space, world.instances[0]
        publish_newsletter(world)
        (folder,) = broker.folder.rglob(f"{space.topic('consents')}-0")
        (segment,) = folder.glob("*.log")
        length = segment.stat().st_size
        space.send("consents", *map(events.given, range(30, 35)), partition=0)
        space.settle("newsletter")
        instance.stop()
        broker.kill()
        os.truncate(segment, length)
        for path in [*folder.glob("*index"), *folder.glob("*.snapshot")]:
            path.unlink()
        broker.up()
        space.reconnect()
        space.send("consents", events.withdrawn(1), *map(events.given, range(100, 110)), partition=0)

        assert instance.start().wait() != 0
        assert "was truncated" in instance.log and "allow_lossy_log" in instance.log
        instance.config["service"]["allow_lossy_log"] = True
        instance.start().ready()
        space.settle("newsletter")
        assert space.people("newsletter") == {str(person) for person in range(35)} - {"1"}

        instance.stop()
        instance.config["service"]["allow_lossy_log"] = False
        assert "truncated" not in instance.start().ready().log
        instance.stop()
        shutil.rmtree(instance.state_dir)
        instance.start().ready()
        until(lambda: space.people("newsletter") == {str(person) for person in range(30)} - {"1"}, "the rebuild")


def test_an_instance_that_cannot_write_gives_its_slots_up_and_says_why(new_world):
    world = new_world()
    fit, unfit = world.instances[0], world.instances[2]
    # No manifest fits, since each holds the dataset's structure.
    unfit.config["kafka"] |= {"message.max.bytes": "1000"}
    publish_newsletter(world)
    unfit.start()
    until(lambda: "giving up the slots" in unfit.log, lambda: unfit.log)
    assert "cannot write slot" in unfit.log and unfit.get("/readyz")[0] == 503
    world.send("consents", *map(events.withdrawn, range(30)))
    world.verify()
    assert (fit.metric("assent_slots_owned"), world.people("newsletter")) == (4, set())


def abort_as_a_dead_owner_would(world, records):
    """Leaves them in an open transaction of each slot, which the next owner aborts."""
    producers = [world.kafka.producer(transactional_id=world.space.topic(f"slot.{slot}")) for slot in range(4)]
    for producer in producers:
        producer.init_transactions(PATIENCE)
        producer.begin_transaction()
    for record, value in records:
        topic = world.space.topic("dataset.newsletter")
        producers[record.partition].produce(topic, value, record.key, record.partition, headers=record.headers)
    assert all(producer.flush(PATIENCE) == 0 for producer in producers)
    return producers


def both_readings(world):
    topic = world.space.topic("dataset.newsletter")
    return [compact(world.kafka.read(topic, isolation=level)) for level in ("read_committed", "read_uncommitted")]


@pytest.mark.parametrize("is_sabotaged", [False, True])
def test_a_consumer_with_read_uncommitted_ends_with_the_right_rows(live_world, is_sabotaged):
    world = live_world(**sabotaged("aborted-records") if is_sabotaged else {})
    instance, rows = world.instances[0], world.space.records("newsletter")
    by_person = {json.loads(row.value)["identifier"].removeprefix(events.USER): row for row in rows}
    world.send("consents", *map(events.withdrawn, range(10)))
    world.verify()
    instance.kill()
    gone, kept = [by_person[str(person)] for person in range(10)], [by_person["20"], by_person["21"]]
    aborted = [(row, row.value) for row in gone] + [(kept[0], None), (kept[1], b"another value")]
    _producers = abort_as_a_dead_owner_would(world, aborted)
    before = len(world.checker.rows("newsletter"))
    instance.start().ready()
    world.send("consents", events.withdrawn(29))
    world.verify()
    committed, uncommitted = both_readings(world)
    assert len(committed) == before - 1 and (committed == uncommitted) != is_sabotaged

    written = len(world.space.records("newsletter"))
    instance.stop()
    instance.start().ready()
    world.send("consents", events.withdrawn(28))
    world.verify()
    assert len(world.space.records("newsletter")) == written + 1


def test_a_build_that_is_killed_leaves_no_row_for_such_a_consumer(new_world):
    world, people = new_world(tuning=QUICK | {"slots": 1}), range(20_000)
    instance, topic = world.instances[0], world.space.topic("dataset.newsletter")
    world.set_rows("customers", events.addresses(people))
    world.send("policies", events.policy())
    world.send("consents", *map(events.given, people))
    instance.start().ready()

    def is_killed_in_a_transaction():
        world.cancel("newsletter")
        world.space.settle("newsletter", "CANCELLED")
        start = sum(world.kafka.ends(topic).values())
        world.request("newsletter")
        until(lambda: sum(world.kafka.ends(topic).values()) > start + 10, "rows", every=0.002)
        instance.kill()
        world.kafka.producer(transactional_id=world.space.topic("slot.0")).init_transactions(PATIENCE)
        committed, uncommitted = both_readings(world)
        return len(uncommitted) > len(committed) or not instance.start().ready()

    until(is_killed_in_a_transaction, "a kill to leave aborted rows")
    world.send("consents", *map(events.withdrawn, people))
    instance.start().ready()
    world.verify()
    assert both_readings(world) == [{}, {}]
