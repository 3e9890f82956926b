"""The pages' sources: what they share, what they show, and that each chapter has its sliders."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from latentpath.book.session import BookError
from latentpath_builder.chapters import find_chapters
from latentpath_builder.scripts import read_script

ROOT = Path(__file__).parents[2]
CHAPTERS = find_chapters(ROOT)
SOURCES = [source for sources in CHAPTERS.values() for source in sources]
BOOKKEEPING = re.compile(r"page\.(?!controls)\w+\(|FULL_SIZE|level ==")


def code(source):
    return [cell for cell in read_script(source).cells if cell.cell_type == "code"]


def test_no_page_uses_a_name_that_it_and_its_shared_scripts_lack(tmp_path):
    for source in SOURCES:
        whole = "\n".join(cell.source for cell in code(source))
        (tmp_path / f"{source.parent.name}_{source.name}").write_text(whole, encoding="utf-8")
    ruff = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", tmp_path]
    found = subprocess.run([*ruff, "--output-format", "concise"], capture_output=True, text=True)
    assert found.returncode == 0, found.stdout


def test_a_missing_shared_script_is_named(tmp_path):
    (tmp_path / "page.py").write_text("# %%\n# %run -i shared/gone.py\n")
    with pytest.raises(BookError, match=r"shared/gone\.py, which does not exist"):
        read_script(tmp_path / "page.py")


def test_a_shown_cell_is_short_and_keeps_no_books():
    faults = [
        (source.name, cell.source[:40])
        for source in SOURCES
        for cell in code(source)
        if not {"hide-input", "hide-cell"} & set(cell.metadata.get("tags", []))
        and (BOOKKEEPING.search(cell.source) or len(re.findall(r".+", cell.source)) > 22)
    ]
    assert faults == []


@pytest.mark.parametrize("paper", CHAPTERS)
def test_a_chapter_has_one_cell_with_sliders(paper):
    texts = [source.read_text(encoding="utf-8") for source in CHAPTERS[paper]]
    assert sum(text.count("@page.controls(") for text in texts) == 1
