"""People's own tokens, the preference page, one-click unsubscribe and double opt-in, on real Kafka."""

import re
import shutil
import time
import uuid

import jwt
import pytest
import requests
from playwright.sync_api import expect, sync_playwright

from support import binary, events
from support.api import SECRETS, TOKENS, Api, shared_service
from support.events import given, withdrawn
from support.wait import until

SECRET, FORMER = "the-signing-secret-of-these-tests", "a-former-signing-secret-of-the-tests"
PUBLIC = "https://consent.example.org"
HTTP = {"public_url": PUBLIC + "/", "signing_secret": SECRET, "former_signing_secrets": [FORMER]}
MARKUP = '"><img src=x>&amp;'
FOREIGN = {"Host": "consent.example.org", "Origin": "https://mail.example.net", "Sec-Fetch-Site": "cross-site"}


@pytest.fixture(scope="module")
def service(kafka, tmp_path_factory):
    with shared_service(kafka, tmp_path_factory.mktemp("self"), http=HTTP | {"tokens": TOKENS}) as service:
        Api(service.url, SECRETS["admin"]).publish(events.policy(policy="club", purposes=[MARKUP]))
        yield service
        assert not re.search(r"eyJ|/self/|signing-secret|person-", service.log)


@pytest.fixture
def api(service):
    return Api(service.url, SECRETS["admin"])


@pytest.fixture
def person():
    return f"person-{uuid.uuid4().hex[:8]}@example.org"


def token(person, secret=SECRET, algorithm="HS256", **claims):
    claims = {"sub": person, "exp": time.time() + 600} | claims
    return jwt.encode({name: value for name, value in claims.items() if value is not None}, secret, algorithm)


def reason(api, person, **more):
    """Once all that was sent before is in the view."""
    ends = api.record([withdrawn(uuid.uuid4().hex) for _ in range(100)])
    return api.check(person, after=ends, **more)["reason"]


def follow(service, method, url, **options):
    with requests.Session() as session:
        session.trust_env = False
        return session.request(method, url.replace(PUBLIC, service.url), headers=FOREIGN, timeout=30, **options)


def test_a_token_reads_and_changes_its_own_persons_choices_and_no_more(service, api, person):
    own, yes = Api(service.url, token(person)), {"status": "GIVEN", "policy": "shop", "purpose": "newsletter"}
    position = own.call("POST", "/self/choices", 200, json=yes).json()["position"]
    shop = next(one for one in own.get("/self/choices", after=position)["policies"] if one["policy"] == "shop")
    assert [(one["purpose"], one["allowed"]) for one in shop["purposes"]] == [("newsletter", True), ("ads", False)]

    for wish, status in [
        ({"subject": "1"}, 403),
        ({"status": "ERASED"}, 403),
        ({"purpose": "ads", "registered_on": "2025-02-01T00:00:00Z"}, 400),
        ({"purpose": "ads", "valid_until": "2999-01-01"}, 400),
        ({"purpose": "other"}, 400),
    ]:
        assert own.call("POST", "/self/choices", status, json=yes | wish).json()["recorded"] == 0
    assert Api(service.url, token(person, policy="club")).refusal("POST", "/self/choices", json=yes)[0] == 403
    for path in ("/v1/consents", "/v1/links", "/v1/confirmations", "/v1/unsubscribe-urls", "/v1/check"):
        assert own.refusal("POST", path, json=given(person)) == (401, "unauthenticated")
    assert [reason(api, person), reason(api, person, purpose="ads")] == ["given", "no_consent"]

    backdated = {"status": "WITHDRAWN", "registered_on": "2025-01-02T00:00:00Z"}
    Api(service.url, token(person, FORMER)).call("POST", "/self/choices", 400, json=[backdated, None, yes])
    assert reason(api, person) == "withdrawn"


@pytest.mark.filterwarnings("ignore:The HMAC key")
def test_forged_expired_and_unsigned_tokens_are_refused(service, api, person):
    head, _, signature = token("someone-else").split(".")
    for wrong in [
        token(person, "another-secret-that-is-long-enough"),
        token(person, None, "none"),
        token(person, algorithm="HS512"),
        token(person, exp=time.time() - 1),
        token(person, exp=None),
        token(person, exp=time.time() * 1000),
        token(person, nbf=time.time() + 300),
        token(" "),
        f"{head}.{token(person).split('.')[1]}.{signature}",
        SECRETS["admin"],
    ]:
        assert Api(service.url, wrong).refusal("POST", "/self/choices", json=given(person))[0] == 401
        assert Api(service.url, wrong).refusal("GET", "/self/choices")[0] == 401
        assert (
            follow(service, "POST", f"{PUBLIC}/self/preferences/{wrong}", data={"withdraw": "all"}).status_code == 401
        )
    assert reason(api, person) == "no_consent"


