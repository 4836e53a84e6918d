"""The programs in examples/python and examples/java, as docs/clients.md runs them."""

import contextlib
import subprocess
import sys

import pytest

from support import events
from support.binary import EXAMPLES
from support.wait import PATIENCE, until

NEWSLETTER = (EXAMPLES / "newsletter/newsletter.ttl").read_text()
MAX_AGE = 6


@pytest.fixture(params=["python", "java"])
def client(request):
    """The commands of the producer and the consumer, and the format that the consumer reads."""
    folder = EXAMPLES / request.param
    if request.param == "python":
        return [sys.executable, folder / "producer.py"], [sys.executable, folder / "consumer.py"], "jsonld"
    subprocess.run(["mvn", "-B", "-q", "compile", "dependency:copy-dependencies"], cwd=folder, check=True)
    java = ["java", "-XX:TieredStopAtLevel=1", "-cp", f"{folder}/target/classes:{folder}/target/dependency/*"]
    return [*java, "example.ConsentProducer"], [*java, "example.DatasetConsumer"], "avro"


@contextlib.contextmanager
def watching(command, output):
    """Gives a function that waits until the program's latest line is the given one."""
    with output.open("w") as file, subprocess.Popen(command, stdout=file) as process:

        def shows(line):
            assert process.poll() is None, "the consumer has ended"
            return output.read_text().splitlines()[-1:] == [line]

        try:
            yield lambda line: until(lambda: shows(line), lambda: f"{line!r} after {output.read_text()!r}")
        finally:
            process.kill()


def use(*people):
    return " ".join(["use", *(f"mailto:user_{person}@example.org" for person in people)])


def test_the_consumer_follows_the_producer_and_stops_using_what_assent_no_longer_tends(client, space, serve, tmp_path):
    producer, consumer, value_format = client
    place = [space.kafka.brokers, space.prefix]

    def answer(person, status):
        subprocess.run([*producer, *place, str(person), status], check=True, timeout=PATIENCE)

    service = serve().ready()
    space.send("policies", events.policy())
    space.send("consents", events.given(1), events.given(2))
    space.request("newsletter", NEWSLETTER, format=value_format)
    space.settle("newsletter")

    with watching([*consumer, *place, "newsletter", str(MAX_AGE)], tmp_path / "shown.txt") as expect:
        expect(use(1, 2))
        answer(3, "GIVEN")
        expect(use(1, 2, 3))
        answer(2, "WITHDRAWN")
        expect(use(1, 3))

        service.kill()
        space.send("consents", events.withdrawn(1))
        expect("do not use")
        assert {manifest["state"] for manifest in space.manifests("newsletter")} == {"READY"}

        service.start()
        expect(use(3))
        space.cancel("newsletter")
        expect("do not use")
    assert space.kafka.read(space.topic("dead-letters")) == []
