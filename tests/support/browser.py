"""Headless Chromium. ASSENT_SCREENSHOTS names a folder for pictures."""

import os
import re
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from support.wait import PATIENCE

MARKUP = """<img src=x onerror="document.title='run'"><b>&amp;</b>'#?"""
PICTURES = os.environ.get("ASSENT_SCREENSHOTS")
expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on PATH: scripts/test installs it"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    with browser.new_context(
        viewport={"width": 1200, "height": 790}, device_scale_factor=2 if PICTURES else 1
    ) as context:
        context.set_default_timeout(PATIENCE * 1000)
        page = context.new_page()
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "console", lambda message: re.search("Content Security|Trusted", message.text) and faults.append(message)
        )
        page.on(
            "request",
            lambda request: (
                urlsplit(request.url.removeprefix("blob:")).hostname != "127.0.0.1" and faults.append(request)
            ),
        )
        yield page
        assert not faults


def sign_in(page, secret):
    page.get_by_label("Token").fill(secret)
    page.get_by_role("button", name="Sign in").click()


def picture(page, name):
    if PICTURES:
        page.screenshot(path=Path(PICTURES) / f"{name}.png", full_page=True, animations="disabled")


def expect_markup_as_text(page):
    expect(page.locator("main")).to_contain_text(MARKUP)
    assert page.locator("main img, main b b").count() == 0
    assert page.title().endswith("· Assent")
