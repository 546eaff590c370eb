import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.tools import require_tool

expect.set_options(timeout=15_000)


# Not for the session: while Playwright runs, no other test could start an event loop.
@pytest.fixture(scope="module")
def browser():
    chromium = require_tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser):
    """Opens a report offline. The test fails if the page errs, alerts or asks for anything."""
    context = browser.new_context(offline=True)
    faults = []

    def open_page(path, *, address="", width=1280):
        url = path.as_uri()
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda ask: ask.url.startswith(url) or faults.append(ask.url))
        page.goto(f"{url}#{address}")
        return page

    yield open_page
    context.close()
    assert faults == []
