"""Links on a real broker: datasets change with them, and mistakes can be undone."""

import json
import shutil
import time

import pytest

from support import cases, events
from support.api import SECRETS, TOKENS, Api
from support.events import erased, given, link, policy, unlink, withdrawn
from support.space import LOG_SETTINGS
from support.wait import PATIENCE, until

LINKS = cases.load("links.json")
FIVE = set("12345")


@pytest.fixture
def command(assent, space):
    return lambda *arguments, **options: assent(*arguments, *space.flags, **options)


@pytest.fixture
def start(space, serve):
    """The people 1 to 5 are in the dataset `newsletter`."""

    def start(**config):
        service = serve(**config).ready()
        space.send("policies", policy())
        space.send("consents", *(given(person, at=time.time() - 3600) for person in FIVE))
        space.request("newsletter")
        assert people(space) == FIVE
        return service

    return start


def people(space):
    space.settle("newsletter", also=["links"])
    return space.people("newsletter")


def rebuild(service):
    service.stop()
    shutil.rmtree(service.state_dir)
    service.start().ready()


def letters(command, count):
    def listed():
        found = json.loads(command("dead-letters", "list", "--json").stdout)
        return found if len(found) == count else None

    return until(listed, f"{count} dead letters")


@pytest.mark.parametrize("way", ["kafka", "send as json", "send as avro", "http"])
def test_a_live_dataset_agrees_with_the_cases(space, serve, command, tmp_path, way):
    """Each case gets names of its own, so that all fit in one table."""

    def renamed(name, number):
        return f"{name[:-2]}{number}{name[-1]}" if name.startswith("+") else f"c{number}-{name}"

    table, parts = ["person,n"], {"consents": [], "links": []}
    for number, case in enumerate(LINKS):
        table += [f"{renamed(row, number)}{number}" for row in case["table"][1:]]
        for topic, part in parts.items():
            names = ("subject", "identifier")
            part += [e | {field: renamed(e[field], number) for field in names if field in e} for e in case[topic]]
    (tmp_path / "people.csv").write_text("\n".join(table) + "\n")
    service = serve(sources={"people": {"location": tmp_path / "people.csv"}}).ready()
    space.send("policies", *LINKS[0]["policies"])
    space.send("consents", *parts["consents"])
    space.request("cases", LINKS[0].dsd)
    space.settle("cases")
    if way == "kafka":
        space.send("links", *parts["links"])
    elif way == "http":
        Api(service.url).call("POST", "/v1/links", 200, json=parts["links"])
    else:
        command(
            "send",
            "links",
            events.write_events(tmp_path / "links.jsonl", parts["links"]),
            "--encoding",
            way.split()[-1],
        )
    space.settle("cases", also=["links"])
    found = {json.loads(value)["n"] for value in space.content("cases").values()}
    assert found == {f"{row}{number}" for number, case in enumerate(LINKS) for row in case["rows"]}


def test_datasets_follow_links_unlinks_and_linked_events_on_two_instances(space, serve, start):
    service = start()
    serve().ready()
    space.send("consents", withdrawn("browser-1"), given("six@example.org"), given("seven@example.org"))
    space.send("links", link(2, "+15555550102"), link(3, "4"))
    assert people(space) == FIVE
    space.send(
        "links",
        link(1, "browser-1"),
        *(link(id, f"{name}@example.org", verified=True) for id, name in [(6, "six"), (7, "seven")]),
    )
    assert people(space) == set("234567")
    space.send("consents", withdrawn("+1 555 555 0102"), withdrawn(4))
    assert people(space) == set("567")
    space.send(
        "links", unlink(6, "six@example.org"), link(8, "seven@example.org", verified=True), unlink(1, "browser-1")
    )
    assert people(space) == {"5"}
    space.send("consents", given(1))
    time.sleep(0.01)
    space.send("consents", withdrawn("browser-1"))
    assert people(space) == set("15")

    written = len(space.records("newsletter"))
    service.stop()
    service.start().ready()
    assert service.metric("assent_events_total", input="links") == 0
    rebuild(service)
    space.send("consents", withdrawn("nobody"))
    assert people(space) == set("15") and len(space.records("newsletter")) == written


def test_a_linked_no_needs_no_source_after_a_restart(space, start, customers):
    service = start()
    space.send("links", link(1, "browser-1"))
    assert people(space) == FIVE
    service.stop()
    customers.unlink()
    service.start().ready()
    space.settle("newsletter", "STALE")
    space.send("consents", withdrawn("browser-1"), withdrawn("browser-2"))
    space.send("links", link(2, "browser-2"))
    until(lambda: space.people("newsletter") == set("345"), "both rows to go")


