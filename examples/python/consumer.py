"""Follows a JSON-LD dataset, and prints its addresses whenever they change or may no longer be used.

python consumer.py 127.0.0.1:9092 assent newsletter 30
"""

import json
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, IsolationLevel, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

TIMEOUT = 10


class Reader:
    """All partitions of a topic, from the start."""

    def __init__(self, brokers: str, topic: str) -> None:
        self.admin = AdminClient({"bootstrap.servers": brokers})
        found = self.admin.list_topics(timeout=TIMEOUT).topics.get(topic)
        if found is None:
            sys.exit(f"there is no topic {topic} yet")
        self.partitions = [TopicPartition(topic, number, OFFSET_BEGINNING) for number in found.partitions]
        settings = {"group.id": "unused", "enable.auto.commit": False, "auto.offset.reset": "error"}
        self.consumer = Consumer({"bootstrap.servers": brokers, "isolation.level": "read_committed", **settings})
        self.consumer.assign(self.partitions)

    def news(self) -> Iterator[Message]:
        """Reads up to the present end, and so waits for any transaction that is being committed."""
        latest = {partition: OffsetSpec.latest() for partition in self.partitions}  # type: ignore[no-untyped-call]
        asked = self.admin.list_offsets(
            latest, isolation_level=IsolationLevel.READ_UNCOMMITTED, request_timeout=TIMEOUT
        )
        ends = {place.partition: answer.result().offset for place, answer in asked.items()}
        heard = time.monotonic()
        while any(max(at.offset, 0) < ends[at.partition] for at in self.consumer.position(self.partitions)):
            for message in self.consumer.consume(1000, timeout=0.1):
                if message.error():
                    raise KafkaException(message.error())
                heard = time.monotonic()
                yield message
            if time.monotonic() > heard + TIMEOUT:
                raise TimeoutError("Kafka sends nothing")


class Dataset:
    def __init__(self, brokers: str, prefix: str, name: str) -> None:
        self.name = name
        self.manifest_reader = Reader(brokers, f"{prefix}.manifests")
        self.row_reader = Reader(brokers, f"{prefix}.dataset.{name}")
        self.manifests: dict[bytes | None, Any] = {}
        # Kafka orders records only within a partition, so a tombstone applies only to its own.
        self.rows: dict[int | None, dict[bytes | None, Any]] = defaultdict(dict)

    def current(self, max_age: float) -> list[Any] | None:
        """The observations, or None if they may not be used. Ask again before every use."""
        # Manifests first: the rows that are read next are then at least as new as they say.
        for message in self.manifest_reader.news():
            self.manifests[message.key()] = json.loads(message.value() or "null")
        for message in self.row_reader.news():
            if (value := message.value()) is None:
                self.rows[message.partition()].pop(message.key(), None)
            else:
                self.rows[message.partition()][message.key()] = json.loads(value)

        for partition in self.row_reader.partitions:
            manifest = self.manifests.get(f"{self.name}/{partition.partition}".encode())
            if manifest is None or manifest["state"] != "READY" or manifest["fresh_as_of"] is None:
                return None
            # A stopped Assent leaves READY behind, and withdrawals pile up unseen. Only the time shows it.
            if time.time() - datetime.fromisoformat(manifest["fresh_as_of"]).timestamp() > max_age:
                return None
        return [row for rows in self.rows.values() for row in rows.values()]


def main(brokers: str, prefix: str, name: str, max_age: str) -> None:
    dataset, shown = Dataset(brokers, prefix, name), None
    while True:
        try:
            rows = dataset.current(float(max_age))
        except (KafkaException, TimeoutError) as failure:
            print(failure, file=sys.stderr)
            rows = None
        line = "do not use" if rows is None else " ".join(["use", *sorted(row["mbox"] for row in rows)])
        if line != shown:
            print(shown := line, flush=True)
        time.sleep(0.5)


if __name__ == "__main__":
    main(*sys.argv[1:])
