"""With `erasable_log`, a search of the broker's files and the state folders finds nothing of an erased person."""

import json
import os
import shutil
import time
from pathlib import Path
from random import Random

import pytest

from faults.search import search
from faults.world import own_broker
from support import binary, events
from support.events import erased, given, link, withdrawn
from support.kafka import Kafka
from support.wait import until

PERSON, ADDRESS, BYSTANDER = "zq7-erased-x91k", "wv3-mailbox-t27c@example.org", "zq7-bystander-m44p"
EVIDENCE = {"event_id": "receipt-kx83jq", "given_by": "guardian-pw62vd", "source": "form-ty55rn"}
TRACES = {PERSON, ADDRESS, *EVIDENCE.values(), "later-no-hh41"}
SECRET = "a-secret-for-the-tests-only"
PLAIN = {"erasure_delay": "2s", "max_compaction_lag": "2s", "session_timeout": "2s"}
ERASABLE = PLAIN | {"erasable_log": True, "erasure_secret": SECRET}
OPAQUE = events.dsd().replace("ont:forPolicy", "<urn:assent:vocabulary:opaqueKeys> true ; ont:forPolicy")


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """It deletes trimmed segments at once, and stores records uncompressed, so that a search can find them."""
    broker = own_broker(tmp_path_factory.mktemp("broker"))
    broker.properties |= {
        "compression.type": "uncompressed",
        "log.retention.check.interval.ms": 500,
        "log.initial.task.delay.ms": 500,
        "log.segment.delete.delay.ms": 100,
    }
    with broker:
        yield broker


@pytest.fixture(scope="module")
def kafka(broker):
    return Kafka(broker.address)


@pytest.fixture
def customers(tmp_path):
    return events.write_table(tmp_path / "customers.csv", events.addresses([PERSON, BYSTANDER, *range(40)]))


@pytest.fixture
def command(assent, space, tmp_path):
    def run(*arguments, service=ERASABLE, **options):
        (tmp_path / "command.toml").write_text(binary.toml(space.config | {"service": service}))
        return assent(*arguments, "--config", tmp_path / "command.toml", **options)

    return run


@pytest.fixture
def holders(broker, space):
    """The topics whose files have any of the needles."""

    def find(needles=TRACES):
        partitions = (broker.folder / "data").glob(f"{space.prefix}.*")
        names = (path.name for path in partitions if search(path, needles))
        return {name.removeprefix(f"{space.prefix}.").rsplit("-", 1)[0] for name in names}

    return find


def erasure(command):
    return json.loads(command("trace", PERSON, "--json", check=False).stdout)["erasure"]


def erase(space, command):
    space.send("consents", erased(PERSON))
    until(lambda: erasure(command)["complete"], lambda: f"the erasure: {erasure(command)}", every=0.5)


def archived(kafka, space):
    states = [json.loads(own.value) for own in kafka.read(space.topic("archive")) if own.key == b"state"]
    return dict(enumerate(own["next"] for state in states[-1:] for own in state["moved"].get("consents", [])))


def answers(service, people):
    """Without the time of the question."""

    def answer(route, person):
        status, text = service.ready().get(f"/v1/{route}?subject={person}&as_of=2099-01-01")
        assert status == 200, text
        return json.loads(text)

    return {person: answer("explain", person) for person in people}


def start_with_history(serve, space, service=ERASABLE):
    instance = serve(service=service).ready()
    space.send("policies", events.policy())
    space.request("news", OPAQUE if service is ERASABLE else None)
    grant = given(PERSON, **EVIDENCE)
    space.send("consents", grant, given(BYSTANDER), *map(given, range(5)), partition=0)
    space.send("consents", withdrawn(1), partition=1)
    space.settle("news")
    assert space.people("news") == {PERSON, BYSTANDER, "0", "2", "3", "4"}
    return instance, grant


