"""A few withdrawals a second from datasets of any size, each timed from its acknowledgement to its last tombstone."""

import contextlib
import functools
import json
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from confluent_kafka import KafkaError, Message, Producer

from .bench import Bench
from .process import LONGEST_WAIT, PATIENCE, Failure

# Python keeps up with this many tombstones a second, and takes little of the machine for it.
TOMBSTONES_A_SECOND = 200


class Withdrawals:
    """Each of `people` must have one row in each of `topics`. It connects at once, so that no timing includes that."""

    def __init__(self, bench: Bench, prefix: str, topics: list[str], people: Iterator[int], purpose: str | None):
        self._bench, self._consents, self._people, self._purpose = bench, f"{prefix}.consents", people, purpose
        self._datasets = len(topics)
        self._producer = Producer({**bench.broker.settings, "linger.ms": 0, "partitioner": "murmur2_random"})
        self._producer.list_topics(self._consents, timeout=PATIENCE)
        self._reader = bench.broker.watcher(topics, bench.options.partitions)
        self._acknowledged: dict[int, float] = {}
        self._removed: dict[int, float] = {}
        self._awaited: Counter[int] = Counter()

    @contextlib.contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Sends them for as long as the block runs, and at least one. It can be used once."""
        ended, given_up = threading.Event(), threading.Event()
        with contextlib.closing(self._reader), ThreadPoolExecutor(1) as pool:
            running = pool.submit(self._run, ended, given_up)
            try:
                yield
                ended.set()
                running.result(LONGEST_WAIT)
            finally:
                given_up.set()
        times = sorted(max(0, removed - self._acknowledged[person]) for person, removed in self._removed.items())
        if not times:
            raise Failure("nobody was left to withdraw: raise --scale")
        for figure, share in (("p50", 0.5), ("p99", 0.99), ("max", 1)):
            self._bench.results.add(f"{name}.{figure}.ms", 1000 * times[min(len(times) - 1, int(share * len(times)))])

    @property
    def count(self) -> int:
        return len(self._removed)

    def _run(self, ended: threading.Event, given_up: threading.Event) -> None:
        due = time.perf_counter()
        self._withdraw()
        while not given_up.is_set() and (self._awaited or not ended.is_set()):
            if not ended.is_set() and time.perf_counter() >= due + self._datasets / TOMBSTONES_A_SECOND:
                due += self._datasets / TOMBSTONES_A_SECOND
                self._withdraw()
            self._producer.poll(0)
            message = self._reader.poll(0.001)
            if message is not None and not message.error() and message.value() is None:
                self._note_tombstone(int((message.key() or b"").rpartition(b"#")[2]))
        self._producer.flush(PATIENCE)

    def _withdraw(self) -> None:
        person = next(self._people, None)
        if person is not None:
            event = {"subject": str(person), "status": "WITHDRAWN", "policy": "shop", "purpose": self._purpose}
            value = json.dumps(event | {"registered_on": datetime.now(UTC).isoformat()})
            self._awaited[person] = self._datasets
            self._producer.produce(
                self._consents, value, str(person), on_delivery=functools.partial(self._note_delivery, person)
            )

    def _note_delivery(self, person: int, error: KafkaError | None, _: Message) -> None:
        if error:
            raise Failure(f"a withdrawal was not sent: {error}")
        self._acknowledged[person] = time.perf_counter()

    def _note_tombstone(self, person: int) -> None:
        if person not in self._awaited:
            raise Failure(f"a tombstone names person {person}, who had not withdrawn or had no row")
        self._awaited[person] -= 1
        if not self._awaited[person]:
            del self._awaited[person]
            self._removed[person] = time.perf_counter()
