"""Policies, datasets and dead letters over HTTP."""

import csv
import time
from concurrent.futures import ThreadPoolExecutor

import pyoxigraph
import pytest
import requests

from support import events
from support.api import Api, shared_service
from support.wait import until

MBOX = pyoxigraph.NamedNode("http://xmlns.com/foaf/0.1/mbox")


@pytest.fixture(scope="module")
def service(kafka, tmp_path_factory):
    with shared_service(kafka, tmp_path_factory.mktemp("http")) as service:
        yield service


@pytest.fixture
def api(service):
    return Api(service.url)


def download(api, name, **params):
    return api.call("GET", f"/v1/datasets/{name}/content", 200, params=params)


def mailboxes(response):
    syntax = pyoxigraph.RdfFormat.from_media_type(response.headers["Content-Type"])
    return {quad.object.value for quad in pyoxigraph.parse(response.content, syntax) if quad.predicate == MBOX}


def mailboxes_of(*ids):
    return {f"mailto:{address}" for address in events.addresses(ids).values()}


def test_policies_are_published_once_and_listed_in_order(api):
    first = events.policy(policy="club")
    api.publish(events.policy("v2", policy="club", effective_from=time.time() + 86_400, validity_days=30))
    api.publish(first)
    api.call("POST", "/v1/policies", 200, json=first)
    assert api.refusal("POST", "/v1/policies", json=first | {"purposes": ["other"]}) == (409, "policy_conflict")
    assert api.refusal("POST", "/v1/policies", json={"policy": "club"}) == (400, "invalid")
    (club,) = [policy for policy in api.get("/v1/policies")["policies"] if policy["policy"] == "club"]
    assert (club["in_force"], [revision["version"] for revision in club["versions"]]) == ("v1", ["v1", "v2"])


def test_of_rival_revisions_exactly_one_is_created(service):
    def publish(number):
        revision = events.policy(policy="rivals", purposes=[f"purpose-{number}"])
        return Api(service.url).call("POST", "/v1/policies", json=revision).status_code

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(publish, range(4))) == [201, 409, 409, 409]


def test_a_dataset_from_request_to_cancellation(api, service):
    api.record([events.given(1), events.given(2), events.given(3), events.consent(4, "REFUSED")])
    accepted = api.call("PUT", "/v1/datasets/news", 202, json={"dsd": events.dsd()}).json()
    dataset = api.dataset("news", request_offset=accepted["request_offset"], observations=3)
    assert dataset["left_out"] == {"refused": 1, "no_consent": 16}
    assert "news" in [dataset["dataset"] for dataset in api.get("/v1/datasets")["datasets"]]
    assert api.get("/v1/explain", subject=2, datasets="true")["datasets"] == ["news"]

    after = api.record(events.withdrawn(2))
    for name in ("turtle", "ntriples", "jsonld"):
        assert mailboxes(download(api, "news", format=name, after=after)) == mailboxes_of(1, 3)
    table = download(api, "news", format="csv")
    assert {row["mbox"] for row in csv.DictReader(table.content.decode("utf-8-sig").splitlines())} == mailboxes_of(1, 3)
    assert table.headers["Content-Disposition"] == 'attachment; filename="news.csv"'
    assert api.get("/v1/explain", subject=2, datasets="true")["datasets"] == []

    api.call("DELETE", "/v1/datasets/news", 202)
    assert api.refusal("GET", "/v1/datasets/news/content")[0] in (409, 503)
    api.dataset("news", "CANCELLED")
    assert api.refusal("GET", "/v1/datasets/news/content") == (409, "dataset_closed")
    assert service.space.content("news") == {}


