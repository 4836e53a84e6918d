"""Dry runs, voids, and dead letters in bulk, on a real broker."""

import json
import shutil
import time

import pytest

from support import events
from support.api import SECRETS, TOKENS, Api
from support.events import given, policy, withdrawn
from support.wait import until

TEN = {str(person) for person in range(1, 11)}


@pytest.fixture
def service(space, serve):
    """The people 1 to 10 are in the dataset `newsletter`."""
    service = serve(http={"tokens": TOKENS}).ready()
    space.send("policies", policy())
    space.send("consents", *(given(person, at=time.time() - 3600, source="signup") for person in TEN))
    space.request("newsletter")
    assert people(space) == TEN
    return service


@pytest.fixture
def command(assent, space):
    return lambda *arguments, **options: assent(*arguments, *space.flags, **options)


def people(space):
    space.settle("newsletter")
    return space.people("newsletter")


def now():
    """A time that differs from every arrival before and after."""
    time.sleep(0.01)
    moment = events.rfc3339(time.time())
    time.sleep(0.01)
    return moment


def losses(impact):
    return [(one.get("dataset"), one["purpose"], one["loses"]) for one in impact["purposes"] + impact["datasets"]]


def rebuilt(space, service):
    service.stop()
    shutil.rmtree(service.state_dir)
    service.start().ready()
    space.send("consents", withdrawn("nobody"))
    return people(space)


def test_a_dry_run_says_who_would_be_lost_and_when_and_sends_nothing(space, service, command, tmp_path):
    coming = policy("v2", effective_from=time.time() + 86_400)
    space.send("consents", given(1, version="v2"), given(77), given(2, purpose="ads"))
    space.settle("newsletter")
    file = events.write_events(tmp_path / "v2.jsonl", [coming])
    impact = json.loads(command("send", "policies", file, "--dry-run", "--json").stdout)
    assert losses(impact) == [(None, "ads", 1), (None, "newsletter", 10), ("newsletter", "newsletter", 9)]
    assert {events.epoch(one["at"]) for one in impact["datasets"]} == {events.epoch(coming["effective_from"])}
    assert "dataset newsletter" in command("send", "policies", file, "--dry-run").stdout

    api = Api(service.url, SECRETS["admin"])
    assert api.call("POST", "/v1/policies?dry_run=true", 200, json=coming).json() == impact
    assert api.refusal("POST", "/v1/policies?dryrun=true", json=coming) == (400, "invalid")
    harmless = coming | {"requires_reconsent": False}
    assert losses(api.call("POST", "/v1/policies?dry_run=true", 200, json=harmless).json()) == []
    assert len(space.kafka.read(space.topic("policies"))) == 1


def test_a_voided_revision_gives_the_consents_back_and_can_be_replaced(space, service, command):
    api, wrong = Api(service.url, SECRETS["admin"]), policy("v2", effective_from=time.time() - 60)
    api.publish(wrong)
    space.send("consents", given(11, version="v2"), given(12), events.consent(1, "REFUSED", version="v2"))
    assert people(space) == {"11", "12"}
    before = now()

    void = ("void", "policy", "shop", "v2", "--reason", "left at its default")
    impact = json.loads(command(*void, "--dry-run", "--json").stdout)
    assert [(one["loses"], one["gains"]) for one in impact["purposes"]] == [(2, 9)]
    assert people(space) == {"11", "12"}
    command(*void)
    assert people(space) == TEN - {"1"}
    assert "no version" in command(*void, check=False).stderr

    api.publish(wrong | {"requires_reconsent": False})
    (record,) = (one for one in space.kafka.read(space.topic("policies")) if b"void" in one.value)
    space.send("policies", record.value)
    space.send("consents", given(13, version="v2"))
    assert people(space) == TEN - {"1"} | {"13"} == rebuilt(space, service)

    explanation = Api(service.url, SECRETS["read"]).get("/v1/explain", subject=11)
    assert [(one["reason"], "event" in one) for one in explanation["voided"]] == [
        ("left at its default", False),
        ("left at its default", True),
    ]
    assert "voided at" in command("explain", 11).stdout
    then = json.loads(command("explain", 11, "--purpose", "newsletter", "--known-at", before, "--json").stdout)
    assert then["decisions"][0]["allowed"] and "voided" not in then


