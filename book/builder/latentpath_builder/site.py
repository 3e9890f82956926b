"""From executed notebooks and prose to the HTML site, by Jupyter Book."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

from latentpath.book.claims import Claim
from latentpath.book.session import BookError
from latentpath.report.charts import CHARTS_SCRIPT, plotly_script
from latentpath.runtime.archive import write_atomically
from latentpath_builder import hosting
from latentpath_builder.scorecard import fill
from latentpath_builder.site_folders import SETTINGS, publish

_ANCHOR = re.compile(r'<(?:section[^>]*|div class="claim") id="([^"]+)"')


def stage_prose(root: Path, stage: Path) -> None:
    for name in SETTINGS:
        shutil.copy(root / name, stage)
    shutil.copytree(root / "book", stage / "book")
    for image in root.glob("data/results/*/*.png"):  # prose may show a recorded figure
        (folder := stage / image.parent.relative_to(root)).mkdir(parents=True, exist_ok=True)
        shutil.copy(image, folder)
    (static := stage / "book/_static").mkdir(exist_ok=True)
    for script in (CHARTS_SCRIPT, plotly_script()):
        shutil.copy(script, static)


def stage_placeholder(source: Path, target: Path) -> None:
    """Keep the contents and links whole when a chapter was not asked for."""
    title = re.search(r"^# (# .*)", source.read_text(encoding="utf-8"), re.MULTILINE)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(
        f"{title[1] if title else '# ' + source.stem}\n\n"
        "This page was not part of this build. `latentpath book` builds every page.\n",
        encoding="utf-8",
    )


def render(stage: Path, claims: list[Claim], out: Path) -> None:
    from latentpath_builder.lab.notebook import from_stage  # needs the book extra
    from latentpath_builder.notebooks import join_folds

    for page in stage.glob("book/*.md"):
        page.write_text(fill(page.read_text(encoding="utf-8"), claims), encoding="utf-8")
    host = hosting.host_of(stage)
    hosting.add_buttons(stage, host)
    # What the download buttons give, and what Colab and Binder open.
    downloads = from_stage(stage, host) | (host.binder_files() if host else {})
    for notebook in stage.glob("notebooks/*/*.ipynb"):
        join_folds(notebook)
    launch = "import gc; gc.set_threshold(50_000); from jupyter_book.cli.main import main; main()"
    command = [sys.executable, "-c", launch, "build", str(stage), "-W", "--keep-going", "-q"]
    run = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if run.returncode:
        log = stage / "sphinx.log"
        log.write_text(run.stdout + run.stderr, encoding="utf-8")
        lines = re.sub(r"\x1b\[[\d;]*m", "", run.stderr).replace(f"{stage}/", "").splitlines()
        problems = [line for line in lines if re.search("WARNING|ERROR|CRITICAL", line)]
        raise BookError(
            f"Sphinx objects: {' '.join(problems[:1] or lines[-1:])} (all of it is in {log})"
        )
    built = stage / "_build/html"
    _index_anchors(built)
    write_atomically({built / "_sources" / name: content for name, content in downloads.items()})
    publish(built, out)


def _index_anchors(built: Path) -> None:
    """So that `moved.js` can follow a link to a section that is now on a page of its own."""
    chapters: dict[str, dict[str, str]] = {}
    for page in sorted(built.glob("notebooks/*/*.html")):
        anchors = _ANCHOR.findall(page.read_text(encoding="utf-8"))
        chapters.setdefault(page.parent.name, {}).update(dict.fromkeys(anchors, page.name))
    script = f"followAnchor({json.dumps(chapters)});\n"
    (built / "_static/anchors.js").write_text(script, encoding="utf-8")
