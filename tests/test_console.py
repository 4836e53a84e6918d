"""The console and other sites' pages in headless Chromium."""

import contextlib
import re
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from support import binary, events
from support.api import SECRETS, TOKENS, Api, shared_service
from support.browser import MARKUP, expect_markup_as_text, picture, sign_in
from support.wait import until


@pytest.fixture(scope="module")
def service(kafka, tmp_path_factory):
    with shared_service(kafka, tmp_path_factory.mktemp("console"), http={"tokens": TOKENS}) as service:
        yield service


@pytest.fixture
def api(service):
    return Api(service.url, SECRETS["admin"])


@pytest.fixture
def console(page, service):
    page.goto(service.url)
    sign_in(page, SECRETS["read"])
    return page


@contextlib.contextmanager
def demo(folder):
    output = folder / "demo.log"
    command = [binary.BINARY, "demo", "--serve", "--listen", "127.0.0.1:0"]
    with (
        output.open("w") as log,
        subprocess.Popen(command, cwd=folder, env=binary.environment(), stdout=log, stderr=log) as process,
    ):
        try:
            until(lambda: "Console" in output.read_text() or process.poll() is not None, output.read_text)
            assert process.poll() is None, output.read_text()
            yield re.search(r"Console +(http://[\d.]+:\d+)", output.read_text())[1]
        finally:
            process.terminate()


def test_a_newcomer_unticks_a_box_and_watches_the_row_go(page, tmp_path):
    with demo(tmp_path) as url:
        page.goto(url)
        box, row = page.get_by_label("Customer 1", exact=True), page.get_by_role("row", name="user_1@example.org")
        expect(box).to_be_checked()
        expect(row).to_have_count(1)
        for number in (3, 4, 7):
            page.get_by_label(f"Customer {number}").click()
            expect(page.get_by_role("row", name=f"user_{number}@example.org")).to_have_count(1)
        expect(page.locator("tr.came")).to_have_count(0)

        box.click()
        expect(page.get_by_text("The row is taken back")).to_be_visible()
        expect(page.get_by_text("4 observations")).to_be_visible()
        picture(page, "demo")
        expect(row).to_have_count(0)
        expect(box).not_to_be_checked()
        assert Api(url).check("1")["reason"] == "withdrawn"

        box.click()
        expect(row).to_have_count(1)
        Api(url).record(events.withdrawn(MARKUP))
        expect_markup_as_text(page)
        page.get_by_role("listitem").filter(has_text=MARKUP).get_by_role("link").click()
        expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    expect(page.get_by_text("Unreachable")).to_be_visible()
    expect(page.get_by_role("heading", name=MARKUP)).to_have_count(0)


def test_the_demo_claims_only_what_happened(page, tmp_path):
    with demo(tmp_path) as url:
        page.goto(url)
        box = page.get_by_label("Customer 1", exact=True)
        expect(box).to_be_checked()
        page.route("**/v1/consents", lambda route: route.abort())
        box.click()
        expect(page.get_by_text("The choice may not be recorded")).to_be_visible()
        expect(box).to_be_checked()
        assert page.get_by_text("Consent withdrawn").count() == 0

        # The click is acknowledged but changes nothing, and then somebody else's row goes.
        position = Api(url).record(events.withdrawn(3, purpose="ads"))
        page.route("**/v1/consents", lambda route: route.fulfill(json={"position": position}))
        box.click()
        expect(page.get_by_text("Consent withdrawn")).to_be_visible()
        other = page.get_by_role("row", name="user_8@example.org")
        expect(other).to_have_count(1)
        Api(url).record(events.withdrawn(8))
        expect(other).to_have_count(0)
        assert page.get_by_text("The row is taken back").count() == 0


def test_a_frozen_server_and_an_unknown_name_give_no_all_clear(page, serve):
    console, service = page, serve().ready()
    console.goto(f"{service.url}/#/people")
    console.get_by_label("Subject").fill("a-typo")
    console.get_by_label("As of").fill("now")
    console.get_by_role("button", name="Look up").click()
    expect(console.get_by_text("Nobody is known by this name")).to_be_visible()
    assert console.get_by_text("Search the topics").count() == console.get_by_text("not the present").count() == 0
    service.freeze()
    try:
        # The page's own patience with a slow answer is longer than this.
        expect(console.get_by_text("Unreachable")).to_be_visible(timeout=25_000)
    finally:
        service.resume()
    expect(console.get_by_text("Caught up")).to_be_visible()


def test_only_a_token_that_may_read_signs_in(page, service):
    page.goto(service.url)
    for secret, answer in [("wrong", "not known"), (SECRETS["record"], "lacks the scope")]:
        sign_in(page, secret)
        expect(page.get_by_text(answer)).to_be_visible()
    picture(page, "sign-in")
    sign_in(page, SECRETS["read"])
    expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(
        ["Datasets", "Policies", "People", "Dead letters"]
    )
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()


def test_datasets_show_state_size_freshness_and_why_rows_are_out(console, api):
    api.record([events.given(person) for person in range(1, 13)])
    api.record([events.consent(13, "REFUSED"), events.given(14, at=time.time() - 60, valid_until=time.time() - 1)])
    api.call("PUT", "/v1/datasets/newsletter", 202, json={"dsd": events.dsd()})
    api.call("PUT", "/v1/datasets/survey", 202, json={"dsd": events.dsd(), "source": "panel"})
    card = console.get_by_role("article").filter(has_text="newsletter")
    expect(card).to_contain_text(re.compile("Ready.*12 observations.*8 rows left out.*shop v1.*(just now|s ago)"))
    api.record([events.withdrawn(1), events.withdrawn(2)])
    expect(card.get_by_role("listitem")).to_have_text(
        ["No consent on record 6", "Withdrawn 2", "Expired 1", "Refused 1"]
    )
    expect(console.get_by_role("article").filter(has_text="survey")).to_contain_text(re.compile("Failed.*panel"))
    picture(console, "datasets")

    with console.expect_download() as download:
        card.get_by_role("button", name="CSV").click()
    assert download.value.suggested_filename == "newsletter.csv"
    assert len(download.value.path().read_text().splitlines()) == 1 + 10


