"""`assent run`, seen from outside."""

import contextlib
import http.client
import json
import os
import re
import shutil
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer

from .bench import Bench
from .broker import Writer
from .process import Child, free_port, wait_until
from .workload import dsd

# Seconds, and several times as long as Assent waits before it begins a merge.
MERGE_PAUSE = 15


class Assent:
    def __init__(self, bench: Bench, name: str, prefix: str, child: Child, address: str) -> None:
        self.bench, self.name, self.prefix, self.child, self.address = bench, name, prefix, child, address
        self._clients: tuple[Writer, Consumer] | None = None
        self._manifests: dict[tuple[str, int], dict[str, Any]] = {}

    def get(self, path: str) -> tuple[int, str]:
        with contextlib.closing(http.client.HTTPConnection(self.address, timeout=60)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def is_ready(self) -> bool:
        self.child.check_alive()
        try:
            return self.get("/readyz")[0] == 200
        except ConnectionError:
            return False

    def metric(self, name: str, label: str = "") -> float:
        """The sum of the series whose labels include `label`."""
        series = re.findall(rf"^{name}(\{{.*\}})? (\S+)$", self.get("/metrics")[1], re.MULTILINE)
        if not series:
            raise self.child.failure(f"Assent has no metric {name}")
        return sum(float(value) for labels, value in series if label in labels)

    def events_read(self) -> int:
        return int(self.metric("assent_events_total", 'input="consents"'))

    def await_slots(self, instances: int = 1) -> None:
        slots = self.bench.options.partitions // instances
        wait_until(lambda: self.metric("assent_slots_owned") >= slots, "Assent to own its slots")

    def await_merge(self) -> None:
        """A large view keeps a few runs of falling sizes, so it also counts as merged once its files stand still."""
        first_seen: dict[int, float] = {}

        def is_merged() -> bool:
            since = first_seen.setdefault(view_bytes(self.bench, self.name), time.monotonic())
            return self.metric("assent_view_runs") <= 2 or time.monotonic() - since > MERGE_PAUSE

        wait_until(is_merged, "Assent to merge its view", pause=0.1)

    def connect(self) -> tuple[Writer, Consumer]:
        """The clients for requests and manifests. Call it before a timing that uses them."""
        if self._clients is None:
            broker = self.bench.broker
            self._clients = Writer(broker, f"{self.prefix}.requests"), broker.reader(f"{self.prefix}.manifests")
        return self._clients

    def topic(self, dataset: str) -> str:
        return f"{self.prefix}.dataset.{dataset}"

    def request(self, dataset: str, purpose: str, table: str, more: str = "") -> int:
        """`more` is Turtle to add to the DSD."""
        return self._send({"dataset": dataset, "dsd": dsd(purpose, table) + more})

    def publish(self, dataset: str, purpose: str, table: str, more: str = "") -> float:
        """The seconds from sending the request until every partition is READY."""
        self.connect()
        began = time.perf_counter()
        self.await_state({dataset: self.request(dataset, purpose, table, more)})
        return time.perf_counter() - began

    def cancel(self, dataset: str) -> None:
        offset = self._send({"dataset": dataset, "action": "CANCEL"})
        self.await_state({dataset: offset}, "CANCELLED")

    def observations(self, dataset: str) -> int:
        return sum(manifest["observations"] for (name, _), manifest in self._manifests.items() if name == dataset)

    def instances(self) -> set[str]:
        return {manifest["instance"] for manifest in self._manifests.values()}

    def await_state(self, requests: dict[str, int], state: str = "READY", ignoring: set[str] | None = None) -> None:
        """`requests` gives each dataset's request offset, and `ignoring` former instances."""
        _, reader = self.connect()

        def answers(dataset: str, partition: int) -> bool:
            manifest = self._manifests.get((dataset, partition))
            if manifest is None or manifest["request_offset"] < requests[dataset]:
                return False
            if manifest["state"] == "FAILED":
                raise self.child.failure(f"{dataset} failed: {manifest['error']}")
            return manifest["state"] == state and manifest["instance"] not in (ignoring or ())

        def reached() -> bool:
            self.child.check_alive()
            message = reader.poll(0.1)
            while message is not None:
                if not message.error() and (value := message.value()):
                    manifest = json.loads(value)
                    self._manifests[manifest["dataset"], manifest["partition"]] = manifest
                message = reader.poll(0)
            partitions = range(self.bench.options.partitions)
            return all(answers(dataset, number) for dataset in requests for number in partitions)

        wait_until(reached, f"{', '.join(requests)} to be {state}", pause=0)

    def close(self) -> None:
        if self._clients is not None:
            self._clients[1].close()

    def _send(self, request: dict[str, object]) -> int:
        return self.connect()[0].send(str(request["dataset"]), request)


def state_folder(bench: Bench, name: str = "assent") -> Path:
    return bench.scratch / f"{name}-state"


def view_bytes(bench: Bench, name: str = "assent") -> int:
    size = 0
    for path in state_folder(bench, name).rglob("*"):
        with contextlib.suppress(FileNotFoundError):  # a running instance has merged it
            size += path.stat().st_size if path.is_file() else 0
    return size


@contextlib.contextmanager
def run_assent(
    bench: Bench,
    prefix: str,
    tables: Mapping[str, Path | str],
    resume: bool = False,
    name: str = "assent",
    settings: Mapping[str, str] | None = None,
) -> Iterator[Assent]:
    """Yields once it has caught up. Unless it resumes, it has no view, requests or datasets. `settings` are TOML."""
    if not resume:
        for output in ("requests", "manifests", "slots", "instances", "dead-letters", "dataset."):
            bench.delete_topics(f"{prefix}.{output}")
        shutil.rmtree(state_folder(bench, name), ignore_errors=True)
        os.sync()
    address = f"127.0.0.1:{free_port()}"
    usual = {
        "brokers": bench.broker.address,
        "topic_prefix": prefix,
        "state_dir": str(state_folder(bench, name)),
        "listen": address,
        "service.slots": bench.options.partitions,
        "http.reads_per_second": 0,
        **{f"sources.{table}.location": str(path) for table, path in tables.items()},
    }
    lines = {key: json.dumps(value) for key, value in usual.items()}
    lines |= {**bench.options.assent_settings, **(settings or {})}
    config = bench.scratch / f"{name}.toml"
    config.write_text("".join(f"{key} = {value}\n" for key, value in lines.items()))
    with (
        bench.start(name, [bench.assent, "run", "--config", config]) as child,
        contextlib.closing(Assent(bench, name, prefix, child, address)) as assent,
    ):
        wait_until(assent.is_ready, "Assent to be ready")
        yield assent
