"""Imports from files, tables, topics and webhooks. The rules on virtual time are tested in assent-source."""

import base64
import hashlib
import hmac
import json
import shutil
import sqlite3
import time
import tomllib

import pytest

from support import events
from support.api import SECRETS, TOKENS, Api
from support.binary import EXAMPLES
from support.events import given, policy, withdrawn
from support.wait import until

EXAMPLE = EXAMPLES / "imports"
SHIPPED = tomllib.loads((EXAMPLE / "assent.toml").read_text())["imports"]
SIGNUP = SHIPPED["signup"] | {"refresh": "200ms"}


def now():
    time.sleep(0.01)
    return events.rfc3339(time.time())


def holds(space, *people):
    """Waits until the dataset is complete with these."""
    expected = set(map(str, people))
    until(lambda: space.people("newsletter") == expected, lambda: f"{expected}, not {space.people('newsletter')}")
    space.settle("newsletter", as_of=time.time())
    assert space.people("newsletter") == expected


def logged(space):
    return [json.loads(record.value) for record in space.kafka.read(space.topic("consents"))]


@pytest.fixture
def prepared(space):
    space.create_inputs()
    space.send("policies", policy())
    space.request("newsletter")


@pytest.fixture
def table(tmp_path):
    """Runs SQL on a consents table in which the people 1 to 6 say yes."""
    database = sqlite3.connect(tmp_path / "shop.db", isolation_level=None)
    database.execute("CREATE TABLE subscriptions (customer_id, email, opted_in, updated_at)")
    database.executemany("INSERT INTO subscriptions VALUES (?, NULL, 'true', ?)", [(id, now()) for id in range(1, 7)])
    yield database.execute
    database.close()


@pytest.fixture
def of_table(tmp_path):
    return {"from": f"sqlite:{tmp_path / 'shop.db'}", "table": "subscriptions"}


def test_a_table_is_imported_once_through_restarts_and_takeovers(space, serve, prepared, table, of_table):
    def answer(person, status):
        table("UPDATE subscriptions SET opted_in = ?, updated_at = ? WHERE customer_id = ?", (status, now(), person))

    space.send("consents", withdrawn(1, at=time.time() - 60))
    first = serve(imports={"signup": SIGNUP | of_table}).ready()
    second = serve(imports={"signup": SIGNUP | of_table}).ready()
    holds(space, 2, 3, 4, 5, 6)
    space.send("consents", withdrawn(2))
    answer(2, "true")
    answer(3, "false")
    holds(space, 4, 5, 6)
    first.stop()
    answer(3, "true")
    holds(space, 3, 4, 5, 6)

    second.stop()
    shutil.rmtree(second.state_dir)
    table("DELETE FROM subscriptions WHERE customer_id = 4")
    assert Api(second.start().ready().url).check("4")["reason"] == "withdrawn"
    holds(space, 3, 5, 6)
    assert sum(event.get("source") == "import:signup" for event in logged(space)) == 6 + 3


def test_nothing_is_added_while_a_table_is_missing_or_reloaded_and_removals_go_on(
    space, serve, assent, prepared, table, of_table
):
    service = serve(imports={"signup": SIGNUP | of_table}).ready()
    api = Api(service.url)
    holds(space, 1, 2, 3, 4, 5, 6)

    def doctor():
        found = json.loads(assent("doctor", "--json", "--config", service.config_file, check=False).stdout)
        return next((one["verdict"], one["detail"]) for one in found if one["check"] == "import signup")

    assert doctor()[0] == "ok" and service.metric("assent_import_current") == 1
    table("ALTER TABLE subscriptions RENAME TO aside")
    assert "import" in space.settle("newsletter", "STALE")[0]["error"]
    assert api.refusal("GET", "/v1/check?subject=1&policy=shop&purpose=newsletter") == (503, "stale")
    api.record([given(7), withdrawn(1)])
    until(lambda: space.people("newsletter") == set("23456"), "the removal")
    table("CREATE TABLE subscriptions AS SELECT * FROM aside WHERE 0")
    until(lambda: "has no rows" in doctor()[1], "doctor to name the cause")
    table("INSERT INTO subscriptions SELECT * FROM aside WHERE customer_id < 6")
    until(lambda: "reloaded" in doctor()[1] and "missing" in doctor()[1], "the reload to be seen")
    assert doctor()[0] == "problem" and space.people("newsletter") == set("23456")
    assert service.metric("assent_import_current") == 0 and service.metric("assent_import_lag_seconds") > 0.2
    table("INSERT INTO subscriptions SELECT * FROM aside WHERE customer_id = 6")
    holds(space, 2, 3, 4, 5, 6, 7)


