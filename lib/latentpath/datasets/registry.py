"""List, verify and download the third-party files that `data/registry.toml` describes."""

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
    """One data set in the registry.

    Attributes:
        name: by which users ask for it.
        file: its file name in `data_folder`.
        about: what it is.
        credit: whose it is.
        url: where it is downloaded from.
        sha256: the checksum of the file.
    """

    name: str
    file: str
    about: str
    credit: str
    url: str
    sha256: str

    @property
    def path(self) -> Path:
        """Where the file is kept, whether or not it is there."""
        return data_folder() / self.file

    @property
    def status(self) -> str:
        """ "present", "absent", or "altered" if it does not match its checksum."""
        if not os.path.lexists(self.path):
            return "absent"
        with contextlib.suppress(OSError):  # a folder or a broken link, which a fetch must leave
            if pooch.file_hash(str(self.path)) == self.sha256:
                return "present"
        return "altered"

    def checked_path(self) -> Path:
        """Return `path`, or raise `InputError` if the file is absent or altered."""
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
    """Return the folder of the data files: LATENTPATH_DATA, or else the user's cache."""
    chosen = os.environ.get("LATENTPATH_DATA")
    return Path(chosen).expanduser().resolve() if chosen else Path(pooch.os_cache("latentpath"))


@functools.cache
def entries() -> dict[str, Entry]:
    """Return every data set by name, from the registry in the wheel or in the checkout."""
    here = Path(__file__).resolve()
    in_wheel, in_checkout = here.with_name("registry.toml"), here.parents[3] / "data/registry.toml"
    text = (in_wheel if in_wheel.is_file() else in_checkout).read_text(encoding="utf-8")
    return {name: Entry(name, **fields) for name, fields in tomllib.loads(text).items()}


def entry(name: str) -> Entry:
    """Return the data set called `name`, or raise `InputError` with the known names."""
    check_choice("data set", name, entries())
    return entries()[name]


def catalogue() -> pd.DataFrame:
    """List the data sets.

    Returns:
        A row for each, indexed by name. The columns are `file`, `status` ("present", "absent" or
        "altered"), `about` and `credit`.
    """
    rows = {
        name: {"file": e.file, "status": e.status, "about": e.about, "credit": e.credit}
        for name, e in entries().items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def fetch(name: str) -> Path:
    """Download a data set unless it is here already. A bad download leaves no file.

    Files go to LATENTPATH_DATA, or else the user's cache. LATENTPATH_DATA_MIRROR names a web
    folder to take them from in place of their usual addresses.

    Args:
        name: as in `catalogue`.

    Returns:
        The path of the file.

    Raises:
        InputError: the download failed, or the file does not match its checksum.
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
