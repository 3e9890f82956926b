"""Colab and Binder, from one setting: `repository.url` in `_config.yml`."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

from latentpath.errors import InputError

BRANCH = "notebooks"  # both open .ipynb files from a repository, so a workflow pushes them here
_BUTTONS = {
    "colab_url": "https://colab.research.google.com",
    "binderhub_url": "https://mybinder.org",
    "notebook_interface": "jupyterlab",
}


@dataclasses.dataclass(frozen=True)
class Host:
    owner: str
    name: str

    @property
    def repository(self) -> str:
        return f"https://github.com/{self.owner}/{self.name}"

    @property
    def site(self) -> str:
        """Where GitHub Pages puts the book."""
        domain = f"{self.owner.lower()}.github.io"
        return f"https://{domain}/" + f"{self.name}/" * (self.name.lower() != domain)

    @property
    def requirement(self) -> str:
        """At the commit that a workflow builds, so that its records match its notebooks."""
        commit = os.environ.get("GITHUB_SHA")
        return f"latentpath[notebooks] @ git+{self.repository}" + f"@{commit}" * bool(commit)

    def first_cell(self) -> str:
        return (
            "# On a hosted machine, this installs what the page needs.\n"
            "from importlib.util import find_spec\n\n"
            'if find_spec("latentpath") is None:\n'
            f'    %pip install --quiet "{self.requirement}"'
        )

    def binder_files(self) -> dict[str, bytes]:
        return {
            "requirements.txt": f"{self.requirement}\n".encode(),
            "runtime.txt": b"python-3.11\n",
        }


def host_of(root: Path) -> Host | None:
    address = str((_settings(root).get("repository") or {}).get("url") or "").strip()
    found = re.fullmatch(r"https://github\.com/([\w-]+)/([\w.-]+?)(?:\.git)?/?", address)
    if address and not found:
        raise InputError(
            f"repository.url in _config.yml is {address!r}, but Colab opens notebooks only from "
            "GitHub. Write https://github.com/OWNER/NAME, or leave it empty."
        )
    return Host(*found.groups()) if found else None


def add_buttons(stage: Path, host: Host | None) -> None:
    import yaml

    if host is not None:
        repository = {"url": host.repository, "branch": BRANCH}
        settings = _settings(stage) | {"repository": repository, "launch_buttons": _BUTTONS}
        (stage / "_config.yml").write_text(yaml.safe_dump(settings), encoding="utf-8")


def _settings(root: Path) -> dict[str, Any]:
    import yaml  # of the book extra

    return yaml.safe_load((root / "_config.yml").read_text(encoding="utf-8")) or {}
