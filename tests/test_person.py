"""Looking one person up as the datasets judge them, and their own copy."""

import json
import time

import pytest

from support import events
from support.api import Api

MARKUP = "<script>alert(1)</script>"


@pytest.fixture
def api(serve, space):
    service = serve(controller={"name": "Example Shop"}).ready()
    space.send("policies", events.policy())
    space.send("consents", *(events.given(person, at=time.time() - 60, source=MARKUP) for person in range(1, 11)))
    space.request("news")
    space.request("table", format="connect-json")
    return Api(service.url)


def settle(space):
    for dataset in ("news", "table"):
        space.settle(dataset, also=["links"])


def test_a_look_up_gives_the_answer_of_the_dataset(api, space, assent):
    settle(space)
    after = api.record([events.withdrawn(events.USER + "1"), events.withdrawn("user_2@example.org")])
    settle(space)
    assert api.check("1", after=after)["reason"] == "withdrawn"
    for person in ("1", "2"):
        over_http = api.get("/v1/explain", subject=person, datasets="true")
        for answer in (over_http, json.loads(assent("explain", person, "--json", *space.flags).stdout)):
            assert (answer["decisions"][0]["reason"], answer["datasets"]) == ("withdrawn", [])
    assert api.get("/v1/explain", subject="User_3@example.org", datasets="true")["address_of"] == ["3"]
    assert (
        "People whose rows publish this address\n  3\n" in assent("explain", "user_3@example.org", *space.flags).stdout
    )


def test_a_copy_has_what_is_theirs_and_nothing_of_anybody_else(api, space, assent, tmp_path):
    earlier = time.time() - 30
    links = [events.link(1, "own@example.org", at=earlier, verified=True)]
    links += [events.link(person, "family@example.org", at=earlier) for person in (1, "sibling-2")]
    space.send("links", *links)
    space.send(
        "consents",
        events.given("own@example.org", purpose="ads", event_id="their-own"),
        events.withdrawn("family@example.org", purpose="ads", given_by="somebody-else"),
    )
    settle(space)

    copy = json.loads(assent("export-person", 1, *space.flags).stdout)
    assert [(event["purpose"], event["under"]) for event in copy["events"]] == [
        ("newsletter", None),
        ("ads", "own@example.org"),
    ]
    assert {link["identifier"] for link in copy["links"]} == {"own@example.org", "family@example.org"}
    assert [(own["purpose"], own["allowed"]) for own in copy["choices"]] == [("newsletter", True), ("ads", False)]
    row = {"identifier": events.USER + "1", "mbox": "mailto:user_1@example.org"}
    assert [(own["dataset"], own["rows"]) for own in copy["datasets"]] == [("news", [row]), ("table", [row])]
    assert len(copy["receipt"]["dpv:hasRecordOfActivity"]) == 2
    over_http = api.get("/v1/export-person", subject="1")
    assert all(over_http[part] == copy[part] for part in ("choices", "events", "links", "datasets"))
    assert api.get("/v1/export-person", subject="user_1@example.org")["known"] is False

    assent("export-person", 1, "-o", "copy.html", *space.flags)
    page = api.call("GET", "/v1/export-person", 200, params={"subject": "1", "format": "html"}).text
    assert "Example Shop" in page
    for text in (page, (tmp_path / "copy.html").read_text()):
        assert "mailto:user_1@example.org" in text and "&lt;script&gt;" in text and MARKUP not in text
    assert not any(other in page + json.dumps(copy) for other in ("somebody-else", "sibling-2"))
    assert "knows nobody" in assent("export-person", "typo", *space.flags, check=False).stderr