def test_an_unlisted_value_holds_its_person_and_an_import_can_make_links(
    space, serve, assent, prepared, table, of_table
):
    table("UPDATE subscriptions SET email = 'mail-' || customer_id || '@example.net' WHERE customer_id < 4")
    space.send("consents", withdrawn("mail-1@example.net", at=time.time() - 60))
    imports = {"signup": SIGNUP | of_table, "addresses": SHIPPED["addresses"] | of_table | {"refresh": "200ms"}}
    api = Api(serve(imports=imports).ready().url)
    holds(space, 2, 3, 4, 5, 6)
    table("UPDATE subscriptions SET opted_in = 'given' WHERE customer_id = 6")
    table("UPDATE subscriptions SET email = 'new@example.net' WHERE customer_id = 2")
    until(lambda: any(link["until"] for link in api.get("/v1/explain", subject="2")["links"]), "the old link to end")
    space.send("consents", withdrawn("mail-2@example.net"), withdrawn("mail-3@example.net"))
    holds(space, 2, 4, 5)
    (letter,) = until(lambda: api.get("/v1/dead-letters")["dead_letters"], "the dead letter")
    assert letter["holds"] and letter["cause"].startswith("import signup: the value of `status` is not listed")


def test_a_topic_goes_on_where_it_stopped(space, kafka, serve, prepared):
    def change(person, operation, status=None):
        after = status and {"customer_id": person, "opted_in": status == "yes", "updated_at": now()}
        value = {"op": operation, "before": None, "after": after, "source": {"ts_ms": int(time.time() * 1000)}}
        space.send("rows", value, key=json.dumps({"customer_id": person}))

    kafka.create(space.topic("rows"), 2)
    space.send("consents", withdrawn(1, at=time.time() - 60))
    for person in range(1, 6):
        change(person, "r", "yes")
    service = serve(imports={"signup": SIGNUP | {"from": f"kafka:{space.topic('rows')}", "reload_time": "1s"}}).ready()
    holds(space, 2, 3, 4, 5)
    space.send("consents", withdrawn(2))
    change(2, "u", "yes")
    change(3, "u", "no")
    change(6, "c", "yes")
    holds(space, 4, 5, 6)
    service.kill()
    change(4, "d")
    change(3, "u", "yes")
    change(2, "r", "yes")
    assert Api(service.start().ready().url).check("4")["reason"] == "withdrawn"
    holds(space, 3, 5, 6)
    assert len({event["event_id"] for event in logged(space) if "source" in event}) == 5 + 4

    service.stop()
    kafka.delete(space.topic("rows"))
    kafka.create(space.topic("rows"), 1)
    space.reconnect()
    for person in (2, 3, 6):
        change(person, "r", "yes")
    service.start().ready()
    holds(space, 3, 6)


def test_the_shipped_webhooks_take_the_mail_services_payloads(space, serve, prepared):
    api = Api(
        serve(imports={name: SHIPPED[name] for name in ("mailchimp", "sendgrid")}, http={"tokens": TOKENS}).ready().url
    )
    space.send("consents", *(given(person, at=time.time() - 60) for person in range(1, 6)))
    holds(space, 1, 2, 3, 4, 5)
    token = {"access_token": SECRETS["record"]}
    form = {"type": "unsubscribe", "fired_at": "2025-03-26 21:40:57", "data[action]": "unsub", "data[reason]": "manual"}
    form |= {
        "data[email]": "user_1@example.org",
        "data[list_id]": "a1b2c3",
        "data[merges][EMAIL]": "user_1@example.org",
    }
    assert api.refusal("POST", "/v1/imports/mailchimp", data=form) == (401, "unauthenticated")
    assert api.refusal("POST", "/v1/imports/mailchimp", data=form, params={"access_token": SECRETS["admin"]})[0] == 403
    assert api.refusal("POST", "/v1/imports/other", data=form, params=token) == (404, "not_found")
    for method in ("GET", "POST"):
        assert api.call(method, "/v1/imports/mailchimp", 200, params=token).json()["recorded"] == 0
    api.call("POST", "/v1/imports/mailchimp", 200, data=form, params=token)

    kinds = {2: "unsubscribe", 3: "open", 4: "spamreport"}
    batch = [
        {
            "email": f"user_{person}@example.org",
            "timestamp": int(time.time()),
            "event": kind,
            "sg_event_id": f"e{person}",
        }
        for person, kind in kinds.items()
    ]
    assert api.call("POST", "/v1/imports/sendgrid", 200, json=batch, params=token).json()["recorded"] == 2
    holds(space, 3, 5)


