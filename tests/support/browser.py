"""Real Chromium for the tests of pages.

Import the fixture: `from tests.support.browser import open_page  # noqa: F401`.
"""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Page, sync_playwright

from tests.conftest import unavailable

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")


@dataclass
class Visit:
    """An open page, and all that went wrong on it: console errors, exceptions, dialogs and requests to elsewhere."""

    page: Page
    url: str
    problems: list[str] = field(default_factory=list)

    def watch(self):
        self.page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        self.page.on("pageerror", lambda error: self.problems.append(f"exception: {error}"))
        self.page.on("dialog", self._dismiss)
        self.page.route("**/*", self._route)

    def _dismiss(self, dialog):
        self.problems.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    def _route(self, route):
        """A request to anything but the page's own server, or its own file, never leaves the browser."""
        own, wanted = urlsplit(self.url), urlsplit(route.request.url)
        if own[:2] == wanted[:2] and (own.scheme != "file" or own.path == wanted.path):
            route.continue_()
        else:
            self.problems.append(f"request: {route.request.url}")
            route.abort()


@pytest.fixture(scope="module")
def open_page():
    """`open_page(url_or_path)` gives a `Visit`. End each test with `assert visit.problems == []`."""
    program = next(filter(None, map(shutil.which, _PROGRAMS)), None)
    if program is None:
        unavailable("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)

        def visit(address, width=1200, height=900):
            url = address.resolve().as_uri() if isinstance(address, Path) else address
            opened = Visit(browser.new_page(viewport={"width": width, "height": height}), url)
            opened.watch()
            opened.page.goto(url)
            return opened

        yield visit
        browser.close()
