import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from ..assent import run_assent
from ..bench import Bench
from ..process import require_equal
from ..workload import Log, topic_log, write_table
from .latency import DATASETS, PEOPLE_PER_RATE, flowing, log_of_subscribers, run_driver, steady_window

BROWSER = "browser-"


def links(bench: Bench) -> None:
    """the fold and withdrawals with two identifiers for each of 2M people, beside the same with no links"""
    log = topic_log(bench)
    people = max(log.people, bench.options.rate * PEOPLE_PER_RATE)
    file = _write_links(bench, people)
    for repeat in bench.repeats:
        bench.delete_topics(f"{log.source}.links")
        _fold(bench, log, "links.without", 0, repeat == bench.repeats[-1])
        _send(bench, log.source, file)
        _fold(bench, log, "links.with", 2 * people, repeat == bench.repeats[-1])
    with withdrawal_windows(bench, "links.without") as direct, withdrawal_windows(bench, "links.with", file) as linked:
        for _ in bench.repeats:
            direct()
            linked()


def _write_links(bench: Bench, people: int) -> Path:
    """A verified address, which is the one in the table, and a browser's id."""
    path = bench.scratch / "links.csv"
    with path.open("w") as file:
        file.write("subject,identifier,verified,registered_on\n")
        for person in range(people):
            file.write(f"{person},user_{person}@example.org,true,2024-06-01T12:00:00Z\n")
            file.write(f"{person},{BROWSER}{person},false,2024-06-01T12:00:00Z\n")
    return path


def _send(bench: Bench, prefix: str, file: Path) -> None:
    command = [bench.assent, "send", "links", file, "--encoding", "avro"]
    with bench.start("send", [*command, "--brokers", bench.broker.address, "--topic-prefix", prefix]) as child:
        child.finish()


def _fold(bench: Bench, log: Log, name: str, links: int, publishes: bool) -> None:
    with run_assent(bench, log.source, {}) as assent:
        require_equal("events that Assent had read when ready", assent.events_read(), log.events)
        require_equal("links that it had read", int(assent.metric("assent_events_total", 'input="links"')), links)
        usage = assent.child.terminate()
    bench.results.add(f"{name}.fold.s", usage.seconds)
    bench.results.add(f"{name}.fold.events-a-second", (log.events + links) / usage.seconds)
    if publishes:
        with run_assent(bench, log.source, {"customers": log.table}, resume=True) as assent:
            bench.results.add(f"{name}.publish.s", assent.publish("newsletter", "newsletter", "customers"))
            bench.results.add(f"{name}.publish.MiB", assent.child.terminate().peak_mib)
            bench.check_dataset("Assent", assent.topic("newsletter"), log.digest)


@contextlib.contextmanager
def withdrawal_windows(
    bench: Bench, name: str, file: Path | None = None, settings: dict[str, str] | None = None
) -> Iterator[Callable[[], None]]:
    """Yields what takes one window. With links, each withdrawal comes under the browser's id."""
    prefix, _ = log_of_subscribers(bench)
    if file:
        _send(bench, prefix, file)

    def take_window() -> None:
        with flowing(driver):
            steady_window(bench, driver, assent.child, name)

    tables = {"members": write_table(bench, bench.options.rate * PEOPLE_PER_RATE)}
    with run_assent(bench, prefix, tables, name=name, settings=settings) as assent:
        assent.await_state({dataset: assent.request(dataset, dataset, "members") for dataset in DATASETS})
        assent.await_merge()
        with run_driver(bench, prefix, assent.topic(""), identifier_prefix=BROWSER if file else "") as driver:
            with flowing(driver):
                time.sleep(2 * bench.options.seconds)
            yield take_window
        assent.child.terminate()
