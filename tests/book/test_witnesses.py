"""A witness notices a small change anywhere, and each of the book's records has a full one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from latentpath.book.records import RecordFiles
from latentpath.book.units import covering_units, label_columns, units_with_only
from latentpath.book.witnesses import plotted_values, witness_of
from latentpath_builder.witness_comparison import unmoved_labels, witness_difference

# Columns of text that name neither a method nor a model.
NOT_METHODS = {"cache", "prices", "series", "version", "said"}
RECORDS = [
    RecordFiles(path.parent, path.stem)
    for path in sorted((Path(__file__).parents[2] / "data/results").glob("*/*.json"))
    if path.stem != "claims"
]


def table(seed=0):
    generator = np.random.default_rng(seed)
    methods = np.repeat(["large", "small"], 20)
    values = generator.normal(size=40) * np.where(methods == "large", 1e6, 1)
    return pd.DataFrame({"unit": 0, "method": methods, "x": values, "time": generator.random(40)})


def moved(old, new, slack=0.0):
    return witness_difference(*(witness_of(t, ["time"], slack) for t in (old, new)), slack)


@given(st.integers(0, 1000), st.integers(20, 39))
def test_one_number_cannot_hide_behind_larger_ones(seed, row):
    changed = table(seed)
    changed.loc[row, "x"] += 1e-3
    assert "x in “unit 0 | small” has moved" in moved(table(seed), changed)


@given(st.integers(0, 1000))
def test_rounding_and_times_do_not_move_it(seed):
    rounded = table(seed).assign(x=lambda t: t["x"] * (1 + 1e-8 * np.cos(t.index)), time=9.0)
    assert moved(table(seed), rounded) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(x=t["x"].mask(t.index == 3)), "19 values"),
        (lambda t: t.query("method == 'large'"), "rows for “unit 0 | small”"),
        (lambda t: t.assign(x=np.nan), "values of x"),
        (lambda t: t.iloc[::-1], "has moved"),
    ],
)
def test_a_lost_value_row_column_or_order_moves_it(change, message):
    assert message in moved(table(), change(table()))


def test_slack_reaches_only_what_it_names():
    wider = table().assign(x=lambda t: t["x"] * 1.001)
    assert moved(table(), wider, 0.01) is moved(table(), wider, {"x": 0.01}) is None
    assert "small" in moved(table(), wider, {"large": 0.01})


def test_a_figure_is_witnessed_by_what_it_draws():
    def drawn(height):
        figure = Figure()
        figure.subplots().fill_between([0, 1], [0, 0], [1, height])
        return plotted_values(figure)

    assert moved(drawn(2), drawn(2)) is None
    assert "height" in moved(drawn(2), drawn(2.01))


def test_the_units_to_rerun_hold_every_label_and_did_some_work():
    units = pd.DataFrame({"unit": range(5), "model": ["a", "a", "a", "b", "b"], "x": 1.0})
    assert covering_units(units, {0: 0.1, 1: 9, 2: 8, 3: 30, 4: 20}) == [2, 4]


def test_a_unit_stands_only_if_all_its_methods_were_witnessed_and_none_moved_anywhere():
    quick = pd.DataFrame({"unit": [0, 1, 2], "method": ["a", "b", "b"], "x": 1.0})
    old, new = (witness_of(quick.assign(x=[1, 1, last]), [], 0) for last in (1.0, 2.0))
    full = pd.DataFrame({"unit": [0, 1, 2, 2, 3, 4], "method": [*"ababca"], "x": 1.0})
    assert units_with_only(full, unmoved_labels(old, new, 0)) == {0, 4}
    assert units_with_only(full, unmoved_labels({}, new, 0)) == set()


@pytest.mark.parametrize("files", RECORDS, ids=lambda files: f"{files.folder.name}/{files.name}")
def test_a_records_witness_reaches_every_method_and_model_in_it(files):
    record = files.read({})
    witnessed = {label for group in record.about["witness"] for label in group.split(" | ")}
    assert witnessed
    if isinstance(record.content, pd.DataFrame):
        rows = record.content
        ours = rows[rows["package"] == "latentpath"] if "package" in rows else rows
        for name in {*label_columns(rows)} - NOT_METHODS:
            assert set(ours[name]) <= witnessed, name