def test_the_persons_bytes_are_there_before_and_not_after(serve, space, command, holders, kafka):
    first, grant = start_with_history(serve, space)
    seen = holders()
    away = serve(service=ERASABLE).ready()
    space.send("links", link(PERSON, ADDRESS, verified=True), link(2, "own@example.org"), link(PERSON, "undefined"))
    space.send("consents", given(ADDRESS, purpose="ads"), withdrawn("own@example.org"))
    space.send("consents", events.consent(PERSON, "maybe"), events.consent(3, "maybe"))
    everywhere = {"consents", "links", "archive", "dead-letters", "dataset.news"}
    until(lambda: seen.update(holders()) or seen == everywhere, lambda: f"the person to be in more than {seen}")
    away.stop()
    assert search(away.state_dir, TRACES) >= {PERSON, ADDRESS, *EVIDENCE.values()}

    erase(space, command)
    space.send("consents", withdrawn(PERSON, source="https://example.org/later-no-hh41"), grant, withdrawn(4))
    until(lambda: not holders(), lambda: f"the person to leave {holders()}", every=0.5)
    until(lambda: not search(first.state_dir, TRACES), "the view to be rewritten")
    assert holders([BYSTANDER]) == {"archive", "dataset.news"}
    assert not any(SECRET.encode() in (own.value or b"") for own in kafka.read(space.topic("instances")))
    assert "was complete by" in command("trace", PERSON, check=False).stdout
    assert first.metric("assent_erasure_overdue_seconds") == 0

    people = [PERSON, ADDRESS, BYSTANDER, *range(5)]
    followed = answers(first, people)
    first.stop()
    kafka.delete(space.topic("dead-letters"))
    rebuilt = serve(service=ERASABLE)
    for instance in (rebuilt, away.start()):
        until(lambda own=instance: answers(own, people) == followed, lambda own=instance: answers(own, people))
        until(lambda own=instance: not search(own.state_dir, TRACES), "the view to be rewritten")
    for person in people:
        explained = json.loads(command("explain", person, "--json", "--as-of", "2099-01-01").stdout)
        assert explained["history"] == followed[person]["history"]
    until(lambda: "maybe" in str(kafka.read(space.topic("dead-letters"))), "the open letter to come from the archive")

    space.send("consents", grant | {"registered_on": events.rfc3339(time.time())})
    space.settle("news")
    assert space.people("news") == {BYSTANDER, "0"}
    space.send("consents", given(PERSON))
    space.settle("news")
    assert space.people("news") == {PERSON, BYSTANDER, "0"}


def test_it_can_be_turned_on_later_and_then_refuses_all_who_cannot_read_it(serve, space, command, holders):
    instance, _ = start_with_history(serve, space, PLAIN)
    space.send("consents", erased(PERSON))
    space.settle("news")
    instance.stop()
    instance.config["service"] = ERASABLE
    instance.start()
    until(lambda: holders() == {"dataset.news"}, lambda: f"only the tombstone's key, not {holders()}", every=0.5)
    assert space.people("news") == {BYSTANDER, "0", "2", "3", "4"}
    assert not (instance.state_dir / "view").exists()
    instance.stop()
    assert "erasures are overdue" in until(
        lambda: "overdue" in (found := command("doctor", check=False).stdout) and found, "doctor to notice", every=1
    )

    other = ERASABLE | {"erasure_secret": "another-secret-for-the-tests"}
    lost = PLAIN | {"erasable_log": True}
    for service, cause in ((PLAIN | {"allow_lossy_log": True}, "is erasable"), (other, "not the one"), (lost, "needs")):
        refused = serve(service=service)
        assert refused.wait() != 0 and cause in refused.log
        assert cause in command("explain", 1, service=service, check=False).stderr
    instance.config["service"] = other
    assert instance.start().wait() != 0 and "another `erasure_secret`" in instance.log

    if "ASSENT_RELEASED_BIN" not in os.environ:
        pytest.skip("ASSENT_RELEASED_BIN is not set, so the release's refusal was not tried")
    released = serve(Path(os.environ["ASSENT_RELEASED_BIN"]), service={"allow_lossy_log": True})
    assert released.wait() != 0 and "cleanup.policy" in released.log


