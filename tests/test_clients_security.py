"""SASL over TLS on a real broker, and the librdkafka settings that may and may not be passed through."""

import subprocess

import pytest

from support import events
from support.broker import Broker, free_port
from support.certificates import self_signed
from support.kafka import Kafka
from support.wait import until

PASSWORD = "s3cret-0f-the-service"
SCRAM = ["SCRAM-SHA-256", "SCRAM-SHA-512"]
SECURITY = "org.apache.kafka.common.security"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker's plain address for the test; for Assent its SASL address, certificate and address for mutual TLS."""
    folder = tmp_path_factory.mktemp("secured")
    certificate, key = self_signed(folder)
    (folder / "keystore.pem").write_text(key.read_text() + certificate.read_text())
    users = " ".join(f"--add-scram {mechanism}=[name=assent,password={PASSWORD}]" for mechanism in SCRAM)
    broker, address = Broker(folder / "broker", format_args=users), f"127.0.0.1:{free_port()}"
    mutual = f"127.0.0.1:{free_port()}"
    listeners = f"PLAINTEXT://{broker.address},SASL_SSL://{address},SSL://{mutual}"
    logins = {"plain": f'plain.PlainLoginModule required user_assent="{PASSWORD}"'}
    logins |= {mechanism.lower(): "scram.ScramLoginModule required" for mechanism in SCRAM}
    broker.properties = {
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{broker.controller_port}",
        "advertised.listeners": listeners,
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": ",".join(["PLAIN", *SCRAM]),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificate,
        "listener.name.ssl.ssl.client.auth": "required",
        "connections.max.reauth.ms": 2000,
    } | {f"listener.name.sasl_ssl.{name}.sasl.jaas.config": f"{SECURITY}.{login};" for name, login in logins.items()}
    with broker:
        yield broker.address, address, certificate, mutual


@pytest.fixture(scope="module")
def kafka(secured):
    return Kafka(secured[0])


@pytest.fixture
def connection(secured):
    """The configuration that reaches the secured listener, with some settings changed."""
    _, address, certificate, _ = secured
    settings = {
        "security.protocol": "SASL_SSL",
        "ssl.ca.location": certificate,
        "sasl.mechanism": "PLAIN",
        "sasl.username": "assent",
        "sasl.password": PASSWORD,
    }
    return lambda changes: {"brokers": address, "kafka": settings | changes}


@pytest.mark.parametrize("mechanism", ["PLAIN", *SCRAM])
def test_the_service_and_the_commands_work_over_sasl_and_tls(space, serve, assent, connection, tmp_path, mechanism):
    service = serve(**connection({"sasl.mechanism": mechanism})).ready()
    config = ["--config", service.config_file]
    (tmp_path / "news.ttl").write_text(events.dsd())
    assent("send", "policies", events.write_events(tmp_path / "policies.jsonl", [events.policy()]), *config)
    assent("send", "consents", events.write_events(tmp_path / "yes.jsonl", map(events.given, [1, 2])), *config)
    assent("request", "news", "--dsd", "news.ttl", "--wait", *config)
    assent("send", "consents", events.write_events(tmp_path / "no.jsonl", [events.withdrawn(1)]), *config)

    space.settle("news")
    assert space.people("news") == {"2"}
    assert "user_2@example.org" in assent("export", "news", *config).stdout
    service.stop()
    assert PASSWORD not in service.log and "through librdkafka" not in service.log


@pytest.mark.parametrize("passphrase", [None, PASSWORD], ids=["plain key", "encrypted key"])
def test_a_client_certificate_works_with_either_producer(space, serve, secured, tmp_path, passphrase):
    _, _, certificate, address = secured
    key = certificate.with_suffix(".key")
    settings = {"security.protocol": "SSL", "ssl.ca.location": certificate, "ssl.certificate.location": certificate}
    if passphrase:
        command = ["openssl", "pkcs8", "-topk8", "-in", key, "-out", tmp_path / "key", "-passout", f"pass:{passphrase}"]
        subprocess.run(command, check=True)
        key, settings = tmp_path / "key", settings | {"ssl.key.password": passphrase}
    service = serve(brokers=address, kafka=settings | {"ssl.key.location": key}).ready()
    space.send("policies", events.policy())
    space.send("consents", events.given(1))
    space.request("news")
    space.settle("news")
    assert space.people("news") == {"1"}
    assert ("through librdkafka" in service.log) == bool(passphrase) and PASSWORD not in service.log


@pytest.mark.parametrize(("fault", "named"), [("sasl.password", "authentication"), ("ssl.ca.location", "certificate")])
def test_a_wrong_password_or_an_untrusted_broker_is_named(space, serve, assent, connection, tmp_path, fault, named):
    wrong = {"sasl.password": f"not-{PASSWORD}", "ssl.ca.location": self_signed(tmp_path, "stranger")[0]}[fault]
    service = serve(**connection({fault: wrong}))
    result = assent("datasets", "--config", service.config_file, check=False)
    until(lambda: named in service.log.lower(), lambda: f"the log to name the cause:\n{service.log}")

    assert result.returncode != 0 and named in result.stderr.lower()
    assert PASSWORD not in result.stderr + service.log
    assert not [topic for topic in space.kafka.topics() if topic.startswith(space.prefix)]


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("isolation.level", "read_uncommitted"),
        ("acks", "1"),
        ("request.required.acks", "0"),
        ("topic.acks", "1"),
        ("enable.idempotence", "false"),
        ("transactional.id", "shared"),
        ("group.id", "another"),
        ("auto.offset.reset", "latest"),
        ("enable.auto.commit", "true"),
        ("allow.auto.create.topics", "true"),
    ],
)
def test_a_setting_that_would_break_the_promise_is_refused_before_anything_is_made(space, serve, setting, value):
    service = serve(kafka={setting: value})
    assert service.wait() != 0
    assert f"`{setting}` cannot be set" in service.log
    assert not [topic for topic in space.kafka.topics() if topic.startswith(space.prefix)]


def test_any_other_setting_reaches_librdkafka(space, serve):
    serve(kafka={"client.id": "passed-through"}).ready()
    space.request("news")
    space.settle("news")
    (group,) = [
        found for found in space.kafka.admin.list_consumer_groups().result().valid if space.prefix in found.group_id
    ]
    described = space.kafka.admin.describe_consumer_groups([group.group_id])[group.group_id].result()
    assert [member.client_id for member in described.members] == ["passed-through"]
