"""Files that are written whole or not at all, and the container of saved fits and networks.

The container is a NumPy .npz with no pickles. Its entry `about` is JSON, with the `kind` of thing
saved and the version of that kind's `format`.
"""

import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from latentpath.errors import InputError


def write_whole(files: Mapping[Path, bytes]) -> None:
    """Every draft is on disk before any file is replaced, so a failure leaves the old ones."""
    drafts = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.draft") for path in files}
    path = next(iter(files))
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            with draft.open("wb") as file:
                file.write(files[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as cause:
        raise InputError(f"Cannot write {path}: {cause.strerror}. Choose another place.") from None
    finally:
        for draft in drafts.values():
            if draft.is_file():
                draft.unlink()


def write_archive(
    path: str | os.PathLike[str], kind: str, version: int, about: Any, arrays: Mapping[str, Any]
) -> None:
    header = json.dumps({"kind": kind, "format": version, **about})
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, about=np.array(header), **arrays)
    write_whole({Path(path): buffer.getvalue()})


def read_archive(
    path: str | os.PathLike[str], kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        about = json.loads(arrays.pop("about").item())
        found, version = about["kind"], about["format"]
    except OSError as cause:
        raise InputError(f"Cannot read {path}: {cause.strerror}. Check the path.") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a saved {kind}; check the path.") from None
    if found != kind:
        raise InputError(f"{path} holds a saved {found}, not a {kind}; check the path.")
    if version > newest:
        raise InputError(
            f"{path} has format {version}, and this latentpath reads up to {newest}. Upgrade it."
        )
    return about, arrays
