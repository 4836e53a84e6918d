"""Instances, their inputs, and a checker that watches what they publish."""

import contextlib
import functools
import itertools
import json
import os
import threading
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pytest

from faults import disk
from faults.checker import Checker, Request
from faults.log import Floor
from support import avro, binary, events
from support.broker import Broker, free_port
from support.kafka import Kafka
from support.registry import Registry
from support.relay import Relay
from support.service import Service
from support.space import INPUTS, Space
from support.wait import PATIENCE, until

# Shorter than the defaults, so that a fault takes seconds.
QUICK = {"session_timeout": "4s", "max_staleness": "2s", "erasure_delay": "5s"}
THROUGH_LIBRDKAFKA = "publishing through librdkafka"


def own_broker(folder):
    """The checker orders records by the broker's clock, and abandoned transactions must end soon."""
    properties = {
        "log.message.timestamp.type": "LogAppendTime",
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
        "log.cleaner.backoff.ms": 500,
        # A killed broker may come back only once its controller has given up on it.
        "broker.session.timeout.ms": 4000,
        "broker.heartbeat.interval.ms": 500,
    }
    return Broker(folder, properties)


@contextlib.contextmanager
def relayed_broker(folder):
    """Yields a broker and a relay. A client that is given the relay's address reaches the broker only through it."""
    broker, behind, before = own_broker(folder), free_port(), free_port()
    plain = f"PLAINTEXT://{broker.address}"
    broker.properties |= {
        "listeners": f"{plain},RELAYED://127.0.0.1:{behind},CONTROLLER://127.0.0.1:{broker.controller_port}",
        "advertised.listeners": f"{plain},RELAYED://127.0.0.1:{before}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,RELAYED:PLAINTEXT,CONTROLLER:PLAINTEXT",
    }
    with broker, Relay(before, behind) as relay:
        yield broker, relay


def sabotaged(safeguard):
    """The keywords for a `World` whose instances lack it."""
    if "ASSENT_SABOTAGE_BIN" not in os.environ:
        pytest.skip("ASSENT_SABOTAGE_BIN is not set; scripts/test builds that binary")
    return {"executable": Path(os.environ["ASSENT_SABOTAGE_BIN"]).resolve(), "env": {"ASSENT_SABOTAGE": safeguard}}


def publish_newsletter(world, instances=1):
    """The table has people 0 to 39, and 0 to 29 consent."""
    world.set_rows("customers", events.addresses(range(40)))
    world.send("policies", events.policy())
    world.send("consents", *map(events.given, range(30)))
    world.request("newsletter")
    for instance in world.instances[:instances]:
        instance.start()
    if instances:
        world.await_owners("newsletter", instances)


