"""Run this under a release, to write one small file of each kind that its users may have stored.

PYTHONPATH=RELEASE/lib python tests/released/stored.py tests/released/COMMIT
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.cli import main

PAGE = """# %% [markdown]
# # Old

# %% tags=["parameters"]
level = "paper"

# %%
import pandas as pd

from latentpath.book import Page

page = Page("old", level)


@page.experiment(units=2, size=2, quick={"size": 1})
def squares(unit: int, size: int) -> pd.DataFrame:
    return pd.DataFrame({"name": ["NA", "007"][:size], "value": [unit + 0.25, None][:size]})


value = squares.table["value"].sum()
how = {"ours": value, "tolerance": 0.1, "basis": "rounding", "why": "A reason."}
page.compare("Table 1", "Near", published=1.5, **how)
page.compare("Table 1", "Far", published=9, **how)
page.compare("Table 2", "Near", published=1.5, stand_in=True, **how)
page.compare("Table 2", "Far", published=9, stand_in=True, **how)
page.check("Table 3", "Up", published="up", ours="down", holds=False, why="A reason.")
page.finding("Table 3", "Ours", ours=value)
"""
FILES = {
    "_config.yml": 'execute: {execute_notebooks: "off"}\nonly_build_toc_files: true\n',
    "_toc.yml": "format: jb-book\nroot: book/scorecard\nchapters:\n- file: notebooks/old/page\n",
    "book/scorecard.md": "# Scorecard\n\n<!-- claims -->\n",
    "notebooks/old/page.py": PAGE,
}


def lay_out_book(root):
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")


def series():
    """Invented returns, with dates and a gap."""
    days = np.arange(120)
    values = np.where(days == 50, np.nan, np.sin(days**2) * np.exp(np.sin(days / 9)))
    return pd.Series(values, pd.bdate_range("2020-01-01", periods=len(days)))


def fit_answers(fit):
    draws = None if fit.draws is None else fit.draws["sigma"].sum()
    return {"summary": fit.to_dict(), "states": fit.states.sum().tolist(), "draws": draws}


def network_answers(networks):
    model = lp.models.StochasticVolatility()
    found = lp.gengibbs.pretrained_filter(networks, model, series().fillna(0.5), levels=[0.1, 0.9])
    return np.asarray(found.quantiles, float).mean(axis=0).tolist()


if __name__ == "__main__":
    folder, model, answers = Path(sys.argv[1]).resolve(), lp.models.StochasticVolatility(), {}
    few = {"draws": 100, "chains": 2}
    for method, settings in {"rqi": {}, "ums": few, "rqi-bayes": few}.items():
        fit = lp.fit(model, series(), method=method, **settings)
        fit.save(folder / f"{method}.npz")
        answers[method] = fit_answers(fit)
    networks = lp.gengibbs.train(model, 120, steps=50, series=1000)
    networks.save(folder / "networks.npz")
    answers["networks"] = network_answers(networks)
    (folder / "answers.json").write_text(json.dumps(answers, indent=1) + "\n", encoding="utf-8")
    with tempfile.TemporaryDirectory() as book:
        lay_out_book(Path(book))
        os.chdir(book)
        assert main(["book", "--fresh"]) == 0
        shutil.copytree("data/results/old", folder / "records", dirs_exist_ok=True)
