"""A restored log gives the same decisions, although its records have other offsets."""

import json
import shutil
import time

import pytest

from support import events
from support.events import given, policy, withdrawn
from support.space import INPUTS, LOG_SETTINGS
from support.wait import PATIENCE, until


@pytest.fixture
def command(assent, space):
    return lambda *arguments, **options: assent(*arguments, *space.flags, **options)


def leave_gap(space, kafka):
    producer = kafka.producer(transactional_id=space.topic("form"))
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    producer.produce(space.topic("consents"), json.dumps(given(20)), partition=0)
    producer.flush(PATIENCE)
    producer.abort_transaction(PATIENCE)


def explained(command, person):
    """Without what a restore may change."""
    explanation = json.loads(command("explain", person, "--json").stdout)
    history = [(one["status"], one["registered_on"], one["origin"]["arrived"]) for one in explanation["history"]]
    return (
        history,
        [one["reason"] for one in explanation["decisions"]],
        [one["voided_at"] for one in explanation.get("voided", [])],
    )


@pytest.fixture
def backed_up(space, serve, kafka, command):
    """The stopped service of a log in which arrival times, a dismissal and a void by offset all decide something."""
    service = serve().ready()
    space.send("policies", policy())
    space.request("newsletter")
    leave_gap(space, kafka)
    space.send("consents", given(1, at=time.time() + 3600), *map(given, range(2, 7)), partition=0)
    time.sleep(0.01)
    space.send("consents", withdrawn(1), partition=1)
    space.send("consents", None, key="6")
    time.sleep(0.01)
    space.send("consents", given(6))
    leave_gap(space, kafka)
    bad = [events.consent(person, "maybe") for person in (2, 3, 4)]
    places = space.send("consents", *bad, given(7), given(8), given(9), partition=0)
    until(lambda: len(json.loads(command("dead-letters", "list", "--json").stdout)) == 3, "the letters")
    command("dead-letters", "dismiss", f"consents/0/{places[0][1]}")
    command("void", "consents", "--offsets", f"0:{places[3][1]}", "--reason", "test data")
    space.settle("newsletter")
    assert space.people("newsletter") == {"2", "5", "6", "8", "9"}
    command("backup", "log.jsonl")
    service.stop()
    shutil.rmtree(service.state_dir)
    return service


def lose(space, kafka, *names):
    kafka.delete(*map(space.topic, names))
    until(lambda: not set(map(space.topic, names)) & set(kafka.topics()), "the topics to go")
    space.reconnect()


def test_a_restored_log_gives_the_same_decisions_and_histories(space, kafka, command, backed_up):
    before, ends = [explained(command, person) for person in range(1, 10)], kafka.ends(space.topic("consents"))
    written = len(space.records("newsletter"))
    lose(space, kafka, *INPUTS)
    command("restore", "log.jsonl")
    assert kafka.ends(space.topic("consents"))[0] < ends[0]
    assert all(kafka.settings(space.topic(name)).items() >= LOG_SETTINGS.items() for name in INPUTS)
    assert [explained(command, person) for person in range(1, 10)] == before
    backed_up.start().ready()
    space.send("consents", withdrawn(9))
    until(lambda: space.people("newsletter") == {"2", "5", "6", "8"}, "the withdrawal")
    space.settle("newsletter")
    assert len(space.records("newsletter")) == written + 1


def test_what_was_sent_since_the_loss_is_kept(space, kafka, command, backed_up):
    lose(space, kafka, "consents")
    kafka.create(space.topic("consents"), 4, LOG_SETTINGS)
    space.send("consents", withdrawn(5), *map(given, range(30, 40)), partition=0)
    assert "--append" in command("restore", "log.jsonl", check=False).stderr
    assert "a void chooses" in command("restore", "log.jsonl", "--append", check=False).stderr
    lose(space, kafka, "policies")
    command("restore", "log.jsonl", "--append")
    backed_up.start().ready()
    until(lambda: space.people("newsletter") == {"2", "6", "8", "9"}, "the withdrawal")
    space.settle("newsletter")
    assert space.people("newsletter") == {"2", "6", "8", "9"}


def test_nothing_is_restored_from_a_damaged_file_or_beside_a_running_instance(space, serve, kafka, command, tmp_path):
    service = serve().ready()
    space.send("consents", given(1), withdrawn(1))
    lines = command("backup", "-").stdout.splitlines(keepends=True)
    for kept, cause in [
        (lines[:-1], "cut off"),
        (lines[:1] + lines[2:], "counts other records"),
        (lines[1:], "line 1"),
        (lines, "instance is running"),
    ]:
        (tmp_path / "log.jsonl").write_text("".join(kept))
        assert cause in command("restore", "log.jsonl", "--append", check=False).stderr
    assert len(kafka.read(space.topic("consents"))) == 2
    service.stop()
    service.start().ready()


def test_no_instance_starts_after_a_restore_that_was_interrupted(space, serve, kafka, command):
    service = serve().ready()
    command("backup", "log.jsonl")
    service.stop()
    space.send("instances", b"true", key="restore")
    service.start()
    until(lambda: "restore is under way" in service.log, lambda: service.log)
    assert service.get("/readyz")[0] == 503
    command("restore", "log.jsonl")
    service.ready()
