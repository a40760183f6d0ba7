import os
import shutil

import pytest

from instrument.bench.template import simulated_bench_text
from simulators.bench import DEMO_OPTICS

QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser(require):
    """Not for the whole session: Playwright's event loop would get in other tests' way."""
    from playwright.sync_api import sync_playwright

    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))
    program = os.environ.get("HSPHR_TEST_BROWSER") or next(filter(None, found), None)
    require(program, "chromium")
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=program, args=QUIET_BROWSER)
        window = opened.new_context(viewport={"width": 1280, "height": 900})
        window.new_page()  # keeps it open: a new window costs twice what a new tab does
        yield window
        opened.close()


@pytest.fixture
def page(browser):
    """Any error in the page's script, or any breach of its security policy, fails the test."""
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    opened, errors = browser.new_page(), []
    opened.on("pageerror", lambda error: errors.append(str(error)))
    opened.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
    yield opened
    opened.close()
    assert errors == []


@pytest.fixture
def bench_file(tmp_path):
    path = tmp_path / "bench.toml"
    text = simulated_bench_text(DEMO_OPTICS).replace("[128, 128]", "[48, 64]")
    path.write_text(text, encoding="utf-8")
    return path
