"""Links to Colab and Binder, from one setting: `repository.url` in `_config.yml`."""

import dataclasses
import os
import re
from pathlib import Path

import yaml

from latentpath.errors import InputError
from latentpath_builder.contents import read_yaml

_BRANCH = "notebooks"  # both open .ipynb files from a repository, so a workflow pushes them here
_LAUNCH_BUTTONS = {
    "colab_url": "https://colab.research.google.com",
    "binderhub_url": "https://mybinder.org",
    "notebook_interface": "jupyterlab",
}


@dataclasses.dataclass(frozen=True)
class Repository:
    """The book's repository, at github.com/`owner`/`name`."""

    owner: str
    name: str

    @property
    def url(self) -> str:
        """Its address."""
        return f"https://github.com/{self.owner}/{self.name}"

    @property
    def site(self) -> str:
        """The address at which GitHub Pages serves the book."""
        domain = f"{self.owner.lower()}.github.io"
        path = "" if self.name.lower() == domain else f"{self.name}/"
        return f"https://{domain}/{path}"

    @property
    def requirement(self) -> str:
        """For pip. In a workflow it names the commit, so that the records match the notebooks."""
        commit = os.environ.get("GITHUB_SHA")
        return f"latentpath[notebooks] @ git+{self.url}" + (f"@{commit}" if commit else "")

    def install_cell(self) -> str:
        """Return the code of a downloaded notebook's first cell."""
        return (
            "# On a hosted machine, this installs what the page needs.\n"
            "from importlib.util import find_spec\n"
            "from shutil import which\n\n"
            'if find_spec("latentpath") is None:\n'
            "    # JAX ignores a GPU unless its CUDA plugin is upgraded with it.\n"
            '    plugin = "jax[cuda12]" if which("nvidia-smi") else "jax"\n'
            f'    %pip install --quiet "{self.requirement}" "{{plugin}}"'
        )

    def binder_files(self) -> dict[str, bytes]:
        """Return the files from which Binder builds its environment, by name."""
        return {
            "requirements.txt": f"{self.requirement}\n".encode(),
            "runtime.txt": b"python-3.11\n",
        }


def find_repository(root: Path) -> Repository | None:
    """Return the repository that the book at `root` names, if any."""
    settings = read_yaml(root / "_config.yml").get("repository") or {}
    if not (url := str(settings.get("url") or "").strip()):
        return None
    if match := re.fullmatch(r"https://github\.com/([\w-]+)/([\w.-]+?)(?:\.git)?/?", url):
        return Repository(*match.groups())
    raise InputError(
        f"repository.url in _config.yml is {url!r}, but Colab opens notebooks only from "
        "GitHub. Write https://github.com/OWNER/NAME, or leave it empty."
    )


def add_launch_buttons(staging: Path, repository: Repository) -> None:
    """Turn on the buttons for Colab and Binder, in the staging folder's `_config.yml`."""
    file = staging / "_config.yml"
    settings = read_yaml(file) | {
        "repository": {"url": repository.url, "branch": _BRANCH},
        "launch_buttons": _LAUNCH_BUTTONS,
    }
    file.write_text(yaml.safe_dump(settings), encoding="utf-8")
