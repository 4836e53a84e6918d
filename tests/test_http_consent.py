"""Recording, checking and explaining consent over HTTP."""

import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import events
from support.api import Api, shared_service

SHOP = "https://shop.example.org"


@pytest.fixture(scope="module")
def service(kafka, tmp_path_factory):
    config = {"http": {"allowed_origins": [SHOP]}, "controller": {"name": "Example Shop"}}
    with shared_service(kafka, tmp_path_factory.mktemp("http"), **config) as service:
        yield service


@pytest.fixture
def api(service):
    return Api(service.url)


@pytest.fixture
def person():
    return f"user_{uuid.uuid4().hex}@example.org"


def undated(subject, status, **more):
    return events.consent(subject, status, registered_on=None, **more)


def reasons(api, person, position):
    return [api.check(person, purpose=purpose, after=position)["reason"] for purpose in ("newsletter", "ads")]


def test_the_answer_names_the_record_that_kafka_has(api, service, person):
    position = api.record(undated(person, "GIVEN", source="signup"))
    log = service.space.kafka.read(service.space.topic("consents"))
    (record,) = [record for record in log if f"{record.partition}:{record.offset}" == position]
    event = json.loads(record.value)
    assert (event["subject"], event["status"], event["source"]) == (person, "GIVEN", "signup")
    assert events.epoch(event["registered_on"]) == pytest.approx(record.timestamp / 1000, abs=60)


def test_people_see_their_own_change(service):
    def flip(number):
        api, person = Api(service.url), f"flipper-{number}"
        for status in ["GIVEN", "WITHDRAWN"] * 10:
            answer = api.check(person, after=api.record(undated(person, status)))
            assert (answer["allowed"], answer["reason"]) == (status == "GIVEN", status.lower())
            # Kafka stamps records in whole milliseconds, and within one a no beats a yes.
            time.sleep(0.002)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(flip, range(4)))


@pytest.mark.parametrize("no", [events.withdrawn, events.erased])
def test_a_retried_grant_changes_nothing_though_the_server_dates_it(api, person, no):
    grant = undated(person, "GIVEN", event_id=str(uuid.uuid4()))
    first = api.check(person, after=api.record(grant))
    assert api.check(person, after=api.record(grant))["deciding_event"] == first["deciding_event"]
    api.record(no(person, registered_on=None))
    time.sleep(0.002)
    assert not api.check(person, after=api.record(grant))["allowed"]
    assert api.check(person, after=api.record(grant | {"event_id": "another"}))["allowed"]


def test_a_batch_is_recorded_and_checked_in_order(api):
    batch = [undated(f"batch-{number}", "GIVEN" if number % 2 else "REFUSED") for number in range(500)]
    question = {"policy": "Shop", "purpose": "newsletter", "after": api.record(batch)}
    subjects = [event["subject"] for event in batch]
    answer = api.call("POST", "/v1/check", 200, json=question | {"subjects": [*subjects, 10**30]}).json()
    assert [decision["subject"] for decision in answer["decisions"]] == [*subjects, str(10**30)]
    assert [decision["reason"] for decision in answer["decisions"]] == ["refused", "given"] * 250 + ["no_consent"]
    assert answer["version_in_force"] == "v1"


def test_a_flawed_batch_records_its_noes_and_none_of_its_grants(api, person):
    api.record(undated(person, "GIVEN"))
    batch = [undated(person, "GIVEN", purpose="ads"), undated(person, "MAYBE"), undated(person, "WITHDRAWN")]
    problem = api.call("POST", "/v1/consents", 400, json=batch).json()
    assert (problem["recorded"], [error["index"] for error in problem["errors"]]) == (1, [1])
    assert reasons(api, person, problem["position"]) == ["withdrawn", "no_consent"]


@pytest.mark.parametrize(
    "trifle", [{"registered_on": "just now"}, {"valid_until": "soon"}, {"source": ["a"]}, {"note": "x" * 100_000}]
)
def test_a_trifle_stops_a_grant_but_not_a_withdrawal(api, person, trifle):
    assert api.refusal("POST", "/v1/consents", json=undated(person, "GIVEN") | trifle) == (400, "invalid")
    assert api.check(person, after=api.record(undated(person, "WITHDRAWN") | trifle))["reason"] == "withdrawn"


@pytest.mark.parametrize(
    ("content_type", "encoding"),
    [("application/x-www-form-urlencoded", "utf-8"), ("text/plain", "cp1252"), ("application/x-ndjson", "utf-16")],
)
def test_json_is_read_whatever_it_is_labelled(api, person, content_type, encoding):
    person = f"josé-{person}"
    lines = [json.dumps(undated(person, "GIVEN", purpose=name), ensure_ascii=False) for name in ("newsletter", "ads")]
    body = "\r\n".join(lines).encode(encoding)
    answer = api.call("POST", "/v1/consents", 200, data=body, headers={"Content-Type": content_type})
    assert reasons(api, person, answer.json()["position"]) == ["given", "given"]


