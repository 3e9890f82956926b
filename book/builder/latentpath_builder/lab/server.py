"""JupyterLab on loopback, behind a token, whatever the user's own settings say."""

import html
import json
import os
import secrets
import socket
import tempfile
import threading
import webbrowser
from pathlib import Path
from urllib.parse import quote

from jupyterlab.labapp import LabApp

from latentpath.book.session import LAB_VARIABLE
from latentpath.errors import InputError
from latentpath.parallel import SESSION_VARIABLE
from latentpath_builder.chapters import Report
from latentpath_builder.kernels import write_kernel_spec

_SETTINGS = {
    "ServerApp.ip": "127.0.0.1",
    "ServerApp.allow_remote_access": False,
    "ServerApp.allow_root": True,  # as in a container
    "ServerApp.open_browser": False,
    "ServerApp.answer_yes": True,  # to Ctrl-C
    "ServerApp.log_level": "ERROR",
    "LabApp.log_level": "ERROR",
    "MappingKernelManager.transport_encryption": "auto",
    # These three would reach the network.
    "LabApp.news_url": None,
    "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    "LabApp.extension_manager": "readonly",
}
# So that a saved notebook still shows its sliders and their figure once its kernel has gone.
_PAGE_SETTINGS = {"@jupyter-widgets/jupyterlab-manager:plugin": {"saveState": True}}


def serve(
    root: Path, folder: Path, notebook: str, port: int | None, browser: bool, report: Report
) -> None:
    """Serve `folder` until interrupted, opening at `notebook`, for the book at `root`.

    The other arguments are those of `open_lab`.
    """
    token = f"t{secrets.token_hex(24)}"  # the letter keeps it from being read as a number
    settings = _SETTINGS | {"ServerApp.root_dir": folder, "IdentityProvider.token": token}
    if port is not None:
        _check_port_is_free(port)
        settings |= {"ServerApp.port": port, "ServerApp.port_retries": 0}
    with tempfile.TemporaryDirectory() as scratch:
        write_kernel_spec(Path(scratch), root, {LAB_VARIABLE: str(Path.cwd())})
        Path(scratch, "overrides.json").write_text(json.dumps(_PAGE_SETTINGS), encoding="utf-8")
        settings["LabApp.app_settings_dir"] = scratch
        data_paths = filter(None, [scratch, os.environ.get("JUPYTER_PATH")])
        os.environ["JUPYTER_PATH"] = os.pathsep.join(data_paths)
        os.environ.pop(SESSION_VARIABLE, None)
        # Within this process, so that the token is on no command line.
        server = LabApp.initialize_server([f"--{k}={v}" for k, v in settings.items()])
        url = f"{server.connection_url}lab/tree/{quote(notebook)}?token={token}"

        def announce() -> None:
            report(f"Your notebooks are in {folder}. Ctrl-C stops JupyterLab, which is at")
            report(url)
            if browser:
                redirect = Path(scratch, "open.html")
                threading.Thread(target=_open_browser, args=(url, redirect), daemon=True).start()

        server.io_loop.add_callback(announce)
        server.start()


def _check_port_is_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        raise InputError(f"Port {port} is not free; give another, or leave out --port.") from None


def _open_browser(url: str, file: Path) -> None:
    """Go through a private `file`, since other users can read a browser's command line."""
    redirect = f'<meta http-equiv="refresh" content="0;url={html.escape(url)}">'
    file.write_text(redirect, encoding="utf-8")
    webbrowser.open(file.as_uri())
