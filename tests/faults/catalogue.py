"""The faults. Each is a function of a `Scene` that breaks something and, unless Assent must, mends it."""

import json
import shutil
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from random import Random

from confluent_kafka import KafkaException

from faults import damage
from faults.checker import INTRUDER
from faults.rush import rush
from faults.traffic import REGULARS
from faults.world import World
from support import avro, events
from support.service import Service
from support.wait import PATIENCE, until


class Victim(Enum):
    NONE = auto()
    RUNNING = auto()
    SPARE = auto()  # running, while another stays to take over
    ABSENT = auto()


@dataclass(frozen=True)
class Fault:
    name: str
    act: Callable
    victim: Victim
    claims: frozenset  # two faults that claim the same thing do not overlap
    after_traffic: bool


@dataclass
class Scene:
    world: World
    rng: Random
    instance: Service | None
    takeovers: list


CATALOGUE = []
# Faults that call the broker themselves cannot run while it is down.
EVERY_CALLER = ("transactions", "partitions", "dataset", "rush")


def fault(name, victim=Victim.NONE, claims=(), weight=1, after_traffic=False):
    def register(act):
        CATALOGUE.extend([Fault(name, act, victim, frozenset(claims), after_traffic)] * weight)
        return act

    return register


def _restart(scene):
    time.sleep(scene.rng.uniform(0, 1))
    scene.instance.start()


@fault("kill -9, state kept", Victim.RUNNING)
def kill(scene):
    scene.instance.kill()
    _restart(scene)


@fault("kill -9, state deleted", Victim.RUNNING)
def kill_and_delete(scene):
    scene.instance.kill()
    shutil.rmtree(scene.instance.state_dir)
    _restart(scene)


@fault("kill -9, state damaged", Victim.RUNNING)
def kill_and_damage(scene):
    view = scene.instance.state_dir / "view"
    until(lambda: any(view.glob("run-*/db")), "a stored view to damage")
    scene.instance.kill()
    scene.rng.choice(damage.ALL)(view, scene.rng)
    _restart(scene)


@fault("an instance joins", Victim.ABSENT, weight=2)
def join(scene):
    scene.instance.start()


@fault("an instance leaves on SIGTERM", Victim.SPARE)
def leave(scene):
    scene.instance.stop()


@fault("kill -9, and the others take over", Victim.SPARE)
def crash(scene):
    scene.instance.kill()
    scene.takeovers.append(await_takeover(scene.world))


@fault("SIGSTOP until the slots are lost", Victim.SPARE)
def freeze(scene):
    scene.instance.freeze()
    scene.takeovers.append(await_takeover(scene.world))
    time.sleep(scene.rng.uniform(0, 1))
    scene.instance.resume()


def await_takeover(world, states=("READY", "STALE")):
    """Seconds from now until every partition has had a manifest from an instance that is alive."""
    began, seen = time.time(), len(world.space.manifest_log())
    since = began * 1000 + 250  # what the victim had already sent may still be on its way

    def finished():
        times = {}
        for appended, manifest in world.space.manifest_log()[seen:]:
            if manifest["dataset"] == "newsletter" and manifest["state"] in states and appended > since:
                times.setdefault(manifest["partition"], appended)
                if len(times) == manifest["partitions"]:
                    return appended
        return None

    return until(finished, "a takeover", every=0.2) / 1000 - began


@fault("a full disk", Victim.RUNNING)
def fill_disk(scene):
    disk, pid = scene.world.disks[scene.instance], scene.instance.process.pid
    for _ in range(scene.rng.randrange(30, 60)):
        disk.fill(pid)
        time.sleep(0.1)
    disk.free(pid)


@fault("a rush of withdrawals", claims=["rush"], weight=2)
def rush_in(scene):
    with rush(scene.world, scene.rng):
        time.sleep(scene.rng.uniform(2, 4))


@fault("the broker restarts", claims=EVERY_CALLER)
def restart_broker(scene):
    broker = scene.world.broker
    scene.rng.choice([broker.down, broker.kill])()
    broker.up()


@fault("a source is missing or half written", claims=["source"])
def break_source(scene):
    world = scene.world
    with world.file_lock:
        path = world.path("customers")
        whole = path.read_text()
        path.unlink()
        if scene.rng.random() < 0.5:
            path.write_text(whole[: whole.index(",", len(whole) // 2)])
        time.sleep(scene.rng.uniform(2, 4))
        world.set_rows("customers", {})


@fault("the registry is down", claims=["registry"])
def break_registry(scene):
    world = scene.world
    with world.registry.outage(scene.rng.choice([None, 500, 503])):
        world.new_schema()
        world.send("consents", avro.confluent(events.withdrawn(scene.rng.choice(REGULARS)), world.schema_id))
        time.sleep(scene.rng.uniform(2, 4))


def open_transaction(world, consents, timeout=60):
    """Writes the events, in turn to each partition, and leaves the transaction open."""
    producer = world.kafka.producer(transactional_id=f"form-{uuid.uuid4()}", transaction_timeout_ms=timeout * 1000)
    for attempts_left in reversed(range(30)):
        try:
            producer.init_transactions(3)
            break
        except KafkaException as error:
            if not (attempts_left and error.args[0].retriable()):
                raise
    producer.list_topics(world.space.topic("consents"), PATIENCE)
    producer.begin_transaction()
    for index, event in enumerate(consents):
        producer.produce(world.space.topic("consents"), json.dumps(event), partition=index % world.consent_partitions)
    producer.flush(PATIENCE)
    return producer


def _mixed_events(scene):
    return [scene.rng.choice([events.given, events.withdrawn])(id) for id in scene.rng.sample(REGULARS, 60)]


@fault("a consent transaction aborts", claims=["transactions"])
def abort(scene):
    producer = open_transaction(scene.world, _mixed_events(scene))
    time.sleep(scene.rng.uniform(0, 1))
    producer.abort_transaction(PATIENCE)


@fault("a consent transaction is left open", claims=["transactions"])
def abandon(scene):
    open_transaction(scene.world, _mixed_events(scene), timeout=4)


@fault("the log ends in a marker or an aborted batch", claims=["transactions"], after_traffic=True)
def end_the_log(scene):
    producer = open_transaction(scene.world, _mixed_events(scene))
    scene.rng.choice([producer.commit_transaction, producer.abort_transaction])(PATIENCE)


@fault("the consent topic gains a partition", claims=["partitions"])
def add_partition(scene):
    world, new = scene.world, scene.world.consent_partitions
    world.kafka.grow(world.space.topic("consents"), new + 1)
    world.space.reconnect()
    world.consent_partitions += 1
    world.send("consents", *(events.withdrawn(id) for id in scene.rng.sample(REGULARS, 40)), partition=new)
    world.request("newsletter")


@fault("a dataset topic is deleted", claims=["dataset"])
def delete_dataset(scene):
    scene.world.delete_dataset_topic(scene.rng.choice(["newsletter", "ads"]))


@fault("someone else writes to a dataset topic", claims=["dataset"])
def intrude(scene):
    world, rng = scene.world, scene.rng
    dataset = rng.choice(["newsletter", "ads"])
    topic = world.space.topic(f"dataset.{dataset}")
    producer = world.kafka.producer()
    keys = [f"urn:assent:dataset:{dataset}#{id}" for id in rng.sample(REGULARS, 40)]
    for key in [*keys, "not an observation"]:
        value = rng.choice([None, b"forged"])
        producer.produce(topic, value, key, partition=rng.randrange(4), headers={INTRUDER: b""})
    assert producer.flush(PATIENCE) == 0