def test_a_misspelt_purpose_is_recorded_with_a_note(api, person):
    answer = api.call("POST", "/v1/consents", 200, json=undated(person, "WITHDRAWN", purpose="newsleter")).json()
    assert ["purpose" in note for note in answer["notes"]] == [True]


@pytest.mark.parametrize("encoding", ["data", "files"])
def test_an_unticked_box_withdraws(api, person, encoding):
    def submit(*ticked):
        fields = [("subject", person), ("policy", "shop"), ("offered", "newsletter"), ("offered", "ads")]
        fields += [("purpose", purpose) for purpose in ticked]
        body = fields if encoding == "data" else [(name, (None, value)) for name, value in fields]
        return api.call("POST", "/v1/consents", 200, **{encoding: body}).json()["position"]

    assert reasons(api, person, submit("newsletter", "ads")) == ["given", "given"]
    assert reasons(api, person, submit("ads")) == ["withdrawn", "given"]
    assert reasons(api, person, submit()) == ["withdrawn", "withdrawn"]


def test_a_form_redirects_only_to_an_allowed_origin_and_is_recorded_either_way(api, person):
    form = {"subject": person, "policy": "shop", "purpose": "newsletter"}
    answer = api.call("POST", "/v1/consents", 303, data=form | {"status": "GIVEN", "redirect": f"{SHOP}/thanks"})
    address, position = answer.headers["Location"].split("?position=")
    assert address == f"{SHOP}/thanks"
    assert api.check(person, after=position)["allowed"]

    elsewhere = form | {"status": "WITHDRAWN", "redirect": f"{SHOP}@example.net/"}
    answer = api.call("POST", "/v1/consents", 200, data=elsewhere).json()
    assert "redirect" in answer["notes"][0]
    assert not api.check(person, after=answer["position"])["allowed"]


def test_spellings_of_one_person_are_judged_together(api, person):
    iri = f"{events.USER}{uuid.uuid4()}"
    after = api.record([events.given(f"mailto:{person.upper()}", at=time.time() - 60), events.withdrawn(iri)])
    assert api.check(person, after=after)["allowed"]
    assert api.check(person, alias=iri)["reason"] == "withdrawn"
    question = {"policy": "shop", "purpose": "newsletter", "subjects": [person, {"subject": person, "aliases": [iri]}]}
    decisions = api.call("POST", "/v1/check", 200, json=question).json()["decisions"]
    assert [decision["allowed"] for decision in decisions] == [True, False]


def test_the_past_can_be_checked_explained_and_receipted(api, service, person):
    day = 86_400
    then = events.rfc3339(time.time() - day)
    api.record(events.given(person, at=time.time() - 2 * day))
    after = api.record(events.withdrawn(person))
    assert api.check(person, after=after, as_of=then)["allowed"]

    explanation = api.get("/v1/explain", subject=person, purpose="newsletter")
    (decision,) = explanation["decisions"]
    event = decision["deciding_event"]
    assert (decision["reason"], event["topic"]) == ("withdrawn", service.space.topic("consents"))
    assert "{partition}:{offset}".format(**event["origin"]) == after
    assert [event["status"] for event in explanation["history"]] == ["GIVEN", "WITHDRAWN"]
    assert api.get("/v1/explain", subject=person, known_at=then)["history"] == []

    receipt = json.dumps(api.get("/v1/receipt", subject=person))
    assert all(text in receipt for text in (person, "ConsentWithdrawn", "Example Shop"))


def test_subjects_stay_out_of_errors_logs_and_metrics(api, service, person):
    api.check(person, after=api.record(undated(person, "GIVEN")))
    refusals = [
        api.call("POST", "/v1/consents", 400, json=undated(person, person)),
        api.call("POST", "/v1/consents", 400, json=[person]),
        api.call("POST", "/v1/check", 400, json={"policy": "shop", "purpose": "ads", "subjects": person}),
        api.call("GET", "/v1/check", 400, params={person: "", "subject": person}),
        api.call("GET", "/v1/explain", 400, params={"subject": person, "as_of": person}),
        api.call("GET", f"/v1/datasets/{person}", 400),
        api.call("GET", f"/v1/people/{person}", 404),
    ]
    texts = [*(refusal.text for refusal in refusals), service.get("/metrics")[1], service.log]
    assert not [text for text in texts if person.split("@")[0] in text]
