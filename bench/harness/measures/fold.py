import contextlib
import os
import time

from ..assent import run_assent, view_bytes
from ..bench import Bench
from ..peers import Application, Peer, run_peer
from ..process import Usage, require_equal
from ..systems import chosen_systems
from ..workload import EVENTS, PURPOSES, Log, topic_log


def fold(bench: Bench) -> None:
    """10M events from empty to durable; the view's size; 1M events against 10M"""
    log, tenth = topic_log(bench), topic_log(bench, EVENTS // 10)
    add = bench.results.add
    # Untimed, so that nobody pays for a cold broker or page cache.
    _consume(bench, log)
    _fold_assent(bench, tenth)
    with contextlib.ExitStack() as stack:
        peers = [stack.enter_context(run_peer(bench, system, system.throughput)) for system in chosen_systems(bench)]
        for peer in peers:
            _fold_peer(peer, tenth)
        for repeat in bench.repeats:
            is_last = repeat == bench.repeats[-1]
            if "bare" in bench.options.peers:
                add("fold.bare.s", _consume(bench, log))
            add("fold.assent-tenth.s", _fold_assent(bench, tenth).seconds)
            usage = _fold_assent(bench, log)
            add("fold.assent.s", usage.seconds)
            add("fold.assent.events-a-second", log.events / usage.seconds)
            add("fold.assent.cpu.s", usage.cpu_seconds)
            add("fold.assent.MiB", usage.peak_mib)
            add("fold.assent.disk.bytes-an-event", view_bytes(bench) / log.events)
            if is_last:
                _check_assent(bench, log)
            for peer in peers if repeat in bench.repeats[-bench.options.streams_folds :] else []:
                seconds, application = _fold_peer(peer, log)
                add(f"fold.{peer.system.name}.s", seconds)
                if is_last:
                    _check_peer(peer, application, log)


def _consume(bench: Bench, log: Log) -> float:
    with bench.start_tool("consume", topic=f"{log.source}.consents") as child:
        require_equal("records that the bare consumer read", child.answer()["records"], log.events)
        return child.finish().seconds


def _fold_assent(bench: Bench, log: Log) -> Usage:
    with run_assent(bench, log.source, {}) as assent:
        require_equal("events that Assent had read when ready", assent.events_read(), log.events)
        return assent.child.terminate()


def _check_assent(bench: Bench, log: Log) -> None:
    """The stored view alone must give the right dataset."""
    with run_assent(bench, log.source, {"customers": log.table}, resume=True) as assent:
        require_equal("events that Assent read again after a clean stop", assent.events_read(), 0)
        assent.publish("newsletter", "newsletter", "customers")
        assent.child.terminate()
        bench.check_dataset("Assent", assent.topic("newsletter"), log.digest)


def _fold_peer(peer: Peer, log: Log) -> tuple[float, Application]:
    application = peer.new_application(log.source, PURPOSES, ["newsletter"])
    os.sync()
    began = time.perf_counter()
    peer.start(application, peer.system.while_folding)
    peer.await_records(log.events)
    processed = peer.stop()
    seconds = time.perf_counter() - began
    require_equal(f"events that {peer.system.title} read", processed, log.events)
    return seconds, application


def _check_peer(peer: Peer, application: Application, log: Log) -> None:
    peer.start(application)
    peer.join_rows(application, log.table, after=0)
    require_equal(f"records that {peer.system.title} read after a clean stop", peer.stop(), log.rows)
    peer.bench.check_dataset(peer.system.title, application.topic("newsletter"), log.digest)