def test_policies_show_their_versions(console, api):
    day = 86_400
    api.publish(events.policy("2025-01", ["events"], policy="club"))
    api.publish(
        events.policy("2025-06", ["events", MARKUP], time.time() - day, policy="club", requires_reconsent=False)
    )
    api.publish(events.policy("next", ["events"], time.time() + day, policy="club", validity_days=365))
    console.get_by_role("link", name="Policies").click()
    rows = ["nextUpcoming.*Asked anew365 days", "2025-06In force.*Carries over", "2025-01Past"]
    expect(console.get_by_role("article").filter(has_text="club").locator("tbody tr")).to_contain_text(
        [*map(re.compile, rows)]
    )
    expect(console.locator(".chips .badge")).to_have_text([f"Dropped: {MARKUP}", f"Added: {MARKUP}"])
    expect_markup_as_text(console)
    picture(console, "policies")


def test_a_person_with_markup_in_their_name_has_a_timeline(console, api):
    day = 86_400
    api.record(events.given(MARKUP, at=time.time() - 9 * day, source=MARKUP, given_by="guardian-7"))
    api.record(events.given(MARKUP, at=time.time() - 5 * day, purpose="ads", valid_until=time.time() + day))
    api.record(events.withdrawn(MARKUP, source="unsubscribe-link"))
    console.get_by_role("link", name="People").click()
    console.get_by_label("Subject").fill(MARKUP)
    console.get_by_role("button", name="Look up").click()
    entries = ["Withdrew consent newsletter", "Gave consent ads", "Gave consent newsletter"]
    expect(console.locator(".timeline li")).to_contain_text(entries)
    expect(console.locator(".answers")).to_contain_text(re.compile("newsletterWithdrawn.*adsConsents"))
    expect_markup_as_text(console)
    console.get_by_role("button", name="Search the topics").click()
    expect(console.get_by_text("In no dataset")).to_be_visible()
    picture(console, "person")

    console.get_by_label("As of").fill(events.rfc3339(time.time() - day))
    console.get_by_role("button", name="Look up").click()
    expect(console.locator(".answers")).to_contain_text("newsletterConsents")
    expect(console.get_by_text("This is not the present")).to_be_visible()
    console.set_viewport_size({"width": 380, "height": 700})
    assert console.evaluate("document.documentElement.scrollWidth") <= 380
    console.emulate_media(color_scheme="dark")
    picture(console, "person-narrow")


def test_dead_letters_show_their_cause_and_bytes(console, service):
    console.get_by_role("link", name="Dead letters").click()
    expect(console.get_by_text("None are open")).to_be_visible()
    service.space.send("consents", f'{{"subject": "99", "status": {MARKUP}'.encode())
    expect(console.get_by_role("article")).to_contain_text(re.compile("JSON is malformed.*Holds a person"))
    expect_markup_as_text(console)
    picture(console, "dead-letters")


@contextlib.contextmanager
def site():
    """Another origin, whose every page is `server.html`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write(self.server.html.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.origin = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def test_the_manuals_form_works_from_an_allowed_site_and_from_no_other(page, serve):
    manual = (binary.ROOT / "docs/http-api.md").read_text()
    with site() as shop, site() as stranger:
        api = Api(serve(http={"allowed_origins": [shop.origin]}).ready().url)
        api.publish(events.policy())
        form = re.search(r"```html\n(.*?)```", manual, re.DOTALL)[1].replace("http://127.0.0.1:8080", api.url)
        shop.html = stranger.html = form.replace("https://shop.example.org", shop.origin)
        read = "url => fetch(url).then(answer => answer.json()).then(json => json.reason, () => 'blocked')"
        check = f"{api.url}/v1/check?subject=10&policy=shop&purpose=newsletter"

        def submit(origin, ticked):
            page.goto(origin)
            page.get_by_label("Newsletter").set_checked(ticked)
            with page.expect_navigation():
                page.get_by_role("button").click()

        for ticked, reason in [(True, "given"), (False, "withdrawn")]:
            submit(shop.origin, ticked)
            (position,) = parse_qs(urlsplit(page.url).query)["position"]
            assert page.evaluate(read, f"{check}&after={position}") == reason

        submit(stranger.origin, True)
        expect(page.locator("body")).to_contain_text("foreign_origin")
        page.goto(stranger.origin)
        assert page.evaluate(read, check) == "blocked"
        assert api.check("10", after=api.record(events.withdrawn(10, purpose="ads")))["reason"] == "withdrawn"

        shop.html = re.sub(r'<input[^>]*"redirect"[^>]*>', "", shop.html)
        submit(shop.origin, True)
        expect(page.get_by_role("heading")).to_have_text("Your choice is recorded")
        picture(page, "recorded")


def test_a_person_shows_their_links_and_the_one_that_decided(console, api):
    api.record([events.given("linked-1", at=time.time() - 60), events.withdrawn(MARKUP + "-phone")])
    api.call("POST", "/v1/links", 200, json=events.link("linked-1", MARKUP + "-phone"))
    console.get_by_role("link", name="People").click()
    console.get_by_label("Subject").fill("linked-1")
    console.get_by_role("button", name="Look up").click()
    expect(console.get_by_text("Only noes cross")).to_be_visible()
    expect(console.locator("ul.answers")).to_contain_text(f"made under {MARKUP}-phone")
    picture(console, "links")
