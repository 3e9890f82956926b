"""The examples in the README, the manual and the docstrings run as written."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest

from latentpath.datasets.registry import entries

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("book/**/*.md"))]
    if "```python" in page.read_text()
]
MODULES = [
    ".".join(path.relative_to(ROOT / "lib").with_suffix("").parts)
    for path in sorted(ROOT.glob("lib/**/*.py"))
    if ">>>" in path.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # An earlier test may have started IPython in this process, and `display` would then not print.
    monkeypatch.setattr("IPython.core.interactiveshell.InteractiveShell._instance", None)
    script = tmp_path / "example.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)))
    runpy.run_path(str(script))
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", MODULES)
@pytest.mark.brief
def test_docstrings(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted > failed == 0


def test_the_manual_credits_every_data_set():
    manual = (ROOT / "book/manual/data.md").read_text()
    for entry in entries().values():
        assert f"| `{entry.name}` | {entry.about} | {entry.credit} |" in manual
