"""The rendered book, served on loopback, in a Chromium that may reach nothing else."""

import functools
import os
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.browser.chromium import find_chromium

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    if (found := find_chromium()) is None:
        pytest.skip("needs Chromium on the PATH, or in LATENTPATH_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    """Built with no third-party data, unless LATENTPATH_SITE names one that is ready."""
    if ready := os.getenv("LATENTPATH_SITE"):
        return Path(ready).resolve()
    folder = tmp_path_factory.mktemp("book")
    command = [sys.executable, "-m", "latentpath", "book", "--out", str(folder / "html")]
    without_data = os.environ | {"LATENTPATH_DATA": str(folder / "no data")}
    subprocess.run(command, cwd=Path(__file__).parents[2], env=without_data, check=True)
    return folder / "html"


@pytest.fixture(scope="module")
def address(site):
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture
def tab(browser, address):
    """A tab that fails its test on any console error, failed request or outside request."""
    context, problems = browser.new_context(viewport={"width": 1280, "height": 900}), []

    def refuse(route):
        problems.append(f"outside request: {route.request.url}")
        route.abort()

    context.route(lambda url: not url.startswith(address), refuse)
    tab = context.new_page()
    tab.on("pageerror", lambda error: problems.append(f"script: {error}"))
    tab.on(
        "console",
        lambda said: said.type == "error" and problems.append(f"{said.text} {said.location}"),
    )
    yield tab
    context.close()
    assert problems == []
