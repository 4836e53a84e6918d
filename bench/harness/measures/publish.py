import os
import time

from ..assent import run_assent
from ..bench import Bench
from ..broker import COMPACTED
from ..process import require_equal
from ..streams import MEMORY, run_streams
from ..workload import PURPOSES, Log, topic_log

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


def memory(bench: Bench) -> None:
    """peak memory with the 10M events and the 1M-row dataset"""
    log = topic_log(bench)
    if "memory.assent.MiB" not in bench.results.samples:
        for _ in bench.repeats:
            _publish_assent(bench, log)
    if "streams" in bench.options.peers:
        _memory_streams(bench, log)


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


def _memory_streams(bench: Bench, log: Log) -> None:
    """Runs once: it takes minutes, and the settings bound the peak."""
    with run_streams(bench, MEMORY) as streams:
        application = streams.new_application(log.source, PURPOSES, ["newsletter"])
        streams.start(application, datasets=["newsletter"])
        streams.join_rows(application, log.table, after=log.events)
        streams.stop()
        streams.child.end_input()
        usage = streams.child.finish()
    bench.check_dataset("Kafka Streams", application.topic("newsletter"), log.digest)
    bench.results.add("memory.streams.MiB", usage.peak_mib)
    bench.results.add("memory.streams.s", usage.seconds)
