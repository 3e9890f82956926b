"""The kernel in which a build runs its pages."""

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

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager, KernelManager

from latentpath.book.session import Mode, Session
from latentpath_builder.fast_compile import fast_compile_environment

ORDINARY_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_PATIENCE = 120  # seconds for a kernel to answer on a busy machine


def specify_kernel(folder: Path, environment: dict[str, str]) -> Path:
    """Describe a kernel that is this very Python, and return the folder of such descriptions."""
    if data := os.environ.get("LATENTPATH_DATA"):  # the kernel works in another folder
        environment = environment | {"LATENTPATH_DATA": str(Path(data).expanduser().resolve())}
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    file = folder / "kernels" / ORDINARY_KERNEL["name"] / "kernel.json"
    file.parent.mkdir(parents=True)
    kernel: dict[str, Any] = {**ORDINARY_KERNEL, "argv": command, "env": environment}
    kernel["metadata"] = {"supported_encryption": ["curve"]}
    file.write_text(json.dumps(kernel), encoding="utf-8")
    return file.parents[1]


@contextlib.contextmanager
def running_kernel(session: Session, cwd: Path, report: Callable[[str], None]) -> Iterator[type]:
    """Start a kernel that knows the session, and relay its progress.

    Yields a manager's class for papermill. Each page that it runs finds every name cleared, but
    what the pages before it imported and compiled is still there.
    """
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "progress")
        log.touch()
        environment = dataclasses.replace(session, log=log).environment()
        if session.mode is Mode.QUICK:  # in float32, one rounding can send a filter elsewhere
            environment |= {"JAX_ENABLE_X64": "true"} | fast_compile_environment()
        # Chapters run side by side, so nothing here may touch this process's folder or environment.
        finder = KernelSpecManager(kernel_dirs=[str(specify_kernel(Path(folder), environment))])
        owner = KernelManager(kernel_name=ORDINARY_KERNEL["name"], kernel_spec_manager=finder)
        cwd.mkdir(parents=True, exist_ok=True)
        # Cells' errors arrive as messages. The stream itself has only shutdown noise.
        quiet = ["--log-level=ERROR", "--HistoryManager.hist_file=:memory:"]
        owner.start_kernel(cwd=str(cwd), stderr=subprocess.DEVNULL, extra_arguments=quiet)
        finished = threading.Event()
        relay = threading.Thread(target=_relay, args=(log, finished, report))
        relay.start()
        try:
            yield _borrower_of(owner)
        finally:
            finished.set()
            relay.join()
            owner.shutdown_kernel(now=True)


def _borrower_of(owner: KernelManager) -> type:
    class Borrower(AsyncKernelManager):
        def __init__(self, **settings: Any) -> None:
            super().__init__(**settings)
            self.load_connection_info(owner.get_connection_info())
            _clear(owner)

        async def is_alive(self) -> bool:  # type: ignore[override]
            return owner.provisioner.process.poll() is None  # type: ignore[union-attr]

        _async_is_alive = is_alive  # which its client asks

        async def _leave_to_the_owner(self, *_: Any, **__: Any) -> None:
            pass

        start_kernel = shutdown_kernel = cleanup_resources = _leave_to_the_owner  # type: ignore[assignment]

    return Borrower


def _clear(owner: KernelManager) -> None:
    client = owner.client()
    client.start_channels()
    try:
        client.wait_for_ready(timeout=_PATIENCE)
        client.execute("get_ipython().reset()", silent=True, reply=True, timeout=_PATIENCE)
    finally:
        client.stop_channels()


def _relay(log: Path, finished: threading.Event, report: Callable[[str], None]) -> None:
    with log.open(encoding="utf-8") as file:
        last_look = False
        while not last_look:
            last_look = finished.wait(0.5)
            for line in file.readlines():
                report(f"  {line.rstrip()}")
