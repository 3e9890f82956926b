"""Running one jupytext source with papermill."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError

from latentpath.book.claims import Claim
from latentpath.book.session import BookError, Session
from latentpath_builder.kernels import ORDINARY_KERNEL, running_kernel
from latentpath_builder.scripts import read_script


def convert(source: Path, target: Path) -> Any:
    notebook = read_script(source)
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    return notebook


def run_notebook(
    source: Path, target: Path, page: str, session: Session, report: Callable[[str], None]
) -> list[Claim]:
    """Execute `source` into `target`, and return the claims that it made."""
    with running_kernel(session, target.parent, report) as kernel:
        return run_in(kernel, source, target, page, session.mode.level)


def run_in(kernel: type, source: Path, target: Path, page: str, level: str) -> list[Claim]:
    convert(source, target)
    logging.getLogger("papermill").setLevel(logging.ERROR)
    if "level" not in papermill.inspect_notebook(target):
        raise BookError(
            f'{page}.py has no parameter `level`; set it in a cell tagged "parameters".'
        )
    try:
        notebook = papermill.execute_notebook(
            target,
            target,
            {"level": level},
            kernel_manager_class=kernel,
            progress_bar=False,
            request_save_on_cell_execute=False,
        )
    except papermill.PapermillExecutionError as error:
        reason = " ".join(str(error.evalue).split())
        raise BookError(
            f"{page}.py failed in cell {error.exec_count}: {error.ename}: {reason} "
            f"(traceback in {target})"
        ) from None
    except DeadKernelError:
        raise BookError(
            f"The kernel died in {page}.py, perhaps out of memory; run again."
        ) from None
    return stage_executed(notebook, target, page)


def stage_executed(notebook: Any, target: Path, page: str) -> list[Claim]:
    """Write a notebook that has run to where the site is made from, and return its claims."""
    _tidy(notebook, page)
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    marks = [output.get("metadata", {}).get("latentpath", {}) for output in outputs]
    return [Claim(**{**mark["claim"], "page": page}) for mark in marks if "claim" in mark]


def join_folds(staged: Path) -> None:
    """Folded cells with nothing to see between them become one fold of the site."""
    notebook, cells = nbformat.read(staged, as_version=4), list[Any]()
    for cell in notebook.cells:
        pair = [*cells[-1:], cell]
        folded = [each for each in pair if "hide-input" in each.metadata.get("tags", [])]
        if len(folded) == 2 and not cells[-1].outputs:
            cell.source = f"{cells.pop().source}\n\n\n{cell.source}"
        cells.append(cell)
    notebook.cells = cells
    nbformat.write(notebook, staged)


def _tidy(notebook: Any, page: str) -> None:
    """Leave a notebook that a reader can download and run, with nothing of this machine in it."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.kernelspec = nbformat.from_dict(ORDINARY_KERNEL)
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    notebook.cells = [c for c in notebook.cells if "injected-parameters" not in c.metadata.tags]
    for cell in notebook.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if "hide-cell" in cell.metadata.tags:
            cell.metadata.mystnb = {
                f"code_prompt_{act}": f"{act.title()} the solution" for act in ("show", "hide")
            }
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                text = " ".join(output.text.split())[:300]
                raise BookError(
                    f"{page}.py wrote a warning that readers would see; mend it: {text}"
                )
