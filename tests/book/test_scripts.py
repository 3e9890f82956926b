"""The pages' sources: what they show, and that each chapter has its sliders."""

import re
from pathlib import Path

import pytest

from latentpath.book.parameters import declared_parameters
from latentpath_builder.contents import find_chapters
from latentpath_builder.scripts import read_script

ROOT = Path(__file__).parents[2]
CHAPTERS = find_chapters(ROOT)
SOURCES = [source for sources in CHAPTERS.values() for source in sources]
BOOKKEEPING = re.compile(r"page\.(?!controls)\w+\(|FULL_SIZE|level ==")


def code(source):
    return [cell for cell in read_script(source).cells if cell.cell_type == "code"]


def test_a_shown_cell_is_short_and_has_no_bookkeeping():
    most_lines = {"method": 52, "quadrature": 52}  # a whole method from scratch, and otherwise 22
    faults = [
        (source.name, cell.source[:40])
        for source in SOURCES
        for cell in code(source)
        if not {"hide-input", "hide-cell"} & set(cell.metadata.get("tags", []))
        and (
            BOOKKEEPING.search(cell.source)
            or len(re.findall(r".+", cell.source)) > most_lines.get(source.stem, 22)
        )
    ]
    assert faults == []


@pytest.mark.parametrize("paper", CHAPTERS)
def test_a_chapter_has_one_cell_with_sliders(paper):
    texts = [source.read_text(encoding="utf-8") for source in CHAPTERS[paper]]
    assert sum(text.count("@page.controls(") for text in texts) == 1


@pytest.mark.parametrize("paper", sorted(CHAPTERS.keys() - {"speed", "yours"}))
def test_a_page_that_teaches_has_settings_and_a_solution_for_each_exercise(paper):
    for source in CHAPTERS[paper]:
        text = source.read_text(encoding="utf-8")
        questions = re.findall(r"^# \*\*\d+\.\*\*", text, re.MULTILINE)
        assert len(questions) == text.count('tags=["hide-cell"') > 0, source.name
        assert declared_parameters(source).keys() > {"level", "seed"}, source.name
