"""A no that reaches nobody is listed, counted, and pointed out to whoever sends it."""

import json

from support import events
from support.api import SECRETS, TOKENS, Api
from support.events import USER, given, policy, withdrawn
from support.wait import until

JANUARY = 1_736_000_000
MATCHED = [
    *(given(id, at=JANUARY) for id in (1, 2, 3, 4, f"{USER}5", "+15555550101")),
    given(6, at=JANUARY, purpose="ads"),
    withdrawn(1, purpose="news-letter"),
    withdrawn("2.0"),
    withdrawn(5),
    withdrawn(6),
    withdrawn("15555550101"),
]
LOST = {
    "unknown_person": withdrawn("nobody"),
    "unknown_policy": withdrawn(3, policy="crm"),
    "unknown_purpose": withdrawn(3, purpose="analytics"),
    "before_policy": withdrawn(4, at=1_000_000_000),
}
EXPECTED = sorted((event["subject"], cause) for cause, event in LOST.items())


def pages(fetch):
    found, page = [], fetch(None)
    while True:
        assert page["total"] == len(LOST) and len(page["unmatched"]) <= 3
        found += [(no["subject"], no["cause"]) for no in page["unmatched"]]
        if page["next"] is None:
            return sorted(found)
        page = fetch(page["next"])


def command(assent, *flags):
    def fetch(after):
        return json.loads(
            assent("unmatched", "--json", "--limit", 3, *(["--after", after] if after else []), *flags).stdout
        )

    return fetch


def test_files_give_the_list_and_a_warning_with_lines(assent, tmp_path, customers):
    (tmp_path / "news.ttl").write_text(events.dsd())
    events.write_events(tmp_path / "p.jsonl", [policy()])
    events.write_events(tmp_path / "c.jsonl", [*MATCHED, *LOST.values()])
    flags = ["--policies", "p.jsonl", "--consents", "c.jsonl", "--dsd", "news.ttl"]
    assert pages(command(assent, *flags)) == EXPECTED
    log = assent("build", *flags, "--source", f"customers={customers}").stderr
    assert "4 noes reach nobody" in log and '"nobody"' not in log
    assert [f"c.jsonl, line {len(MATCHED) + line}:" in log for line in range(5)] == [False, True, True, True, True]

    events.write_events(tmp_path / "c.jsonl", [*MATCHED, withdrawn("user_3@example.org")])
    assert "nobody" not in assent("build", *flags, "--source", f"customers={customers}").stderr


def test_the_log_gives_the_list_and_the_gauge_until_the_person_turns_up(assent, space, serve):
    service = serve().ready()
    space.send("policies", policy())
    space.send("consents", *MATCHED)
    space.send("consents", *LOST.values())
    space.request("news")
    space.settle("news")
    api = Api(service.url)
    assert pages(lambda after: api.get("/v1/unmatched", limit=3, after=after)) == EXPECTED
    assert pages(command(assent, *space.flags)) == EXPECTED
    assert api.refusal("GET", "/v1/unmatched?limit=0")[0] == api.refusal("GET", "/v1/unmatched?after=x")[0] == 400
    until(lambda: all(service.metric("assent_unmatched_noes", cause=cause) == 1 for cause in LOST), "the gauge")
    space.send("consents", given("nobody", at=JANUARY))
    until(lambda: service.metric("assent_unmatched_noes", cause="unknown_person") == 0, "the gauge to fall")


def test_the_sender_gets_one_note_an_event_and_only_a_reader_learns_who_is_unknown(serve):
    service = serve(http={"tokens": TOKENS}).ready()
    admin, form = (Api(service.url, SECRETS[scope]) for scope in ("admin", "record"))
    admin.publish(policy())

    def notes(api, *consents):
        return api.call("POST", "/v1/consents", 200, json=list(consents)).json()["notes"]

    assert notes(admin, given(1)) == notes(admin, withdrawn(1)) == notes(form, withdrawn("nobody")) == []
    first, second = notes(admin, withdrawn("nobody"), withdrawn(1), withdrawn("nobody", purpose="analytics"))
    assert "index 0" in first and "unknown" in first and "index 2" in second and "purpose" in second
    early = withdrawn(1, at=1_000_000_000)
    assert notes(form, early) == notes(form, early | {"subject": "nobody"}) != []
    assert form.refusal("GET", "/v1/unmatched")[0] == 403
    assert "knows nobody" in admin.check("somebody else")["because"]
