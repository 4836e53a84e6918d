"""A real Kafka Connect worker with Debezium's connectors, and a real Apicurio Registry."""

import contextlib
import json
import os
import subprocess
import uuid

import requests

from support.binary import EXAMPLES, ROOT
from support.broker import free_port
from support.postgres import PASSWORD
from support.wait import PATIENCE, until


@contextlib.contextmanager
def server(script, folder):
    """Runs `scripts/connect` or `scripts/registry`, and gives its port."""
    port = free_port()
    env = os.environ | {f"{script.upper()}_PORT": str(port), f"{script.upper()}_DIR": str(folder)}
    try:
        subprocess.run([ROOT / "scripts" / script, "up"], env=env, check=True)
        yield port
    finally:
        subprocess.run([ROOT / "scripts" / script, "down"], env=env, check=True)


def avro_converters(registry_port):
    """The settings for Avro in Confluent's framing, as docs/warehouse.md gives them."""
    settings = {
        "": "io.apicurio.registry.utils.converter.AvroConverter",
        ".apicurio.registry.url": f"http://127.0.0.1:{registry_port}/apis/registry/v2",
        ".apicurio.registry.auto-register": "true",
        ".apicurio.registry.as-confluent": "true",
        ".apicurio.registry.use-id": "contentId",
        ".apicurio.registry.headers.enabled": "false",
    }
    return {f"{part}.converter{name}": value for part in ("key", "value") for name, value in settings.items()}


class Connectors:
    """One test's connectors, made from the example's files."""

    def __init__(self, port, postgres):
        self.url, self.postgres, self.names = f"http://127.0.0.1:{port}/connectors", postgres, []
        self.session = requests.Session()
        self.session.trust_env = False

    def source(self, database, topic_prefix, settings):
        """A setting that is None is left at Debezium's default."""
        own = {"database.port": self.postgres.port, "database.user": "admin", "database.password": PASSWORD}
        own |= {"database.dbname": database, "slot.name": database, "topic.prefix": topic_prefix}
        self._add("source", own | {"poll.interval.ms": 50} | settings)

    def sink(self, database, topic, settings):
        own = {"connection.url": f"jdbc:postgresql://127.0.0.1:{self.postgres.port}/{database}", "topics": topic}
        self._add("sink", own | {"connection.username": "admin", "connection.password": PASSWORD} | settings)

    def _add(self, kind, settings):
        config = json.loads((EXAMPLES / f"warehouse/{kind}.json").read_text()) | settings
        config = {name: str(value) for name, value in config.items() if value is not None}
        name = f"{kind}-{uuid.uuid4().hex[:8]}"
        answer = self.session.put(f"{self.url}/{name}/config", json=config, timeout=PATIENCE)
        assert answer.ok, answer.text
        self.names.append(name)

    def until(self, read, expected):
        """Waits until `read` gives what is expected, and fails at once if a connector does."""

        def is_there():
            for name in self.names:
                status = self.session.get(f"{self.url}/{name}/status", timeout=PATIENCE).json()
                for part in [status.get("connector", {}), *status.get("tasks", [])]:
                    assert part.get("state") != "FAILED", part["trace"]
            return read() == expected

        until(is_there, lambda: f"{expected}, but there is {read()}", every=0.2)

    def delete(self):
        for name in self.names:
            self.session.delete(f"{self.url}/{name}", timeout=PATIENCE)