class World:
    """Three instances that have yet to start, and three sources: two files and the topic `rows`.

    The last instance publishes through librdkafka, so that each kind of producer takes over from the other.
    """

    def __init__(self, broker, folder, tuning=QUICK, executable=binary.BINARY, env=None, make_disk=disk.best):
        self.broker, self.folder = broker, folder
        self.kafka = Kafka(broker.address)
        self.space = Space(self.kafka)
        self.checker = Checker(self.space.prefix)
        self.tables = {"customers": {}, "crowd": {}, "rows": {}}
        self.file_lock = threading.Lock()  # held while the file `customers` is out of order
        self.horizon = 0  # after this time, the clock alone changes nothing
        self.consent_partitions = INPUTS["consents"]
        self._marks = itertools.count()
        self._positions = defaultdict(dict)
        self._acknowledged = {"consents": {}, "policies": {}}
        self._lock = threading.RLock()

        self.space.create_inputs()
        self.kafka.create(self.space.topic("rows"), 2, {"cleanup.policy": "compact"})
        self.registry = Registry()
        self.registry.up()
        self.new_schema()
        sources = {name: {"location": self.path(name), "refresh": "1s"} for name in ("customers", "crowd")}
        sources["rows"] = {"location": f"kafka:{self.space.topic('rows')}"}
        config = self.space.config | {
            "service": dict(tuning),
            "sources": sources,
            "registry": {"url": self.registry.url},
        }
        self.instances, self.disks = [], {}
        for number in range(3):
            home = folder / f"instance-{number}"
            (home / "disk").mkdir(parents=True)
            own = {"state_dir": home / "disk/state"} | ({"kafka": {"linger.ms": "1000"}} if number == 2 else {})
            instance = Service(home, config | own, executable, env)
            self.instances.append(instance)
            self.disks[instance] = make_disk(home / "disk")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for instance in self.instances:
            instance.kill()
            self.disks[instance].close()
        self.registry.down()
        self.space.close()

    def path(self, table):
        return self.folder / f"{table}.csv"

    def new_schema(self):
        """Gives Avro events a schema id that no instance has cached."""
        schema = avro.consent_schema() | {"doc": f"Edition {next(self._marks)}"}
        self.schema_id = self.registry.register(self.space.topic("consents-value"), json.dumps(schema))

    def set_rows(self, table, emails):
        """An address of None deletes the row."""
        self.tables[table] = {id: email for id, email in (self.tables[table] | emails).items() if email}
        if table == "rows":
            for id, email in emails.items():
                self.space.send("rows", email and {"id": id, "email": email}, key=id)
        else:
            events.write_table(self.path(table), self.tables[table])

    def send(self, name, *values, **options):
        self.acknowledge(name, self.space.send(name, *values, **options))

    def acknowledge(self, name, places):
        with self._lock:
            offsets = self._acknowledged[name]
            for partition, offset in places:
                offsets[partition] = max(offsets.get(partition, 0), offset + 1)

    def soon(self, seconds):
        """A time for something to expire or take effect, which `settle` will wait for."""
        moment = time.time() + seconds
        with self._lock:
            self.horizon = max(self.horizon, moment)
        return moment

    def request(self, dataset, table="customers", policy="shop", purpose="newsletter"):
        self._send_request(Request(dataset, table, policy, purpose, next(self._marks)))

    def cancel(self, dataset):
        self._send_request(Request(dataset))

    def _send_request(self, request):
        with self._lock:
            consents, policies = self._acknowledged["consents"], self._acknowledged["policies"]
            floor = Floor(dict(consents), policies.get(0, 0), int(time.time() * 1000))
        name = request.dataset
        offset = self.space.request(name, request.dsd) if request.table else self.space.cancel(name)
        self.checker.requests[name].append(replace(request, offset=offset, acknowledged=floor))

    def delete_dataset_topic(self, dataset):
        topic = self.space.topic(f"dataset.{dataset}")
        self.observe()
        with self._lock:
            self.kafka.delete(topic)
            self._positions.pop(topic, None)
            self.checker.topic_deleted(dataset)

    def observe(self):
        """Checks the records that are new. Datasets are read first, so that all that led to them is read too."""
        checker = self.checker
        published = {dataset: self._read(f"dataset.{dataset}") for dataset in list(checker.requests)}
        readers = {
            "manifests": checker.add_manifest,
            "policies": checker.log.add_policy,
            "consents": checker.log.add_consent,
        }
        for name, add in readers.items():
            for record in self._read(name):
                add(record)
        for dataset, records in published.items():
            after_aborted = functools.cache(functools.partial(self._places_after_aborted, dataset))
            checker.check_records(
                dataset, records, lambda own, find=after_aborted: (own.partition, own.offset) in find()
            )

    def _places_after_aborted(self, dataset):
        """Where a key's record follows an aborted one."""
        topic, is_aborted, places = self.space.topic(f"dataset.{dataset}"), {}, set()
        committed = {(record.partition, record.offset) for record in self.kafka.read(topic)}
        for record in self.kafka.read(topic, isolation="read_uncommitted"):
            if is_aborted.get((record.partition, record.key)):
                places.add((record.partition, record.offset))
            is_aborted[record.partition, record.key] = (record.partition, record.offset) not in committed
        return places

    def _read(self, name):
        topic = self.space.topic(name)
        return self.kafka.read(topic, self._positions[topic])

    def settle(self, patience=PATIENCE):
        """Once nothing is being sent, waits for the datasets to settle, and returns every violation so far."""
        checker, as_of = self.checker, max(self.horizon, time.time())
        for dataset, requests in checker.requests.items():
            if requests[-1].table:
                self.space.settle(dataset, as_of=as_of)
            else:
                self.space.settle(dataset, "CANCELLED")
        now = int(time.time() * 1000)
        self.observe()
        for dataset in checker.requests:
            checker.check_removals(dataset, now)

        # Manifests do not say which state of a file they reflect.
        deadline = time.monotonic() + patience
        while differences := [
            found for name in checker.requests if (found := checker.difference(name, self.tables, now))
        ]:
            if checker.violations or time.monotonic() > deadline:
                checker.violations += differences
                break
            time.sleep(0.3)
            self.observe()
        checker.counts["comparisons"] += len(checker.requests)
        return checker.violations

    def verify(self):
        violations = self.settle()
        assert not violations, f"{len(violations)} violations:\n" + "\n".join(map(str, violations[:10]))

    def panics(self):
        """The lines that report one, in all that the instances have ever logged."""
        logs = (path.read_text() for path in self.folder.glob("instance-*/assent.log"))
        return [line for log in logs for line in log.splitlines() if "panicked" in line]

    def people(self, dataset):
        self.observe()
        return {person for person, _, _ in self.checker.rows(dataset)}

    def await_owners(self, dataset, count):
        """Waits until the dataset is READY and spread over this many instances."""
        until(
            lambda: len({manifest["instance"] for manifest in self.space.settle(dataset)}) == count, f"{count} owners"
        )

    def records_added_by_return(self, dataset, bring_back, successor):
        """Brings a former owner back, stops its successor so that it owns every slot again, and verifies."""
        before = len(self.space.records(dataset))
        bring_back()
        self.await_owners(dataset, 2)
        successor.stop()
        self.verify()
        return len(self.space.records(dataset)) - before
