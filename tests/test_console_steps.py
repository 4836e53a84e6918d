"""What the console does with the right scope, in headless Chromium on real Kafka."""

import json
import re
import time

import pytest
from playwright.sync_api import expect

from support import events
from support.api import SECRETS, TOKENS, Api
from support.broker import Broker, free_port
from support.browser import MARKUP, picture, sign_in
from support.kafka import Kafka
from support.service import Service
from support.space import Space
from support.wait import until

PHONE = {"width": 380, "height": 700}


def start_shop(space):
    space.send("policies", events.policy())
    space.send("consents", *(events.given(person, at=time.time() - 60) for person in range(1, 11)))
    space.request("news")
    space.settle("news")


@pytest.fixture
def service(serve, space):
    service = serve(http={"tokens": TOKENS}, controller={"name": "Example Shop"}).ready()
    start_shop(space)
    return service


@pytest.fixture
def visit(page, service):
    page.goto(service.url)
    sign_in(page, SECRETS["admin"])
    expect(page.get_by_role("link", name="People")).to_be_visible()
    return lambda address: page.goto(f"{service.url}/#/{address}")


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def confirm(page, effect, button):
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text(re.compile(effect))
    press(dialog, button)
    press(dialog, "Done")


def expect_to_fit_a_phone(page, name):
    page.set_viewport_size(PHONE)
    picture(page, name)
    too_wide = (
        "[document.documentElement, ...document.querySelectorAll('.scroll')].filter(e => e.scrollWidth > e.clientWidth)"
    )
    assert page.evaluate(f"{too_wide}.length") == 0


def test_a_withdrawal_shows_its_effect_first_and_then_its_delivery(page, visit, space, kafka):
    visit("people?subject=user_3@example.org")
    page.get_by_text("This address is in the rows of").get_by_role("link", name="3").click()
    expect(page.locator(".answers")).to_contain_text("newsletterConsents")
    press(page, "Withdraw…")
    dialog = page.get_by_role("dialog")
    press(dialog, "Show the effect")
    expect(dialog).to_contain_text("that ends: newsletter")
    dialog.get_by_label("From").select_option(label="ads under shop")
    expect(dialog.get_by_role("button", name="Withdraw", exact=True)).to_have_count(0)
    dialog.get_by_label("From").select_option(label="newsletter under shop")
    press(dialog, "Show the effect")
    assert "3" in space.people("news")
    picture(page, "withdraw")
    confirm(page, "lose their rows or values: news", "Withdraw")

    expect(page.locator(".trace")).to_contain_text(re.compile("Not proven.*1 tombstone.*No group is known"))
    kafka.commit(space.topic("mailer"), space.topic("dataset.news"))
    expect(page.locator(".trace")).to_contain_text(re.compile("Arrived everywhere.*mailer has committed past it"))
    picture(page, "trace")
    expect_to_fit_a_phone(page, "trace-narrow")

    press(page, "Erase…")
    confirm(page, "wiped: 2.*cannot be undone", "Erase for good")
    expect(page.locator(".timeline li")).to_have_text([re.compile("Was erased")])


def test_a_token_that_only_reads_is_offered_no_step(page, service, space):
    space.send("consents", b"unreadable", key="1")
    page.goto(service.url)
    sign_in(page, SECRETS["read"])
    for address, text in [("datasets", "observations"), ("people?subject=2", "Timeline"), ("dead-letters", "Held")]:
        page.goto(f"{service.url}/#/{address}")
        expect(page.locator("main")).to_contain_text(text)
        assert page.get_by_role("button", name="…").count() == 0
    refusal = Api(service.url, SECRETS["read"]).refusal("POST", "/v1/dead-letters", json={})
    assert refusal == (403, "missing_scope")


def test_a_receipt_and_a_copy_can_be_read_and_saved(page, visit, space):
    space.send("consents", events.withdrawn(2, source=MARKUP), events.withdrawn(MARKUP))
    visit("people?subject=2")
    expect(page.locator(".answers")).to_contain_text("Withdrawn")
    with page.expect_download() as copy:
        press(page, "Page")
    page.get_by_role("link", name="Receipt").click()
    expect(page.locator("main")).to_contain_text(
        re.compile("Example Shop.*newsletter.*Consent withdrawn.*Consent given")
    )
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    picture(page, "receipt")
    with page.expect_download() as download:
        press(page, "Download JSON")
    assert json.loads(download.value.path().read_text())["@type"] == "dpv:ConsentReceipt"
    expect_to_fit_a_phone(page, "receipt-narrow")

    for address, text in [("unmatched", MARKUP), ("policies", "In force")]:
        visit(address)
        expect(page.locator("tbody")).to_contain_text(text)
        expect_to_fit_a_phone(page, f"{address}-narrow")
    page.goto("about:blank")
    page.set_content(copy.value.path().read_text())
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    expect_to_fit_a_phone(page, "copy-narrow")


