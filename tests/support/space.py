"""The topics under one prefix: events go in, datasets and manifests come out."""

import contextlib
import json
import threading
import uuid

from confluent_kafka import KafkaException, TopicPartition

from support import events
from support.kafka import compact, record
from support.wait import PATIENCE, until

LOG_SETTINGS = {"retention.ms": "-1", "retention.bytes": "-1", "message.timestamp.type": "LogAppendTime"}
INPUTS = {"consents": 4, "policies": 1, "requests": 1}


class Space:
    def __init__(self, kafka):
        self.kafka = kafka
        self.prefix = f"test-{uuid.uuid4().hex[:10]}"
        self.reconnect()
        self._requests = {}
        self._request_positions = {}
        self._manifest_reader = None
        self._manifest_log = []
        self._manifests = {}
        self._lock = threading.Lock()

    @property
    def config(self):
        return {"brokers": self.kafka.brokers, "topic_prefix": self.prefix}

    @property
    def flags(self):
        return ["--brokers", self.kafka.brokers, "--topic-prefix", self.prefix]

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def create_inputs(self):
        """For a test that sends events before a service has run."""
        for name, partitions in INPUTS.items():
            self.kafka.create(self.topic(name), partitions, LOG_SETTINGS)

    def reconnect(self):
        """A producer is slow to notice that a topic has new partitions, or was made again."""
        self._producer, self._known = self.kafka.producer(), set()

    def send(self, name, *values, **options):
        """Sends dictionaries as JSON, and bytes or None as they are. Returns each one's (partition, offset).

        `options` are `key`, `partition` and `headers`.
        """
        producer, reports = self._producer, {}
        if self.topic(name) not in self._known:
            producer.list_topics(self.topic(name), PATIENCE)  # or the first record waits for up to a second
            self._known.add(self.topic(name))
        for index, value in enumerate(values):
            payload = json.dumps(value) if isinstance(value, dict) else value

            def note(error, message, index=index):
                reports[index] = error or (message.partition(), message.offset())

            producer.produce(self.topic(name), payload, on_delivery=note, **options)
            if index % 50_000 == 49_999:
                producer.flush(PATIENCE)
        producer.flush(PATIENCE)
        until(lambda: len(reports) == len(values), f"Kafka to acknowledge records for {name}")
        places = [reports[index] for index in range(len(values))]
        assert all(isinstance(place, tuple) for place in places), set(map(str, places))
        return places

    def request(self, dataset, dsd=None, **fields):
        """Asks for a dataset, by default the newsletter's. Returns the request's offset."""
        return self._send_request({"dataset": dataset, "dsd": dsd or events.dsd()} | fields)

    def cancel(self, dataset):
        return self._send_request({"dataset": dataset, "action": "CANCEL"})

    def _send_request(self, request):
        ((_, offset),) = self.send("requests", request, key=request["dataset"])
        return offset

    def records(self, dataset):
        """Everything that a read_committed consumer has ever been shown."""
        return self.kafka.read(self.topic(f"dataset.{dataset}"))

    def content(self, dataset):
        return compact(self.records(dataset))

    def people(self, dataset):
        """The ids in a JSON-LD dataset made from `events.dsd`."""
        return {person(value) for value in self.content(dataset).values()}

    def manifest_log(self):
        """Every manifest that has arrived so far, as (timestamp in milliseconds, manifest)."""
        with self._lock:
            self._read_manifests()
            return list(self._manifest_log)

    def manifests(self, dataset):
        """The latest manifest of each partition that has one."""
        with self._lock:
            self._read_manifests()
            return [manifest for _, manifest in sorted(self._manifests.get(dataset, {}).items())]

    def _read_manifests(self):
        if self._manifest_reader is None:
            if self.topic("manifests") not in self.kafka.topics():
                return
            self._manifest_reader = self.kafka.consumer()
            self._manifest_reader.assign([TopicPartition(self.topic("manifests"), 0, 0)])
        while messages := self._manifest_reader.consume(1000, 0):
            for found in (record(message) for message in messages if not message.error()):
                if found.value is not None:
                    manifest = json.loads(found.value)
                    self._manifest_log.append((found.timestamp, manifest))
                    self._manifests.setdefault(manifest["dataset"], {})[manifest["partition"]] = manifest

    def await_manifests(self, dataset, condition, what, timeout=PATIENCE):
        """Waits until the manifest of every partition meets the condition, and returns them."""

        def complete():
            found = self.manifests(dataset)
            return found if found and len(found) == found[0]["partitions"] and all(map(condition, found)) else None

        def describe():
            shown = ("partition", "state", "request_offset", "input_offsets", "fresh_as_of", "instance", "error")
            lines = (str({field: found[field] for field in shown}) for found in self.manifests(dataset))
            return f"the manifests of {dataset} to show {what}. They are:\n" + "\n".join(lines)

        return until(complete, describe, timeout)

    def settle(self, dataset, state="READY", as_of=None, also=(), timeout=PATIENCE):
        """Waits until every partition is in `state` for the latest request, and returns the manifests.

        READY must also reflect all consents and policies so far, the topics named in `also`, and the time `as_of`.
        """
        self._read_requests()
        topics = [self.topic(name) for name in ("consents", "policies", *also)] if state == "READY" else []
        ends = {topic: self.kafka.ends(topic) for topic in topics}

        def is_settled(manifest):
            return (
                manifest["state"] == state
                and manifest["request_offset"] >= self._requests.get(dataset, 0)
                and all(reflects(manifest, topic, offsets) for topic, offsets in ends.items())
                and (as_of is None or events.epoch(manifest["fresh_as_of"] or events.rfc3339(0)) >= as_of)
            )

        return self.await_manifests(dataset, is_settled, f"{state} at {ends}, as of {as_of}", timeout)

    def _read_requests(self):
        for request in self.kafka.read(self.topic("requests"), self._request_positions):
            if request.key is not None:
                self._requests[request.key.decode(errors="replace")] = request.offset

    def close(self):
        if self._manifest_reader is not None:
            self._manifest_reader.close()
            self._manifest_reader = None

    def delete_topics(self):
        mine = [topic for topic in self.kafka.topics() if topic.startswith(f"{self.prefix}.")]
        if mine:
            with contextlib.suppress(KafkaException):
                self.kafka.delete(*mine)


def reflects(manifest, topic, offsets):
    reported = manifest["input_offsets"].get(topic, {})
    return all(reported.get(str(partition), 0) >= end for partition, end in offsets.items())


def person(value):
    return json.loads(value)["identifier"].removeprefix(events.USER)
