"""Records, staleness, resuming and verifying, on experiments that cost nothing."""

import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.book import experiments
from latentpath.book.records import RecordFiles
from latentpath.book.session import BookError, Mode, Session

NOTEBOOK = """
import numpy as np
import pandas as pd
from latentpath.book import Page
from latentpath.models import StochasticVolatility

SHIFT = 1.0

class Mine(StochasticVolatility):
    def level(self):
        return self.mu + 2

def helper(x):
    return x + SHIFT + Mine().level()

@Page("paper", level).experiment(units=3, size=4, quick={"size": 1}, noise={"x": 0.5})
def draws(unit, seed, size):
    import os
    assert str(unit) != os.environ.get("FAIL_AT"), "interrupted"
    x = helper(np.random.default_rng(seed).normal(size=size)) + float(os.environ.get("DRIFT", 0))
    return pd.DataFrame({"x": x, "label": ["NA", "=1+1", "007", ""][:size]})
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the notebook, edited, in a mode. `run.log` is its progress, and `run.units` those run."""

    def run(mode, edit=("", ""), name="first", text=NOTEBOOK):
        run.count += 1
        log, script = tmp_path / f"log{run.count}", tmp_path / f"notebook{run.count}.py"
        log.touch()
        script.write_text(text.replace(*edit))
        for variable, value in (
            Session(mode, tmp_path / "store", name, log=log).environment().items()
        ):
            monkeypatch.setenv(variable, value)
        experiment = runpy.run_path(str(script), {"level": mode.level})["draws"]
        run.log = log.read_text()
        run.units = [int(number) - 1 for number in re.findall(r"unit (\d) of", run.log)]
        return experiment

    run.count, run.folder = 0, tmp_path / "store/paper"
    return run


def test_a_record_reads_back_whole_and_is_not_recomputed(run):
    made = run(Mode.FRESH)
    shown = run(Mode.SHOW)
    assert run.units == []
    pd.testing.assert_frame_equal(shown.table, made.table)
    assert shown.table["label"].tolist() == ["NA", "=1+1", "007", ""] * 3
    assert shown.table["x"].nunique() == 12
    assert made.origin == "Computed by this page."
    assert shown.origin == "Stored result of the full-size run."
    assert sorted(path.name for path in run.folder.iterdir()) == ["draws.csv", "draws.json"]


@pytest.mark.parametrize(
    ("edit", "what"),
    [
        (("size=4", "size=3"), "settings"),
        (("units=3", "units=2"), "settings"),
        (('"paper", level', '"paper", level, seed=1'), "seed"),
        (("normal(size", "uniform(size"), "source"),
        (("x + SHIFT", "x - SHIFT"), "source"),
        (("SHIFT = 1.0", "SHIFT = 1.5"), "source"),
        (("self.mu + 2", "self.mu + 3"), "source"),
    ],
)
def test_a_stale_record_is_never_shown(run, edit, what):
    before = run(Mode.FRESH).table
    with pytest.raises(BookError, match=f"its {what} changed.*book paper --update"):
        run(Mode.SHOW, edit)
    assert not run(Mode.INTERACTIVE, edit).table.equals(before)
    assert run(Mode.SHOW).table.equals(before)  # only the command writes
    assert run(Mode.UPDATE, edit).table.equals(run(Mode.SHOW, edit).table)


def test_the_source_hash_is_that_of_the_last_release(run):
    """Otherwise every stored record would be stale, users' included."""
    assert run(Mode.INTERACTIVE).identity["source"] == "81aefff375619238"


def test_comments_annotations_and_layout_do_not_count(run):
    before = run(Mode.FRESH).table
    edit = ("def helper(x):", 'def helper(\n    x: float,\n) -> float:  # why\n    """Text."""')
    assert run(Mode.SHOW, edit).table.equals(before)


@pytest.mark.parametrize(("file", "why"), [("draws.csv", "altered"), ("draws.json", "damaged")])
def test_a_tampered_record_is_refused(run, file, why):
    run(Mode.FRESH)
    (run.folder / file).write_text((run.folder / file).read_text()[:-9])
    with pytest.raises(BookError, match=why):
        run(Mode.SHOW)