def test_a_backup_keeps_the_erasure_and_is_the_way_on_from_a_lost_secret(serve, space, command, kafka, tmp_path):
    instance, grant = start_with_history(serve, space)
    erase(space, command)
    instance.stop()
    command("backup", "log.jsonl", service=PLAIN)
    assert "belongs to the log" in command("restore", "log.jsonl", check=False).stderr

    def restore(*flags, service):
        space.delete_topics()
        space.__init__(kafka)
        shutil.rmtree(instance.state_dir, ignore_errors=True)
        command("restore", "log.jsonl", *flags, service=service)
        space.send("consents", grant | {"registered_on": events.rfc3339(time.time())})
        instance.config |= space.config | {"service": service}
        instance.start()
        space.settle("news")
        instance.stop()
        return space.people("news")

    assert restore(service=ERASABLE) == {BYSTANDER, "0", "2", "3", "4"}
    other = ERASABLE | {"erasure_secret": "another-secret-for-the-tests"}
    assert "--forget-erased" in command("restore", "log.jsonl", service=other, check=False).stderr
    assert restore("--forget-erased", service=other) == {PERSON, BYSTANDER, "0", "2", "3", "4"}


def test_inputs_may_have_a_retention_and_a_loss_is_still_refused(serve, space, kafka, command):
    for name, partitions in {"consents": 2, "policies": 1, "requests": 1}.items():
        kafka.create(space.topic(name), partitions, {"retention.ms": "3600000"})
    instance, _ = start_with_history(serve, space)
    oversized = json.dumps(withdrawn(2) | {"padding": "x" * 995_000}).encode()
    space.send("consents", oversized, key="2")
    space.send("consents", given(5), partition=0)
    until(lambda: archived(kafka, space) == kafka.ends(space.topic("consents")), "the archive to have them")
    instance.stop()

    def expire(name):
        kafka.configure(space.topic(name), {"retention.ms": "1"})
        until(lambda: not kafka.read(space.topic(name)), f"the {name} to expire", every=0.3)
        kafka.configure(space.topic(name), {"retention.ms": "3600000"})

    for name in ("consents", "policies", "requests"):
        expire(name)
    rebuilt = serve(service=ERASABLE).ready()
    space.send("consents", given(6))
    space.settle("news")
    assert space.people("news") == {PERSON, BYSTANDER, "0", "3", "4", "5", "6"}
    assert "READY" in command("datasets").stdout

    rebuilt.stop()
    space.send("consents", withdrawn(0))
    expire("consents")
    assert rebuilt.start().wait() != 0 and "has lost records" in rebuilt.log
    assert "has lost records" in command("explain", 0, check=False).stderr


def test_crashes_and_takeovers_lose_nothing_and_bring_nothing_back(serve, space, command, holders):
    rng, (first, _) = Random(20), start_with_history(serve, space)
    instances = [first, serve(service=ERASABLE | {"publisher": "librdkafka"})]
    names = [f"{PERSON}-{number}-" for number in range(8)]
    space.send("consents", *(given(name, event_id=f"id-of-{name}") for name in names))
    for number, name in enumerate(names):
        others = [given(f"other-{number}-{index}") for index in range(2000)]
        space.send("consents", *others, given(10 + number), erased(name))
        space.send("consents", given(name, event_id=f"id-of-{name}"))
        time.sleep(rng.uniform(0, 3))
        victim = instances[number % 2]
        victim.kill()
        victim.start()
    until(lambda: not holders(names), lambda: f"the people to leave {holders(names)}", every=0.5)
    for instance in instances:
        until(lambda own=instance: not search(own.state_dir, names), "the view to be rewritten")
        instance.kill()

    rebuilt = serve(service=ERASABLE).ready()
    assert rebuilt.metric("assent_consents_total", status="given") == 8 * 2001 + 7
    space.send("consents", *(given(name, event_id=f"id-of-{name}") for name in names))
    space.settle("news")
    assert space.people("news") == {PERSON, BYSTANDER, "0", "2", "3", "4", *map(str, range(10, 18))}
    for name in names:
        assert [own["status"] for own in answers(rebuilt, [name])[name]["history"]] == ["ERASED"]
