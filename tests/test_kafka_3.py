"""The main path on Kafka 3.9, which lacks the transaction protocol that Assent's own producer speaks."""

import json

import pytest

from support import events
from support.broker import Broker
from support.kafka import Kafka


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("kafka-3"), version="3.9.1") as broker:
        yield Kafka(broker.address)


def test_grants_withdrawals_a_takeover_and_the_commands(serve, space, assent):
    first = serve(service={"slots": 2}).ready()
    assert "message.format.version" in space.kafka.settings(space.topic("consents")), "Kafka 4 has no such setting"
    space.send("policies", events.policy())
    space.send("consents", *(events.given(id, at=1_740_000_000) for id in range(1, 6)))
    space.request("news")
    space.send("consents", events.withdrawn(2))
    space.settle("news")
    assert space.people("news") == {"1", "3", "4", "5"}

    space.send("consents", events.erased(3))
    space.settle("news")
    assert space.people("news") == {"1", "4", "5"}

    first.stop()
    space.send("consents", events.withdrawn(4), events.given(6))
    second = serve(service={"slots": 2}).ready()
    space.settle("news")
    assert space.people("news") == {"1", "5", "6"}

    assert assent("export", "news", "--format", "csv", *space.flags).stdout.count("mailto:") == 3
    findings = json.loads(assent("doctor", "--json", "--config", second.config_file, check=False).stdout)
    assert [found for found in findings if found["verdict"] == "problem"] == []
    assent("cancel", "news", "--wait", *space.flags)
    assert space.content("news") == {}
