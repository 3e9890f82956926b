"""`latentpath lab` as its reader meets it."""

import json
import os
import re
import signal
import subprocess
import sys
import urllib.error
import urllib.request

import psutil
import pytest
from playwright.sync_api import expect

PATIENCE = 180_000  # milliseconds, on a busy machine


@pytest.fixture
def lab(tmp_path, users_flags):
    """Under a user's settings that would open it to everyone."""
    settings = {"ServerApp": {"ip": "0.0.0.0"}, "IdentityProvider": {"token": ""}}
    (tmp_path / "jupyter_server_config.json").write_text(json.dumps(settings))
    variables = os.environ | {"JUPYTER_CONFIG_DIR": str(tmp_path), "XLA_FLAGS": users_flags}
    command = [sys.executable, "-m", "latentpath", "lab", "rqi", "--no-browser", "--port", "0"]
    command += ["--folder", tmp_path / "lab"]
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, next(line.strip() for line in server.stdout if "token=" in line)
        finally:
            server.send_signal(signal.SIGTERM)
            server.wait(60)


def test_a_reader_runs_a_chapter_moves_a_slider_and_changes_a_setting(browser, lab):
    server, address = lab
    listening = [c for c in psutil.Process(server.pid).net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    origin = re.match(r"http://[^/]+", address)[0]
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{origin}/api/contents")

    # So tall that JupyterLab, which draws only the cells in view, draws them all.
    tab, outside = browser.new_page(viewport={"width": 1200, "height": 7000}), []
    tab.set_default_timeout(PATIENCE)
    expect.set_options(timeout=PATIENCE)
    tab.on(
        "request", lambda sent: re.match(f"{origin}|data:|blob:", sent.url) or outside.append(sent)
    )
    tab.goto(address)
    notebook = tab.locator(".jp-Notebook")
    last = notebook.locator(".jp-OutputArea-output", has_text="The exact scale is")
    expect(last).to_contain_text("from the book's run")
    in_the_book = last.locator("p").first.inner_text()
    expect(tab.locator("#jp-main-statusbar")).to_contain_text("Idle")

    tab.get_by_role("menuitem", name="Run", exact=True).click()
    tab.locator(".lm-Menu-item[data-command='runmenu:run-all']").click()
    expect(
        last.filter(has_text="your run").or_(notebook.locator("[data-mime-type$=error]"))
    ).to_be_visible()
    assert (
        notebook.locator("[data-mime-type$=stderr], [data-mime-type$=error]").all_inner_texts()
        == []
    )
    assert last.locator("p").first.inner_text() == in_the_book
    text = notebook.inner_text()
    assert "Gilch and Reich [2025] build a band" in text
    assert re.findall(r"\{glue|\{cite|\{\{ |:::|No renderer|Error displaying", text) == []

    image = notebook.locator("img.widget-image")
    before = image.get_attribute("src")
    notebook.locator(".noUi-handle").first.press("ArrowLeft")
    expect(image).not_to_have_attribute("src", before)
    expect(notebook.locator(".widget-html")).to_contain_text("This took")

    editor = notebook.locator(".cm-content", has_text="seed = 0")
    editor.fill('level = "paper"\nseed = 1')
    tab.keyboard.press("Control+Enter")
    expect(last).to_contain_text("out of date")
    assert last.locator("del").count() == 4

    tab.keyboard.press("Control+s")
    expect(tab.locator(".lm-TabBar-tab.jp-mod-dirty")).to_have_count(0)
    tab.goto("about:blank")
    for kernel in psutil.Process(server.pid).children(recursive=True):
        kernel.kill()
    tab.goto(address)
    expect(image.or_(notebook.get_by_text("Error displaying"))).to_be_visible()
    assert image.count() == 1
    assert outside == []
    tab.close()
