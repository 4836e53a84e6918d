"""After ERASED, a search of the files finds nothing of the person."""

import time
from random import Random

from faults.search import search
from faults.world import QUICK
from support import events
from support.events import erased, given
from support.kafka import compact
from support.wait import until

PERSON, BYSTANDER = "zq7-erased-x91k", "zq7-bystander-m44p"
EVIDENCE = {"event_id": "receipt-kx83jq", "given_by": "guardian-pw62vd", "source": "form-ty55rn"}
TRACES = {PERSON, *EVIDENCE.values()}


def mentions(records):
    """The live records that hold the person in their key, value or headers."""
    latest = {(record.partition, record.key): record for record in records}
    return [record for record in latest.values() if record.value is not None and PERSON in repr(record)]


def test_an_erased_person_is_gone_and_a_replay_stays_out(live_world):
    world = live_world(tuning=QUICK | {"erasure_delay": "1s"})
    instance, space = world.instances[0], world.space
    for table in ("customers", "rows"):
        world.set_rows(table, events.addresses([PERSON, BYSTANDER]))
    world.request("streamed", "rows")
    world.send("consents", f'{{"subject": "{PERSON}", "status": "GIV'.encode(), key=PERSON)
    time.sleep(0.01)  # the grant must be later than the hold
    grants = [given(PERSON, **EVIDENCE), given(events.USER + PERSON), given(BYSTANDER)]
    world.send("consents", *grants)
    world.verify()
    outputs = [space.topic(name) for name in ("dataset.newsletter", "dataset.streamed", "dead-letters")]
    assert all(mentions(world.kafka.read(topic)) for topic in outputs)
    instance.stop()
    assert search(instance.state_dir, TRACES) == TRACES, "the search must be able to find them"

    instance.start()
    world.send("consents", erased(PERSON), erased(events.USER + PERSON))
    world.verify()
    until(lambda: not search(instance.state_dir, TRACES), "the view to be rewritten")
    until(lambda: not any(mentions(world.kafka.read(topic)) for topic in outputs), "the dead letter's tombstone")
    assert PERSON not in str(compact(world.kafka.read(space.topic("manifests"))))

    world.send("consents", *grants)
    world.verify()
    instance.stop()
    assert search(instance.state_dir, {*TRACES, BYSTANDER}) == {BYSTANDER}
    assert search(instance.folder, TRACES) == set(), "nor does the log name them"

    instance.start()
    world.send("consents", given(PERSON))
    world.verify()
    assert PERSON in world.people("newsletter") & world.people("streamed")


def test_a_rebuild_from_the_log_leaves_no_trace_either(live_world):
    world = live_world(tuning=QUICK | {"erasure_delay": "1s"})
    instance = world.instances[0]
    world.send("consents", given(PERSON, **EVIDENCE), given(BYSTANDER), partition=0)
    world.send("consents", b"unreadable", key=PERSON, partition=0)
    world.space.settle("newsletter")
    instance.stop()
    assert search(instance.state_dir, TRACES) == TRACES
    world.send("consents", erased(PERSON), partition=1)

    # The damaged view is set aside, and must not become the place where they live on.
    for path in instance.state_dir.glob("view/run-*/conf"):
        path.write_bytes(b"damaged")
    instance.start()
    world.verify()
    until(lambda: not search(instance.state_dir, TRACES), "the state folder to lose every trace")
    instance.stop()
    assert search(instance.state_dir, {*TRACES, BYSTANDER}) == {BYSTANDER}
    assert mentions(world.kafka.read(world.space.topic("dead-letters"))) == []


def test_kafka_keeps_only_the_consent_log(live_world):
    """Kafka compacts a partition only after something more is written to it, and here no more events come."""
    world = live_world(tuning=QUICK | {"max_compaction_lag": "1s", "tombstone_retention": "1s"})
    space = world.space

    def holders():
        partitions = (world.broker.folder / "data").glob(f"{space.prefix}.*")
        return {
            path.name.removeprefix(f"{space.prefix}.").rsplit("-", 1)[0]
            for path in partitions
            if search(path, [PERSON])
        }

    world.set_rows("customers", events.addresses([PERSON]))
    world.request("cancelled")
    world.send("consents", b"unreadable", key=PERSON)
    time.sleep(0.01)
    world.send("consents", given(PERSON))
    until(lambda: holders() == {"consents", "dead-letters", "dataset.newsletter", "dataset.cancelled"}, holders)

    world.cancel("cancelled")
    world.send("consents", erased(PERSON))
    until(lambda: holders() == {"consents"}, lambda: f"compaction of {holders()}", every=0.3)


def test_a_rewrite_survives_crashes(live_world):
    world = live_world(tuning=QUICK | {"erasure_delay": "0s", "session_timeout": "2s"})
    instance, rng = world.instances[0], Random(1)
    names = [f"{PERSON}-{number}-" for number in range(8)]
    world.send("consents", *(given(f"other-{number}") for number in range(30_000)), *map(given, names))
    world.space.settle("newsletter")
    instance.stop()
    assert search(instance.state_dir, names) == set(names)

    for name in names:
        instance.start().ready()
        runs = set(instance.state_dir.glob("view/*"))
        world.send("consents", erased(name))
        until(lambda runs=runs: set(instance.state_dir.glob("view/*")) != runs, "a write to begin", every=0.002)
        time.sleep(rng.uniform(0, 0.3))
        instance.kill()
        assert not (instance.state_dir / "damaged").exists()

    instance.start()
    world.verify()
    until(lambda: not search(instance.state_dir, names), "the view to be rewritten")
    assert not (instance.state_dir / "damaged").exists()
    assert world.checker.counts["tombstones"] == 0