def test_nothing_is_added_while_links_are_hidden(space, kafka, start):
    start(service={"max_staleness": "2s"})
    producer = kafka.producer(transactional_id=space.topic("identity"))
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    producer.produce(space.topic("links"), json.dumps(link(6, "browser-6")))
    producer.flush(PATIENCE)
    space.send("consents", given(6, at=time.time() - 1), withdrawn("browser-6"), given(7), withdrawn(1))
    space.settle("newsletter", "STALE")
    assert space.people("newsletter") == set("2345")
    producer.commit_transaction(PATIENCE)
    assert people(space) == set("23457")
    assert not any(b"user/6" in (record.value or b"") for record in space.records("newsletter"))


def test_http_records_links_under_a_scope_of_its_own_and_says_which_decided(space, start):
    service = start(http={"tokens": TOKENS})
    form, identity, reader = (Api(service.url, SECRETS[scope]) for scope in ("record", "link", "read"))
    body = {"subject": 1, "identifier": "one@example.org"}
    assert form.refusal("POST", "/v1/links", json=body) == (403, "missing_scope")
    assert identity.refusal("POST", "/v1/consents", json=given(9)) == (403, "missing_scope")
    assert identity.get("/v1/status")["scopes"] == ["link"]
    assert identity.refusal("POST", "/v1/links", json=[body, body | {"action": "merge"}]) == (400, "invalid")
    assert not any(space.kafka.ends(space.topic("links")).values())

    no = form.record(withdrawn("one@example.org"))
    answer = identity.call("POST", "/v1/links", 200, json=[body, {"subject": 2, "identifier": None}]).json()
    assert answer["recorded"] == 2 and '1 with "null"' in answer["notes"][0]
    verdict = reader.check("1", after=f"{no},{answer['position']}")
    assert (verdict["reason"], verdict["under"]) == ("withdrawn", "one@example.org")
    assert verdict["through"] == [{"subject": "1", "identifier": "one@example.org"}]
    assert [one["passes_yeses"] for one in reader.get("/v1/explain", subject="1")["links"]] == [False]
    assert reader.get("/v1/unmatched")["total"] == 0
    assert service.metric("assent_events_total", input="links", outcome="placeholder") == 1
    until(lambda: '1 with "null"' in service.log, "the placeholder to be named")


def test_a_void_undoes_a_wrong_merge_wholly(space, start, command):
    service = start()
    space.send("consents", withdrawn(9), given("seven@example.org"))
    space.send("links", link(7, "seven@example.org", verified=True))
    wrong = [link(9, "1"), link(6, "2", verified=True), link(8, "seven@example.org")]
    space.send("links", *(event | {"source": "merge"} for event in wrong))
    assert people(space) == set("23456")
    void = ["void", "links", "--source", "merge", "--reason", "merged by surname"]
    impact = json.loads(command(*void, "--dry-run", "--json").stdout)
    assert (impact["voided_links"], [one["loses"] for one in impact["datasets"]]) == (3, [1])
    command(*void)
    assert people(space) == FIVE | {"7"}
    assert "LINK 9 -> 1" in command("explain", 1).stdout
    assert Api(service.url).get("/v1/explain", subject="1")["voided"][0]["reason"] == "merged by surname"
    assert command(*void, check=False).returncode == 1
    space.send("links", wrong[0] | {"source": "merge"})
    rebuild(service)
    assert people(space) == FIVE | {"7"}


def test_an_unreadable_link_holds_those_it_names_until_it_is_settled(space, start, command, tmp_path):
    service = start()
    space.send("consents", given(11))
    bad = [link(1, "2", action="merge"), link(3, "undefined", verified="perhaps"), link(4, "browser-4", action="?")]
    space.send("links", *bad, partition=1)
    assert people(space) == {"5", "11"}
    merge, perhaps, browser = (letter["id"] for letter in letters(command, 3))
    assert merge == "links/1/0" and "[links, partition 1, offset 0" in command("explain", 2).stdout
    assert Api(service.url).check("undefined")["reason"] == "no_consent"
    assert Api(service.url).check("2")["reason"] == "held"

    command("dead-letters", "correct", merge, events.write_events(tmp_path / "link.jsonl", [link(1, "2")]))
    assert "brings back 1 person" in command("dead-letters", "dismiss", perhaps).stderr
    command("dead-letters", "withdraw", browser)
    assert people(space) == {"1", "2", "3", "5", "11"}
    space.send("consents", withdrawn(2))
    rebuild(service)
    assert people(space) == {"3", "5", "11"} and Api(service.url).check("4")["reason"] == "withdrawn"


