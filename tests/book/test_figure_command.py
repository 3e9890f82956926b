"""`latentpath figure`, on the real book, and the slicing and export beneath it."""

import builtins
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from latentpath.book import Page
from latentpath.book.export import export
from latentpath.book.parameters import CELL_MARKER, declared_parameters
from latentpath.cli import main
from latentpath_builder.contents import find_chapters
from latentpath_builder.results import stored_results
from latentpath_builder.slicing import needed_statements

ROOT = Path(__file__).parents[2]
CHAPTERS = find_chapters(ROOT)


def cells_of(script):
    return CELL_MARKER.split(script.read_text(encoding="utf-8"))[1:]


def test_a_slice_keeps_only_the_cells_that_its_target_reads():
    cells = [
        "a = 1",
        "unused = 2",
        "def f():\n    return a + late",
        "late = 3\npage.table(unused)",
        "a = a + 1",
        "print(f(), late)",
    ]
    kept = [statement.source for statement in needed_statements(cells, 5)]
    assert kept == [cells[0], cells[2], "late = 3", cells[4], cells[5]]


def test_an_unread_experiment_is_left_out_with_what_only_it_needs():
    cells = ["size = 1", "dear = declare_dear(size)\ncheap = declare_cheap()", "print(cheap)"]
    kept = [statement.source for statement in needed_statements(cells, 2)]
    assert kept == ["cheap = declare_cheap()", cells[2]]


@pytest.mark.parametrize("paper", CHAPTERS)
def test_every_item_has_one_name_takes_a_seed_and_its_slice_defines_what_it_reads(paper):
    results = stored_results(ROOT / "notebooks" / paper)
    assert len({result.item for result in results}) == len(results) > 0
    for result in results:
        cells = cells_of(ROOT / "notebooks" / paper / f"{result.page}.py")
        statements = needed_statements(cells, result.cell)
        read = set().union(*(each.reads | each.reads_later for each in statements))
        assigned = set().union(*(each.assigns for each in statements), dir(builtins))
        assert "seed" in read, result.item
        assert read - assigned <= {"__annotations__"}, result.item


@pytest.mark.parametrize("paper", CHAPTERS)
def test_every_setting_is_used_by_its_page(paper):
    for script in CHAPTERS[paper]:
        code = re.sub(r"#.*", "", script.read_text(encoding="utf-8"))
        for name in declared_parameters(script):
            assert len(re.findall(rf"\b{name}\b", code)) > 1, (script.name, name)


def test_the_list_has_the_papers_items_with_their_settings(capsys):
    assert main(["figure", "sgld"]) == 0
    listed = capsys.readouterr().out
    assert re.search(r'"Table 3" \(.*particles, subsequence, buffer', listed)
    assert "particles=100,1000,10000" in listed


def test_a_figures_data_are_its_records(tmp_path, capsys):
    assert main(["figure", "rqi", "figure  4", "--out", str(tmp_path / "four.csv")]) == 0
    assert "No stored experiment needs to run" in capsys.readouterr().out
    drawn = pd.read_csv(tmp_path / "four.csv").query("series == 'True path'")
    np.testing.assert_allclose(
        drawn["y"], pd.read_csv(ROOT / "data/results/rqi/one_union.csv")["x"]
    )


def test_a_changed_setting_is_computed_and_marked_and_leaves_the_record(tmp_path, capsys):
    records = {file: file.read_bytes() for file in ROOT.glob("data/results/sgld/toy_chains.*")}
    tables = {}
    for seed in (0, 1):
        out = tmp_path / f"{seed}.csv"
        assert (
            main(["figure", "sgld", "Theorem 1", "--set", f"seed={seed}", "--out", str(out)]) == 0
        )
        tables[seed] = pd.read_csv(out)
    assert "This runs toy_chains again: about" in capsys.readouterr().out
    assert not tables[0].equals(tables[1])
    np.testing.assert_allclose(tables[0]["y"], tables[1]["y"], rtol=0.4)  # four standard errors
    assert {file: file.read_bytes() for file in records} == records
    out = tmp_path / "one.svg"
    assert main(["figure", "sgld", "Figure 1", "--set", "seed=1", "--out", str(out)]) == 0
    assert "Changed settings (seed = 1)" in out.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "paper"),
        (["rqi", "Figure 4"], "--out FILE"),
        (["rqi", "Figure 9", "--out", "new.png"], "latentpath figure rqi"),
        (["rqi", "Figure 4", "--out", "new.jpg"], "svg"),
        (["rqi", "Figure 4", "--out", "mine.csv"], "exists already"),
        (["rqi", "Figure 4", "--out", "new.png", "--set", "lenght=9"], "length"),
        (["rqi", "Figure 4", "--out", "new.png", "--set", "length=2.5"], "like 20"),
        (["rqi", "Figure 4", "--out", "new.png", "--set", "length"], "NAME=VALUE"),
        (["rqi", "Figure 4", "--out", "new.png", "--set", "length=1e999"], "like 20"),
        (["rqi", "Figure 4", "--out", "new.png", "--set", "seed=-1"], "seed"),
        (["rqi", "Figure 4", "--out", "new.png", "--set", "phi=1.5"], "phi"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    Path("mine.csv").write_text("mine")
    assert main(["figure", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"mine.csv": "mine"}


def test_a_notebook_with_a_changed_setting_says_so_in_its_captions(monkeypatch):
    shown = []
    monkeypatch.setattr("latentpath.book.page.show", lambda markup, *_: shown.append(markup))
    declared = declared_parameters(ROOT / "notebooks/rqi/union.py")
    for changes in ({}, {"length": 50}):
        names = {name: value for name, (value, _) in declared.items()} | changes | {"Page": Page}
        exec("page = Page('rqi', level, seed)", names)
        names["page"].table(pd.DataFrame({"a": [1.0]}), "A caption.")
    assert ["Changed settings (length = 50)" in markup for markup in shown] == [False, True]


def test_a_figures_csv_has_each_point_in_the_datas_own_coordinates():
    figure = Figure()
    panel = figure.subplots()
    panel.semilogy([1, 2], [10, 1000], label="rising")
    panel.axhline(5, label="level")
    panel.bar([3], [7], width=1)
    table = pd.read_csv(io.BytesIO(export(figure, "csv")))
    expected = [[1, 10], [2, 1000], [np.nan, 5], [np.nan, 5], [2.5, 0], [3.5, 7]]
    np.testing.assert_array_equal(table[["x", "y"]], expected)
    assert list(table["series"][:4]) == ["rising", "rising", "level", "level"]


@pytest.mark.parametrize(
    ("kind", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG"), ("svg", b"<?x")]
)
def test_a_table_can_be_a_picture(kind, start):
    assert export(pd.DataFrame({"a": ["1.0", "$2"]}), kind).startswith(start)
