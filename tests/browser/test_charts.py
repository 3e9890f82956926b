"""Long series under the pointer, in a report and in the site."""

import numpy as np
import pandas as pd
import pytest

import latentpath as lp

DRAWN = "document.querySelector('.live').data[0]"


def drag_across(tab, start, end):
    area = tab.locator(".live .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    left, right = (box["x"] + share * box["width"] for share in (start, end))
    tab.mouse.move(left, box["y"] + 40)
    tab.mouse.down()
    tab.mouse.move(right, box["y"] + 40, steps=4)
    tab.mouse.up()
    return left, box["y"] + 40


def test_a_report_zooms_to_every_date_offline_and_keeps_its_picture(browser, tmp_path):
    model = lp.models.StochasticVolatility()
    times = pd.date_range("2020", periods=9000, freq="h", tz="Asia/Tokyo")
    y = lp.models.simulate(model, len(times)).y.set_axis(times)
    lp.fit(model, y, fixed=model.params, unit="percent").report(tmp_path)
    tab = browser.new_page(offline=True, timezone_id="America/Denver")
    problems = []
    tab.on("pageerror", lambda event: problems.append(event))
    tab.goto((tmp_path / "report.html").as_uri())
    tab.wait_for_selector(".zoomable.ready")
    thinned = tab.evaluate(f"{DRAWN}.y")
    assert len(thinned) < len(y)
    assert (min(thinned), max(thinned)) == pytest.approx((y.min(), y.max()))

    point = drag_across(tab, 0.5, 0.53)
    tab.wait_for_function(f"{DRAWN}.y.length < 400")
    seen = pd.Series(tab.evaluate(f"{DRAWN}.y"), pd.to_datetime(tab.evaluate(f"{DRAWN}.x")))
    local = y.tz_localize(None)
    assert seen.to_numpy() == pytest.approx(local[seen.index[0] : seen.index[-1]].to_numpy())
    tab.mouse.move(*point, steps=5)
    label = tab.locator(".live .hoverlayer")
    moment = pd.Timestamp(label.locator(".legendtitletext").text_content())
    value = label.locator(".legendtext", has_text="Return").text_content().split(": ")[1]
    assert float(value.replace("−", "-")) == pytest.approx(local[moment], rel=1e-4)
    tab.mouse.dblclick(*point)
    tab.wait_for_function(f"{DRAWN}.y.length == {len(thinned)}")

    picture = tab.locator(".zoomable img")
    assert not picture.is_visible()
    if browser.browser_type.name == "chromium":  # only it can emulate printing and lost scripts
        tab.emulate_media(media="print")
        assert picture.is_visible()
        assert not label.is_visible()
        plain = browser.new_page(java_script_enabled=False)
        plain.goto((tmp_path / "report.html").as_uri())
        assert plain.locator(".zoomable img").is_visible()
    assert problems == []


def test_a_models_name_stays_text_in_a_chart(browser, tmp_path):
    y, name = np.random.default_rng(0).normal(size=300), '<a href="x">$a$</a>'
    lp.compare({name: "local-level", "other": "linear-gaussian"}, y).report(tmp_path)
    tab = browser.new_page(offline=True)
    tab.goto((tmp_path / "report.html").as_uri())
    tab.wait_for_selector(".zoomable.ready")
    assert set(tab.locator(".live .legendtext").all_text_contents()) == {name, "other"}
