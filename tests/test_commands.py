"""`run`, `request`, `cancel`, `datasets` and `doctor`, on real Kafka."""

import json
import signal
import socket
import time

import pytest

from support import events
from support.broker import free_port
from support.registry import Registry
from support.space import LOG_SETTINGS

STRUCTURE = """
    @prefix qb: <http://purl.org/linked-data/cube#> .
    @base <http://data.example.com/> .
    <dsd> a qb:DataStructureDefinition ; qb:component _:a, _:b .
    _:a qb:dimension <http://purl.org/dc/terms/identifier> .
    _:b qb:measure <http://xmlns.com/foaf/0.1/mbox> .
"""
# It has a blank node of the same name as one in the structure, which must stay another node.
ANNOTATIONS = """
    @prefix ont: <https://w3id.org/consent-mapping-jit#> .
    @prefix rr: <http://www.w3.org/ns/r2rml#> .
    <dsd> rr:tableName "elsewhere" ; ont:forPolicy "shop" ; ont:forPurpose "newsletter" .
    <http://purl.org/dc/terms/identifier> rr:template "http://data.example.com/user/{id}" .
    <http://xmlns.com/foaf/0.1/mbox> rr:template "mailto:{email}" .
    _:a <http://purl.org/linked-data/cube#measure> <unmapped> .
"""


@pytest.fixture
def command(assent, space, tmp_path):
    (tmp_path / "news.ttl").write_text(events.dsd())
    return lambda *arguments, **options: assent(*arguments, *space.flags, **options)


@pytest.fixture
def service(serve, space):
    service = serve(service={"slots": 2}).ready()
    space.send("policies", events.policy())
    space.send("consents", events.given(1), events.given(2), events.withdrawn(3))
    return service


def failure(result):
    assert (result.returncode, result.stdout) == (1, ""), result.stderr
    return result.stderr


def examine(command, *flags, **options):
    result = command("doctor", "--json", *flags, check=False, **options)
    found = {finding["check"]: (finding["verdict"], finding["detail"]) for finding in json.loads(result.stdout)}
    assert result.returncode == any(verdict == "problem" for verdict, _ in found.values())
    return found


def test_a_dataset_is_requested_listed_and_cancelled(command, space, service):
    answer = command("request", "news", "--dsd", "news.ttl", "--wait").stdout
    assert space.people("news") == {"1", "2"}
    assert "READY" in answer
    assert "17 no consent, 1 withdrawn" in answer

    row = command("datasets").stdout.splitlines()[1]
    assert row.split()[:7] == ["news", "READY", "2", "18", "shop", "v1", "newsletter"]
    (summary,) = json.loads(command("datasets", "--json").stdout)
    assert (summary["topic"], summary["partitions"]) == (space.topic("dataset.news"), 2)
    assert examine(command)["dataset news"] == ("ok", "READY with 2 observations")

    assert "no dataset called nwes" in failure(command("cancel", "nwes", check=False))
    assert "CANCELLED" in command("cancel", "news", "--wait").stdout
    assert space.people("news") == set()


def test_waiting_is_for_this_request_and_not_the_one_it_replaces(command, space, service):
    command("request", "news", "--dsd", "news.ttl", "--wait")
    command("request", "news", "--dsd", "news.ttl", "--format", "ntriples", "--wait")
    assert [value[:1] for value in space.content("news").values()] == [b"<", b"<"]

    error = failure(command("request", "news", "--dsd", "news.ttl", "--source", "absent", "--wait", check=False))
    assert "FAILED" in error
    assert "absent" in error
    assert "absent" in command("datasets").stdout
    assert examine(command)["dataset news"][0] == "problem"


def test_a_request_merges_its_files_and_takes_a_source_and_an_end(command, space, service, tmp_path):
    (tmp_path / "structure.ttl").write_text(STRUCTURE, encoding="utf-16")
    (tmp_path / "annotations.ttl").write_text(ANNOTATIONS)
    request = ["request", "news", "--dsd", "structure.ttl", "--dsd", "annotations.ttl", "--source", "customers"]

    command(*request, "--until", "2999-01-01 01:00", "--wait", env={"ASSENT_TIME_ZONE": "+01:00"})
    assert space.people("news") == {"1", "2"}
    assert json.loads(space.kafka.read(space.topic("requests"))[0].value)["until"] == "2999-01-01T00:00:00Z"

    command(*request, "--until", events.rfc3339(time.time() + 3))
    space.settle("news", "CANCELLED")
    assert space.people("news") == set()