def test_dead_letters_are_paged_filtered_and_closed(page, visit, space, service):
    space.send("consents", *[b"nobody"] * 230)
    space.send("consents", *(events.consent(person, "MAYBE") for person in (1, 2, 3)))
    until(lambda: space.people("news") == set(map(str, range(4, 11))), "the holds")
    api, seen, after = Api(service.url, SECRETS["read"]), [], None
    until(lambda: api.get("/v1/dead-letters")["open"] == 233, "the letters")
    while after or not seen:
        answer = api.get("/v1/dead-letters", limit=100, after=after)
        seen, after = seen + [letter["id"] for letter in answer["dead_letters"]], answer["next"]
    assert len(seen) == len(set(seen)) == 233

    visit("dead-letters")
    for number in range(1, 5):
        expect(page.get_by_role("article").first).to_contain_text(seen[50 * (number - 1)])
        page.get_by_role("link", name="Next page").click()
    expect(page.get_by_role("article")).to_have_count(33)
    page.get_by_label("Who is held").select_option("Somebody")
    press(page, "Filter")
    expect(page.get_by_role("article")).to_have_count(3)
    picture(page, "letters")

    def letter(person):
        return page.get_by_role("article").filter(has=page.get_by_role("link", name=person, exact=True))

    press(letter("1"), "Dismiss…")
    confirm(page, "rows come back: 1", "Dismiss")
    press(letter("2"), "Count as a withdrawal…")
    confirm(page, "withdraw from everything: 2", "Withdraw")
    press(letter("3"), "Correct…")
    press(page.get_by_role("dialog"), "Show the effect")
    expect(page.get_by_role("dialog")).to_contain_text("still unreadable")
    page.get_by_label("What it should have said").fill(json.dumps(events.given(3)))
    press(page.get_by_role("dialog"), "Show the effect")
    confirm(page, "recorded as.*GIVEN", "Correct")
    expect(page.get_by_role("article")).to_have_count(0)
    until(lambda: space.people("news") == set(map(str, range(1, 11))) - {"2"}, "the outcomes")


def test_a_dataset_is_requested_and_cancelled(page, visit, space):
    visit("datasets")
    press(page, "Request a dataset…")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Name").fill("second")
    dialog.get_by_label("Structure definition").fill(events.dsd(table="absent"))
    press(dialog, "Show the effect")
    expect(dialog).to_contain_text("no source")
    dialog.get_by_label("Structure definition").fill(events.dsd())
    press(dialog, "Show the effect")
    expect(dialog).to_contain_text("Left out: 10")
    assert space.manifests("second") == []
    confirm(page, "published: 10 of 20", "Publish")
    card = page.get_by_role("article").filter(has_text="second")
    expect(card).to_contain_text(re.compile("Ready.*10 observations"))
    press(card, "Cancel…")
    confirm(page, "10 observations will be taken back", "Take every row back")
    expect(card).to_contain_text("Cancelled")
    assert space.people("second") == set()


def test_the_console_goes_through_a_restart_and_a_broker_outage(page, tmp_path, customers):
    with Broker(tmp_path / "broker") as broker:
        space = Space(Kafka(broker.address))
        config = {"listen": f"127.0.0.1:{free_port()}", "http": {"tokens": TOKENS}, "service": {"max_staleness": "3s"}}
        service = Service(tmp_path / "instance", space.config | config | {"sources": {"customers": customers}})
        try:
            service.start().ready()
            start_shop(space)
            page.goto(f"{service.url}/#/people?subject=1")
            sign_in(page, SECRETS["admin"])
            answers = page.locator(".answers")
            expect(answers).to_contain_text("Consents")

            service.stop()
            expect(page.get_by_text("Unreachable")).to_be_visible()
            expect(answers).to_have_count(0)
            service.start()
            press(page, "Withdraw…")
            press(page.get_by_role("dialog"), "Show the effect")
            expect(page.get_by_role("dialog")).to_contain_text("that ends: newsletter")

            broker.kill()
            press(page.get_by_role("dialog"), "Withdraw")
            expect(page.get_by_role("dialog")).to_contain_text("may or may not be recorded")
            expect(page.get_by_text("View is stale")).to_be_visible()
            expect(answers).to_have_count(0)

            broker.up()
            expect(page.get_by_text("Caught up")).to_be_visible()
            press(page.get_by_role("dialog"), "Show the effect")
            confirm(page, "that ends", "Withdraw")
            expect(answers).to_contain_text("Withdrawn")
        finally:
            service.kill()
            space.close()
