"""Paragraphs and sliders in a reader's kernel."""

from types import SimpleNamespace

import pytest

from latentpath.book import paragraphs
from latentpath.book.controls import InteractivePlot
from latentpath.errors import InputError, warn


@pytest.fixture
def kernel(monkeypatch):
    """Runs numbered cells, and returns what its one paragraph then shows."""
    numbers, shown, hooks = paragraphs.QuotedNumbers(), [], []
    shell = SimpleNamespace(
        history_manager=SimpleNamespace(input_hist_raw=["seed = 0", "page = Page()"]),
        events=SimpleNamespace(register=lambda event, hook: hooks.append(hook)),
    )

    def show(data, **_):
        shown.append(data["text/markdown"])
        return SimpleNamespace(update=show)

    def run(position, code, success=True, **quoted):
        numbers.update(quoted, "seed 0")
        info = SimpleNamespace(cell_id=f"code-{position}", raw_cell=code)
        hooks[0](SimpleNamespace(info=info, success=success))
        return shown[-1]

    monkeypatch.setattr(paragraphs, "display", show)
    monkeypatch.setattr(paragraphs, "get_ipython", lambda: shell)
    numbers.watch_cells()
    numbers.show("It is {{ x }}.")
    assert "It is …." in shown[-1]
    run(2, "fit")
    run(3, "table")
    assert run(4, "quote", x="1").startswith("It is 1.\n\n<small>*These numbers are from your run")
    return run


def test_a_number_is_crossed_out_until_every_cell_after_a_change_has_run(kernel):
    assert "<del>1</del>" in kernel(2, "another fit")
    assert "<del>2</del>" in kernel(4, "quote", x="2")
    assert "<del>2</del>" in kernel(3, "table")
    assert "It is 3." in kernel(4, "quote", x="3")


def test_the_parameters_count_though_they_ran_before_the_page_began(kernel):
    assert "It is 1." in kernel(0, "seed = 0")
    assert "out of date" in kernel(0, "seed = 1")
    assert "It is 1." in kernel(0, "seed = 0")


def test_a_rerun_or_a_later_cell_changes_nothing_but_a_failure_does(kernel):
    assert "It is 1." in kernel(2, "fit")
    assert "It is 1." in kernel(5, "exercise")
    assert "It is 1." in kernel("of-their-own", "print(fit)")
    assert "<del>1</del>" in kernel(4, "quote", success=False)


def test_quoted_text_stays_text(kernel):
    assert "<b>" not in kernel(4, "quote", x="<b>*$")


def line(panel, slope=1.0, length=2):
    """A line."""
    if length == 3:
        warn("Too long.")
    panel.plot([0, length], [0, length / slope])


def test_a_slider_redraws_and_an_error_hides_the_last_picture():
    ranges = {"slope": (0.0, 2.0, 0.5), "length": [2, 3]}
    slope, length, image, status = InteractivePlot(line, ranges).widget().children
    first, length.value = bytes(image.value), 3
    assert bytes(image.value) != first
    assert "Warning: Too long." in status.value
    with pytest.raises(ZeroDivisionError):
        slope.value = 0.0
    assert (image.layout.visibility, status.value[:17]) == ("hidden", "ZeroDivisionError")
    slope.value = 0.5
    assert image.layout.visibility is None


@pytest.mark.parametrize(
    ("ranges", "message"), [({"slop": [1]}, "a keyword slop"), ({"slope": (2, 3, 1)}, "not in")]
)
def test_a_slider_must_fit_its_function(ranges, message):
    with pytest.raises(InputError, match=message):
        InteractivePlot(line, ranges)
