"""A real broker that behaves like a managed cluster: a policy on new topics, TLS, and logins with tokens."""

import json
import re
import subprocess
import time
from types import SimpleNamespace

import pytest

from support import binary, events
from support.binary import ROOT
from support.broker import Broker, free_port
from support.certificates import self_signed
from support.issuer import AUDIENCE, CLIENT_ID, SCOPE, SECRET, Issuer
from support.kafka import Kafka
from support.service import Service
from support.wait import until

OAUTH = "org.apache.kafka.common.security.oauthbearer"
DAY_MS = 86_400_000


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("managed")
    libraries = subprocess.check_output([ROOT / "scripts/kafka", "classpath"], text=True).strip()
    policy = ROOT / "tests/support/ManagedPolicy.java"
    subprocess.run(["javac", "-proc:none", "-cp", libraries, "-d", folder / "classes", policy], check=True)
    certificate, key = self_signed(folder)
    (folder / "keystore.pem").write_text(key.read_text() + certificate.read_text())
    broker, secured, keys = Broker(folder / "broker"), f"127.0.0.1:{free_port()}", folder / "keys.json"
    listeners, listener = f"PLAINTEXT://{broker.address},SASL_SSL://{secured}", "listener.name.sasl_ssl.oauthbearer"
    with Issuer(tls=(certificate, key)) as issuer, pytest.MonkeyPatch.context() as patch:
        keys.write_text(issuer.key_set)
        broker.properties = {
            "create.topic.policy.class.name": "ManagedPolicy",
            "log.cleaner.backoff.ms": 200,
            "listeners": f"{listeners},CONTROLLER://127.0.0.1:{broker.controller_port}",
            "advertised.listeners": listeners,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "keystore.pem",
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
            "sasl.oauthbearer.expected.audience": AUDIENCE,
            "sasl.oauthbearer.expected.issuer": issuer.url,
            "sasl.oauthbearer.clock.skew.seconds": 0,
            # With this a session ends when its token does.
            "connections.max.reauth.ms": 3_600_000,
            f"{listener}.sasl.jaas.config": f"{OAUTH}.OAuthBearerLoginModule required;",
            f"{listener}.sasl.server.callback.handler.class": f"{OAUTH}.OAuthBearerValidatorCallbackHandler",
        }
        patch.setenv("KAFKA_CLASSPATH", str(folder / "classes"))
        patch.setenv("JAVA_TOOL_OPTIONS", f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}")
        with broker:
            yield SimpleNamespace(broker=broker, secured=secured, certificate=certificate, issuer=issuer)


@pytest.fixture(scope="module")
def kafka(cluster):
    return Kafka(cluster.broker.address)


@pytest.fixture
def login(cluster):
    """The configuration that logs in with a token, with some settings changed or, as None, left out."""
    settings = {
        "security.protocol": "SASL_SSL",
        "ssl.ca.location": cluster.certificate,
        "https.ca.location": cluster.certificate,
        "sasl.mechanism": "OAUTHBEARER",
        "sasl.oauthbearer.method": "oidc",
        "sasl.oauthbearer.token.endpoint.url": cluster.issuer.url,
        "sasl.oauthbearer.client.id": CLIENT_ID,
        "sasl.oauthbearer.client.secret": SECRET,
        "sasl.oauthbearer.scope": SCOPE,
        "sasl.oauthbearer.extensions": "logicalCluster=lkc-1,identityPoolId=pool-1",
    }
    cluster.issuer.lifetime, cluster.issuer.is_down = 300, False
    cluster.issuer.tokens.clear()
    return lambda changes: {
        "brokers": cluster.secured,
        "kafka": {key: value for key, value in (settings | changes).items() if value is not None},
    }


def publish(space, *people):
    space.send("policies", events.policy())
    space.send("consents", *map(events.given, people))
    space.request("news")
    space.settle("news")


def doctor(assent, *flags):
    findings = json.loads(assent("doctor", "--json", *flags, check=False).stdout)
    return {finding["check"]: (finding["verdict"], finding["detail"]) for finding in findings}


def test_bounded_settings_are_adapted_to_and_the_doctor_tells_the_erasure_time(space, serve, assent):
    space.prefix = f"bounded-{space.prefix}"
    verdict, detail = doctor(assent, *space.flags)[f"topic {space.topic('manifests')}"]
    assert verdict == "warning" and "takes max.compaction.lag.ms=604800000" in detail and "about 8 days" in detail
    assert not [topic for topic in space.kafka.topics() if topic.startswith(space.prefix)]

    service = serve().ready()
    publish(space, 1, 2)
    assert space.people("news") == {"1", "2"}
    until(lambda: space.topic("instances") in space.kafka.topics(), "the instances topic")
    for name in ("manifests", "instances"):
        assert space.kafka.settings(space.topic(name))["segment.bytes"] == str(50 << 20)
    settings = space.kafka.settings(space.topic("dataset.news"))
    assert [int(settings[key]) for key in ("max.compaction.lag.ms", "delete.retention.ms")] == [7 * DAY_MS, 14 * DAY_MS]
    verdict, detail = doctor(assent, "--config", service.config_file)[f"topic {space.topic('dataset.news')}"]
    assert verdict == "warning" and "about 8 days" in detail and "about 8 days" in service.log


