import contextlib
import json
import time

from confluent_kafka import Consumer, Producer

from ..assent import run_assent
from ..bench import Bench
from ..broker import LOG, Writer
from ..process import require_equal, wait_until
from ..workload import PURPOSES, empty_log, topic_log

COLUMNS = "".join(
    f"""<http://data.example.com/dsd/addresses> qb:component
    [ qb:attribute <http://data.example.com/{purpose}> ; rr:column "email" ; ont:forPurpose "{purpose}" ] .\n"""
    for purpose in PURPOSES[1:]
)
CLICKS = """<http://data.example.com/dsd/addresses> <urn:assent:vocabulary:collectedAt> "at" ;
    qb:component [ qb:dimension <http://data.example.com/at> ; rr:column "at" ] ."""
EARLIER_ROWS = 200_000
NEW_ROWS = 100


def conditions(bench: Bench) -> None:
    """first publication with three column purposes beside none, and new rows of a person who has many beside few"""
    log = topic_log(bench)
    for _ in bench.repeats:
        for name, more in (("plain", ""), ("columns", COLUMNS)):
            with run_assent(bench, log.source, {"customers": log.table}) as assent:
                assent.await_slots()
                bench.results.add(f"conditions.{name}.s", assent.publish("newsletter", "newsletter", "customers", more))
                require_equal("observations", assent.observations("newsletter"), log.digest["observations"])
                bench.results.add(f"conditions.{name}.MiB", assent.child.terminate().peak_mib)
        for name, rows in (("few", bench.scaled(EARLIER_ROWS) // 100), ("many", bench.scaled(EARLIER_ROWS))):
            bench.results.add(f"conditions.append.{name}.ms", 1000 * _seconds_for_a_new_row(bench, rows))


def _seconds_for_a_new_row(bench: Bench, earlier: int) -> float:
    """One at a time, from sending it until a consumer has its observation."""
    prefix = empty_log(bench, PURPOSES)
    given = {"subject": "1", "status": "GIVEN", "policy": "shop", "purpose": "analytics"}
    Writer(bench.broker, f"{prefix}.consents").send("1", {**given, "registered_on": "2024-02-01"})
    bench.broker.create([f"{prefix}.clicks"], 1, LOG)
    producer = Producer({"bootstrap.servers": bench.broker.address, "linger.ms": 0})

    def click(*numbers: int) -> None:
        for number in numbers:
            row = {"id": 1, "email": "user_1@example.org", "at": 1_720_000_000 + number}
            producer.produce(f"{prefix}.clicks", json.dumps(row), key=str(number))
            if number % 50_000 == 0:
                producer.flush()
        producer.flush()

    click(*range(earlier))
    new = max(5, bench.scaled(NEW_ROWS))
    with run_assent(bench, prefix, {"clicks": f"kafka:{prefix}.clicks"}) as assent:
        assent.publish("clicks", "analytics", "clicks", CLICKS)
        with contextlib.closing(bench.broker.reader(assent.topic("clicks"), bench.options.partitions)) as reader:
            _await_records(reader, earlier)
            began = time.perf_counter()
            for number in range(earlier, earlier + new):
                click(number)
                _await_records(reader, 1)
            return (time.perf_counter() - began) / new


def _await_records(reader: Consumer, count: int) -> None:
    def is_done() -> bool:
        nonlocal count
        count -= sum(not message.error() for message in reader.consume(min(count, 10_000), 0.1))
        return count == 0

    wait_until(is_done, "the clicks' observations", pause=0)
