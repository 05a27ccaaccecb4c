"""Headless Chromium with no network of its own, and pages that must stay clean."""

import os
import shutil

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    # Not even loopback: any lookup makes Chromium probe its route to a public address. See `page`.
    "--host-resolver-rules=MAP * ^NOTFOUND",
]


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: while Playwright runs, this thread cannot start an event loop."""
    names = filter(None, (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"))
    program = next(filter(None, map(shutil.which, names)), None)
    if not program:
        pytest.skip("no Chromium: put it on PATH, or name it in CHROMIUM")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def page(browser):
    """Playwright carries the page's requests, to loopback only.

    A request to another host, a script error or a breach of the content policy fails the test.
    """
    faults = []

    def relay(route):
        if route.request.url.startswith("http://127.0.0.1:"):
            route.fulfill(response=route.fetch())
        else:
            faults.append(route.request.url)
            route.abort()

    with browser.new_context(reduced_motion="reduce", has_touch=True) as context:
        page = context.new_page()
        page.set_default_timeout(20_000)
        page.route("**", relay)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        yield page
        page.unroute_all(behavior="ignoreErrors")
    assert faults == []
