"""No withdrawal is lost on the way in: from files, through `send`, straight to Kafka, or over HTTP."""

import json
import time

import pytest

from support import cases, events
from support.api import Api
from support.events import given, policy, withdrawn
from support.wait import until

NOES = cases.load("noes.json")
READABLE = [case for case in NOES if case.get("or_error") is None]


def column(space, dataset, key="n"):
    space.settle(dataset)
    return sorted(json.loads(value)[key] for value in space.content(dataset).values())


@cases.each(NOES)
def test_build(assent, tmp_path, case):
    case.check_build(assent("build", *case.write(tmp_path), "--format", "csv", check=False))


@pytest.mark.parametrize("way", ["kafka", "send as json", "send as avro", "http"])
def test_a_live_dataset_agrees(assent, space, serve, tmp_path, way):
    """The cases take turns on one service. Each has a policy of its own, whose name is far from the others'."""
    sources = {}
    for number, case in enumerate(READABLE):
        (tmp_path / f"{number}.csv").write_text("\n".join(case["table"]) + "\n")
        sources[f"people{number}"] = {"location": tmp_path / f"{number}.csv"}
    service = serve(sources=sources, service={"slots": 1}).ready()
    names = [f"shop-{chr(ord('a') + number) * 6}" for number in range(len(READABLE))]
    consents = []
    for number, (case, name) in enumerate(zip(READABLE, names, strict=True)):
        space.send("policies", *(revision | {"policy": name} for revision in case["policies"]))
        space.request(f"case{number}", case.dsd.replace('"shop"', f'"{name}"'), source=f"people{number}")
        consents += [event | {"policy": name} for event in case["consents"]]

    # With the yeses in first, each no has a row to take back.
    for part in ([e for e in consents if e["status"] == "GIVEN"], [e for e in consents if e["status"] != "GIVEN"]):
        if way == "kafka":
            space.send("consents", *part)
        elif way == "http":
            Api(service.url).record(part)
        else:
            file = events.write_events(tmp_path / "part.jsonl", part)
            assent("send", "consents", file, "--encoding", way.split()[-1], *space.flags)
        found = {case["name"]: column(space, f"case{number}") for number, case in enumerate(READABLE)}
    assert found == {case["name"]: case["rows"] for case in READABLE}


@pytest.fixture
def live(space, serve):
    """People 1 to 3 have consented since yesterday, and are in the dataset `news`."""

    def start(format="jsonld", **settings):
        service = serve(service=settings).ready()
        space.send("policies", policy())
        space.send("consents", *(given(id, at=time.time() - 90_000) for id in (1, 2, 3)))
        space.request("news", format=format)
        space.settle("news")
        return service

    return start


def people(space):
    space.settle("news")
    return {key.rsplit("#", 1)[1] for key in space.content("news")}


def test_a_no_under_an_address_takes_only_that_row_until_a_later_yes(space, serve, tmp_path):
    (tmp_path / "boxes.csv").write_text("id,box,email\n1,home,ana@example.org\n1,work,ana@work.example\n")
    serve(sources={"boxes": {"location": tmp_path / "boxes.csv"}}).ready()
    box = '[ qb:dimension <urn:box> ; rr:column "box" ], [ qb:measure'
    space.send("policies", policy())
    space.send("consents", given(1))
    space.request("news", events.dsd("boxes").replace("[ qb:measure", box))
    assert column(space, "news", "box") == ["home", "work"]
    space.send("consents", withdrawn("Ana <ana@work.example>"), given("ana@work.example", at=time.time() + 1))
    assert column(space, "news", "box") == ["home"]
    assert sum(manifest["left_out"].get("withdrawn", 0) for manifest in space.manifests("news")) == 1
    space.send("consents", given(1))
    assert column(space, "news", "box") == ["home", "work"]


@pytest.mark.parametrize("format", ["jsonld", "ntriples", "avro"])
def test_a_no_under_an_address_does_not_wait_for_the_source(space, live, customers, format):
    service = live(format)
    service.stop()
    customers.unlink()
    space.send("consents", withdrawn("user_1@example.org"))
    service.start()
    until(lambda: len(space.content("news")) == 2, "the row of 1 to go")
    space.send("consents", withdrawn("user_2@example.org"))
    until(lambda: [key[-2:] for key in space.content("news")] == ["#3"], "the row of 2 to go")


def test_a_person_can_change_their_mind_on_the_day_that_dates_their_no(space, live):
    live()
    no = withdrawn(1, registered_on=events.rfc3339(time.time())[:10], event_id="no-1")
    space.send("consents", given(1), no)
    assert people(space) == {"2", "3"}
    space.send("consents", given(1), no)
    assert people(space) == {"1", "2", "3"}


def test_a_grant_from_the_future_that_comes_again_does_not_outvote_a_withdrawal(assent, space, live, tmp_path):
    live()
    grant = given(4, at=time.time() + 3600)
    space.send("consents", grant)
    assert "4" in people(space)
    space.send("consents", withdrawn(4))
    space.send("consents", grant)
    file = events.write_events(
        tmp_path / "mixed.jsonl", [given(1, at=time.time() + 3600), withdrawn(1, at=time.time() - 5)]
    )
    assert "left out" in assent("send", "consents", file, *space.flags).stderr
    assert people(space) == {"2", "3"}


def test_a_null_value_under_a_structured_key_holds_until_a_setting_names_the_person(space, live):
    service = live()
    space.send("consents", None, key="Struct{id=1}")
    space.send("consents", None, key='{"id": 2}')
    assert people(space) == {"3"}
    api = Api(service.url)
    assert [api.check(id)["reason"] for id in (1, 2)] == ["held", "held"]
    letters = until(lambda: (found := api.get("/v1/dead-letters"))["open"] == 2 and found, "two dead letters")
    assert all("person_key_field" in letter["cause"] for letter in letters["dead_letters"])


def test_a_setting_names_the_field_of_a_key_that_is_the_person(space, live):
    service = live(person_key_field="user_id")
    space.send("consents", None, key="Struct{id=2,user_id=1}")
    assert people(space) == {"2", "3"}
    assert Api(service.url).check(1)["reason"] == "withdrawn"


def test_the_end_of_a_hold_under_a_doubtful_spelling_brings_the_row_back(space, live):
    live()
    ((partition, offset),) = space.send("consents", {"subject": "1.0", "status": "?"})
    assert people(space) == {"2", "3"}
    space.send("consents", b"", headers={"assent.dismisses": f"{partition}:{offset}"})
    assert people(space) == {"1", "2", "3"}


def test_audit_and_explain_heed_the_same_noes_as_build(assent, tmp_path, customers):
    (tmp_path / "news.ttl").write_text(events.dsd())
    yeses = [given(id, at=1_736_000_000) for id in (1, 2, 3)]
    inputs = ["--policies", events.write_events(tmp_path / "p.jsonl", [policy()]), "--consents", tmp_path / "c.jsonl"]
    events.write_events(tmp_path / "c.jsonl", yeses)
    assent("build", "--dsd", "news.ttl", "--source", f"customers={customers}", *inputs, "-o", "cube.ttl")
    events.write_events(tmp_path / "c.jsonl", [*yeses, withdrawn("user_1@example.org"), withdrawn("2.0")])
    report = json.loads(assent("audit", "cube.ttl", *inputs, "--format", "json", check=False).stdout)
    assert [finding["subject"] for finding in report["without_consent"]] == [f"{events.USER}1", f"{events.USER}2"]
    assert "consent was withdrawn" in assent("explain", "2", *inputs).stdout
    assert "knows nobody by that name" in assent("explain", "9", *inputs).stdout
