"""The topics that `assent run` creates, those that it finds, and those that it may not create."""

import re

import pytest
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from support.broker import Broker, free_port
from support.events import given, policy
from support.kafka import Kafka
from support.service import Service
from support.space import LOG_SETTINGS, Space
from support.wait import PATIENCE

DAY_MS = 86_400_000
NEEDED = ("consents", "policies", "requests", "manifests", "dead-letters", "slots")


def publishes(space):
    space.send("policies", policy(), key="shop")
    space.send("consents", given(1), key="1")
    space.request("newsletter")
    space.settle("newsletter")
    return space.people("newsletter") == {"1"}


def create_as_told(kafka, message):
    """Does what the `kafka-topics.sh` lines in a message say. Returns the topics."""
    commands = re.findall(r"--create --topic (\S+) --partitions (\d+)(.*)", message)
    for topic, partitions, rest in commands:
        kafka.create(topic, int(partitions), dict(re.findall(r"--config ([\w.]+)=([\w-]+)", rest)))
    return {topic for topic, _, _ in commands}


def test_it_creates_its_topics_with_the_right_settings(space, serve, kafka):
    serve(service={"slots": 3, "consent_partitions": 2}).ready()
    assert publishes(space)

    partitions = kafka.topics()
    wanted = {"consents": 2, "policies": 1, "requests": 1, "slots": 3, "dataset.newsletter": 3}
    assert {name: partitions[space.topic(name)] for name in wanted} == wanted
    for name in ("consents", "policies", "requests"):
        assert kafka.settings(space.topic(name)).items() >= (LOG_SETTINGS | {"cleanup.policy": "delete"}).items()
    for name in ("dataset.newsletter", "manifests", "dead-letters"):
        settings = kafka.settings(space.topic(name))
        assert settings["cleanup.policy"] == "compact"
        assert int(settings["max.compaction.lag.ms"]) == DAY_MS
        assert int(settings["delete.retention.ms"]) == 14 * DAY_MS


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        ("consents", "retention.ms", str(7 * DAY_MS)),
        ("consents", "retention.bytes", "1000000000"),
        ("consents", "cleanup.policy", "compact"),
        ("policies", "retention.ms", str(7 * DAY_MS)),
    ],
)
def test_an_input_that_can_lose_events_is_refused_unless_allowed(space, serve, kafka, name, setting, value):
    kafka.create(space.topic(name), 1, LOG_SETTINGS | {setting: value})
    refused = serve()
    assert refused.wait() != 0
    assert all(text in refused.log for text in (space.topic(name), f"{setting}={value}", "allow_lossy_log"))

    allowed = serve(service={"allow_lossy_log": True}).ready()
    assert "can lose events" in allowed.log
    assert publishes(space)


@pytest.mark.parametrize("name", ["policies", "requests"])
def test_an_input_without_one_order_is_refused(space, serve, kafka, name):
    kafka.create(space.topic(name), 2, LOG_SETTINGS)
    service = serve()
    assert service.wait() != 0
    assert space.topic(name) in service.log and "one partition" in service.log


def test_a_consent_topic_on_the_producers_clocks_gives_a_warning(space, serve, kafka):
    kafka.create(space.topic("consents"), 7, LOG_SETTINGS | {"message.timestamp.type": "CreateTime"})
    assert "LogAppendTime" in serve().ready().log
    assert publishes(space)


def test_a_dataset_topic_that_is_not_compacted_gets_no_rows(space, serve, kafka):
    kafka.create(space.topic("dataset.newsletter"), 4, {"cleanup.policy": "delete"})
    serve().ready()
    space.send("policies", policy())
    space.send("consents", given(1))
    space.request("newsletter")
    assert all("cleanup.policy=compact" in manifest["error"] for manifest in space.settle("newsletter", "FAILED"))
    assert space.records("newsletter") == []


def test_with_creation_off_it_names_the_topics_that_it_needs(space, serve, kafka):
    service = serve(service={"create_topics": False})
    assert service.wait() != 0
    assert not any(topic.startswith(space.prefix) for topic in kafka.topics())
    assert create_as_told(kafka, service.log) == set(map(space.topic, NEEDED))

    service.start().ready()
    space.request("newsletter")
    error = space.settle("newsletter", "FAILED")[0]["error"]
    assert create_as_told(kafka, error) == {space.topic("dataset.newsletter")}
    assert publishes(space)


@pytest.fixture
def guarded_broker(tmp_path):
    """A broker with ACLs, and the client settings of a user who has none yet. Plain clients may do anything."""
    broker, port = Broker(tmp_path / "broker"), free_port()
    listeners = f"PLAINTEXT://{broker.address},SASL_PLAINTEXT://127.0.0.1:{port}"
    broker.properties = {
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{broker.controller_port}",
        "advertised.listeners": listeners,
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
            'org.apache.kafka.common.security.plain.PlainLoginModule required user_assent="for-tests";'
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    login = {"sasl.mechanism": "PLAIN", "sasl.username": "assent", "sasl.password": "for-tests"}
    with broker:
        yield (
            Kafka(broker.address),
            {"brokers": f"127.0.0.1:{port}", "kafka": {"security.protocol": "SASL_PLAINTEXT"} | login},
        )


def allow(kafka, prefix, rights):
    bindings = [
        AclBinding(kind, prefix, ResourcePatternType.PREFIXED, "User:assent", "*", operation, AclPermissionType.ALLOW)
        for kind, operations in rights.items()
        for operation in operations
    ]
    for creation in kafka.admin.create_acls(bindings).values():
        creation.result(PATIENCE)


def test_without_the_right_to_create_it_names_the_topics_that_it_needs(guarded_broker, customers, tmp_path):
    kafka, login = guarded_broker
    space = Space(kafka)
    rights = {
        ResourceType.TOPIC: [AclOperation.READ, AclOperation.WRITE, AclOperation.DESCRIBE_CONFIGS],
        ResourceType.GROUP: [AclOperation.READ],
        ResourceType.TRANSACTIONAL_ID: [AclOperation.WRITE],
    }
    allow(kafka, f"{space.prefix}.", rights)
    service = Service(tmp_path / "instance", space.config | login | {"sources": {"customers": {"location": customers}}})
    try:
        assert service.start().wait() != 0
        assert "authorization" in service.log.lower()
        assert create_as_told(kafka, service.log) == set(map(space.topic, NEEDED))

        service.start().ready()
        space.request("newsletter")
        create_as_told(kafka, space.settle("newsletter", "FAILED")[0]["error"])
        assert publishes(space)
    finally:
        service.kill()
        space.close()
