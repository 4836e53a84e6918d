"""What happens during an outage. The harness's rounds only judge what was written and how it ends."""

import contextlib
import os
import subprocess

import pytest
from confluent_kafka import TopicPartition

from faults import disk
from faults.catalogue import open_transaction
from faults.checker import INTRUDER
from faults.world import QUICK
from support import avro
from support.events import given, withdrawn
from support.wait import PATIENCE, until

EVERYONE = set(map(str, range(30)))
MARKER_BYTES = 78


def await_people(world, expected):
    until(lambda: set(world.space.people("newsletter")) == expected, f"the dataset to hold {sorted(expected)}")


@contextlib.contextmanager
def transaction_left_open(world):
    producer = open_transaction(world, [given(39)], timeout=600)
    world.send("consents", withdrawn(2), partition=0)  # acknowledged, but hidden behind the transaction
    yield
    producer.abort_transaction(PATIENCE)


@contextlib.contextmanager
def registry_down(world):
    with world.registry.outage():
        world.new_schema()
        world.send("consents", avro.confluent(withdrawn(2), world.schema_id), partition=0)
        yield


@pytest.mark.parametrize("outage", [transaction_left_open, registry_down])
def test_a_view_that_is_behind_adds_nothing_and_still_removes(live_world, outage):
    world = live_world()
    space, end = world.space, world.soon(5)
    world.send("consents", given(1, valid_until=end))
    space.settle("newsletter")

    with outage(world):
        space.settle("newsletter", "STALE")
        world.send("consents", given(30), withdrawn(3), partition=1)
        world.request("second")
        await_people(world, EVERYONE - {"1", "3"})
        space.settle("second", "STALE")
        assert space.records("second") == []
        assert space.people("newsletter") == EVERYONE - {"1", "3"}
        assert world.instances[0].get("/readyz")[0] == 503

    world.verify()
    assert world.people("newsletter") == world.people("second") == EVERYONE - {"1", "2", "3"} | {"30"}
    assert world.kafka.read(space.topic("dead-letters")) == []


@pytest.mark.parametrize("content", [None, "", "id,email\n0,user_0@example.org\n1"], ids=["missing", "empty", "cut"])
def test_a_source_that_is_down_keeps_its_rows_and_removals_go_on(live_world, content):
    world = live_world()
    world.path("customers").unlink()
    if content is not None:
        world.path("customers").write_text(content)
    world.space.settle("newsletter", "STALE")
    world.send("consents", given(30), withdrawn(1), partition=0)
    await_people(world, EVERYONE - {"1"})

    # A new owner has no rows in memory, and must find whose observations to remove in the topic itself.
    world.instances[0].stop()
    world.send("consents", withdrawn(2))
    world.instances[0].start()
    await_people(world, EVERYONE - {"1", "2"})

    world.set_rows("customers", {})
    world.verify()
    assert world.checker.counts["tombstones"] == 2


@pytest.mark.parametrize("kind", [disk.Tmpfs, disk.FileSizeLimit], ids=lambda kind: kind.kind)
def test_removals_go_on_while_the_disk_is_full(live_world, kind):
    try:
        world = live_world(make_disk=kind)
    except subprocess.CalledProcessError:
        pytest.skip("mounting is not allowed here")
    instance = world.instances[0]
    full = world.disks[instance]

    def a_write_has_failed():
        full.fill(instance.process.pid)
        world.send("consents", *(given(f"other-{number}") for number in range(100)))
        return instance.metric("assent_view_write_errors_total") > 0

    until(a_write_has_failed, "a write to fail", every=0.3)
    world.send("consents", withdrawn(1))
    await_people(world, EVERYONE - {"1"})
    assert world.kafka.read(world.space.topic("dead-letters")) == []

    full.free(instance.process.pid)
    instance.stop()
    instance.start()
    world.verify()
    assert world.checker.counts["rows"] == 30


def test_a_log_that_ends_in_a_marker_or_a_gap_is_caught_up(live_world):
    world = live_world(tuning=QUICK | {"allow_lossy_log": True})
    open_transaction(world, [withdrawn(id) for id in range(4)]).commit_transaction(PATIENCE)
    world.verify()
    open_transaction(world, [given(id) for id in range(4)]).abort_transaction(PATIENCE)
    world.request("newsletter")
    world.verify()

    # Offsets with no records behind them, as retention or compaction leave.
    world.instances[0].stop()
    open_transaction(world, [given(id) for id in range(4)]).abort_transaction(PATIENCE)
    everything = TopicPartition(world.space.topic("consents"), 0, world.kafka.ends(world.space.topic("consents"))[0])
    world.kafka.admin.delete_records([everything])[everything].result(PATIENCE)
    world.instances[0].start()
    world.request("newsletter")
    world.verify()
    assert world.people("newsletter") == EVERYONE - {"0", "1", "2", "3"}


