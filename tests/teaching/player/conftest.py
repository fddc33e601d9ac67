import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright is open, no notebook can run in its thread."""
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        reason = "Chromium is not on PATH"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET, chromium_sandbox=not is_root)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a player, or some HTML. The test fails if the page has an error or asks for anything."""
    page, path, problems = browser.new_page(offline=True), tmp_path / "page.html", []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))

    def open_page(content):
        path.write_text(content, encoding="utf-8") if isinstance(content, str) else content.save(path)
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert problems == []