@pytest.mark.parametrize(
    ("dsd", "flags", "expected"),
    [
        (events.dsd().replace('ont:forPurpose "newsletter" ;', ""), [], "bad.ttl: the DSD names no purpose"),
        ("<a> <b>", [], "bad.ttl: the DSD is not valid Turtle"),
        (events.dsd().replace('tableName "customers"', 'sqlQuery "SELECT 1"'), [], "--source"),
        (events.dsd(), ["--until", "2020-01-01"], "has passed"),
        (events.dsd(), ["--source", "customers=customers.csv"], "only a source's name"),
    ],
    ids=["purpose", "syntax", "query", "until", "path"],
)
def test_a_bad_request_is_not_sent(command, space, tmp_path, dsd, flags, expected):
    (tmp_path / "bad.ttl").write_text(dsd)
    result = command("request", "news", "--dsd", "bad.ttl", *flags, check=False)
    assert result.returncode != 0
    assert expected in result.stderr
    assert space.topic("requests") not in space.kafka.topics()


def test_a_request_ahead_of_the_service_makes_the_topics_rightly_and_is_pending(command, space):
    waited = command("request", "news", "--dsd", "news.ttl", "--wait", "--timeout", "200ms", check=False)
    assert "is `assent run` up" in failure(waited)
    assert command("datasets").stdout.splitlines()[1].split()[:2] == ["news", "PENDING"]
    assert space.kafka.settings(space.topic("consents")).items() >= LOG_SETTINGS.items()


def test_the_doctor_says_what_to_mend_and_changes_nothing(command, space, customers, tmp_path):
    space.kafka.create(space.topic("consents"), 1, {"retention.ms": "60000"})
    space.kafka.create(space.topic("policies"), 2, LOG_SETTINGS)
    space.kafka.create(space.topic("manifests"))
    sources = [f"good={customers}", "gone=gone.csv", f"rows=kafka:{space.topic('rows')}"]
    flags = [part for source in sources for part in ("--source", source)] + ["--state-dir", customers / "state"]

    with Registry(login=("assent", "right")) as registry:
        (tmp_path / "assent.toml").write_text(f'[registry]\nurl = "{registry.url}"\nusername = "assent"')
        found = examine(command, *flags, env={"ASSENT_REGISTRY__PASSWORD": "wrong"})
        assert examine(command, env={"ASSENT_REGISTRY__PASSWORD": "right"})["registry"][0] == "ok"

    problems = {check: detail for check, (verdict, detail) in found.items() if verdict == "problem"}
    remedies = {
        "state folder": "--state-dir",
        f"topic {space.topic('consents')}": "retention.ms=-1",
        f"topic {space.topic('policies')}": "one partition",
        f"topic {space.topic('manifests')}": "cleanup.policy=compact",
        "registry": "password",
        "source gone": "gone.csv",
        "source rows": "does not exist",
    }
    assert problems.keys() == remedies.keys()
    assert all(remedy in problems[check] for check, remedy in remedies.items()), problems
    assert sum(topic.startswith(space.prefix) for topic in space.kafka.topics()) == 3


def test_while_kafka_is_down_the_service_is_alive_but_not_ready_and_the_doctor_says_so(assent, serve):
    nowhere = f"127.0.0.1:{free_port()}"
    service = serve(brokers=nowhere, log_format="json")
    assert (service.get("/healthz")[0], service.get("/readyz")[0]) == (200, 503)

    result = assent("doctor", "--brokers", nowhere, check=False)
    assert result.returncode == 1
    assert any(line.startswith("PROBLEM  brokers") and nowhere in line for line in result.stdout.splitlines())
    assert 1 <= result.stderr.count("Connection refused") <= 5

    service.stop()
    assert all(json.loads(line).keys() >= {"timestamp", "level", "message"} for line in service.log.splitlines())


def test_ctrl_c_stops_the_service_cleanly(service):
    service.process.send_signal(signal.SIGINT)
    assert service.wait() == 0


def test_a_port_that_is_taken_is_named(serve):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        service = serve(listen=address)
        assert service.wait() == 1
    assert f"cannot listen on {address}" in service.log