def test_too_many_holders_are_held_and_listed_and_others_are_served(space, start, command):
    service = start()
    space.send("links", *(link(person, "shop@example.org", source="import") for person in [1, 2, *range(100, 20_000)]))
    space.send("consents", withdrawn(3))
    assert people(space) == set("45")
    assert sum(manifest["left_out"].get("too_many_links", 0) for manifest in space.manifests("newsletter")) == 2
    until(lambda: service.metric("assent_dataset_rows_left_out", reason="too_many_links") == 2, "the gauge")
    assert Api(service.url).get("/v1/explain", subject="1")["past_bound"] == "too_many_holders"
    assert command("links").stdout.splitlines()[1].startswith("shop@example.org")
    assert any("assent links" in (manifest["warning"] or "") for manifest in space.manifests("newsletter"))
    command("void", "links", "--source", "import", "--reason", "a default address")
    assert people(space) == set("1245")


def test_an_erasure_wipes_what_its_subject_alone_held(space, start):
    service = start(service={"erasure_delay": "2s"})

    def on_disk(name):
        try:
            return any(name.encode() in path.read_bytes() for path in service.state_dir.rglob("*") if path.is_file())
        except FileNotFoundError:
            return True

    space.send("links", link(1, "alone@example.org", verified=True), link(1, "2"))
    space.send("consents", given("alone@example.org", given_by="a-guardian"))
    until(lambda: on_disk("a-guardian"), "the view to be stored")
    space.send("consents", erased(1))
    assert people(space) == set("345")
    until(lambda: not on_disk("alone@") and not on_disk("a-guardian"), "the wipe")
    reasons = [Api(service.url).check(name)["reason"] for name in ("1", "alone@example.org", "2")]
    assert reasons == ["erased", "erased", "withdrawn"]
    rebuild(service)
    assert [Api(service.url).check(name)["reason"] for name in ("1", "alone@example.org", "2")] == reasons


def test_an_installation_without_the_topic_works_and_follows_it_once_it_is_made(space, kafka, start, command):
    service = start()
    service.stop()
    kafka.delete(space.topic("links"))
    until(lambda: space.topic("links") not in kafka.topics(), "the topic to go")
    service.config["service"] = {"create_topics": False}
    service.start().ready()
    space.send("consents", withdrawn(1), withdrawn("browser-2"))
    assert people(space) == set("2345") and space.topic("links") not in kafka.topics()
    command("doctor", "--config", service.config_file)
    command("explain", 2)

    kafka.create(space.topic("links"), 2, LOG_SETTINGS)
    space.reconnect()
    space.send("links", link(2, "browser-2"))
    assert people(space) == set("345")
    service.stop()
    kafka.delete(space.topic("links"))
    until(lambda: space.topic("links") not in kafka.topics(), "the topic to go")
    assert service.start().wait() == 1 and "deleted or made anew" in service.log


def test_a_backup_has_the_links_with_their_voids_and_dismissals(space, kafka, start, command):
    service = start()
    producer = kafka.producer(transactional_id=space.topic("identity"))
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    producer.produce(space.topic("links"), json.dumps(link(5, "browser")), partition=0)
    producer.flush(PATIENCE)
    producer.abort_transaction(PATIENCE)
    space.send("consents", withdrawn("browser"))
    sent = [link(1, "browser"), link(2, "browser"), link(3, "x", action="?"), link(4, "y", action="?")]
    places = space.send("links", *sent, partition=0)
    command("void", "links", "--offsets", f"0:{places[0][1]}", "--reason", "test data")
    first, second = (letter["id"] for letter in letters(command, 2))
    command("dead-letters", "dismiss", first)
    command("dead-letters", "withdraw", second)
    assert people(space) == set("135")
    command("backup", "log.jsonl")
    service.stop()
    shutil.rmtree(service.state_dir)
    lost = {space.topic(name) for name in ("consents", "links", "policies", "requests")}
    kafka.delete(*lost)
    until(lambda: not lost & set(kafka.topics()), "the topics to go")

    assert "5 to links" in command("restore", "log.jsonl").stderr
    api = Api(service.start().ready().url)
    assert [api.check(person)["reason"] for person in "12345"] == ["given", "withdrawn", "given", "withdrawn", "given"]
