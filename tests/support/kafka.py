"""Kafka as any other client sees it. Nothing here goes through Assent's code."""

import logging
import time
from dataclasses import dataclass

from confluent_kafka import (
    Consumer,
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
)

from support.wait import PATIENCE, until


@dataclass(frozen=True, slots=True)
class Record:
    partition: int
    offset: int
    timestamp: int  # in milliseconds
    key: bytes | None
    value: bytes | None
    headers: dict


class Kafka:
    """`security` holds librdkafka settings for every client."""

    def __init__(self, brokers, security=None):
        self.brokers = brokers
        self._config = {"bootstrap.servers": brokers, "reconnect.backoff.max.ms": 500, "log_level": 0}
        self._config |= security or {}
        self.admin = AdminClient(self._config)

    def producer(self, **settings):
        """Settings have `_` for `.`, as in `transactional_id`."""
        dotted = {name.replace("_", "."): value for name, value in settings.items()}
        return Producer(self._config | {"enable.idempotence": True, "linger.ms": 2} | dotted)

    def consumer(self, isolation="read_committed", group="never-joined"):
        settings = {
            "group.id": group,
            "isolation.level": isolation,
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "earliest",
            "fetch.wait.max.ms": 50,
            "fetch.queue.backoff.ms": 10,
        }
        return Consumer(self._config | settings, logger=logging.getLogger("kafka"))

    def commit(self, group, topic, offsets=None):
        """Commits for a group with no members, by default at the topic's end."""
        places = [TopicPartition(topic, *place) for place in (offsets or self.ends(topic)).items()]
        request = ConsumerGroupTopicPartitions(group, places)
        answer = self.admin.alter_consumer_group_offsets([request])[group].result(PATIENCE)
        assert not any(place.error for place in answer.topic_partitions)

    def topics(self):
        """Each topic's number of partitions."""
        return {name: len(topic.partitions) for name, topic in self.admin.list_topics(timeout=PATIENCE).topics.items()}

    def create(self, topic, partitions=1, settings=None):
        replicas = len(self.admin.list_topics(timeout=PATIENCE).brokers)
        self.admin.create_topics([NewTopic(topic, partitions, replicas, config=settings or {})])[topic].result(PATIENCE)
        until(lambda: self.ends(topic), f"topic {topic} to appear")

    def grow(self, topic, partitions):
        self.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result(PATIENCE)
        until(lambda: len(self.ends(topic)) == partitions, f"the new partitions of {topic}")

    def delete(self, *topics):
        for deletion in self.admin.delete_topics(list(topics)).values():
            deletion.result(PATIENCE)

    def settings(self, topic):
        (answer,) = self.admin.describe_configs([ConfigResource("topic", topic)]).values()
        return {name: entry.value for name, entry in answer.result(PATIENCE).items()}

    def configure(self, topic, settings):
        entries = [ConfigEntry(*pair, incremental_operation=AlterConfigOpType.SET) for pair in settings.items()]
        change = ConfigResource("topic", topic, incremental_configs=entries)
        self.admin.incremental_alter_configs([change])[change].result(PATIENCE)
        until(lambda: settings.items() <= self.settings(topic).items(), f"the new settings of {topic}")

    def ends(self, topic):
        """Each partition's next offset, counting open transactions. A topic that is absent has none."""
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return self._ends(topic)
            except KafkaException:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)  # a new partition, or a restarted broker, has no leader yet

    def _ends(self, topic):
        wanted = {TopicPartition(topic, number): OffsetSpec.latest() for number in range(self.topics().get(topic, 0))}
        if not wanted:
            return {}
        answers = self.admin.list_offsets(wanted, isolation_level=IsolationLevel.READ_UNCOMMITTED, request_timeout=5)
        return {place.partition: answer.result().offset for place, answer in answers.items()}

    def read(self, topic, positions=None, isolation="read_committed"):
        """The committed records up to the topic's present end. It waits for open transactions to finish.

        With `positions`, it starts at those offsets and moves them on.
        """
        positions = {} if positions is None else positions
        unread = {number: end for number, end in self.ends(topic).items() if end > positions.get(number, 0)}
        if not unread:
            return []
        records, deadline = [], time.monotonic() + PATIENCE
        consumer = self.consumer(isolation)
        try:
            consumer.assign([TopicPartition(topic, n, positions.get(n, 0)) for n in unread])
            while any(positions.get(number, 0) < end for number, end in unread.items()):
                assert time.monotonic() < deadline, f"read {topic} up to {positions}, but it ends at {unread}"
                for message in consumer.consume(10_000, 0.01):
                    if not message.error():
                        records.append(record(message))
                        positions[message.partition()] = message.offset() + 1
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        positions[message.partition()] = message.offset()
        finally:
            consumer.close()
        return records


def record(message):
    place = message.partition(), message.offset(), message.timestamp()[1]
    return Record(*place, message.key(), message.value(), dict(message.headers() or ()))


def compact(records):
    """What a consumer holds once it has applied these records: the value of each key."""
    latest = {(record.partition, record.key): record.value for record in records}
    live = [(key.decode(errors="replace"), value) for (_, key), value in latest.items() if value is not None]
    assert len(dict(live)) == len(live), "a key is live in two partitions"
    return dict(live)
