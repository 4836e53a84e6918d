"""Cases that invite a quadratic cost. Each is timed at its full size and at a tenth of it."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

from ..assent import run_assent
from ..bench import Bench
from ..process import Child, Failure, say
from ..workload import PURPOSES, SIZES, empty_log, write_table

NOBODY = {"observations": 0, "checksum": 0}


def one_person(bench: Bench) -> None:
    """one person with 100,000 events"""
    _both_sizes(bench, "one-person", bench.scaled(100_000), _one_person)


def expiry(bench: Bench) -> None:
    """a million consents that end in one second"""
    _both_sizes(bench, "expiry", bench.scaled(1_000_000), _expiry)


def datasets(bench: Bench) -> None:
    """100 live datasets"""
    _both_sizes(bench, "datasets", max(10, bench.scaled(100)), _datasets)


def threads(bench: Bench) -> None:
    """the threads of an instance with 1,000 small datasets"""
    for size, share in SIZES:
        prefix, names = empty_log(bench, PURPOSES), [f"small-{own}" for own in range(bench.scaled(1000 // share))]
        granted = bench.tool("send", topic=f"{prefix}.consents", people=10, status="given", purposes="newsletter")
        with run_assent(bench, prefix, {"customers": write_table(bench, 10)}) as assent:
            assent.await_state({name: assent.request(name, "newsletter", "customers") for name in names})
            bench.results.add(f"threads.{size}.count", assent.child.threads())
            assent.child.terminate()
        bench.check_dataset("Assent", assent.topic(names[-1]), granted)
        bench.clean()


def _both_sizes(bench: Bench, name: str, size: int, run: Callable[[Bench, int], float]) -> None:
    for _ in bench.repeats:
        for label, share in SIZES:
            bench.results.add(f"{name}.{label}.s", run(bench, size // share))
            bench.clean()


@contextlib.contextmanager
def _watching(bench: Bench, topics: list[str], count: int) -> Iterator[Child]:
    with bench.start_tool("tombstones", topics=topics, count=count) as watcher:
        watcher.answer()
        yield watcher


def _one_person(bench: Bench, events: int) -> float:
    prefix = empty_log(bench, PURPOSES)
    person = {"topic": f"{prefix}.consents", "people": 1, "purposes": "newsletter"}
    only_them = bench.tool("send", status="given", **person)
    with run_assent(bench, prefix, {"customers": write_table(bench, 2)}) as assent:
        assent.publish("newsletter", "newsletter", "customers")
        topic = assent.topic("newsletter")
        bench.check_dataset("Assent", topic, only_them)
        with _watching(bench, [topic], 1) as watcher:
            began = time.time()
            bench.tool("send", status="given", rounds=events, **person)
            bench.tool("send", status="withdrawn", **person)
            seconds = float(watcher.answer()["last_seen"]) - began
        assent.child.terminate()
    bench.check_dataset("Assent", topic, NOBODY)
    return seconds


def _expiry(bench: Bench, people: int) -> float:
    """The end is written into the grants, so the time to publish them has to be guessed."""
    table, guess = write_table(bench, people), 3 + people / 100_000
    for lead in (guess, 2 * guess, 4 * guess, 8 * guess):
        prefix, second = empty_log(bench, PURPOSES), math.ceil(time.time() + lead)
        grants = {"people": people, "status": "given", "purposes": "newsletter", "ending": second}
        bench.tool("send", topic=f"{prefix}.consents", **grants)
        with run_assent(bench, prefix, {"customers": table}) as assent:
            assent.publish("newsletter", "newsletter", "customers")
            topic = assent.topic("newsletter")
            with _watching(bench, [topic], people) as watcher:
                if time.time() > second - 0.2:
                    say(f"  the dataset was not ready {lead:.0f} s ahead; trying a later end")
                    assent.child.terminate()
                    continue
                seconds = float(watcher.answer()["last_seen"]) - second
            assent.child.terminate()
        bench.check_dataset("Assent", topic, NOBODY)
        return seconds
    raise Failure("the dataset was never ready before its consents ended")


def _datasets(bench: Bench, count: int) -> float:
    people, names = bench.scaled(10_000), [f"topic-{number}" for number in range(count)]
    prefix = empty_log(bench, names)
    everybody = {"topic": f"{prefix}.consents", "people": people}
    granted = bench.tool("send", status="given", purposes=names, **everybody)
    with run_assent(bench, prefix, {"customers": write_table(bench, people)}) as assent:
        assent.await_slots()
        assent.connect()
        began = time.time()
        assent.await_state({name: assent.request(name, name, "customers") for name in names})
        publishing = time.time() - began
        topics = [assent.topic(name) for name in names]
        bench.check_dataset("Assent", topics[-1], granted)
        with _watching(bench, topics, count * people) as watcher:
            began = time.time()
            bench.tool("send", status="withdrawn", **everybody)
            withdrawing = float(watcher.answer()["last_seen"]) - began
        assent.child.terminate()
    bench.check_dataset("Assent", topics[-1], NOBODY)
    bench.results.add(f"datasets.{count}.publishing.s", publishing)
    bench.results.add(f"datasets.{count}.withdrawing.s", withdrawing)
    return publishing + withdrawing
