"""The whole command, on a book of one small page."""

import contextlib
import json
import re
import subprocess
import sys
import urllib.parse
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import papermill
import psutil
import pytest

from latentpath.cli import main
from latentpath_builder.contents import find_chapters
from latentpath_builder.notebooks import write_notebook
from latentpath_builder.scripts import read_script
from latentpath_builder.stored_claims import stored_claims
from tests.support import fill_folder

ROOT = Path(__file__).parents[2]
CONTENTS = """format: jb-book
root: book/scorecard
parts:
- caption: A tiny chapter
  chapters:
  - file: notebooks/tiny/page
"""
PAGE = """# %% [markdown]
# # Tiny

# %% tags=["parameters"]
level = "paper"

# %%
import pandas as pd
from latentpath.book import Page

page = Page("tiny", level)

@page.experiment(size=41, quick={"size": 7})
def answer(size):
    return pd.DataFrame({"value": [size + 1.0]})

value = answer.table.loc[0, "value"]
page.table(answer.table, "A caption.", answer)
page.quote(".0f", value=value)
page.compare("Table 1", "The answer", published=42, ours=value, tolerance=0.5, basis="rounding")

# %% [markdown]
# It is {glue:text}`value`.
"""


@pytest.fixture
def book(tmp_path, monkeypatch):
    files = {
        "_config.yml": 'execute: {execute_notebooks: "off"}\nonly_build_toc_files: true\n',
        "_toc.yml": CONTENTS,
        "book/scorecard.md": "# Scorecard\n\n<!-- main claims -->\n\n<!-- claims -->\n",
        "book/builder/latentpath_builder/code.py": "",
        "notebooks/tiny/page.py": PAGE,
    }
    fill_folder(tmp_path, files)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def no_site(monkeypatch):
    """For a test of the records alone."""
    monkeypatch.setattr("latentpath_builder.site.render", lambda *_: None)


