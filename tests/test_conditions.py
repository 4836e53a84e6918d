"""Several purposes, column purposes and times of collection in live datasets."""

import json
import random
import time

import pytest

from support import conditions, events
from support.api import Api
from support.conditions import DAY, START, click
from support.events import given, withdrawn
from support.registry import Registry
from support.wait import until


def shown(space):
    return conditions.found(json.loads(value) for value in space.content("clicks").values())


def holds(space, expected):
    until(lambda: shown(space) == expected, lambda: f"{expected}, not {shown(space)}", every=0.2)


def agrees(person, at=START + 2 * DAY):
    return [given(person, at=at, purpose=purpose) for purpose in conditions.POLICIES[0]["purposes"]]


@pytest.fixture
def start(space, serve, tmp_path):
    def start(clicks, format="jsonld", **config):
        location = clicks if isinstance(clicks, str) else events.write_events(tmp_path / "clicks.jsonl", clicks)
        service = serve(sources={"clicks": {"location": location, "refresh": "1s"}}, service={"slots": 2}, **config)
        service.ready()
        space.send("policies", *conditions.POLICIES)
        space.request("clicks", conditions.DSD, format=format)
        return service

    return start


def test_a_dataset_follows_the_model_whatever_order_events_come_in(space, start, assent, tmp_path):
    rng = random.Random(18)
    clicks, consents = conditions.random_clicks(rng, range(200)), conditions.random_consents(rng, range(200))
    service = start(clicks)
    rng.shuffle(consents)
    for end in range(600, len(consents) + 600, 600):
        space.send("consents", *consents[end - 600 : end])
        manifests, expected = space.settle("clicks"), conditions.expected(clicks, consents[:end])
        assert shown(space) == expected
        assert sum(part["observations"] + sum(part["left_out"].values()) for part in manifests) == len(clicks)
    assert manifests[0]["structure"]["conditions"] == {
        "purposes": ["newsletter", "profiling"],
        "column_purposes": {"phone": ["ads"], "city": ["ads", "research"]},
        "collected_at": "at",
    }

    written = len(space.records("clicks"))
    service.stop()
    service.start().ready()
    space.settle("clicks", as_of=time.time())
    assert len(space.records("clicks")) == written

    flags = ["--config", service.config_file]
    (tmp_path / "clicks.ttl").write_text(conditions.DSD)
    preview = assent("request", "other", "--dsd=clicks.ttl", "--dry-run", *flags).stdout
    assert f"{len(expected)} of {len(clicks)} rows" in preview
    assert f"phone in {sum('phone' not in columns for columns in expected.values())} of" in preview
    assert "other" not in assent("datasets", *flags).stdout
    assent("export", "clicks", "--output=cube.ttl", *flags)
    assert "phone also needs ads" in assent("audit", "cube.ttl", *flags).stderr
    assert "What the dataset clicks needs" in assent("explain", 1, *flags).stdout
    (standing,) = Api(service.url).get("/v1/explain", subject=1, datasets="true")["dataset_conditions"]
    assert [need["column"] for need in standing["needs"]] == [None, None, "city", "city", "phone"]


@pytest.mark.parametrize("format", ["jsonld", "ntriples", "avro", "connect-json", "connect-avro"])
def test_values_and_rows_are_taken_back_after_a_takeover_with_the_source_down(space, start, tmp_path, format):
    def holds(*rows):
        def texts():
            marks = [b"555-1", b"555-2", b"Cork"]
            return sorted(
                [mark.decode() for mark in marks if mark in value] for value in space.content("clicks").values()
            )

        until(lambda: texts() == sorted(rows), lambda: f"{rows}, not {texts()}", every=0.2)

    with Registry() as registry:
        clicks = [click(1, START + 3 * DAY), click(2, START + 3 * DAY), click(2, START + 6 * DAY)]
        service = start(clicks, format, registry={"url": registry.url})
        space.send("consents", *agrees(1), *agrees(2))
        holds(["555-1", "Cork"], ["555-2", "Cork"], ["555-2", "Cork"])
        service.stop()
        (tmp_path / "clicks.jsonl").rename(tmp_path / "away")
        space.send("consents", withdrawn(1, purpose="research"))
        service.start().ready()
        holds(["555-1"], ["555-2", "Cork"], ["555-2", "Cork"])
        late = [withdrawn(2, at=START + 2 * DAY + 60), given(2, at=START + 5 * DAY)]
        space.send("consents", withdrawn(1, purpose="ads"), *reversed(late))
        holds([], ["555-2", "Cork"])

        written = len(space.records("clicks"))
        (tmp_path / "away").rename(tmp_path / "clicks.jsonl")
        space.settle("clicks", as_of=time.time())
        assert len(space.records("clicks")) == written, "what was written again is what the row makes"
        assert sum(record.value is None for record in space.records("clicks")) == 1


