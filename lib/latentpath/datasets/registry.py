"""Where each third-party file lives, and fetching it with its checksum."""

import contextlib
import dataclasses
import functools
import os
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pooch

from latentpath.errors import InputError
from latentpath.runtime.validation import check_choice


@dataclasses.dataclass(frozen=True)
class Entry:
    name: str
    file: str
    about: str
    credit: str
    url: str
    sha256: str

    @property
    def path(self) -> Path:
        return data_folder() / self.file

    @property
    def status(self) -> str:
        if not os.path.lexists(self.path):
            return "absent"
        with contextlib.suppress(OSError):  # a folder or a broken link, which a fetch must leave
            if pooch.file_hash(str(self.path)) == self.sha256:
                return "present"
        return "altered"

    def checked_path(self) -> Path:
        status = self.status
        if status == "absent":
            raise InputError(
                f"{self.file} is not in {data_folder()}. Run `latentpath data fetch {self.name}`, "
                "or point LATENTPATH_DATA at a folder that has it."
            )
        if status == "altered":
            raise InputError(
                f"{self.path} does not match its checksum. Move it away and run "
                f"`latentpath data fetch {self.name}`."
            )
        return self.path


def data_folder() -> Path:
    chosen = os.environ.get("LATENTPATH_DATA")
    return Path(chosen).expanduser().resolve() if chosen else Path(pooch.os_cache("latentpath"))


@functools.cache
def entries() -> dict[str, Entry]:
    here = Path(__file__).resolve()
    in_wheel, in_checkout = here.with_name("registry.toml"), here.parents[3] / "data/registry.toml"
    text = (in_wheel if in_wheel.is_file() else in_checkout).read_text(encoding="utf-8")
    return {name: Entry(name, **fields) for name, fields in tomllib.loads(text).items()}


def entry(name: str) -> Entry:
    check_choice("data set", name, entries())
    return entries()[name]


def catalogue() -> pd.DataFrame:
    """Each data set by name: its file, whether that is on this machine, what it is, and whose."""
    rows = {
        name: {"file": e.file, "status": e.status, "about": e.about, "credit": e.credit}
        for name, e in entries().items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def fetch(name: str) -> Path:
    """Download a data set unless it is here already. A bad download leaves no file.

    Files go to LATENTPATH_DATA, or else the user's cache. LATENTPATH_DATA_MIRROR names a web
    folder to take them from in place of their usual addresses.
    """
    wanted = entry(name)
    if wanted.status != "absent":
        return wanted.checked_path()  # never overwrite: an altered file may be the user's own
    mirror = os.environ.get("LATENTPATH_DATA_MIRROR")
    url = f"{mirror.rstrip('/')}/{wanted.file}" if mirror else wanted.url
    pooch.get_logger().setLevel("WARNING")
    try:
        pooch.retrieve(
            url, wanted.sha256, wanted.file, data_folder(), progressbar=sys.stderr.isatty()
        )
    except OSError as cause:  # which includes every error of the requests package
        raise InputError(
            f"Could not fetch {url} into {data_folder()} ({type(cause).__name__}); nothing was "
            "kept. Check the connection and the folder, and try again."
        ) from cause
    except ValueError as cause:
        raise InputError(
            f"What came from {url} does not match the checksum of {name}, so it was not kept. "
            "Try again, or set LATENTPATH_DATA_MIRROR to another source."
        ) from cause
    return wanted.path
