"""Running one page with papermill, and preparing the executed notebook for the site."""

import logging
from pathlib import Path

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from latentpath.book.claims import Claim
from latentpath.book.session import BookError
from latentpath_builder.kernels import DEFAULT_KERNEL, SharedKernel
from latentpath_builder.scripts import read_script

_SOLUTION_PROMPTS = {
    "code_prompt_show": "Show the solution",
    "code_prompt_hide": "Hide the solution",
}


def write_notebook(notebook: NotebookNode, target: Path) -> None:
    """Write `notebook` to `target`, making its folder if need be."""
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)


def run_page(
    kernel: SharedKernel, source: Path, target: Path, page: str, level: str
) -> list[Claim]:
    """Run a page, and return its claims.

    Args:
        kernel: from `start_kernel`.
        source: the page's script.
        target: where to write the executed notebook, even if a cell fails.
        page: its name in the table of contents.
        level: the value of its parameter `level`.
    """
    write_notebook(read_script(source), target)
    logging.getLogger("papermill").setLevel(logging.ERROR)
    if "level" not in papermill.inspect_notebook(target):
        raise BookError(
            f'{page}.py has no parameter `level`; set it in a cell tagged "parameters".'
        )
    try:
        with kernel.next_page():
            notebook = papermill.execute_notebook(
                target,
                target,
                {"level": level},
                km=kernel,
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
    return save_executed(notebook, target, page)


def save_executed(notebook: NotebookNode, target: Path, page: str) -> list[Claim]:
    """Write an executed notebook to the staging folder, and return the claims of this `page`."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    claims = []
    for output in outputs:
        if output.get("name") == "stderr":
            text = " ".join(output.text.split())[:300]
            raise BookError(f"{page}.py wrote a warning that readers would see; fix it: {text}")
        if fields := output.get("metadata", {}).get("latentpath", {}).get("claim"):
            claims.append(Claim(**{**fields, "page": page}))
    _remove_traces_of_run(notebook)
    for cell in notebook.cells:
        if "hide-cell" in cell.metadata.tags:
            cell.metadata.mystnb = _SOLUTION_PROMPTS
    write_notebook(notebook, target)
    return claims


def merge_folded_cells(file: Path) -> None:
    """In a notebook's file, join each folded cell that has no output to a folded cell after it."""
    notebook = nbformat.read(file, as_version=4)
    cells: list[NotebookNode] = []
    for cell in notebook.cells:
        if cells and _is_folded(cell) and _is_folded(cells[-1]) and not cells[-1].outputs:
            cell.source = f"{cells.pop().source}\n\n\n{cell.source}"
        cells.append(cell)
    notebook.cells = cells
    nbformat.write(notebook, file)


def _is_folded(cell: NotebookNode) -> bool:
    return "hide-input" in cell.metadata.get("tags", [])


def _remove_traces_of_run(notebook: NotebookNode) -> None:
    """Leave a notebook that a reader can download and run, with nothing of this machine in it."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.kernelspec = nbformat.from_dict(DEFAULT_KERNEL)
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
    notebook.cells = [c for c in notebook.cells if "injected-parameters" not in c.metadata.tags]
