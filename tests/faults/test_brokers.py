"""What a publisher meets: leaders and coordinators that move, answers that get lost, and the older protocol."""

import contextlib
import socket
import struct
import time
from random import Random

from confluent_kafka.admin import NewTopic

from faults.rush import await_express, express_tombstones, rush
from faults.traffic import publish_under_traffic
from faults.world import QUICK, THROUGH_LIBRDKAFKA, World, own_broker, relayed_broker
from support import events
from support.relay import END_TRANSACTION, PRODUCE, frame
from support.wait import PATIENCE, until


def started_over(instance):
    return sum(instance.metric("assent_transactions_total", outcome=outcome) for outcome in ("failed", "fenced"))


@contextlib.contextmanager
def three_brokers(folder):
    """The first is the controller too."""
    brokers = [own_broker(folder / f"broker-{number}") for number in (1, 2, 3)]
    with contextlib.ExitStack() as stack:
        for number, broker in enumerate(brokers, 1):
            broker.format_args = "--cluster-id AAAAAAAAAAAAAAAAAAAAQA"
            broker.properties |= {
                "node.id": number,
                "controller.quorum.voters": f"1@127.0.0.1:{brokers[0].controller_port}",
                "min.insync.replicas": 2,
                "offsets.topic.replication.factor": 3,
                "transaction.state.log.num.partitions": 6,
                "transaction.state.log.replication.factor": 3,
                "transaction.state.log.min.isr": 2,
            }
            if number > 1:
                broker.properties |= {"process.roles": "broker", "listeners": f"PLAINTEXT://{broker.address}"}
            stack.enter_context(broker)
        yield brokers


def test_the_promise_holds_while_the_brokers_of_a_cluster_stop_and_die_in_turn(tmp_path):
    with three_brokers(tmp_path) as brokers, World(brokers[0], tmp_path, QUICK | {"session_timeout": "20s"}) as world:
        instance = world.instances[0]
        traffic = publish_under_traffic(world, instance)
        topic = world.space.topic("dataset.newsletter")

        def partitions():
            return world.kafka.admin.list_topics(topic, timeout=10).topics[topic].partitions.values()

        assert {partition.leader for partition in partitions()} == {1, 2, 3}
        for broker, stop in ((brokers[1], brokers[1].down), (brokers[2], brokers[2].kill)):
            before = world.checker.counts["tombstones"]
            with traffic.flowing(), rush(world, Random(1)):
                await_express(instance)
                stop()
                until(lambda: all(len(partition.isrs) == 2 for partition in partitions()), "the others to notice")
                world.request(f"without-{broker.properties['node.id']}")
                time.sleep(2)
            world.verify()
            assert world.checker.counts["tombstones"] > before
            broker.up()
            until(lambda: all(len(partition.isrs) == 3 for partition in partitions()), "the broker to catch up")
        assert THROUGH_LIBRDKAFKA not in instance.log


def test_a_partition_on_a_broker_of_its_own_holds_up_only_its_own_slot_in_a_rush(tmp_path):
    with three_brokers(tmp_path) as brokers, World(brokers[0], tmp_path, QUICK | {"session_timeout": "20s"}) as world:
        instance, topic = world.instances[0], world.space.topic("dataset.newsletter")
        homes = NewTopic(topic, 4, replica_assignment=[[1], [1], [1], [3]], config={"cleanup.policy": "compact"})
        world.kafka.admin.create_topics([homes])[topic].result(PATIENCE)
        publish_under_traffic(world, instance)

        def removals():
            return instance.metric("assent_dataset_records_total", dataset="newsletter", kind="tombstone")

        with rush(world, Random(1)):
            until(lambda: removals() > 500, "a rush")
            brokers[2].down()
            before, failures = removals(), started_over(instance)
            until(lambda: removals() > before + 300, "the other slots to go on")
            # Slot 3 is still trying, so they have not waited for it to give up.
            assert started_over(instance) == failures
            brokers[2].up()
        world.verify()


def test_a_lost_answer_neither_repeats_a_record_nor_fails_the_transaction(tmp_path):
    with relayed_broker(tmp_path / "broker") as (broker, relay), World(broker, tmp_path) as world:
        instance = world.instances[0]
        instance.config["brokers"] = relay.address
        relay.nth = 3
        with publish_under_traffic(world, instance).flowing():
            until(lambda: min(relay.lost[PRODUCE], relay.lost[END_TRANSACTION]) >= 60, "answers to get lost")
        with rush(world, Random(1)):
            await_express(instance, 300)
        world.verify()
        assert started_over(instance) == 0 and THROUGH_LIBRDKAFKA not in instance.log


def test_a_cluster_with_the_older_transaction_protocol_is_served_through_librdkafka(tmp_path):
    broker = own_broker(tmp_path / "broker")
    broker.format_args = "--feature transaction.version=1"
    with broker, World(broker, tmp_path) as world:
        instance = world.instances[0]
        publish_under_traffic(world, instance)
        person = min(world.people("newsletter"))
        world.send("consents", events.withdrawn(person))
        world.verify()
        assert person not in world.people("newsletter")
        assert instance.log.count(THROUGH_LIBRDKAFKA) == 1 and "transaction.version 2" in instance.log


def take_epochs(broker, transactional_id, count):
    """Sends InitProducerId so many times, and returns the last producer id and epoch."""
    name = transactional_id.encode()
    request = struct.pack(f">hhih h{len(name)}si", 22, 1, 0, -1, len(name), name, 1000)
    with socket.create_connection(("127.0.0.1", broker.port)) as connection:
        while count:
            connection.sendall(len(request).to_bytes(4) + request)
            error, producer, epoch = struct.unpack(">hqh", frame(connection)[12:])
            count -= error == 0
    return producer, epoch


def test_the_last_epochs_of_an_id_carry_no_express_tombstones_and_publishing_goes_on_after_them(broker, new_world):
    world = new_world()
    instance, name = world.instances[0], world.space.topic("slot.0")
    instance.config["service"]["slots"] = 1
    world.kafka.producer(transactional_id=name).init_transactions(30)
    first_id, epoch = take_epochs(broker, name, 32_680)
    assert epoch == 32_680
    traffic = publish_under_traffic(world, instance)
    world.send("consents", events.withdrawn(min(world.people("newsletter"))))
    world.verify()
    assert (world.checker.counts["tombstones"] > 0, express_tombstones(instance)) == (True, 0)
    with traffic.flowing():
        await_express(instance, 20)
    world.verify()
    assert started_over(instance) == 0
    instance.stop()
    assert take_epochs(broker, name, 1)[0] != first_id