def test_from_nothing_to_a_site_and_a_scorecard(book, capsys, monkeypatch):
    page = book / "_build/html/notebooks/tiny/page.html"
    assert main(["book"]) == 2
    assert "it has no record" in capsys.readouterr().err

    assert main(["book", "--level", "quick"]) == 0
    assert "Computed by this page, in a small run." in page.read_text()
    assert not (book / "data").exists()

    with (book / "_config.yml").open("a") as settings:
        settings.write("repository: {url: https://github.com/one/tiny}")
    with monkeypatch.context() as patch:  # the next build would only replace its site
        patch.setattr("latentpath_builder.site.render", lambda *_: None)
        assert main(["book", "tiny", "--fresh"]) == 0
    assert main(["book", "--verify"]) == 0
    assert "answer: verified" in capsys.readouterr().out
    assert "Stored result of the full-size run." in page.read_text()
    assert '<span class="pasted-text">42</span>' in page.read_text()
    scorecard = (book / "_build/html/book/scorecard.html").read_text()
    assert "1 agrees, 0 disagree" in scorecard
    assert '<option value="tiny">A tiny chapter</option>' in scorecard
    assert list(book.glob("_build/**/code.py")) == []
    links = urllib.parse.unquote(page.read_text())
    assert "google.com/github/one/tiny/blob/notebooks/notebooks/tiny/page.ipynb" in links
    assert "v2/gh/one/tiny/notebooks?urlpath=lab/tree/notebooks/tiny/page.ipynb" in links
    download = (book / "_build/html/_sources/notebooks/tiny/page.ipynb").read_text()
    assert str(book) not in download
    assert "It is 42." in download
    assert "https://one.github.io/tiny/book/manual/notebooks.html" in download
    assert "%pip install" in str(json.loads(download)["cells"][0])
    assert "github.com/one/tiny" in (book / "_build/html/_sources/requirements.txt").read_text()

    claim = {"paper": "tiny", "item": "Table 1", "claim": "The answer", "verdict": "reproduced"}
    claim |= {
        "outcome": "agrees",
        "why": "",
        "fails_if": "the two are more than 0.5 apart: rounding",
    }
    assert main(["scorecard", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == [claim | {"published": 42, "ours": 42}]

    (book / "notebooks/tiny/page.py").write_text(PAGE.replace("published=42", "published=42.1"))
    assert main(["scorecard", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["published"] == 42.1


@pytest.mark.usefixtures("no_site")
def test_a_change_outside_the_notebook_fails_the_quick_build_until_it_is_recorded(
    book, capsys, monkeypatch
):
    changing = 'size + float(__import__("os").environ["LIBRARY"]) * (unit == 0)'
    page = PAGE.replace("[size + 1.0]", f'[{changing}], "method": "ab"[unit]')
    page = page.replace("size=41", "units=2, size=41").replace("(size)", "(unit, size)")
    (book / "notebooks/tiny/page.py").write_text(page)
    monkeypatch.setenv("LIBRARY", "1")
    assert main(["book", "--update"]) == main(["book", "--level", "quick"]) == 0
    assert "1 of 1 records match their witnesses" in capsys.readouterr().out

    monkeypatch.setenv("LIBRARY", "1.001")
    assert main(["book", "--level", "quick"]) == 2
    assert "The witness of tiny/answer has moved: value" in capsys.readouterr().err

    assert main(["book", "--update"]) == 0
    printed = capsys.readouterr().out
    assert "so it is recorded again" in printed
    assert re.findall(r"answer: unit (\d) of 2", printed) == ["1"]  # method b did not move
    assert pd.read_csv(book / "data/results/tiny/answer.csv")["value"].tolist() == [42.001, 41]
    witness = json.loads((book / "data/results/tiny/answer.json").read_text())["witness"]
    assert witness["unit 0 | a"]["value"].split()[:2] == ["1", "8.001"]


@pytest.mark.usefixtures("no_site")
def test_a_refactoring_keeps_a_record_only_if_its_witness_matches(book):
    def recorded(formula, flag):
        (book / "notebooks/tiny/page.py").write_text(PAGE.replace("size + 1.0", formula))
        assert main(["book", flag]) == 0
        return json.loads((book / "data/results/tiny/answer.json").read_text())

    first, same = recorded("size + 1.0", "--update"), recorded("1.0 + size", "--refactored")
    assert same["run"] == first["run"]
    assert same["identity"]["source"] != first["identity"]["source"]
    assert recorded("size + 1.1", "--refactored")["sha256"] != first["sha256"]


@pytest.mark.parametrize(
    ("cells", "message", "runs"),
    [
        ("1 / 0", "ZeroDivisionError", 2),
        ("import warnings; warnings.warn('careful')", "careful", 1),
        ("import os; os._exit(1)", "The kernel died", 1),
        ("# %% [markdown]\n# {ref}`nowhere`", "nowhere", 1),
    ],
    ids=["failing cell", "warning", "dead kernel", "broken reference"],
)
def test_a_faulty_page_fails_every_build(book, capsys, cells, message, runs):
    (book / "notebooks/tiny/page.py").write_text(PAGE.split("import pandas")[0] + cells)
    for _ in range(runs):
        assert main(["book"]) == 2
        assert message in capsys.readouterr().err
    assert not (book / "_build/html").exists()


SLOW_PAGE = """import os, pathlib, time, pandas as pd
from latentpath.book import Page
from latentpath.chapters.tiny.experiments.sampling import normal_draws

@Page("tiny", level).experiment(units=2, witness_slack={"process": float("inf")})
def slow(unit, seed):
    while unit == 1 and pathlib.Path(HOLD).exists():
        time.sleep(0.1)
    return pd.DataFrame({"seed": seed, "draw": normal_draws(seed), "process": os.getpid()})
"""
# The workers start outside the book, so they can get this only from the page's kernel.
SAMPLING = """import functools, numpy as np

@functools.cache
def normal_draws(seed):
    return np.random.default_rng(seed).normal(size=3)
"""


@pytest.mark.parametrize("on_cluster", [False, True], ids=["here", "on a cluster"])
@pytest.mark.usefixtures("no_site")
def test_a_killed_fresh_build_resumes(book, capsys, request, on_cluster):
    with contextlib.chdir(ROOT):
        cluster = request.getfixturevalue("dask_cluster") if on_cluster else None
    arguments = ["book", "--fresh"] + (
        ["--scheduler", cluster.scheduler_address] if cluster else []
    )
    hold, records = book / "hold", book / "data/results/tiny"
    hold.touch()
    header = PAGE.split("import pandas")[0] + f"HOLD = {str(hold)!r}\n"
    (book / "notebooks/tiny/page.py").write_text(header + SLOW_PAGE)
    fill_folder(book, {"notebooks/tiny/experiments/sampling.py": SAMPLING})
    command = [sys.executable, "-m", "latentpath", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        assert any("unit 1 of 2" in line for line in run.stdout)
        parent = psutil.Process(run.pid)
        for process in [parent, *parent.children(recursive=True)]:
            process.kill()
    assert not (records / "slow.json").exists()
    hold.unlink()
    assert main(arguments) == 0
    printed = capsys.readouterr().out
    assert "unit 2 of 2" in printed
    assert "unit 1 of 2" not in printed
    assert sorted(p.name for p in records.iterdir()) == ["claims.json", "slow.csv", "slow.json"]

    table = pd.read_csv(records / "slow.csv")
    seeds = [np.random.SeedSequence([0, zlib.crc32(b"slow"), u]).generate_state(1) for u in (0, 1)]
    serial = [np.random.default_rng(int(seed[0])).normal(size=3) for seed in seeds]
    assert table["draw"].to_numpy() == pytest.approx(np.ravel(serial))
    if cluster:
        assert set(table["process"]) <= {worker.pid for worker in cluster.workers.values()}


@pytest.mark.usefixtures("no_site")
def test_pages_share_a_module_and_its_record_but_no_other_name(book, capsys):
    assert main(["book", "--update"]) == 0
    start, decorator, function, rest = re.split(r"@(.*)\n(def answer.*\n.*\n)", PAGE)
    start += "from latentpath.chapters.tiny.experiments.shared import answer\n"
    start += f"answer = {decorator}(answer)\n"
    files = {
        "notebooks/tiny/experiments/__init__.py": "",
        "notebooks/tiny/experiments/shared.py": f"import pandas as pd\n{function}",
        "notebooks/tiny/page.py": start + rest,
        "notebooks/tiny/second.py": f"{start}assert 'value' not in dir()",
        "_toc.yml": f"{CONTENTS}  - file: notebooks/tiny/second",
    }
    fill_folder(book, files)
    capsys.readouterr()
    assert main(["book", "--verify"]) == 0
    assert capsys.readouterr().out.count("answer: verified") == 1


def test_a_misspelt_papermill_parameter_is_an_error(book):
    write_notebook(read_script(book / "notebooks/tiny/page.py"), book / "page.ipynb")
    with pytest.raises(papermill.PapermillExecutionError, match="papermill parameter 'levle'"):
        papermill.execute_notebook(
            book / "page.ipynb", None, {"levle": "quick"}, progress_bar=False
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["other"], "choose from tiny"),
        (["--level", "huge"], "choose from paper, quick"),
        (["--fresh", "--verify"], "only one"),
        (["--out", "notebooks"], "not this book's"),
        (["--out", "x" * 300], "Cannot write"),
        (["--out", "_toc.yml/site"], "is a file"),
        (["--out", "_build/stage-show/site"], "Each build empties"),
    ],
)
def test_mistakes_are_refused_before_any_work(book, capsys, arguments, message):
    assert main(["book", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert (book / "notebooks/tiny/page.py").exists()


def test_the_stored_claims_are_those_of_the_notebooks():
    stale = [paper for paper in find_chapters(ROOT) if stored_claims(ROOT, paper) is None]
    assert stale == [], "run `latentpath book --update`"
