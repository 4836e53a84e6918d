"""A large installation, on one instance and on two. They share the machine, so two are no quicker than one."""

import contextlib
import time
from collections.abc import Iterator

from ..assent import Assent, run_assent, view_bytes
from ..bench import Bench
from ..process import require_equal
from ..withdrawals import Withdrawals
from ..workload import EVENTS, SIZES, Log, own_log
from .service import CHECK

GIB = 1 << 30


def large(bench: Bench) -> None:
    """100M events about 20M people with a 10M-row dataset, and checks just after the rebuild"""
    for size, share in SIZES:
        log = own_log(bench, 10 * EVENTS // share)
        people = _consenting(log)
        withdrawn = _one_instance(bench, f"large.{size}.one", log, people)
        _two_instances(bench, f"large.{size}.two", log, people, withdrawn)
        bench.clean()


def _consenting(log: Log) -> Iterator[int]:
    """Of those with a row, only every twentieth may have no consent."""
    with log.table.open() as lines:
        next(lines)
        yield from (person for line in lines if (person := int(line.partition(",")[0])) % 20)


def _one_instance(bench: Bench, name: str, log: Log, people: Iterator[int]) -> int:
    """Returns how many people have withdrawn."""
    add, tables = bench.results.add, {"customers": log.table}
    with run_assent(bench, log.source, tables) as assent:
        add(f"{name}.fold.s", assent.child.age())
        add(f"{name}.unmerged.GiB", view_bytes(bench) / GIB)
        add(f"{name}.unmerged.checks-a-second", _checks(bench, assent, log))
        began = time.perf_counter()
        request = {"first": assent.request("first", "newsletter", "customers")}
        assent.await_state(request)
        add(f"{name}.publish.s", time.perf_counter() - began)
        assent.await_merge()
        add(f"{name}.merged.checks-a-second", _checks(bench, assent, log))
        add(f"{name}.merged.GiB", view_bytes(bench) / GIB)
        bench.check_dataset("Assent", assent.topic("first"), log.digest)
        withdrawn, former = _withdraw(bench, f"{name}.withdrawal", assent, "first", people), assent.instances()
        add(f"{name}.MiB", assent.child.terminate().peak_mib)
    with run_assent(bench, log.source, tables, resume=True) as assent:
        add(f"{name}.restart.ready.s", assent.child.age())
        assent.await_state(request, ignoring=former)
        add(f"{name}.restart.dataset.s", assent.child.age())
        assent.cancel("first")
        add(f"{name}.restart.MiB", assent.child.terminate().peak_mib)
    return withdrawn


def _two_instances(bench: Bench, name: str, log: Log, people: Iterator[int], withdrawn: int) -> None:
    add = bench.results.add
    with _both(bench, log) as (first, second):
        add(f"{name}.fold.s", second.child.age())
        second.await_merge()
        second.await_slots(instances=2)
        began = time.perf_counter()
        request = {"shared": first.request("shared", "newsletter", "customers")}
        first.await_state(request)
        add(f"{name}.publish.s", time.perf_counter() - began)
        require_equal("observations", first.observations("shared"), log.digest["observations"] - withdrawn)
        _withdraw(bench, f"{name}.withdrawal", first, "shared", people)
        add(f"{name}.GiB", (view_bytes(bench) + view_bytes(bench, "second")) / GIB)
        former = first.instances()
        add(f"{name}.MiB", max(own.child.terminate().peak_mib for own in (first, second)))
    with _both(bench, log) as (first, second):
        second.await_slots(instances=2)
        first.await_state(request, ignoring=former)
        add(f"{name}.restart.dataset.s", first.child.age())
        add(f"{name}.restart.MiB", max(own.child.terminate().peak_mib for own in (first, second)))


@contextlib.contextmanager
def _both(bench: Bench, log: Log) -> Iterator[tuple[Assent, Assent]]:
    tables = {"customers": log.table}
    with (
        run_assent(bench, log.source, tables, resume=True) as first,
        run_assent(bench, log.source, tables, resume=True, name="second") as second,
    ):
        yield first, second


def _checks(bench: Bench, assent: Assent, log: Log) -> float:
    load = {"connections": 1, "seconds": bench.options.seconds / 2}
    return float(bench.tool("http", address=assent.address, target=CHECK, people=log.people, **load)["rate"])


def _withdraw(bench: Bench, name: str, assent: Assent, dataset: str, people: Iterator[int]) -> int:
    withdrawals = Withdrawals(bench, assent.prefix, [assent.topic(dataset)], people, "newsletter")
    with withdrawals.timed(name):
        time.sleep(bench.options.seconds)
    return withdrawals.count
