"""Running one jupytext source with papermill."""

import contextlib
import dataclasses
import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jupytext
import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from latentpath.book.claims import Claim
from latentpath.book.session import BookError, Mode, Session
from latentpath.compilation import hasty_environment

_KERNEL = "latentpath-book"
_ORDINARY_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def convert(source: Path, target: Path) -> Any:
    notebook = jupytext.read(source, fmt="py:percent")
    notebook.metadata = nbformat.from_dict({"kernelspec": _ORDINARY_KERNEL})
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    return notebook


def run_notebook(
    source: Path, target: Path, page: str, session: Session, report: Callable[[str], None]
) -> list[Claim]:
    """Execute `source` into `target`, and return the claims that it made."""
    convert(source, target)
    logging.getLogger("papermill").setLevel(logging.ERROR)
    if "level" not in papermill.inspect_notebook(target):
        raise BookError(
            f'{page}.py has no parameter `level`; set it in a cell tagged "parameters".'
        )
    try:
        with _own_kernel(session, target.parent, report) as manager:
            notebook = papermill.execute_notebook(
                target,
                target,
                {"level": session.mode.level},
                kernel_name=_KERNEL,
                kernel_manager_class=manager,
                progress_bar=False,
                request_save_on_cell_execute=False,
                extra_arguments=["--log-level=ERROR"],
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


def _tidy(notebook: Any, page: str) -> None:
    """Leave a notebook that a reader can download and run, with nothing of this machine in it."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.kernelspec = nbformat.from_dict(_ORDINARY_KERNEL)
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


@contextlib.contextmanager
def _own_kernel(session: Session, cwd: Path, report: Callable[[str], None]) -> Iterator[type]:
    """Offer a kernel that is this very Python and knows the session, and relay its progress."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "progress")
        log.touch()
        specification = Path(folder, "kernels", _KERNEL, "kernel.json")
        specification.parent.mkdir(parents=True)
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        environment = dataclasses.replace(session, log=log).environment()
        if data := os.environ.get("LATENTPATH_DATA"):  # the kernel works in another folder
            environment["LATENTPATH_DATA"] = str(Path(data).expanduser().resolve())
        if session.mode is Mode.QUICK:  # in float32, one rounding can send a filter elsewhere
            environment |= {"JAX_ENABLE_X64": "true"} | hasty_environment()
        kernel = {**_ORDINARY_KERNEL, "argv": command, "env": environment}
        specification.write_text(json.dumps(kernel), encoding="utf-8")

        # Pages run side by side, so nothing here may touch this process's folder or environment.
        class Manager(AsyncKernelManager):
            def __init__(self, **settings: Any) -> None:
                finder = KernelSpecManager(kernel_dirs=[str(specification.parents[1])])
                super().__init__(kernel_spec_manager=finder, **settings)

            async def start_kernel(self, **settings: Any) -> None:  # type: ignore[override]
                # Cells' errors arrive as messages. The stream itself has only shutdown noise.
                own = {"cwd": str(cwd), "stderr": subprocess.DEVNULL}
                await super().start_kernel(**settings | own)

        finished = threading.Event()
        relay = threading.Thread(target=_relay, args=(log, finished, report))
        relay.start()
        try:
            yield Manager
        finally:
            finished.set()
            relay.join()


def _relay(log: Path, finished: threading.Event, report: Callable[[str], None]) -> None:
    with log.open(encoding="utf-8") as file:
        last_look = False
        while not last_look:
            last_look = finished.wait(0.5)
            for line in file.readlines():
                report(f"  {line.rstrip()}")
