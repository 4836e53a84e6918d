"""From a no to the consumer groups that have committed past its tombstones, on real Kafka."""

import json
import re
import time

import pytest

from support import events
from support.api import Api
from support.wait import PATIENCE, until


@pytest.fixture
def service(serve, space):
    service = serve().ready()
    space.send("policies", events.policy())
    space.send("consents", *(events.given(person, at=time.time() - 60) for person in range(1, 11)))
    space.request("news")
    space.settle("news")
    return service


@pytest.fixture
def trace(assent, service):
    """The command's answer, which the API must give too."""

    def without_times(answer):
        return re.sub(r'"last_seen": "[^"]*"', "", json.dumps(answer, sort_keys=True))

    def ask(subject):
        result = assent("trace", subject, "--json", "--config", service.config_file, check=False)
        answer = json.loads(result.stdout)
        assert result.returncode == (0 if answer["complete"] else 3)
        assert without_times(Api(service.url).get("/v1/trace", subject=subject)) == without_times(answer)
        return answer

    return ask


def delivery(answer, dataset="news", no=-1):
    (found,) = [own for own in answer["noes"][no]["datasets"] if own["dataset"] == dataset]
    return found


def groups(answer):
    return {own["group"].rsplit(".", 1)[1]: own["state"] for own in delivery(answer)["groups"]}


def tombstones(space, dataset="news"):
    return [(record.partition, record.offset) for record in space.records(dataset) if record.value is None]


def places(found):
    return [(own["partition"], own["offset"]) for own in found["removals"]]


def test_a_removal_has_arrived_once_every_group_has_committed_past_it(trace, space, kafka, assent, service):
    topic, mailer, sink = space.topic("dataset.news"), space.topic("mailer"), space.topic("sink")
    before = kafka.ends(topic)
    ((partition, offset),) = space.send("consents", events.withdrawn(3))
    space.settle("news")

    answer = trace("3")
    origin = answer["noes"][0]["event"]["origin"]
    assert (origin["partition"], origin["offset"], answer["complete"]) == (partition, offset, False)
    assert (places(delivery(answer)), groups(answer)) == (tombstones(space), {})
    assert "no consumer group is known" in assent("trace", 3, *space.flags, check=False).stdout

    ((partition, offset),) = tombstones(space)
    kafka.commit(mailer, topic)
    kafka.commit(sink, topic, before | {partition: offset})
    assert groups(trace("3")) == {"mailer": "committed", "sink": "behind"}
    until(lambda: service.metric("assent_dataset_unread_removal_seconds", group=sink) > 0, "the unread removal")
    assert service.metric("assent_dataset_unread_removal_seconds", group=mailer) == 0

    kafka.commit(sink, topic, {partition: offset + 1})
    assert trace("3")["complete"] and trace(events.USER + "3")["complete"]
    assert "does not show that the row is deleted" in assent("trace", 3, *space.flags).stdout
    until(lambda: service.metric("assent_dataset_unread_removal_seconds") == 0, "the metric to follow")


def test_a_group_that_vanishes_or_is_expected_counts_until_it_is_retired(trace, space, kafka, assent, service):
    topic, mailer, sink = space.topic("dataset.news"), space.topic("mailer"), space.topic("sink")
    kafka.commit(sink, topic)
    until(lambda: service.metric("assent_dataset_consumer_groups", state="present") == 1, "the service to see it")
    kafka.admin.delete_consumer_groups([sink])[sink].result(PATIENCE)
    space.send("consents", events.withdrawn(3))
    space.settle("news")
    kafka.commit(mailer, topic)
    assert groups(trace("3")) == {"mailer": "committed", "sink": "vanished"}
    until(lambda: service.metric("assent_dataset_consumer_groups", state="vanished") == 1, "the metric")

    assent("groups", "retire", "news", sink, *space.flags)
    assert trace("3")["complete"]
    assent("groups", "expect", "news", space.topic("script"), *space.flags)
    assert groups(trace("3")) == {"mailer": "committed", "script": "never_seen"}
    kafka.commit(space.topic("script"), topic)
    kafka.commit(sink, topic, {0: 0})
    assert groups(trace("3")) == {"mailer": "committed", "script": "committed", "sink": "behind"}
    listed = json.loads(assent("groups", "--json", *space.flags).stdout)
    assert [own["oldest_unread_removal"] is None for own in listed] == [True, True, False]
    assert "no consumer group of that name" in assent("groups", "retire", "news", "x", *space.flags, check=False).stderr


