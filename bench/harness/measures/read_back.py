"""Withdrawals while datasets are read back. Each case also runs at a tenth of its size."""

import time

from ..assent import run_assent
from ..bench import Bench
from ..process import require_equal, wait_until
from ..withdrawals import Withdrawals
from ..workload import SIZES, empty_log, write_table

TWENTY = [f"part-{number}" for number in range(20)]


def read_back(bench: Bench) -> None:
    """withdrawals and memory as 5M rows are read back, after a restart and as a routine"""
    for _ in bench.repeats:
        for size, share in SIZES:
            _large_beside_small(bench, f"read-back.{size}", bench.scaled(5_000_000 // share))
            bench.clean()


def handover(bench: Bench) -> None:
    """withdrawals from 20 datasets of 500,000 rows, after a restart and as an instance joins"""
    for _ in bench.repeats:
        for size, share in SIZES:
            _restart_and_join(bench, f"handover.{size}", bench.scaled(500_000 // share))
            bench.clean()


def _large_beside_small(bench: Bench, name: str, rows: int) -> None:
    counts = {"large": rows, "small": min(rows, 10_000)}
    prefix, tables = empty_log(bench, list(counts)), {own: write_table(bench, count) for own, count in counts.items()}
    for purpose, people in counts.items():
        bench.tool("send", topic=f"{prefix}.consents", people=people, status="given", purposes=purpose)
    with run_assent(bench, prefix, tables) as assent:
        requests = {own: assent.request(own, own, own) for own in counts}
        assent.await_state(requests)
        former = assent.instances()
        assent.await_merge()
        bench.results.add(f"{name}.first.MiB", assent.child.terminate().peak_mib)

    small = Withdrawals(bench, prefix, [assent.topic("small")], iter(range(counts["small"])), "small")
    with run_assent(bench, prefix, tables, resume=True) as assent:
        with small.timed(f"{name}.small"):
            assent.await_state(requests, ignoring=former)
        bench.results.add(f"{name}.restart.s", assent.child.age())
        former |= assent.instances()
        bench.results.add(f"{name}.restart.MiB", assent.child.terminate().peak_mib)

    def is_compared() -> bool:
        log = assent.child.log.read_text()
        require_equal("differences that a routine read-back found", log.count("does not hold"), 0)
        return all(f"large partition {own} holds" in log for own in range(bench.options.partitions))

    large = Withdrawals(bench, prefix, [assent.topic("large")], iter(range(rows)), "large")
    with run_assent(bench, prefix, tables, resume=True, settings={"service.reconcile_interval": '"1s"'}) as assent:
        assent.await_state(requests, ignoring=former)
        began = time.perf_counter()
        with large.timed(f"{name}.routine"):
            wait_until(is_compared, "the routine read-back", pause=0.2)
        bench.results.add(f"{name}.routine.s", time.perf_counter() - began)
        assent.child.terminate()
    found = bench.tool("digest", topic=assent.topic("large"))["digest"]["observations"]
    require_equal("observations that are left", found, rows - large.count)


def _restart_and_join(bench: Bench, name: str, rows: int) -> None:
    """Each withdrawal is of all purposes, and is timed to the last of its 20 tombstones."""
    prefix, tables, people = empty_log(bench, TWENTY), {"rows": write_table(bench, rows)}, iter(range(rows))
    bench.tool("send", topic=f"{prefix}.consents", people=rows, status="given", purposes=TWENTY)
    with run_assent(bench, prefix, tables) as assent:
        requests = {own: assent.request(own, own, "rows") for own in TWENTY}
        assent.await_state(requests)
        former, topics = assent.instances(), [assent.topic(own) for own in TWENTY]
        assent.child.terminate()

    withdrawals = Withdrawals(bench, prefix, topics, people, None)
    with run_assent(bench, prefix, tables, resume=True) as first:
        with withdrawals.timed(f"{name}.restart"):
            first.await_state(requests, ignoring=former)
        withdrawals = Withdrawals(bench, prefix, topics, people, None)
        with run_assent(bench, prefix, tables, resume=True, name="second") as second:
            with withdrawals.timed(f"{name}.join"):
                second.await_slots(instances=2)
                time.sleep(bench.options.seconds)
            second.child.terminate()
