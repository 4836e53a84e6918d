import os
import time

from ..assent import run_assent
from ..bench import Bench
from ..broker import COMPACTED
from ..flink import FLINK
from ..peers import Peer, System, run_peer
from ..process import require_equal
from ..systems import chosen_systems
from ..workload import EVENTS, PURPOSES, Log, topic_log

# As Assent's own producers, unless --assent says otherwise.
COMPRESSION = "lz4"


def publish(bench: Bench) -> None:
    """first publication of 1M observations"""
    log = topic_log(bench)
    for _ in bench.repeats:
        seconds, topic = _publish_assent(bench, log)
        bench.results.add("publish.assent.s", seconds)
        if "bare" in bench.options.peers:
            bench.results.add("publish.bare.s", _publish_bare(bench, topic, log))
    if FLINK in chosen_systems(bench):
        with run_peer(bench, FLINK, FLINK.throughput) as flink:
            _publish_peer(flink, topic_log(bench, EVENTS // 10))  # a warm-up
            for _ in bench.repeats[-bench.options.streams_folds :]:
                bench.results.add("publish.flink.s", _publish_peer(flink, log))


def memory(bench: Bench) -> None:
    """peak memory with the 10M events and the 1M-row dataset"""
    log = topic_log(bench)
    if "memory.assent.MiB" not in bench.results.samples:
        for _ in bench.repeats:
            _publish_assent(bench, log)
    for system in chosen_systems(bench):
        _memory_peer(bench, system, log)


def _publish_assent(bench: Bench, log: Log) -> tuple[float, str]:
    """One process folds the log, publishes and merges its view, so this is a run of the memory measure too."""
    with run_assent(bench, log.source, {"customers": log.table}) as assent:
        assent.await_slots()
        seconds = assent.publish("newsletter", "newsletter", "customers")
        assent.await_merge()
        usage = assent.child.terminate()
    bench.check_dataset("Assent", assent.topic("newsletter"), log.digest)
    bench.results.add("memory.assent.MiB", usage.peak_mib)
    return seconds, assent.topic("newsletter")


def _publish_bare(bench: Bench, original: str, log: Log) -> float:
    bench.delete_topics("bare")
    os.sync()
    began = time.perf_counter()
    bench.broker.create(["bare"], bench.options.partitions, COMPACTED)
    creation = time.perf_counter() - began
    compression = bench.options.assent_settings.get('kafka."compression.type"', COMPRESSION)
    sent = bench.tool("produce", original=original, to="bare", compression=compression.strip('"'))
    require_equal("records that the bare producer sent", sent["records"], log.digest["observations"])
    return creation + float(sent["seconds"])


def _publish_peer(peer: Peer, log: Log) -> float:
    application = peer.new_application(log.source, PURPOSES, ["newsletter"])
    peer.start(application)
    peer.await_records(log.events)
    time.sleep(peer.bench.options.seconds / 2)  # for the events that are still between its operators
    began = time.perf_counter()
    peer.join_rows(application, log.table, after=log.events)
    peer.stop()
    seconds = time.perf_counter() - began
    peer.bench.check_dataset(peer.system.title, application.topic("newsletter"), log.digest)
    return seconds


def _memory_peer(bench: Bench, system: System, log: Log) -> None:
    """Runs once: it takes minutes, and the settings bound the peak."""
    with run_peer(bench, system, system.memory) as peer:
        application = peer.new_application(log.source, PURPOSES, ["newsletter"])
        peer.start(application)
        peer.join_rows(application, log.table, after=log.events)
        peer.stop()
        peer.child.end_input()
        usage = peer.child.finish()
    bench.check_dataset(system.title, application.topic("newsletter"), log.digest)
    bench.results.add(f"memory.{system.name}.MiB", usage.peak_mib)
    bench.results.add(f"memory.{system.name}.s", usage.seconds)
