import contextlib
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from confluent_kafka import Producer

from ..assent import run_assent
from ..bench import Bench
from ..broker import LOG
from ..process import require_equal, wait_until
from ..workload import SIZES, empty_log, policy, write_table

Record = tuple[object, dict[str, object] | None]
DATASETS = [f"part-{number}" for number in range(20)]
NUMBERED = """<http://data.example.com/dsd/addresses> qb:component
    [ qb:dimension <http://data.example.com/number> ; rr:column "number" ] ."""


def sources(bench: Bench) -> None:
    """a topic beside a file, 20 datasets on one source, deleted rows, and updates to one person's rows"""
    for _ in bench.repeats:
        for size, share in SIZES:
            add = _adder(bench, f"sources.{size}")
            _topic_beside_file(bench, bench.scaled(500_000 // share), add)
            _changed_row(bench, bench.scaled(500_000 // share), add)
            _deleted_rows(bench, bench.scaled(11_000 // share), bench.scaled(2_000_000 // share), add)
            _updates(bench, bench.scaled(200_000 // share), add)
            bench.clean()


def revisions(bench: Bench) -> None:
    """loading 5,000 revisions that carry consent over, and a check under them"""
    for _ in bench.repeats:
        for size, share in SIZES:
            add, prefix = _adder(bench, f"revisions.{size}"), _log(bench, 1)
            versions = ({"version": f"v{number + 2}"} for number in range(bench.scaled(5000 // share)))
            later = policy(DATASETS) | {"effective_from": "2024-02-01", "requires_reconsent": False}
            _send(bench, f"{prefix}.policies", (("shop", later | version) for version in versions))
            with run_assent(bench, prefix, {}) as assent:
                add("load.s", assent.child.age())
                target = f"/v1/check?policy=shop&purpose={DATASETS[0]}&subject="
                require_equal("the check", json.loads(assent.get(f"{target}0")[1])["allowed"], True)
                load = {"people": 1, "connections": 1, "seconds": bench.options.seconds / 10}
                add("check.ms", bench.tool("http", address=assent.address, target=target, **load)["p50"])


def _adder(bench: Bench, name: str) -> Callable[[str, float], None]:
    return lambda figure, value: bench.results.add(f"{name}.{figure}", value)


def _log(bench: Bench, people: int) -> str:
    """They consent to the first dataset. To keep the broker's share small, only a hundredth do to the others."""
    prefix = empty_log(bench, DATASETS)
    for count, purposes in ((people, DATASETS[:1]), (max(1, people // 100), DATASETS[1:])):
        bench.tool("send", topic=f"{prefix}.consents", people=count, status="given", purposes=purposes)
    bench.broker.create([f"{prefix}.rows"], bench.options.partitions, LOG)
    return prefix


def _send(bench: Bench, topic: str, records: Iterable[Record]) -> None:
    producer = Producer(bench.broker.settings)
    for count, (key, value) in enumerate(records, 1):
        producer.produce(topic, None if value is None else json.dumps(value), str(key))
        if count % 50_000 == 0:
            producer.flush()
    producer.flush()


def _rows(people: Iterable[int]) -> Iterator[Record]:
    return ((person, {"id": person, "email": f"user_{person}@example.org"}) for person in people)


def _publish(bench: Bench, prefix: str, source: Path | str, datasets: list[str], rows: int) -> tuple[float, float]:
    """The seconds until all are READY, and the peak in MiB."""
    with run_assent(bench, prefix, {"rows": source}) as assent:
        assent.connect()
        began = time.perf_counter()
        assent.await_state({name: assent.request(name, name, "rows") for name in datasets})
        seconds = time.perf_counter() - began
        require_equal("observations", assent.observations(datasets[0]), rows)
        return seconds, assent.child.terminate().peak_mib


def _topic_beside_file(bench: Bench, rows: int, add: Callable[[str, float], None]) -> None:
    prefix = _log(bench, rows)
    _send(bench, f"{prefix}.rows", _rows(range(rows)))
    add("file.MiB", _publish(bench, prefix, write_table(bench, rows), DATASETS[:1], rows)[1])
    add("topic.MiB", _publish(bench, prefix, f"kafka:{prefix}.rows", DATASETS[:1], rows)[1])
    seconds, peak = _publish(bench, prefix, f"kafka:{prefix}.rows", DATASETS, rows)
    add("twenty.s", seconds)
    add("twenty.MiB", peak)


def _changed_row(bench: Bench, rows: int, add: Callable[[str, float], None]) -> None:
    """The file is replaced by one in which the first person, who is in all 20 datasets, has another address."""

    def has_all() -> bool:
        changed.update(own.topic() for own in watcher.consume(100, 0.1) if b"new@" in (own.value() or b""))
        return len(changed) == len(DATASETS)

    prefix, table, other = _log(bench, rows), write_table(bench, rows), bench.scratch / "changed.csv"
    changed: set[object] = set()
    other.write_text(table.read_text().replace("user_0@", "new@", 1))
    os.utime(other, (1, 1))
    with run_assent(bench, prefix, {"rows": table}, settings={"sources.rows.refresh": '"1s"'}) as assent:
        assent.await_state({name: assent.request(name, name, "rows") for name in DATASETS})
        assent.await_merge()
        topics = [assent.topic(name) for name in DATASETS]
        with contextlib.closing(bench.broker.watcher(topics, bench.options.partitions)) as watcher:
            cpu, read = assent.child.cpu_seconds(), assent.child.bytes_read()
            other.replace(table)
            wait_until(has_all, "the changed row", pause=0)
        time.sleep(bench.options.seconds / 5)  # for the partitions in which nothing has changed
        add("changed-row.cpu.s", assent.child.cpu_seconds() - cpu)
        add("changed-row.times-read", (assent.child.bytes_read() - read) / table.stat().st_size)


def _deleted_rows(bench: Bench, live: int, deleted: int, add: Callable[[str, float], None]) -> None:
    """Each deleted row's tombstone follows it, as in a table of sessions or jobs."""
    prefix = _log(bench, live)
    _send(bench, f"{prefix}.rows", _rows(range(live)))
    add("live.MiB", _publish(bench, prefix, f"kafka:{prefix}.rows", DATASETS[:1], live)[1])
    gone = _rows(range(live, live + deleted))
    _send(bench, f"{prefix}.rows", (record for key, row in gone for record in ((key, row), (key, None))))
    add("deleted.MiB", _publish(bench, prefix, f"kafka:{prefix}.rows", DATASETS[:1], live)[1])


def _updates(bench: Bench, count: int, add: Callable[[str, float], None]) -> None:
    """Each of the person's rows is written once more while the dataset is live."""

    def rows(email: str) -> Iterator[Record]:
        return ((number, {"id": 0, "number": number, "email": email}) for number in range(count))

    def has_all() -> bool:
        keys.update(own.key() for own in reader.consume(10_000, 0.1) if b"new@" in (own.value() or b""))
        return len(keys) == count

    prefix, name = _log(bench, 1), DATASETS[0]
    keys: set[object] = set()
    _send(bench, f"{prefix}.rows", rows("old@example.org"))
    with run_assent(bench, prefix, {"rows": f"kafka:{prefix}.rows"}) as assent:
        assent.publish(name, name, "rows", NUMBERED)
        before = assent.child.cpu_seconds()
        _send(bench, f"{prefix}.rows", rows("new@example.org"))
        with contextlib.closing(bench.broker.reader(assent.topic(name), bench.options.partitions)) as reader:
            wait_until(has_all, "the updated rows", pause=0)
        add("updates.cpu.s", assent.child.cpu_seconds() - before)
