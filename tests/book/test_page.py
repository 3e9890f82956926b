"""The claims that a page makes, and the HTML that it shows."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from latentpath.book import Page, at_most
from latentpath.book.claims import Claim
from latentpath.book.session import BookError
from latentpath_builder.scorecard import as_rows


@pytest.fixture
def shown(monkeypatch):
    outputs = []
    monkeypatch.setattr(
        "latentpath.book.markup.display",
        lambda data, raw, metadata: outputs.append((data["text/html"], metadata)),
    )
    return outputs


@pytest.mark.parametrize(
    ("ours", "options", "verdict", "outcome"),
    [
        (10.9, {}, "reproduced", "agrees"),
        (11.1, {}, "differs", "disagrees"),
        (10.0, {"stand_in": True}, "stand-in", "agrees"),
        (11.1, {"stand_in": True}, "stand-in", "disagrees"),
        (10.0, {"se": 0.6}, "differs", "inconclusive"),
        (12.0, {"se": 0.6}, "differs", "inconclusive"),
        (12.3, {"se": 0.6}, "differs", "disagrees"),
    ],
)
def test_the_verdict_and_outcome_are_computed(shown, ours, options, verdict, outcome):
    Page("paper", "paper").compare(
        "Table 1", "A", published=10, ours=ours, tolerance=1, basis="b", why="Because.", **options
    )
    ((markup, metadata),) = shown
    (claim,) = as_rows([Claim(**metadata["latentpath"]["claim"])])
    assert (claim["verdict"], claim["outcome"]) == (verdict, outcome)
    assert ("Because." in markup) == ("Because." in claim["why"]) == (outcome != "agrees")


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=4), st.floats(0, 2), st.floats(0, 2))
def test_more_error_of_ours_can_only_withhold_an_outcome(values, se, more):
    before, after = at_most(values, 1, se), at_most(values, 1, se + more)
    assert before["holds"] == after["holds"] == (max(values) <= 1)
    assert before["decisive"] >= after["decisive"]


def test_a_finding_that_does_not_hold_stops_the_build(shown):
    with pytest.raises(BookError, match="Withdraw it"):
        Page("paper", "paper").finding("Table 1", "A", ours=1, holds=False)


def test_a_difference_needs_a_reason_and_a_nan_is_no_result(shown):
    with pytest.raises(BookError, match="Find out why"):
        Page("paper", "paper").check("Table 1", "A", published="up", ours="down", holds=False)
    with pytest.raises(BookError, match="not finite"):
        Page("paper", "paper").compare(
            "Table 1", "A", published=1, ours=float("nan"), tolerance=1, basis="b", why="w"
        )


def test_text_stays_text(shown):
    Page("paper", "paper").table(pd.DataFrame({"<b>": ["<i>"]}), "<script>")
    Page("paper", "paper").finding("<b>", "<i>", ours="<script>")
    for markup, _ in shown:
        assert not any(tag in markup for tag in ("<b>", "<i>", "<script>"))
        assert "&lt;script&gt;" in markup
