"""The book as its reader meets it."""

import functools
import html
import re
from pathlib import Path
from urllib.parse import unquote, urldefrag

import nbclient
import nbformat
import pandas as pd
import pytest

from latentpath_builder.contents import find_chapters
from latentpath_builder.redraw import redraw
from latentpath_builder.results import stored_results
from tests.browser.test_charts import DRAWN, drag_across

ROOT = Path(__file__).parents[2]
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
PAGES_WITH_SLIDERS = [
    page
    for page in PAGES
    if page.startswith("notebooks/") and "page.slider(" in (ROOT / f"{page}.py").read_text()
]
QUICK_NOTICE = "This page was built at the quick level"
PHONE = {"width": 375, "height": 740}

TYPESET = """async () => {
    await window.MathJax?.startup?.promise;
    const bad = math => !math.querySelector("mjx-container") || math.querySelector("mjx-merror");
    return [...document.querySelectorAll("article .math")].filter(bad).map(m => m.textContent);
}"""
BROKEN_IMAGES = """() => [...document.querySelectorAll("article img")]
    .filter(image => !image.naturalWidth || image.alt.length < 20).map(image => image.alt)"""
PROSE = """() => {
    const copy = document.querySelector("article").cloneNode(true);
    copy.querySelectorAll("pre, code, .math, .sig, .live").forEach(part => part.remove());
    return copy.textContent;
}"""
# Wide code, tables and formulas may scroll in their own box. Nothing may be cut off or stick out.
STICKING_OUT = """() => {
    const scrolls = part => part && part.tagName != "ARTICLE" && (
        /auto|scroll/.test(getComputedStyle(part).overflowX) || scrolls(part.parentElement));
    const seen = "article *:not(mjx-assistive-mml, mjx-assistive-mml *, svg *)";
    const parts = [...document.querySelectorAll(seen)].filter(
        p => p.getBoundingClientRect().right > innerWidth + 1 && !scrolls(p.parentElement));
    if (document.documentElement.scrollWidth > innerWidth) parts.push(document.body);
    return parts.slice(0, 3).map(part => part.outerHTML.slice(0, 120));
}"""
CHARTS_FIT = (
    "[...document.querySelectorAll('.main-svg')].every(svg => svg.clientWidth < innerWidth)"
)
# Figures have 150 pixels an inch, so their 10-point text is 21 pixels high before it is scaled.
SMALL_PRINT = """async () => {
    await new Promise(requestAnimationFrame);
    const shown = [...document.querySelectorAll("article img:not(.thumbnail *)")]
        .filter(image => image.clientWidth);
    await Promise.all(shown.map(image => image.decode()));
    return shown.filter(i => 21 * i.clientWidth / i.naturalWidth < 11).map(image => image.alt);
}"""
FAINT_TEXT = """() => {
    const light = rgb => rgb.match(/[\\d.]+/g).slice(0, 3).reduce((sum, x) => sum + +x, 0) / 3;
    const behind = part => {
        const colour = getComputedStyle(part).backgroundColor;
        return /rgba/.test(colour) && part.parentElement ? behind(part.parentElement) : colour;
    };
    const parts = document.querySelectorAll(
        "article :is(p, td, th, figcaption, pre, label, .claim, .origin, .outcome)");
    const faint = p => Math.abs(light(getComputedStyle(p).color) - light(behind(p))) < 100;
    return [...parts].filter(faint).slice(0, 3).map(part => part.outerHTML.slice(0, 120));
}"""


