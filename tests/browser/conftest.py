"""The rendered book, served on loopback, in a browser that may reach nothing else.

That is Chromium, unless LATENTPATH_FIREFOX gives the path of a Firefox.
"""

import functools
import itertools
import json
import os
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import sync_playwright

from latentpath.book.session import Mode, Session
from latentpath.parallel import parallel_map
from latentpath.runtime.archive import write_atomically
from latentpath_builder.contents import find_chapters, page_name
from latentpath_builder.kernels import start_kernel
from latentpath_builder.notebooks import run_page, save_executed
from latentpath_builder.results import DOWNLOADS
from latentpath_builder.scripts import read_script
from latentpath_builder.site import copy_prose, render
from tests.browser.chromium import find_chromium

ROOT = Path(__file__).parents[2]
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Playwright cannot follow Back into a page that Firefox has kept alive.
PREFERENCES = {"network.dns.disabled": True, "browser.sessionhistory.max_total_viewers": 0}


@pytest.fixture(scope="session")
def browser():
    firefox, chromium = os.getenv("LATENTPATH_FIREFOX"), find_chromium()
    if not (firefox or chromium):
        pytest.skip("needs Chromium on the PATH, or in LATENTPATH_BROWSER")
    with sync_playwright() as playwright:
        if firefox:  # this channel drives an ordinary Firefox, and not Playwright's own build
            yield playwright.firefox.launch(
                channel="moz-firefox", executable_path=firefox, firefox_user_prefs=PREFERENCES
            )
        else:
            yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture(scope="session")
def site(browser, page_outputs, users_flags, tmp_path_factory):
    """At full size with no third-party data, unless LATENTPATH_SITE names one that is ready."""
    if ready := os.getenv("LATENTPATH_SITE"):
        return Path(ready).resolve()
    if (built := page_outputs / "site").is_file():  # by another worker
        return Path(built.read_text())
    staging, out = tmp_path_factory.mktemp("staging"), tmp_path_factory.mktemp("html")
    copy_prose(ROOT, staging)

    def claims_of(source):
        """Put a page in the staging folder, running it unless nbval has just done so."""
        page = page_name(ROOT, source)
        target, saved = staging / f"{page}.ipynb", page_outputs / f"{page}.py.json"
        if not saved.is_file():
            session = Session(Mode.SHOW, ROOT / "data/results", downloads=staging / DOWNLOADS)
            with start_kernel(ROOT, session, target.parent, print) as kernel:
                return run_page(kernel, source, target, page, "paper")
        notebook = read_script(source)
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        for cell, outputs in zip(cells, json.loads(saved.read_text()), strict=True):
            cell.outputs = nbformat.from_dict(outputs)
        return save_executed(notebook, target, page)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LATENTPATH_DATA", str(staging / "no data"))
        patch.setenv("XLA_FLAGS", users_flags)
        sources = [*itertools.chain(*find_chapters(ROOT).values())]
        workers = 1 if page_outputs.is_dir() else None  # threads help only where kernels run
        claims = [*itertools.chain(*parallel_map(claims_of, sources, workers))]
        if (page_outputs / "downloads").is_dir():
            shutil.copytree(page_outputs / "downloads", staging / DOWNLOADS, dirs_exist_ok=True)
        render(staging, claims, out)
    if page_outputs.is_dir():
        write_atomically({built: str(out).encode()})
    return out


@pytest.fixture(scope="session")
def address(site):
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            if self.path != "/favicon.ico":  # a browser may ask the host for it, on a redirect
                return super().do_GET()
            self.send_response(204)
            self.end_headers()

        def end_headers(self):
            self.send_header("Cache-Control", "max-age=3600")
            super().end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def watched_tab(browser, address):
    """One for a module's tests, since a new tab would fetch and compile every script again."""
    tab, problems = browser.new_page(), []
    inside = address, "data:", "blob:"
    tab.on(
        "request", lambda request: request.url.startswith(inside) or problems.append(request.url)
    )
    tab.on("pageerror", lambda error: problems.append(f"script: {error}"))
    tab.on(
        "console",
        lambda message: (
            message.type == "error" and problems.append(f"{message.text} {message.location}")
        ),
    )
    yield tab, problems
    tab.close()


@pytest.fixture
def tab(watched_tab):
    """A tab that fails its test on any console error, failed request or outside request."""
    tab, problems = watched_tab
    problems.clear()
    tab.set_viewport_size({"width": 1280, "height": 900})
    yield tab
    tab.goto("about:blank")
    assert problems == []