def test_routine_read_backs_find_no_difference_while_people_withdraw(live_world):
    world = live_world(tuning=QUICK | {"reconcile_interval": "1s"})
    instance = world.instances[0]
    for person in range(5):
        compared = instance.log.count("holds what was written")
        world.send("consents", withdrawn(person), given(30 + person))
        until(lambda then=compared: instance.log.count("holds what was written") >= then + 4, "further comparisons")

    world.verify()
    assert "does not hold" not in instance.log
    assert (world.checker.counts["rows"], world.checker.counts["tombstones"]) == (35, 5)


def last_segment(world, partition):
    (segment,) = world.broker.folder.glob(f"data/{world.space.topic('dataset.newsletter')}-{partition}/*.log")
    return segment


def lose_last_marker(world, partition):
    world.broker.kill()
    segment = last_segment(world, partition)
    os.truncate(segment, segment.stat().st_size - MARKER_BYTES)
    world.broker.up()


@pytest.mark.parametrize("then", ["new owner", "same owner", "withdrawals"])
def test_a_transaction_whose_marker_the_broker_lost_is_mended(live_world, then):
    """A broker that is shutting down can record a commit and never mark the partition. Fencing does not end that."""
    world = live_world(tuning=QUICK | {"session_timeout": "60s"})
    space = world.space
    before = space.records("newsletter")
    world.send("consents", given(30))
    space.settle("newsletter")
    (added,) = [record for record in space.records("newsletter") if record not in before]
    if then == "new owner":
        world.instances[0].stop()

    lose_last_marker(world, added.partition)
    if then == "new owner":
        world.instances[0].start()
    if then == "withdrawals":
        world.send("consents", *map(withdrawn, range(30)))

    await_people(world, {"30"} if then == "withdrawals" else EVERYONE | {"30"})
    world.verify()


def test_an_express_tombstone_that_the_broker_lost_is_written_again(live_world):
    world = live_world(tuning=QUICK | {"session_timeout": "60s"})
    sizes = [last_segment(world, partition).stat().st_size for partition in range(4)]
    world.send("consents", withdrawn(1))
    world.space.settle("newsletter")

    world.broker.kill()
    for partition, size in enumerate(sizes):
        os.truncate(last_segment(world, partition), size)
    world.broker.up()

    await_people(world, EVERYONE - {"1"})
    world.verify()


def test_a_dataset_whose_records_kafka_refuses_stops_no_other(live_world):
    world = live_world()
    space = world.space
    world.kafka.create(space.topic("dataset.cramped"), 4, {"cleanup.policy": "compact", "max.message.bytes": "200"})
    world.request("cramped")
    assert all(manifest["error"] for manifest in space.settle("cramped", "STALE"))

    world.send("consents", given(30), *map(withdrawn, range(10)))
    space.settle("newsletter")
    assert world.people("newsletter") == set(map(str, range(10, 31)))

    world.cancel("cramped")
    world.verify()


def test_a_strangers_open_transaction_stops_only_its_own_partition(live_world):
    world = live_world()
    space = world.space
    world.request("second")
    space.settle("second")
    producer = world.kafka.producer(transactional_id="stranger", transaction_timeout_ms=600_000)
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    producer.produce(space.topic("dataset.second"), b"forged", b"key", partition=0, headers={INTRUDER: b""})
    producer.flush(PATIENCE)

    world.send("consents", *map(withdrawn, range(30)))
    await_people(world, set())
    until(lambda: "partition 0 has an open" in str(space.manifests("second")[0]["error"]), "the cause in the manifest")
    assert space.manifests("second")[0]["state"] == "STALE"
    producer.commit_transaction(PATIENCE)
    world.verify()


def test_reconciliation_repairs_what_someone_else_wrote_and_no_more(live_world):
    world = live_world(tuning=QUICK | {"reconcile_interval": "1s"})
    records = world.space.records("newsletter")
    before = world.space.content("newsletter")
    changed, removed, copied = records[:3]
    forgeries = [
        (changed.key, copied.value, changed.partition),
        (removed.key, None, removed.partition),
        (copied.key, copied.value, (copied.partition + 1) % 4),
        (b"\xff not an IRI", b"forged", 0),
    ]
    for key, value, partition in forgeries:
        world.space.send("dataset.newsletter", value, key=key, partition=partition, headers={INTRUDER: b""})
    world.verify()
    assert world.space.content("newsletter") == before
    written = {record.key for record in world.space.records("newsletter") if record not in records}
    assert written == {key for key, _, _ in forgeries}
