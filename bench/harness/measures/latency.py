import contextlib
import time
from collections.abc import Iterator

from ..assent import run_assent
from ..bench import Bench
from ..process import Child, Failure, say
from ..streams import LATENCY, Application, Streams, run_streams
from ..workload import OBSERVATIONS, empty_log, write_table

DATASETS = [f"topic-{number}" for number in range(10)]
PURPOSES = ["newsletter", *DATASETS]
# With this many people for each event a second, a withdrawal comes 40 s after its grant.
PEOPLE_PER_RATE = 4
COMMIT_INTERVAL = "commit.interval.ms"
COMMIT_INTERVALS = [30, 15, 7, 3]


def latency(bench: Bench) -> None:
    """withdrawal to tombstone under traffic, also while a 1M-row dataset is built"""
    _assent(bench)
    if "streams" in bench.options.peers:
        bench.clean()
        _streams(bench)


def _assent(bench: Bench) -> None:
    prefix, subscribers = _log_of_subscribers(bench)
    tables = {
        "members": write_table(bench, bench.options.rate * PEOPLE_PER_RATE),
        "customers": write_table(bench, subscribers["observations"]),
    }
    with run_assent(bench, prefix, tables) as assent:
        assent.await_state({name: assent.request(name, name, "members") for name in DATASETS})
        with _traffic(bench, prefix, assent.topic("")) as driver:
            # The broker's JVM compiles for about this long. Kafka Streams comes second, and finds it warm.
            time.sleep(6 * bench.options.seconds)
            _steady_windows(bench, driver, assent.child, "assent")
            for repeat in bench.repeats:
                name = f"large-{repeat}"
                with _window(bench, driver, "assent-building"):
                    seconds = assent.publish(name, "newsletter", "customers")
                bench.results.add("latency.assent-building.s", seconds)
                bench.check_dataset("Assent", assent.topic(name), subscribers)
                if repeat != bench.repeats[-1]:
                    assent.cancel(name)
                    time.sleep(1)
        assent.child.terminate()


def _streams(bench: Bench) -> None:
    prefix, subscribers = _log_of_subscribers(bench)
    table = write_table(bench, bench.options.rate * PEOPLE_PER_RATE)
    with run_streams(bench, LATENCY) as streams:
        application = streams.new_application(prefix, PURPOSES, DATASETS)
        streams.start(application, DATASETS, {COMMIT_INTERVAL: 50})
        streams.join_rows(application, table, after=subscribers["observations"])
        with _traffic(bench, prefix, application.topic("")) as driver:
            time.sleep(bench.options.seconds)
            if COMMIT_INTERVAL not in bench.options.streams_settings:
                best = min(COMMIT_INTERVALS, key=lambda interval: _trial(streams, application, driver, interval))
                bench.results.add("latency.streams.commit-interval.ms", best)
                _restart(streams, application, best)
            _steady_windows(bench, driver, streams.child, "streams")
        streams.stop()


def _trial(streams: Streams, application: Application, driver: Child, interval: int) -> float:
    """Too short an interval spends the machine on commits, so the best one depends on the machine."""
    _restart(streams, application, interval)
    time.sleep(streams.bench.options.seconds / 4)
    driver.tell("open")
    time.sleep(streams.bench.options.seconds / 3)
    p99 = _close_window(driver)["p99"]
    say(f"  Kafka Streams, committing every {interval} ms: p99 {p99:.1f} ms")
    return p99


def _restart(streams: Streams, application: Application, interval: int) -> None:
    streams.stop()
    streams.start(application, DATASETS, {COMMIT_INTERVAL: interval})
    streams.await_records(1)


def _log_of_subscribers(bench: Bench) -> tuple[str, dict[str, int]]:
    prefix, people = empty_log(bench, PURPOSES), bench.scaled(OBSERVATIONS)
    topic = f"{prefix}.consents"
    return prefix, bench.tool("send", topic=topic, people=people, status="given", purposes="newsletter")


@contextlib.contextmanager
def _traffic(bench: Bench, prefix: str, dataset_prefix: str) -> Iterator[Child]:
    with bench.start_tool(
        "latency",
        topic=f"{prefix}.consents",
        dataset_prefix=dataset_prefix,
        purposes=DATASETS,
        people=bench.options.rate * PEOPLE_PER_RATE,
        rate=bench.options.rate,
    ) as driver:
        driver.answer()
        yield driver
        driver.end_input()
        driver.finish()


def _steady_windows(bench: Bench, driver: Child, system: Child, name: str) -> None:
    time.sleep(bench.options.seconds)  # the warm-up
    for _ in bench.repeats:
        with _window(bench, driver, name):
            before = system.cpu_seconds()
            time.sleep(bench.options.seconds)
            used = system.cpu_seconds() - before
        bench.results.add(f"latency.{name}.cpu.percent", 100 * used / bench.options.seconds)


@contextlib.contextmanager
def _window(bench: Bench, driver: Child, name: str) -> Iterator[None]:
    driver.tell("open")
    yield
    found = _close_window(driver)
    for figure in ("p50", "p99", "max"):
        bench.results.add(f"latency.{name}.{figure}.ms", found[figure])
    bench.results.add(f"latency.{name}.events-a-second", found["rate"])


def _close_window(driver: Child) -> dict[str, float]:
    driver.tell("close")
    found: dict[str, float] = driver.answer()
    if not found["count"]:
        raise Failure("no withdrawal fell in a window: raise --rate, --seconds or --scale")
    return found
