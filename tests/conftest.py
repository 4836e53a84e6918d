"""Fixtures for the end-to-end tests. `scripts/test` builds the binary and starts the broker that they need."""

import os
import subprocess
from pathlib import Path

import pytest

from support import binary, broker, events
from support.browser import browser, page  # noqa: F401
from support.kafka import Kafka
from support.service import Service
from support.space import Space


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other people's test data, which is not part of this repository."""
    if "ASSENT_OUTSIDE_DATA" not in os.environ:
        pytest.skip("ASSENT_OUTSIDE_DATA is not set")
    return Path(os.environ["ASSENT_OUTSIDE_DATA"])


@pytest.fixture
def assent(tmp_path):
    """Runs the binary in the test's own folder: `assent("build", ..., check=False)`."""
    return lambda *arguments, **options: binary.run(*arguments, **{"cwd": tmp_path} | options)


@pytest.fixture(scope="session")
def kafka():
    if subprocess.run([binary.ROOT / "scripts/kafka", "status"]).returncode != 0:
        pytest.fail(f"no broker answers on {broker.SHARED}: run `scripts/kafka up`, or use `scripts/test`")
    return Kafka(broker.SHARED)


@pytest.fixture
def space(kafka):
    """A topic prefix of the test's own. Its topics are deleted afterwards."""
    space = Space(kafka)
    yield space
    space.close()
    space.delete_topics()


@pytest.fixture
def customers(tmp_path):
    """A table of the people 1 to 20, which `serve` offers as the source `customers`."""
    return events.write_table(tmp_path / "customers.csv", events.addresses(range(1, 21)))


@pytest.fixture
def serve(space, customers, tmp_path):
    """Starts another instance on `space`: `serve(service={"slots": 2}).ready()`. Keywords are configuration."""
    started = []

    def start(executable=binary.BINARY, env=None, **config):
        defaults = space.config | {"sources": {"customers": {"location": customers, "refresh": "1s"}}}
        started.append(Service(tmp_path / f"instance-{len(started)}", defaults | config, executable, env))
        return started[-1].start()

    yield start
    for service in started:
        service.kill()
        print(f"--- {service.folder.name}\n{service.log[-20_000:]}")
    assert not any("panicked" in service.log for service in started)
