"""A page's parameters cell: its settings, and which of them a reader has changed."""

import ast
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from latentpath.book.chapter_modules import search_path
from latentpath.runtime.validation import check_choice

CELL_MARKER = re.compile(r"^(?=# %%)", re.MULTILINE)  # splits a page's script before each cell
_PARAMETERS_MARKER = '# %% tags=["parameters"]'


class Parameter(NamedTuple):
    """One line of a parameters cell: the book's `value`, and the comment that gives its meaning."""

    value: Any
    meaning: str


def is_parameters_cell(cell: str) -> bool:
    """Whether this cell of a script, with its marker, is the one that papermill changes."""
    return cell.startswith(_PARAMETERS_MARKER)


def declared_parameters(script: Path) -> dict[str, Parameter]:
    """Return the settings of a page's `script` by name. Each must be a literal."""
    cells = CELL_MARKER.split(script.read_text(encoding="utf-8"))
    cell = next(filter(is_parameters_cell, cells), "")
    parameters, lines = {}, cell.splitlines()
    for node in ast.parse(cell).body:
        if isinstance(node, ast.Assign) and isinstance(name := node.targets[0], ast.Name):
            meaning = lines[node.lineno - 1].partition("  # ")[2]
            parameters[name.id] = Parameter(ast.literal_eval(node.value), meaning)
    return parameters


def changed_parameters(paper: str, names: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings, but for `level`, that differ from the book's.

    A notebook does not know its own file. So its page is taken to be the one in the chapter that
    declares the most of its names, and of those the one that differs least.

    Args:
        paper: the chapter's folder.
        names: the notebook's, once its parameters cell has run.
    """
    candidates = []
    for script in next(
        (list(f.glob(f"{paper}/*.py")) for f in search_path() if (f / paper).is_dir()), []
    ):
        declared = declared_parameters(script)
        if declared and declared.keys() <= names.keys():
            differing = [name for name in declared if names[name] != declared[name].value]
            candidates.append((-len(declared), len(differing), differing))
    return {name: names[name] for name in min(candidates, default=(0, 0, []))[2] if name != "level"}


def describe_changes(changed: Mapping[str, Any]) -> str:
    """Return a sentence for the caption of a result with these `changed` settings."""
    settings = ", ".join(f"{name} = {value}" for name, value in changed.items())
    text = f"Changed settings ({settings}): what depends on them is no longer the paper's result."
    return text + "\nThe quick level overrides any size." * (changed.get("level") == "quick")


def check_injected_parameters() -> None:
    """Refuse a misspelt parameter. Papermill only warns of one, and runs with the default."""
    from IPython import get_ipython  # `latentpath figure` lists the settings without it

    shell = get_ipython()
    declared: set[str] = set()
    for cell in shell.user_ns.get("In", []) if shell else []:
        assigned = set(re.findall(r"^(\w+)(?::[^=\n]+)? = ", cell, re.MULTILINE))
        if cell.startswith("# Parameters\n") and declared:  # the cell that papermill injects
            for name in sorted(assigned):
                check_choice("papermill parameter", name, sorted(declared))
            return
        declared |= assigned