@functools.cache
def markup(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_a_page_is_legible_in_both_themes_and_on_a_phone(tab, address, page):
    tab.goto(f"{address}{page}.html")
    assert tab.evaluate(TYPESET) == []
    tab.wait_for_function("!document.querySelector('.zoomable:not(.ready)')")
    assert tab.evaluate(BROKEN_IMAGES) == []
    assert re.findall(r"\$|\{glue|\{cite|\*\*", tab.evaluate(PROSE)) == []
    for theme in ("light", "dark"):
        tab.evaluate("theme => document.documentElement.dataset.theme = theme", theme)
        assert tab.evaluate(FAINT_TEXT) == []
    tab.set_viewport_size(PHONE)
    tab.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    tab.wait_for_function(CHARTS_FIT)
    assert tab.evaluate(STICKING_OUT) == []
    if QUICK_NOTICE not in tab.content():
        assert tab.evaluate(SMALL_PRINT) == []


@pytest.mark.parametrize("page", PAGES)
def test_links_within_the_book_resolve(site, page):
    path = site / f"{page}.html"
    links = re.findall(r'<a [^>]*href="(?!\w+:)([^"]+)"', markup(path))
    assert links
    for link in links:
        file, anchor = urldefrag(unquote(html.unescape(link)))
        target = (path.parent / file).resolve() if file else path
        assert target.is_file(), link
        assert not anchor or f'id="{anchor}"' in markup(target), link


@pytest.mark.parametrize("page", [page for page in PAGES if page.startswith("notebooks")])
def test_outputs_hold_no_warning_progress_bar_or_local_path(site, page):
    notebook = nbformat.read(site / "_sources" / f"{page}.ipynb", as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert outputs
    assert not re.search(r"\{(glue|cite|eq)|:::", str([cell.source for cell in notebook.cells]))
    assert "Run the rest of the page" not in str(outputs)
    text = re.sub(r"base64,[\w+/=]+", "", str(outputs))
    for unwanted in (str(ROOT), "site-packages", "Warning:", "it/s", " at 0x"):
        assert unwanted not in text


def test_no_number_is_missing_at_full_size(site):
    texts = {page: markup(site / f"{page}.html") for page in PAGES}
    if QUICK_NOTICE in texts["notebooks/primer/state_space"]:
        pytest.skip("the quick level has too few runs for some summaries")
    assert [page for page, text in texts.items() if re.search(r"[\s>]nan[\s.,%]", text)] == []


def test_the_front_page_has_the_totals(tab, address):
    tab.goto(address)
    tab.wait_for_url("**/welcome.html")
    totals = re.search(r"\d+ claims: [^.]+", tab.inner_text("article"))[0]
    tab.goto(f"{address}book/scorecard.html")
    assert totals in tab.inner_text("article")
    judged = tab.locator("table.scorecard .outcome:not(.finding)").count()
    assert judged == int(totals.split()[0])


def test_the_scorecard_opens_with_one_screen_and_filters_its_table(tab, address):
    tab.goto(f"{address}book/scorecard.html")
    assert tab.locator(".summary .main-claims").count() > 0
    assert tab.locator(".main-claims:not(:has(li))").count() == 0
    summary = tab.locator(".summary").bounding_box()
    assert summary["y"] + summary["height"] < tab.viewport_size["height"]
    rows = tab.locator("table.scorecard tbody tr:visible")
    everything = rows.count()
    tab.select_option("select[name=paper]", "sgld")
    tab.select_option("select[name=outcome]", "inconclusive")
    assert 0 < rows.count() < everything
    assert set(rows.locator(".outcome").all_inner_texts()) == {"inconclusive"}
    assert all("Buffered gradients" in text for text in rows.all_inner_texts())
    assert tab.inner_text("form.filter output") == f"{rows.count()} shown"
    for name in ("paper", "outcome"):
        tab.select_option(f"select[name={name}]", "")
    assert rows.count() == everything


def test_the_scorecards_filter_survives_back_and_a_claim_shows_its_evidence(tab, address):
    tab.goto(f"{address}book/scorecard.html")
    tab.select_option("select[name=paper]", "sgld")
    rows = tab.locator("table.scorecard tbody tr:visible")
    count = rows.count()
    rows.first.locator("a").click()
    tab.wait_for_url("**/notebooks/sgld/*")
    tab.wait_for_function("""() => {
        const top = document.querySelector(".claim:target").getBoundingClientRect().top;
        return top > innerHeight / 3 && top < innerHeight;
    }""")
    tab.go_back()
    assert (tab.input_value("select[name=paper]"), rows.count()) == ("sgld", count)


def test_a_count_of_disagreements_leads_to_one(tab, address):
    tab.goto(f"{address}book/scorecard.html")
    mixed = tab.locator(".main-claims li:has(.agrees):has(.disagrees)").first
    mixed.locator(".disagrees").click()
    assert tab.locator(".claim:target .outcome").inner_text() == "disagrees"


def test_printed_verdicts_differ_without_backgrounds(browser, tab, address):
    if browser.browser_type.name != "chromium":
        pytest.skip("only Chromium can emulate printing")
    tab.goto(f"{address}book/scorecard.html")
    tab.emulate_media(media="print")
    verdicts = tab.locator("table.scorecard .outcome")
    colours = verdicts.evaluate_all("all => all.map(one => getComputedStyle(one).color)")
    tab.emulate_media(media="screen")
    assert len(set(colours)) == len(set(verdicts.all_inner_texts())) > 1


def test_a_wide_table_says_so_on_a_phone_and_keeps_its_row_names(tab, address):
    tab.goto(f"{address}notebooks/compare/robustness.html")
    figure = tab.locator("figure:has(table)", has_text="Outliers").first
    assert not figure.locator(".scroll-hint:visible").count()
    tab.set_viewport_size({"width": 320, "height": 740})
    figure.locator(".scroll-hint:visible").wait_for()
    moved = figure.locator("table").evaluate("""table => {
        let box = table;
        while (box.scrollWidth <= box.clientWidth) box = box.parentElement;
        box.scrollLeft = 1000;
        return box.scrollLeft;
    }""")
    assert moved > 40
    assert figure.locator("tbody th").first.bounding_box()["x"] >= 0


def test_a_swipe_over_a_chart_or_the_playground_scrolls_the_page(browser, address):
    if browser.browser_type.name != "chromium":
        pytest.skip("only Chromium can be sent a swipe")
    phone = browser.new_page(viewport=PHONE, has_touch=True, is_mobile=True)
    touch = phone.context.new_cdp_session(phone)
    for page, target, state in [
        ("notebooks/yours/data", ".zoomable.ready .nsewdrag", f"{DRAWN}.y"),
        ("book/playground", "[data-part=returns]", "[...playground.state.y]"),
    ]:
        phone.goto(f"{address}{page}.html")
        area = phone.locator(target).first
        area.evaluate("area => area.scrollIntoView({block: 'center', behavior: 'instant'})")
        box, before, top = area.bounding_box(), phone.evaluate(state), phone.evaluate("scrollY")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        for step in range(10):
            kind, points = "touchMove" if step else "touchStart", [{"x": x, "y": y - 15 * step}]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        phone.wait_for_function(f"scrollY > {top + 50}", timeout=10_000)
        assert phone.evaluate(state) == before
    phone.close()


def test_the_reference_shows_a_models_defaults(tab, address):
    tab.goto(f"{address}book/manual/api.html")
    assert "phi=0.98" in tab.text_content("[id='latentpath.models.StochasticVolatility']")
    assert not re.findall("<factory>|Alias for field", tab.text_content("article"))


def test_search_finds_a_chapter(tab, address):
    tab.goto(f"{address}book/welcome.html")
    tab.locator(".search-button__button:visible").first.click()
    tab.keyboard.type("Langevin")
    tab.keyboard.press("Enter")
    tab.locator("#search-results a[href*='notebooks/sgld/']").first.click()
    tab.wait_for_url("**/notebooks/sgld/*")
    assert "Langevin" in tab.inner_text("article")


@pytest.mark.parametrize(
    ("words", "wanted"),
    [
        ("convergence", "rqi/convergence"),
        ("SGLD", "notebooks/sgld/"),
        ("RQI", "notebooks/rqi/"),
        ("lp.fit", "manual/api.html#"),
    ],
)
def test_a_search_has_its_subject_among_the_first_results(tab, address, words, wanted):
    tab.goto(f"{address}search.html?q={words}")
    tab.locator("#search-results .search-summary", has_text="finished").wait_for()
    links = tab.locator("#search-results li > a").evaluate_all("all => all.map(one => one.href)")
    assert any(wanted in link for link in links[:5]), links


def test_the_index_leads_to_a_figure_with_its_vector_file_and_its_data(tab, address, site):
    tab.goto(f"{address}book/figures.html")
    entry = tab.locator(".entry", has_text='latentpath figure rqi "Figure 4"')
    assert entry.locator("img").evaluate("image => image.naturalWidth") > 0
    assert tab.locator(".entry", has_text='sgld "Table 3"').locator(".outcome").count()
    assert "abstract" in tab.locator(".entry", has_text="Not reproduced").first.inner_text()
    entry.locator("a.thumbnail").click()
    tab.wait_for_url("**/rqi/union.html*")
    links = tab.locator("figure:target .downloads a").evaluate_all(
        "all => all.map(a => a.pathname)"
    )
    pdf, csv = ((site / link.lstrip("/")).read_bytes() for link in links)
    assert pdf.startswith(b"%PDF")
    assert csv.count(b"True path") == 20


def test_a_claim_links_to_its_evidence(tab, address):
    tab.goto(f"{address}notebooks/rqi/convergence.html")
    tab.locator(".claim", has_text="the slope of log error").first.locator(".evidence").click()
    assert "The test of Figure 1" in tab.inner_text("figure:target")


@pytest.mark.parametrize("paper", find_chapters(ROOT))
def test_each_item_drawn_alone_has_the_data_that_its_page_offers(site, paper, tmp_path):
    """This catches a cell that changes an object in place, which slicing cannot see."""
    for result in stored_results(ROOT / "notebooks" / paper):
        folder, stem = site / "notebooks" / paper, result.anchor.removeprefix("result-")
        page = markup(folder / f"{result.page}.html")
        link = re.search(rf'href="([^"]+)" download="{stem}.csv"', page)
        if link and not re.search("JupyterLab you can move length|found no GPU", result.caption):
            redraw(paper, result.item, [], tmp_path / f"{stem}.csv", print)
            ours, theirs = pd.read_csv(tmp_path / f"{stem}.csv"), pd.read_csv(folder / link[1])
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=1e-6, obj=result.item)


def test_the_menu_opens_on_a_phone(tab, address):
    tab.set_viewport_size(PHONE)
    tab.goto(f"{address}book/welcome.html")
    tab.locator(".primary-toggle:visible").first.click()
    tab.locator("nav a[href*='primer/state_space']:visible").click(timeout=10_000)
    tab.wait_for_url("**/primer/state_space.html")


@pytest.mark.parametrize("page", PAGES_WITH_SLIDERS)
def test_a_slider_changes_its_figure(tab, address, page):
    tab.goto(f"{address}{page}.html")
    figure = tab.locator("figure:has(.slider)").first
    seen = []
    for key in ("Home", "ArrowRight"):
        figure.locator("input").press(key)
        seen += [figure.locator("output").inner_text(), figure.locator("img:visible").screenshot()]
    assert len(set(seen)) == len(seen)


def test_a_page_lists_the_modules_that_it_imports(tab, address):
    tab.goto(f"{address}notebooks/classics/published.html")
    listing = tab.locator("details.module").first
    assert not listing.locator("pre").is_visible()
    listing.locator("summary").click()
    assert "def " in listing.locator("pre").inner_text()


def test_a_long_series_zooms(tab, address):
    tab.goto(f"{address}notebooks/yours/data.html")
    tab.wait_for_selector(".zoomable.ready")
    length = tab.evaluate(f"{DRAWN}.y.length")
    drag_across(tab, 0.2, 0.3)
    tab.wait_for_function(f"{DRAWN}.y.length < {length / 8}")


def test_no_page_links_to_a_host_while_the_repository_is_unset(site):
    unset = 'url: ""' in (ROOT / "_config.yml").read_text()
    links = re.findall("mybinder.org|colab.research", markup(site / f"{PAGES[1]}.html"))
    assert bool(links) != unset


def test_a_downloaded_page_runs_elsewhere(tab, address, tmp_path, monkeypatch, users_flags):
    monkeypatch.setenv("XLA_FLAGS", users_flags)
    tab.goto(f"{address}notebooks/primer/state_space.html")
    link = tab.locator("a.btn-download-source-button").evaluate("link => link.href")
    notebook = nbformat.reads(tab.request.get(link).text(), as_version=4)
    for cell in notebook.cells:
        cell.get("outputs", []).clear()
    nbclient.execute(notebook, cwd=tmp_path)
    assert "Kalman filter" in str([cell.get("outputs") for cell in notebook.cells])
