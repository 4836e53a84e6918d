import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterator

from ..assent import run_assent
from ..bench import Bench
from ..peers import System, run_peer
from ..process import Child, Failure, say
from ..systems import chosen_systems
from ..workload import OBSERVATIONS, empty_log, write_table

DATASETS = [f"topic-{number}" for number in range(10)]
PURPOSES = ["newsletter", *DATASETS]
# With this many people for each event a second, a withdrawal comes 40 s after its grant.
PEOPLE_PER_RATE = 4
# The JVMs of the broker and of the peers compile for about this long.
WARM_UP_WINDOWS = 4


def latency(bench: Bench) -> None:
    """withdrawal to tombstone under traffic, also while a 1M-row dataset is built"""
    with contextlib.ExitStack() as stack:
        windows = [stack.enter_context(_peer(bench, system)) for system in chosen_systems(bench)]
        windows.append(stack.enter_context(_assent(bench)))
        # The machine's speed drifts, so the systems take turns.
        for _ in bench.repeats:
            for take_windows in windows:
                take_windows()


@contextlib.contextmanager
def _assent(bench: Bench) -> Iterator[Callable[[], None]]:
    """Yields what takes one steady window, and one during a build."""
    prefix, subscribers = log_of_subscribers(bench)
    tables = {
        "members": write_table(bench, bench.options.rate * PEOPLE_PER_RATE),
        "customers": write_table(bench, subscribers["observations"]),
    }
    names = (f"large-{number}" for number in itertools.count())

    def take_windows() -> None:
        name = next(names)
        with flowing(driver):
            steady_window(bench, driver, assent.child, "latency.assent")
            with _window(bench, driver, "latency.assent-building"):
                seconds = assent.publish(name, "newsletter", "customers")
        bench.results.add("latency.assent-building.s", seconds)
        bench.check_dataset("Assent", assent.topic(name), subscribers)
        assent.cancel(name)
        os.sync()  # or the next window would pay for these gigabytes

    with run_assent(bench, prefix, tables) as assent:
        assent.await_state({name: assent.request(name, name, "members") for name in DATASETS})
        with run_driver(bench, prefix, assent.topic("")) as driver:
            with flowing(driver):
                time.sleep(WARM_UP_WINDOWS * bench.options.seconds)
            yield take_windows
        assent.child.terminate()


@contextlib.contextmanager
def _peer(bench: Bench, system: System) -> Iterator[Callable[[], None]]:
    """Yields what takes one window. In between only the JVM stays, since an idle application keeps polling."""
    prefix, subscribers = log_of_subscribers(bench)
    table, best = write_table(bench, bench.options.rate * PEOPLE_PER_RATE), system.commit_intervals[1]

    @contextlib.contextmanager
    def running(interval: int) -> Iterator[None]:
        peer.start(application, {system.commit_interval: interval})
        with flowing(driver):
            peer.await_records(1)
            yield
        peer.stop()

    def trial(interval: int) -> float:
        """Too short an interval spends the machine on commits, so the best one depends on the machine."""
        with running(interval):
            time.sleep(bench.options.seconds / 2)
            driver.tell("open")
            time.sleep(bench.options.seconds / 2)
            p99 = _close_window(driver)["p99"]
        say(f"  {system.title}, committing every {interval} ms: p99 {p99:.1f} ms")
        return p99

    def take_window() -> None:
        with running(best):
            steady_window(bench, driver, peer.child, f"latency.{system.name}")

    with run_peer(bench, system, system.latency) as peer:
        application = peer.new_application(prefix, PURPOSES, DATASETS)
        peer.start(application, {system.commit_interval: best})
        peer.join_rows(application, table, after=subscribers["observations"])
        with run_driver(bench, prefix, application.topic("")) as driver:
            with flowing(driver):
                time.sleep(WARM_UP_WINDOWS * bench.options.seconds)
            peer.stop()
            if system.commit_interval not in bench.options.peer_settings[system.name]:
                best = min(system.commit_intervals, key=trial)
                bench.results.add(f"latency.{system.name}.commit-interval.ms", best)
            yield take_window
            # For the last events, which the driver checks too.
            peer.start(application)
        peer.stop()


def log_of_subscribers(bench: Bench) -> tuple[str, dict[str, int]]:
    prefix, people = empty_log(bench, PURPOSES), bench.scaled(OBSERVATIONS)
    topic = f"{prefix}.consents"
    return prefix, bench.tool("send", topic=topic, people=people, status="given", purposes="newsletter")


@contextlib.contextmanager
def run_driver(bench: Bench, prefix: str, dataset_prefix: str, **flags: object) -> Iterator[Child]:
    with bench.start_tool(
        "latency",
        topic=f"{prefix}.consents",
        dataset_prefix=dataset_prefix,
        purposes=DATASETS,
        people=bench.options.rate * PEOPLE_PER_RATE,
        rate=bench.options.rate,
        **flags,
    ) as driver:
        driver.answer()
        yield driver
        driver.end_input()
        driver.finish()


@contextlib.contextmanager
def flowing(driver: Child) -> Iterator[None]:
    driver.tell("start")
    yield
    driver.tell("stop")


def steady_window(bench: Bench, driver: Child, system: Child, name: str) -> None:
    time.sleep(bench.options.seconds)  # to get back into its stride
    with _window(bench, driver, name):
        before = system.cpu_seconds()
        time.sleep(bench.options.seconds)
        used = system.cpu_seconds() - before
    bench.results.add(f"{name}.cpu.percent", 100 * used / bench.options.seconds)


@contextlib.contextmanager
def _window(bench: Bench, driver: Child, name: str) -> Iterator[None]:
    driver.tell("open")
    yield
    found = _close_window(driver)
    for figure in ("p50", "p99", "max"):
        bench.results.add(f"{name}.{figure}.ms", found[figure])
    bench.results.add(f"{name}.events-a-second", found["rate"])


def _close_window(driver: Child) -> dict[str, float]:
    driver.tell("close")
    found: dict[str, float] = driver.answer()
    if not found["count"]:
        raise Failure("no withdrawal fell in a window: raise --rate, --seconds or --scale")
    return found