def test_a_member_that_has_not_committed_is_behind(trace, space, kafka):
    space.send("consents", events.withdrawn(3))
    space.settle("news")
    member = kafka.consumer(group=space.topic("member"))
    try:
        member.subscribe([space.topic("dataset.news")])
        until(lambda: member.poll(0.1) and member.assignment(), "the member to join")
        assert groups(trace("3")) == {"member": "behind"}
    finally:
        member.close()


def test_a_group_that_is_away_for_longer_than_tombstones_are_kept_is_marked(serve, space, kafka, assent):
    service = serve(service={"tombstone_retention": "1s"}).ready()
    topic, sink = space.topic("dataset.news"), space.topic("sink")
    space.send("policies", events.policy())
    space.send("consents", events.given(1))
    space.request("news")
    space.settle("news")
    kafka.commit(sink, topic)
    space.send("consents", events.withdrawn(1))
    until(lambda: service.metric("assent_dataset_consumer_groups", state="missed") == 1, "the mark")
    kafka.commit(sink, topic)
    assert re.search(rf"{sink} +missed", assent("groups", *space.flags).stdout)


def test_a_no_under_an_address_or_a_linked_name_is_followed_from_either_end(trace, space, kafka):
    space.send("links", events.link(5, "+15555550105", at=time.time() - 30))
    for name, person in [("user_4@example.org", "4"), ("+15555550105", "5")]:
        earlier = tombstones(space)
        space.send("consents", events.withdrawn(name))
        space.settle("news", also=["links"])
        own = [place for place in tombstones(space) if place not in earlier]
        assert places(delivery(trace(name))) == places(delivery(trace(person))) == own != []
    kafka.commit(space.topic("mailer"), space.topic("dataset.news"))
    assert all(trace(name)["complete"] for name in ("4", "user_4@example.org", "5", "+15555550105"))


def test_nothing_is_claimed_without_a_no_that_has_taken_effect(trace, space, kafka, service, assent):
    space.request("ads", events.dsd(purpose="ads"))
    space.send("consents", events.withdrawn(2, purpose="typo-of-nothing"), events.withdrawn(99))
    space.send("consents", events.withdrawn(6, purpose=None), events.withdrawn(7, at=time.time() - 120))
    space.settle("news")
    space.settle("ads")
    kafka.commit(space.topic("mailer"), space.topic("dataset.news"))
    assert [(own["known"], own["complete"]) for own in map(trace, ["nobody", "1"])] == [(False, False), (True, False)]
    assert [trace(name)["noes"][0]["unmatched"] for name in ("2", "99")] == ["unknown_purpose", "unknown_person"]
    assert {own["dataset"]: own["state"] for own in trace("6")["noes"][0]["datasets"]} == {
        "ads": "no_row",
        "news": "written",
    }
    assert delivery(trace("7"))["state"] == "outvoted"

    service.stop()
    space.send("consents", events.withdrawn(8))
    result = assent("trace", 8, *space.flags, check=False)
    assert (result.returncode, "not taken back yet" in result.stdout) == (3, True)


def test_one_person_is_found_without_reading_the_dataset(serve, space, customers, assent):
    people = range(1, 150_001)
    events.write_table(customers, events.addresses(people))
    service = serve(service={"slots": 1}).ready()
    space.send("policies", events.policy())
    space.send("consents", *(events.given(person, at=time.time() - 60) for person in people))
    space.request("news", format="avro")
    space.settle("news")
    space.send("consents", events.withdrawn("user_70000@example.org"))
    space.settle("news")

    def ask(command, subject):
        result = assent(command, subject, "--json", "-v", *space.flags, check=False)
        return json.loads(result.stdout), int(re.findall(r"(\d+) records of datasets were read", result.stderr)[-1])

    until(lambda: ask("explain", 7)[1] < len(people) / 3, lambda: f"the index:\n{service.log}", every=1)
    assert ask("explain", 7)[0]["datasets"] == ["news"]
    answer, read = ask("trace", "user_70000@example.org")
    assert delivery(answer)["removal_count"] == 1 and read < len(people) / 3