@pytest.mark.parametrize("change", [('; ont:forPurpose "ads" ]', "]"), ('collectedAt> "at"', 'collectedAt> "n"')])
def test_records_of_other_conditions_go_without_waiting_for_the_source(space, start, tmp_path, assent, change):
    start([click(1, START + 3 * DAY)])
    space.send("consents", *agrees(1))
    holds(space, {click(1, START + 3 * DAY)["n"]: {"phone", "city"}})
    space.settle("clicks")
    revision = events.policy("v3", ["newsletter"], time.time() + DAY, requires_reconsent=False)
    file = events.write_events(tmp_path / "v3.jsonl", [revision])
    (lost,) = json.loads(assent("send", "policies", file, "--dry-run", "--json", *space.flags).stdout)["datasets"]
    assert (lost["dataset"], lost["purpose"], lost["loses"]) == ("clicks", "profiling", 1)

    (tmp_path / "clicks.jsonl").unlink()
    space.request("clicks", conditions.DSD.replace(*change))
    holds(space, {})


def test_rows_that_are_appended_to_a_topic_are_judged_like_all_others(space, kafka, start, assent):
    def append(new):
        for row in new:
            space.send("rows", row, key=row["n"])
        clicks.extend(new)
        holds(space, conditions.expected(clicks, consents))

    def answer(*new):
        space.send("consents", *new)
        consents.extend(new)

    kafka.create(space.topic("rows"))
    start(f"kafka:{space.topic('rows')}")
    clicks, consents, rng = [], [], random.Random(18)
    times = iter(rng.sample(range(START, START + 9 * DAY), 400))

    def more(count):
        return [click(rng.choice([1, 1, 1, 2]), next(times)) for _ in range(count)]

    answer(*agrees(1, at=START + 3 * DAY))
    for step in [
        [],
        [withdrawn(1, at=START + 5 * DAY, purpose="ads")],
        [given(1, at=START + 6 * DAY, purpose="ads"), *agrees(2)],
        [withdrawn(1, at=START + 7 * DAY)],
        [given(1, at=START + 8 * DAY)],
    ]:
        append(more(70))
        answer(*step)
        append(more(3))
        append(more(1))

    twin = next(row for row in clicks if row["n"] in shown(space))
    space.send("rows", twin | {"n": "conflicting"}, key="twin")
    clicks.remove(twin)
    append(more(2))
    space.send("rows", None, key="twin")
    clicks.append(twin)
    append(more(2))
    manifests = space.settle("clicks", as_of=time.time() + 0.6)
    assert sum(part["observations"] + sum(part["left_out"].values()) for part in manifests) == len(clicks)

    new = ["new-dsd", f"--source=clicks=kafka:{space.topic('rows')}", "--person=id", "--policy=shop", "--purpose=ads"]
    assert "add --key" in assent(*new, *space.flags).stderr
    assert (
        'qb:dimension :at ; rr:column "at" ; rr:datatype xsd:dateTime' in assent(*new, "--key=at", *space.flags).stdout
    )


def test_a_check_takes_several_purposes(space, serve):
    api = Api(serve().ready().url)
    space.send("policies", events.policy())
    after = api.record([given(1), given(1, purpose="ads", valid_until=time.time() + DAY), given(2)])
    question = {"policy": "shop", "purpose": ["newsletter", "ads"], "after": after}
    until(lambda: api.get("/v1/check", subject=1, **question)["allowed"], "the policy to be read")
    decisions = api.call("POST", "/v1/check", 200, json=question | {"subjects": [1, 2, 3]}).json()["decisions"]
    assert [(one["allowed"], one["purpose"], bool(one["ends"])) for one in decisions] == [
        (True, "ads", True),
        (False, "ads", False),
        (False, "newsletter", False),
    ]
    assert api.refusal("POST", "/v1/check", json=question | {"purpose": [], "subjects": [1]}) == (400, "invalid")