def test_a_bad_request_is_refused_and_leaves_the_live_dataset_alone(api):
    api.record(events.given(7, purpose="ads"))
    turtle = {"data": events.dsd(purpose="ads"), "headers": {"Content-Type": "text/turtle"}}
    offset = api.call("PUT", "/v1/datasets/ads?format=avro", 202, **turtle).json()["request_offset"]
    no_purpose = events.dsd().replace('; ont:forPurpose "newsletter"', "")
    assert "forPurpose" in api.call("PUT", "/v1/datasets/ads", 400, json={"dsd": no_purpose}).json()["detail"]
    for body in ({}, {"dsd": events.dsd(), "dataset": "other"}, {"action": "CANCEL"}):
        assert api.refusal("PUT", "/v1/datasets/ads", json=body) == (400, "invalid")
    api.dataset("ads", request_offset=offset, format="avro", observations=1)
    assert mailboxes(download(api, "ads")) == mailboxes_of(7)
    assert api.refusal("GET", "/v1/datasets/ads/content?format=xml") == (400, "invalid")


def test_a_failed_or_unknown_dataset_is_not_downloaded(api):
    api.call("PUT", "/v1/datasets/lost", 202, json={"dsd": events.dsd(), "source": "nowhere"})
    assert "nowhere" in api.dataset("lost", "FAILED")["error"]
    assert api.refusal("GET", "/v1/datasets/lost/content") == (409, "dataset_closed")
    for method, path in [
        ("GET", "/v1/datasets/typo"),
        ("DELETE", "/v1/datasets/typo"),
        ("GET", "/v1/datasets/typo/content"),
    ]:
        assert api.refusal(method, path) == (404, "not_found")


def test_a_large_download_is_streamed_and_none_is_served_while_the_source_is_down(serve, space, customers):
    people = range(5000)
    events.write_table(customers, events.addresses(people))
    api = Api(serve().ready().url)
    api.publish(events.policy())
    api.record([events.given(person) for person in people])
    api.call("PUT", "/v1/datasets/large", 202, json={"dsd": events.dsd()})
    api.dataset("large", observations=len(people))
    # More downloads are abandoned than may run at once.
    for _ in range(6):
        api.session.get(f"{api.url}/v1/datasets/large/content?format=ntriples", stream=True).close()
    whole = download(api, "large", format="ntriples")
    assert whole.headers["Transfer-Encoding"] == "chunked"
    assert mailboxes(whole) == mailboxes_of(*people)

    customers.unlink()
    api.dataset("large", "STALE")
    assert api.refusal("GET", "/v1/datasets/large/content") == (503, "dataset_not_ready")


def test_a_download_is_broken_off_if_its_dataset_is_cancelled_meanwhile(serve, customers):
    # Larger than the buffers on the way, so that it cannot end while nobody reads it.
    people = range(1000)
    events.write_table(customers, dict.fromkeys(people, f"{'x' * 16000}@example.org"))
    api = Api(serve().ready().url)
    api.publish(events.policy())
    api.record([events.given(person) for person in people])
    api.call("PUT", "/v1/datasets/wide", 202, json={"dsd": events.dsd()})
    api.dataset("wide", observations=len(people))
    with api.session.get(f"{api.url}/v1/datasets/wide/content", stream=True) as response:
        assert response.status_code == 200
        api.call("DELETE", "/v1/datasets/wide", 202)
        with pytest.raises(requests.exceptions.ChunkedEncodingError):
            list(response.iter_content(1 << 20))


def test_dead_letters_are_listed_and_hold_their_person(api, service):
    api.record(events.given("held"))
    ((partition, offset),) = service.space.send("consents", b'{"subject": "held", "status": "WITHDR')
    assert api.check("held", after=f"{partition}:{offset}")["reason"] == "held"

    def about_consent():
        # A rival revision that lost its race may be there too.
        return [letter for letter in api.get("/v1/dead-letters")["dead_letters"] if letter["id"].startswith("consents")]

    (letter,) = until(about_consent, "the dead letter")
    assert (letter["id"], letter["holds"]) == (f"consents/{partition}/{offset}", True)
    assert letter["value"].endswith("WITHDR")