def test_an_interrupted_run_resumes_and_keeps_the_old_record_until_it_ends(run, monkeypatch):
    whole = run(Mode.FRESH).table
    monkeypatch.setenv("FAIL_AT", "2")
    with pytest.raises(AssertionError, match="interrupted"):
        run(Mode.FRESH, name="second")
    monkeypatch.delenv("FAIL_AT")
    assert run(Mode.SHOW).table.equals(whole)
    assert run(Mode.FRESH, name="second").table.equals(whole)
    assert run.units == [2]
    run(Mode.FRESH, name="second")
    assert run.units == []
    run(Mode.FRESH, name="third")
    assert sorted(run.units) == [0, 1, 2]


def test_verify_catches_a_change_outside_the_notebook(run, monkeypatch):
    run(Mode.FRESH)
    run(Mode.VERIFY)
    assert "verified by 1 of 3 units" in run.log
    monkeypatch.setenv("DRIFT", "0.001")
    with pytest.raises(BookError, match="no longer matches its record: x is"):
        run(Mode.VERIFY)
    monkeypatch.setattr(experiments, "is_same_machine", lambda about: False)
    run(Mode.VERIFY)  # on other hardware, that much is within the declared noise
    monkeypatch.setenv("DRIFT", "0.6")
    with pytest.raises(BookError, match="no longer matches"):
        run(Mode.VERIFY)


MODELS = """
import os
import pandas as pd
from latentpath.book import Page

@Page("paper", level).experiment(units=4, noise={"x": 0.5})
def draws(unit):
    model = ["linear", "linear", "garch", "linear"][unit]
    faulty = float(os.environ.get("DRIFT", 0)) * (model == "garch")
    return pd.DataFrame({"model": model, "method": ["a"] * 5 + ["b"], "x": [1] * 5 + [1 + faulty]})
"""


def test_verify_on_other_hardware_sees_a_fault_in_one_method_of_one_model(run, monkeypatch):
    run(Mode.FRESH, text=MODELS)
    monkeypatch.setattr(experiments, "is_same_machine", lambda about: False)
    run(Mode.VERIFY, text=MODELS)
    assert "verified within Monte Carlo error by 2 of 4 units" in run.log
    monkeypatch.setenv("DRIFT", "0.6")
    with pytest.raises(BookError, match="median of x in unit 2, garch, b"):
        run(Mode.VERIFY, text=MODELS)


FIGURE = """
import matplotlib.pyplot as plt
from latentpath.book import Page

@Page("paper", level).experiment(data={"y": "sp500-returns"})
def draws(y):
    figure, panel = plt.subplots()
    panel.plot(y)
    return figure
"""


def test_an_absent_file_has_a_labelled_stand_in_at_the_quick_level_only(run, tmp_path, monkeypatch):
    monkeypatch.setenv("LATENTPATH_DATA", str(tmp_path))
    quick = run(Mode.QUICK, text=FIGURE)
    assert quick.image.startswith(b"\x89PNG")
    assert "stand-in" in quick.origin
    assert "latentpath data fetch sp500-returns" in quick.origin
    with pytest.raises(lp.InputError, match="latentpath data fetch sp500-returns"):
        run(Mode.FRESH, text=FIGURE)


def test_format_one_still_opens_and_a_later_format_is_refused(tmp_path):
    shutil.copytree(Path(__file__).parent / "format_1", tmp_path, dirs_exist_ok=True)
    about = json.loads((tmp_path / "sample.json").read_text())
    table = RecordFiles(tmp_path, "sample").read(about["identity"]).content
    expected = {"unit": [0, 0], "x": [0.25, np.nan], "label": ["NA", "007"], "kept": [True, False]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
    (tmp_path / "sample.json").write_text(json.dumps(about | {"format": 99}))
    with pytest.raises(BookError, match="Upgrade latentpath"):
        RecordFiles(tmp_path, "sample").read(about["identity"])