def test_voided_grants_go_with_their_repeats_and_true_consents_stay(space, service, command):
    began, wrong = now(), [given(person, source="broken", event_id=f"e{person}") for person in range(6, 16)]
    space.send("consents", withdrawn(6, at=time.time() - 60))
    space.send("consents", *wrong, given(16, source="signup"), withdrawn(5, source="broken"))
    assert len(people(space)) == 15
    void = (
        "void",
        "consents",
        "--source",
        "broken",
        "--arrived-from",
        began,
        "--arrived-to",
        now(),
        "--reason",
        "ticked",
    )
    impact = json.loads(command(*void, "--dry-run", "--json").stdout)
    assert (impact["voided_grants"], impact["voided_noes"], losses(impact)[-1][2]) == (10, 0, 6)
    command(*void)
    space.send("consents", *(event | {"registered_on": now()} for event in wrong), given(17, source="broken"))
    assert people(space) == TEN - {"5", "6"} | {"16", "17"} == rebuilt(space, service)
    assert "ticked" in command("explain", 11).stdout
    exported = command("export-view").stdout
    assert "party/16>" in exported and "party/11>" not in exported
    assert "nothing was sent" in command(*void[:3], "typo", *void[4:], check=False).stderr


def test_noes_are_voided_only_on_request_and_erasures_never(space, service, command):
    noes = withdrawn(1, source="link"), withdrawn("user_2@example.org", source="link"), events.erased(3, source="link")
    places = space.send("consents", *noes, partition=0)
    assert people(space) == TEN - {"1", "2", "3"}
    void = (
        "void",
        "consents",
        "--source",
        "link",
        "--offsets",
        f"0:{places[0][1]}-{places[2][1]}",
        "--reason",
        "scanner",
    )
    assert command(*void, check=False).returncode == 1
    command(*void, "--include-noes")
    space.send("consents", withdrawn(4, source="link"))
    assert people(space) == TEN - {"3", "4"}


def test_only_an_admin_can_void_and_the_consent_topic_takes_no_void(space, service):
    void = {"void": "consents", "source": "signup", "reason": "wrong form"}
    for scope in ("record", "read"):
        assert Api(service.url, SECRETS[scope]).refusal("POST", "/v1/voids", json=void) == (403, "missing_scope")
    space.send("consents", void)
    api = Api(service.url, SECRETS["admin"])
    for wrong in ({"void": "consents", "reason": "all"}, void | {"sourse": "a"}, void | {"reason": " "}, {}):
        assert api.refusal("POST", "/v1/voids", json=wrong) == (400, "invalid")
    assert (
        api.refusal("POST", "/v1/voids", json={"void": "policy", "policy": "shop", "version": "v9", "reason": "r"})[0]
        == 404
    )
    assert api.call("POST", "/v1/voids?dry_run=true", 200, json=void).json()["voided_grants"] == 10
    assert people(space) == TEN
    recorded = api.call("POST", "/v1/voids", 201, json=void).json()
    assert people(space) == set()
    api.call("POST", "/v1/voids", 200, json=recorded)


def test_dead_letters_are_listed_corrected_withdrawn_and_dismissed_in_bulk(space, service, command, tmp_path):
    def listed(*conditions):
        return json.loads(command("dead-letters", "list", "--json", *conditions).stdout)

    space.send("consents", *(events.consent(person, "YES") for person in (1, 2, 11)))
    middle = now()
    space.send("consents", *(given(person) | {"registered_on": "soon"} for person in (3, 4, 5, 12)), b"\xff")
    until(lambda: len(listed()) == 8, "the letters")
    assert (len(listed("--cause", "STATUS")), len(listed("--arrived-from", middle))) == (3, 5)
    assert people(space) == TEN - {"1", "2", "3", "4", "5"}
    assert "say which" in command("dead-letters", "dismiss", check=False).stderr

    file = tmp_path / "mended.json"
    file.write_text(json.dumps(listed("--arrived-to", middle)))
    assert "still unreadable" in command("dead-letters", "correct", "--file", file, check=False).stderr
    file.write_text(file.read_text().replace("YES", "GIVEN"))
    assert "closed 3 dead letters" in command("dead-letters", "correct", "--file", file).stderr

    (tmp_path / "ids").write_text("".join(f"{one['id']}\n" for one in listed() if '"subject": "3"' in one["value"]))
    command("dead-letters", "withdraw", "--file", tmp_path / "ids")
    assert "brings back 2 people" in command("dead-letters", "dismiss", "--all", "--dry-run").stderr
    assert len(listed()) == 4
    assert "brings back 2 people" in command("dead-letters", "dismiss", "--cause", "registered_on").stderr
    assert people(space) == TEN - {"3"} | {"11"} and len(listed()) == 1
