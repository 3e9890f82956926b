"""The Jupyter kernels in which a build, or the lab, runs pages."""

import contextlib
import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jupyter_client import AsyncKernelClient, KernelManager
from jupyter_client.kernelspec import KernelSpecManager

from latentpath.book.session import ROOT_VARIABLE, Mode, Session
from latentpath_builder.fast_compile import fast_compile_environment

DEFAULT_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_REPLY_SECONDS = 120  # for a kernel to answer on a busy machine
_LOG_POLL_SECONDS = 0.5


class SharedKernel(KernelManager):
    """A kernel for several pages in a row, so that they import and compile the library once."""

    page_client: Any = None

    @contextlib.contextmanager
    def next_page(self) -> Iterator[None]:
        """Clear the kernel's names. Inside the block, papermill can run one page on it."""
        client = super().client()
        client.start_channels()
        try:
            client.wait_for_ready(timeout=_REPLY_SECONDS)
            client.execute("get_ipython().reset()", silent=True, reply=True, timeout=_REPLY_SECONDS)
        finally:
            client.stop_channels()
        # Only an asynchronous client notices that the kernel has died in the middle of a cell.
        self.page_client = AsyncKernelClient(parent=self)
        self.page_client.load_connection_info(self.get_connection_info())
        try:
            yield
        finally:
            self.page_client.stop_channels()  # papermill leaves open what it does not own

    def client(self, **_: Any) -> Any:
        """Return the current page's client, when papermill asks for one."""
        return self.page_client


def write_kernel_spec(folder: Path, root: Path, environment: dict[str, str]) -> Path:
    """Describe a kernel that runs this Python, for the book at `root`.

    Args:
        folder: a temporary folder, to serve as a Jupyter data path.
        root: where the kernel finds records and chapter modules, whatever its working folder.
        environment: more variables for the kernel.

    Returns:
        The folder of kernel specs within `folder`.
    """
    environment = environment | {ROOT_VARIABLE: str(root)}
    if data := os.environ.get("LATENTPATH_DATA"):  # it may be relative to our working folder
        environment["LATENTPATH_DATA"] = str(Path(data).expanduser().resolve())
    spec = {
        **DEFAULT_KERNEL,
        "argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
        "env": environment,
        "metadata": {"supported_encryption": ["curve"]},
    }
    file = folder / "kernels" / DEFAULT_KERNEL["name"] / "kernel.json"
    file.parent.mkdir(parents=True)
    file.write_text(json.dumps(spec), encoding="utf-8")
    return folder / "kernels"


@contextlib.contextmanager
def start_kernel(
    root: Path, session: Session, cwd: Path, report: Callable[[str], None]
) -> Iterator[SharedKernel]:
    """Run a kernel in `cwd` with this `session`, and pass its lines of progress to `report`."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "progress")
        log.touch()
        # Chapters run side by side, so nothing here may change this process's folder or variables.
        environment = dataclasses.replace(session, log=log).environment()
        if session.mode is Mode.QUICK:  # in float32, one rounding can change a filter's resampling
            environment |= {"JAX_ENABLE_X64": "true"} | fast_compile_environment()
        specs = write_kernel_spec(Path(folder), root, environment)
        kernel = SharedKernel(
            kernel_name=DEFAULT_KERNEL["name"],
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[str(specs)]),
        )
        cwd.mkdir(parents=True, exist_ok=True)
        kernel.start_kernel(
            cwd=str(cwd),
            stderr=subprocess.DEVNULL,  # it has only shutdown noise: errors arrive as messages
            extra_arguments=["--log-level=ERROR", "--HistoryManager.hist_file=:memory:"],
        )
        finished = threading.Event()
        follower = threading.Thread(target=_follow_log, args=(log, finished, report))
        follower.start()
        try:
            yield kernel
        finally:
            finished.set()
            follower.join()
            kernel.shutdown_kernel(now=True)


def _follow_log(log: Path, finished: threading.Event, report: Callable[[str], None]) -> None:
    with log.open(encoding="utf-8") as file:
        is_last_read = False
        while not is_last_read:
            is_last_read = finished.wait(_LOG_POLL_SECONDS)
            for line in file.readlines():
                report(f"  {line.rstrip()}")