def test_with_no_compaction_lag_a_withdrawn_row_still_leaves_the_disk(space, serve, assent, cluster):
    space.prefix = f"lagless-{space.prefix}"
    service = serve(service={"max_compaction_lag": "1s", "slots": 1}).ready()
    publish(space, *range(1, 21))
    folder = cluster.broker.folder / "data" / f"{space.topic('dataset.news')}-0"

    def is_in_the_log():
        return any(b"user_7@" in (record.value or b"") for record in space.records("news"))

    # Once the rows are clean, one tombstone is too small a part of the log for Kafka to clean it by default.
    checkpoint = folder.parent / "cleaner-offset-checkpoint"
    until(lambda: f"{space.topic('dataset.news')} 0 " in checkpoint.read_text(), "a first compaction")
    assert is_in_the_log()
    space.send("consents", events.withdrawn(7))
    until(lambda: not is_in_the_log(), "the row to be compacted away", every=0.3)
    assert f"topic {space.topic('dataset.news')}" not in doctor(assent, "--config", service.config_file)


def test_a_cluster_with_no_compaction_is_refused_in_its_own_words(space, serve, assent):
    space.prefix = f"uncompacted-{space.prefix}"
    verdict, detail = doctor(assent, *space.flags)[f"topic {space.topic('manifests')}"]
    assert verdict == "problem" and "this plan has no compaction" in detail
    service = serve()
    assert service.wait() == 1 and "this plan has no compaction" in service.log


def test_settings_for_large_records_and_slow_links_fit_every_client(space, serve):
    settings = {"message.max.bytes": 2 << 20, "socket.timeout.ms": 60_000, "reconnect.backoff.ms": 1500}
    serve(kafka=settings | {"delivery.timeout.ms": 120_000, "compression.codec": "zstd"}).ready()
    publish(space, 1)
    assert space.people("news") == {"1"}


@pytest.mark.parametrize("publisher", ["direct", "librdkafka"])
def test_every_client_logs_in_and_outlives_its_token(space, serve, assent, login, cluster, tmp_path, publisher):
    issuer = cluster.issuer
    issuer.lifetime = 4
    service = serve(**login({}), service={"publisher": publisher, "slots": 1}).ready()
    config = ["--config", service.config_file]
    publish(space, 1, 2, 3)
    time.sleep(max(issuer.tokens.values()) - time.time())

    assent("send", "consents", events.write_events(tmp_path / "no.jsonl", [events.withdrawn(1)]), *config)
    space.settle("news")
    assert space.people("news") == {"2", "3"}
    assert {check: found for check, found in doctor(assent, *config).items() if found[0] != "ok"} == {}
    service.stop()
    assert not [secret for secret in (SECRET, *issuer.tokens) if secret in service.log]


def test_the_service_waits_for_an_issuer_that_is_down_and_then_needs_one_token(space, serve, login, cluster):
    cluster.issuer.is_down = True
    service = serve(**login({}))
    until(lambda: "the token issuer" in service.log and "503" in service.log, lambda: f"the cause:\n{service.log}")
    cluster.issuer.is_down = False
    service.ready()
    publish(space, 1)
    assert space.people("news") == {"1"} and len(cluster.issuer.tokens) == 1


@pytest.mark.parametrize(
    ("setting", "value", "named"),
    [
        ("sasl.oauthbearer.client.secret", "not-the-s3cret", "401 invalid_client"),
        ("https.ca.location", None, "certificate"),
        ("sasl.oauthbearer.method", None, "no source of tokens"),
    ],
)
def test_the_doctor_names_a_login_that_cannot_work(assent, login, tmp_path, setting, value, named):
    (tmp_path / "assent.toml").write_text(binary.toml(login({setting: value})))
    verdict, detail = doctor(assent)["brokers"]
    assert verdict == "problem" and named in detail and "s3cret" not in detail and "Basic" not in detail


def test_with_no_authority_named_the_systems_are_trusted(space, assent, login, cluster, tmp_path, monkeypatch):
    for variable in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(variable, raising=False)
    config = login({"ssl.ca.location": None, "debug": "security"})
    (tmp_path / "assent.toml").write_text(binary.toml(config | {"topic_prefix": space.prefix}))
    assert assent("datasets", env={"SSL_CERT_FILE": str(cluster.certificate)}).returncode == 0

    # The test's certificate is not among the system's, so only the log can show that those are loaded.
    service = Service(tmp_path / "service", config, env={"ASSENT_LOG": "librdkafka=debug"}).start()
    try:
        until(lambda: "certificate verify failed" in service.log, lambda: f"distrust:\n{service.log}")
    finally:
        service.kill()
    assert re.search(r"CACERTS.*location for kafka to ./", service.log), service.log
