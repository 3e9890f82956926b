"""Time each chapter's sliders, and the playground of a built site, at the ends of their ranges.

python tools/time_moves.py _build/html
"""

import itertools
import shutil
import sys
import time
from pathlib import Path

import matplotlib
import pandas as pd
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from playwright.sync_api import sync_playwright

from latentpath.book.controls import InteractivePlot
from latentpath.book.style import png
from latentpath_builder.scripts import read_script

ROOT = Path(__file__).parents[1]
# From the slider's event until the frame after the one that draws it.
MOVE = """async values => {
    const started = performance.now();
    for (const [name, value] of Object.entries(values)) {
        const slider = document.querySelector(`[data-part=${name}]`);
        slider.value = value;
        slider.dispatchEvent(new Event("input"));
    }
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - started;
}"""


def corners(ranges: dict[str, list]) -> list[dict]:
    """Return every combination of one value for each name."""
    return [dict(zip(ranges, at, strict=True)) for at in itertools.product(*ranges.values())]


def slider_seconds(source: Path) -> list[float]:
    """Run a page as far as its sliders, and time a redraw at each combination of their ends."""
    shell, plots = InteractiveShell.instance(), []
    shell.reset()
    InteractivePlot.show = lambda plot: plots.append(plot)
    for cell in read_script(source).cells:
        if cell.cell_type == "code" and not plots:
            with capture_output():
                shell.run_cell(cell.source, store_history=True).raise_error()
    plot, seconds = plots[0], []
    with capture_output():
        plot.draw()  # the first call compiles
    ends = {
        name: [allowed[0], allowed[-1] if isinstance(allowed, list) else allowed[1]]
        for name, allowed in plot.ranges.items()
    }
    for values in corners(ends):
        started = time.perf_counter()
        with capture_output():
            png(plot.draw(**values))
        seconds.append(time.perf_counter() - started)
    return seconds


def playground_milliseconds(site: Path) -> list[float]:
    """Time a redraw of the playground at extreme and typical settings."""
    ranges = {"phi": [0, 0.97, 0.99], "sigma": [0.05, 0.2, 0.6], "crash": [0, -15]}
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.goto((site / "book/playground.html").resolve().as_uri(), wait_until="networkidle")
        tab.locator("#playground canvas").first.scroll_into_view_if_needed()
        return [tab.evaluate(MOVE, values) for values in corners(ranges | {"particles": [4, 6]})]


if __name__ == "__main__":
    matplotlib.use("agg")
    times = {"playground, ms": playground_milliseconds(Path(sys.argv[1]))}
    for source in sorted(ROOT.glob("notebooks/*/*.py")):
        if "@page.controls" in source.read_text(encoding="utf-8"):
            times[f"{source.parent.name}, s"] = slider_seconds(source)
    table = {name: pd.Series(taken).agg(["median", "max"]) for name, taken in times.items()}
    print(pd.DataFrame(table).T.round(2))
