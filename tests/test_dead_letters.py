"""Holds, and `assent dead-letters`, across instances and rebuilds."""

import json
import shutil
import time

import pytest

from support import events
from support.wait import until

A_YEAR = 365 * 86_400


@pytest.fixture
def letters(assent, space):
    return lambda *arguments, **options: assent("dead-letters", *arguments, *space.flags, **options)


@pytest.fixture
def first(serve, space):
    """An instance that publishes the people 1 to 4 as `news`."""
    service = serve(service={"slots": 2}).ready()
    space.send("policies", events.policy())
    space.send("consents", *(events.given(person, at=time.time() - 60) for person in range(1, 5)))
    space.request("news")
    assert published(space) == {"1", "2", "3", "4"}
    return service


def published(space):
    space.settle("news")
    return space.people("news")


def listed(letters, count):
    def found():
        open_letters = json.loads(letters("list", "--json").stdout)
        return len(open_letters) == count and [{letter["id"]: letter for letter in open_letters}]

    return until(found, f"{count} open dead letters")[0]


def spoil(space, value, topic="consents", **options):
    """Sends an unreadable record, and returns the id of its dead letter."""
    ((partition, offset),) = space.send(topic, value, **options)
    return f"{topic}/{partition}/{offset}"


def await_held(services, people):
    for service in services:
        until(lambda: service.metric("assent_people_held") == people, f"{people} people to be held")  # noqa: B023


def test_every_instance_and_every_rebuild_agrees_on_the_outcome(letters, serve, space, first, tmp_path):
    second = serve(service={"slots": 2}).ready()
    corrected = spoil(space, events.consent(1, "WITHDRAWM"))
    dismissed = spoil(space, b"\xff\x00 no event", key="2")
    left_open = spoil(space, b'{"subject": "3", "stat')
    nobodys = spoil(space, b"")

    assert published(space) == {"4"}
    holds = {id: letter["holds"] for id, letter in listed(letters, 4).items()}
    assert holds == {corrected: True, dismissed: True, left_open: True, nobodys: False}
    assert letters("show", dismissed, text=False).stdout == b"\xff\x00 no event"
    await_held([first, second], 3)

    (tmp_path / "event.json").write_text(letters("show", corrected).stdout.replace("WITHDRAWM", "WITHDRAWN"))
    letters("correct", corrected, "event.json")
    letters("dismiss", dismissed, nobodys)
    assert published(space) == {"2", "4"}
    assert listed(letters, 1).keys() == {left_open}
    await_held([first, second], 1)

    before = space.kafka.read(space.topic("dead-letters")), len(space.records("news"))
    for service in (first, second):
        service.stop()
    shutil.rmtree(first.state_dir)
    restarted = time.time()
    first.start().ready()
    space.settle("news", as_of=restarted)
    await_held([first], 1)
    assert (space.kafka.read(space.topic("dead-letters")), len(space.records("news"))) == before
    assert sum(record.value is not None for record in before[0]) == 4


def test_a_corrected_yes_counts_no_later_than_the_unreadable_record(letters, space, first, tmp_path):
    spoilt = {person: spoil(space, events.consent(person, "YES")) for person in (5, 6)}
    arrived = listed(letters, 2)[spoilt[5]]["arrived"]
    space.send("consents", events.withdrawn(5))

    for person, id in spoilt.items():
        letters("correct", id, "-", input=json.dumps(events.given(person, at=time.time() + A_YEAR)))

    assert published(space) == {"1", "2", "3", "4", "6"}
    corrections = [record for record in space.kafka.read(space.topic("consents")) if record.key == b"5"]
    assert [json.loads(record.value)["registered_on"] for record in corrections] == [arrived]


def test_a_mistake_leaves_the_hold_in_place(letters, space, first, tmp_path):
    held = spoil(space, events.consent(1, "MAYBE"))
    policy = spoil(space, b"no policy", topic="policies")
    listed(letters, 2)
    ends = space.kafka.ends(space.topic("consents"))
    events.write_events(tmp_path / "bad.jsonl", [events.withdrawn(1), events.consent(1, "PERHAPS")])
    events.write_events(tmp_path / "good.jsonl", [events.withdrawn(1)])

    for arguments, expected in [
        (["correct", held, "bad.jsonl"], "bad.jsonl, line 2"),
        (["correct", policy, "good.jsonl"], "not a consent event"),
        (["correct", "consents/0/999", "good.jsonl"], "not an open dead letter"),
        (["dismiss", held, "consents/0/999"], "consents/0/999 is not an open dead letter"),
        (["dismiss", "12"], "like consents/0/12"),
    ]:
        result = letters(*arguments, check=False)
        assert result.returncode != 0
        assert expected in result.stderr
    assert space.kafka.ends(space.topic("consents")) == ends
    assert "only 1 of 2" in letters("list", "--limit", "1").stderr

    letters("dismiss", policy)
    assert listed(letters, 1).keys() == {held}
    assert letters().stdout.splitlines()[1].split()[::2][:2] == [held, "yes"]
    assert published(space) == {"2", "3", "4"}
