import pandas as pd
import pytest

from latentpath.book import Page, page
from latentpath.book.session import BookError


@pytest.fixture
def shown(monkeypatch):
    outputs = []
    monkeypatch.setattr(page, "_show", lambda markup, marks=None: outputs.append((markup, marks)))
    return outputs


@pytest.mark.parametrize(
    ("ours", "options", "verdict"),
    [(10.9, {}, "reproduced"), (11.1, {}, "differs"), (10.0, {"stand_in": True}, "stand-in")],
)
def test_the_verdict_is_computed(shown, ours, options, verdict):
    Page("paper", "paper").compare(
        "Table 1", "A", published=10, ours=ours, tolerance=1, basis="b", why="Because.", **options
    )
    ((markup, marks),) = shown
    assert marks["latentpath"]["claim"]["verdict"] == verdict
    assert ("Because." in markup) == (verdict == "differs")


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
