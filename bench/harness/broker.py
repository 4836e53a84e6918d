"""The benchmarks' own broker, and its topics."""

import contextlib
import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, KafkaError, Message, Producer, TopicPartition
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from .process import PATIENCE, ROOT, Failure, free_port, wait_until

LOG: dict[str, str] = {"retention.ms": "-1", "message.timestamp.type": "LogAppendTime"}
COMPACTED: dict[str, str] = {"cleanup.policy": "compact"}


class Broker:
    def __init__(self, address: str) -> None:
        self.address = address
        self.settings: dict[str, Any] = {"bootstrap.servers": address, "log_level": 3}
        self._admin = AdminClient(self.settings)

    def topics(self) -> set[str]:
        return set(self._admin.list_topics(timeout=PATIENCE).topics)

    def create(self, names: list[str], partitions: int, config: dict[str, str]) -> None:
        topics = [NewTopic(name, partitions, 1, config=config) for name in names]
        for outcome in self._admin.create_topics(topics).values():
            outcome.result()
        wait_until(lambda: self.topics() >= set(names), "new topics", pause=0.002)

    def delete(self, names: set[str]) -> None:
        if present := names & self.topics():
            for outcome in self._admin.delete_topics(sorted(present)).values():
                outcome.result()
            wait_until(lambda: not self.topics() & present, "topics to go")

    def reader(self, topic: str, partitions: int = 1) -> Consumer:
        """A read_committed consumer of a topic, from its start."""
        consumer = self._consumer()
        consumer.list_topics(topic, timeout=PATIENCE)
        consumer.assign([TopicPartition(topic, partition, 0) for partition in range(partitions)])
        return consumer

    def watcher(self, topics: list[str], partitions: int) -> Consumer:
        """The same for what is written from now on."""
        consumer = self._consumer()
        consumer.list_topics(timeout=PATIENCE)
        ends = [TopicPartition(topic, partition) for topic in topics for partition in range(partitions)]
        consumer.assign(
            [TopicPartition(own.topic, own.partition, consumer.get_watermark_offsets(own, PATIENCE)[1]) for own in ends]
        )
        return consumer

    def _consumer(self) -> Consumer:
        own = {"group.id": "bench", "enable.auto.commit": False, "fetch.error.backoff.ms": 10}
        return Consumer({**self.settings, **own, "isolation.level": "read_committed"})

    def count(self, topic: str) -> int:
        """How many offsets lie between the partitions' starts and ends."""
        with contextlib.closing(Consumer({**self.settings, "group.id": "bench"})) as consumer:
            partitions = consumer.list_topics(topic, timeout=PATIENCE).topics[topic].partitions
            spans = (consumer.get_watermark_offsets(TopicPartition(topic, own), PATIENCE) for own in partitions)
            return sum(end - start for start, end in spans)

    def close(self) -> None:
        del self._admin


class Writer:
    """Sends JSON to a topic of one partition. It connects at once, so that no timing includes that."""

    def __init__(self, broker: Broker, topic: str) -> None:
        self.topic = topic
        self._producer = Producer({**broker.settings, "linger.ms": 0})
        self._producer.list_topics(topic, timeout=PATIENCE)

    def send(self, key: str, value: dict[str, object]) -> int:
        """Returns the record's offset once Kafka has it."""
        outcomes: list[tuple[KafkaError | None, Message]] = []
        self._producer.produce(
            self.topic, json.dumps(value), key, on_delivery=lambda *outcome: outcomes.append(outcome)
        )
        self._producer.flush(PATIENCE)
        offset = outcomes[0][1].offset() if outcomes and not outcomes[0][0] else None
        if offset is None:
            raise Failure(f"could not send to {self.topic}: {outcomes}")
        return offset


@contextlib.contextmanager
def own_broker(folder: Path, version: str | None) -> Iterator[Broker]:
    """Its data stays in `folder` from one run to the next."""
    port = free_port()
    env = {
        **os.environ,
        "KAFKA_DIR": str(folder),
        "KAFKA_PORT": str(port),
        "KAFKA_CONTROLLER_PORT": str(free_port()),
        "KAFKA_VERSION": version or "",
        "KAFKA_HEAP": "1g",
        "KAFKA_JAVA_OPTS": "-Xms1g -XX:+UseG1GC -XX:MaxGCPauseMillis=20",
        # By default a transaction that follows another at once waits 20 ms, in any client.
        "KAFKA_PROPERTIES": "add.partitions.to.txn.retry.backoff.ms=1",
    }

    def kafka(command: str) -> None:
        subprocess.run([ROOT / "scripts/kafka", command], env=env, check=True)

    kafka("down")  # one that a killed run left behind
    try:
        kafka("up")
        with contextlib.closing(Broker(f"127.0.0.1:{port}")) as broker:
            yield broker
    finally:
        kafka("down")