def test_a_signed_webhook_needs_no_token_and_a_replayed_yes_is_no_new_yes(space, serve, prepared):
    hook = SHIPPED["signup"] | {
        "from": "webhook",
        "event_id": "{id}",
        "secret": "shared",
        "signature_header": "Signature",
    }
    service = serve(imports={"hook": hook}, http={"tokens": TOKENS}).ready()
    api = Api(service.url)

    def post(payload, write=bytes.hex, key=b"shared"):
        body = json.dumps(payload).encode()
        signature = write(hmac.digest(key, body, hashlib.sha256))
        return api.call("POST", "/v1/imports/hook", data=body, headers={"Signature": signature})

    yeses = [{"customer_id": 1, "opted_in": True, "id": "a"}, {"customer_id": 2, "opted_in": True, "updated_at": now()}]
    assert post(yeses, key=b"guessed").status_code == 401
    assert post(yeses).status_code == 200
    holds(space, 1, 2)
    undated = post(
        [None, {"customer_id": 3, "opted_in": True}, *({"customer_id": id, "opted_in": False} for id in (1, 2))]
    )
    assert (undated.status_code, undated.json()["recorded"]) == (400, 2)
    for write in (lambda digest: base64.b64encode(digest).decode(), lambda digest: f"sha256={digest.hex()}"):
        assert post(yeses, write).json()["recorded"] == 2
    holds(space)
    assert service.metric("assent_import_events_total", kind="yes") == 6


def test_build_and_send_read_an_import_beside_files(space, assent, tmp_path):
    def run(*arguments, **options):
        return assent(*arguments, cwd=EXAMPLE, **options)

    inputs = ["--policies", "../newsletter/policies.jsonl", "--import", "signup"]
    build = ["build", *inputs, "--dsd", "../newsletter/newsletter.ttl", "--format", "csv"]
    assert [line[-13] for line in run(*build).stdout.splitlines()[1:]] == ["1", "3"]
    older = events.write_events(tmp_path / "older.jsonl", [withdrawn(3, at=1_736_000_000)])
    assert [line[-13] for line in run(*build, "--consents", older).stdout.splitlines()[1:]] == ["1"]
    assert "source import:signup" in run("explain", "user_2@example.org", *inputs, "--import", "addresses").stdout
    unlisted = run(*build, env={"ASSENT_IMPORTS__SIGNUP__IGNORED": "later"}, check=False)
    assert unlisted.returncode == 1 and "not listed" in unlisted.stderr
    assert "only `assent run`" in run(*build, "--import", "sendgrid", check=False).stderr

    shown = [
        json.loads(line) for line in run("send", "--import", "signup", "--dry-run", *space.flags).stdout.splitlines()
    ]
    assert sorted((event["subject"], event["status"]) for event in shown) == [
        ("1", "GIVEN"),
        ("2", "WITHDRAWN"),
        ("3", "GIVEN"),
    ]
    assert space.topic("consents") not in space.kafka.topics()
    run("send", "policies", "../newsletter/policies.jsonl", *space.flags)
    run("send", "consents", older, "--import", "signup", *space.flags)
    answers = [
        json.loads(run("explain", person, "--json", *space.flags).stdout)["decisions"][0] for person in (1, 2, 3)
    ]
    assert [answer["reason"] for answer in answers] == ["given", "withdrawn", "withdrawn"]