def test_only_a_post_to_an_unsubscribe_link_withdraws(service, api, person):
    people, flags = [person, "other-" + person], ["--policy=shop", "--purpose=newsletter"]
    api.record([given(one, purpose=purpose) for one in people for purpose in ("newsletter", "ads")])
    earlier = {"ASSENT_HTTP__PUBLIC_URL": PUBLIC, "ASSENT_HTTP__SIGNING_SECRET": FORMER}
    (file := service.folder / "people.txt").write_text("\r\n".join(people), encoding="utf-8-sig")
    first, second = binary.run("unsubscribe-url", "--from", file, *flags, env=earlier).stdout.split()
    assert first.startswith(f"{PUBLIC}/self/unsubscribe/") and len(first) == len(second)

    shown = follow(service, "GET", first + "?utm_source=mail")
    assert shown.text.count("<button") == 1 and person not in shown.text
    assert shown.headers["Referrer-Policy"] == "no-referrer" and follow(service, "HEAD", first).ok
    assert follow(service, "POST", first[:-2]).status_code == 404
    assert follow(service, "POST", first.replace("unsubscribe", "confirm")).status_code == 404
    assert reason(api, person) == "given"
    assert follow(service, "POST", first, data={"List-Unsubscribe": "One-Click"}).status_code == 200
    assert [reason(api, person), reason(api, person, purpose="ads"), reason(api, people[1])] == [
        "withdrawn",
        "given",
        "given",
    ]

    (url,) = api.call("POST", "/v1/unsubscribe-urls", 200, json={"policy": "shop", "subjects": people[1:]}).json()[
        "urls"
    ]
    assert follow(service, "POST", url, files={"List-Unsubscribe": (None, "One-Click")}).status_code == 200
    assert reason(api, people[1], purpose="ads") == "withdrawn"
    assert api.refusal("POST", "/v1/unsubscribe-urls", json={"policy": "other", "subjects": [1]})[0] == 400


def test_only_a_confirmation_records_a_grant_and_an_old_link_outvotes_no_withdrawal(service, api, person):
    def ask():
        time.sleep(0.01)
        return api.call("POST", "/v1/confirmations", 200, json=given(person, source="signup")).json()["url"]

    first = ask()
    assert "newsletter" in follow(service, "GET", first).text and reason(api, person) == "no_consent"
    assert "Thank you" in follow(service, "POST", first).text
    unused = ask()
    grant = api.check(person)["deciding_event"]
    assert reason(api, person) == "given" and re.fullmatch(r"asked \S+Z confirmed \S+Z", grant["event_id"])
    api.record(withdrawn(person))
    assert all("out of date" in follow(service, "POST", url).text for url in (first, unused))
    assert reason(api, person) == "withdrawn"
    follow(service, "POST", ask())
    assert reason(api, person) == "given"
    assert api.refusal("POST", "/v1/confirmations", json=withdrawn(person))[0] == 400


def test_the_preference_page_on_a_phone_with_no_script(service, api, person):
    api.record(given(person))
    reason(api, person)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 320, "height": 640}, java_script_enabled=False)
        referrers = []
        page.on("request", lambda request: referrers.append(request.headers.get("referer")))
        page.goto(f"{service.url}/self/preferences/{token(person)}")
        save = page.locator("form", has_text="shop").get_by_role("button", name="Save")
        expect(page.get_by_label("newsletter")).to_be_checked()
        assert page.get_by_label(MARKUP).bounding_box()["x"] > 20 and page.locator("img").count() == 0

        api.record(withdrawn(person))
        page.get_by_label("ads").check()
        save.click()
        expect(page.get_by_role("status")).to_have_text("Your choices are saved.")
        assert [reason(api, person), reason(api, person, purpose="ads")] == ["withdrawn", "given"]
        page.get_by_label("ads").uncheck()
        page.get_by_label("newsletter").check()
        save.click()
        until(lambda: (reason(api, person), reason(api, person, purpose="ads")) == ("given", "withdrawn"), "the change")
        page.get_by_role("button", name="Withdraw all consent").click()
        until(lambda: reason(api, person) == "withdrawn", "the withdrawal")
        assert not any(referrers)


def test_the_settings_open_nothing_else_and_must_be_whole(serve, assent):
    api = Api(serve(http=HTTP).ready().url)
    assert api.refusal("GET", "/v1/policies", headers={"Host": "consent.example.org"}) == (403, "foreign_host")
    assert Api(serve().url, token("1")).refusal("GET", "/self/choices") == (404, "not_found")
    for env, says in [
        ({}, "set `public_url`"),
        ({"ASSENT_HTTP__PUBLIC_URL": PUBLIC}, "signing_secret_file"),
        ({"ASSENT_HTTP__SIGNING_SECRET": SECRET}, "public_url must be"),
        ({"ASSENT_HTTP__PUBLIC_URL": PUBLIC, "ASSENT_HTTP__SIGNING_SECRET": "short"}, "32 characters"),
    ]:
        assert says in assent("unsubscribe-url", 1, "--policy=shop", env=env, check=False).stderr
