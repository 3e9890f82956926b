"""Atomic writes, and the container of saved fits and networks.

The container is a NumPy .npz with no pickles. Its entry `about` is JSON, with the `kind` of thing
saved and the version of that kind's `format`.
"""

import contextlib
import io
import json
import os
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from latentpath.errors import InputError
from latentpath.runtime.ownership import check_replaceable, check_writable, writing_to

_ZIP_END = b"PK\x05\x06"  # begins the record that ends a zip file
_ZIP_END_MAX_BYTES = 22 + 2**16  # that record and its longest comment
_ZIP_COUNT = slice(10, 12)  # where that record has the number of entries


def write_atomically(files: Mapping[Path, bytes]) -> None:
    """Write each path's content, making its folder if need be.

    Every draft is on disk before any file is replaced, so a failure leaves the old ones.
    """
    drafts = {path: path.parent / f".latentpath-{uuid.uuid4().hex}.draft" for path in files}
    try:
        for path, draft in drafts.items():
            with writing_to(path):
                Path(os.path.realpath(path.parent)).mkdir(parents=True, exist_ok=True)
                if path.is_dir():
                    raise IsADirectoryError(0, "it is a folder")
                with draft.open("xb") as file:
                    file.write(files[path])
                    file.flush()
                    os.fsync(file.fileno())
        for path, draft in drafts.items():
            with writing_to(path):
                draft.replace(path)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):  # it was never made, or is now in place
                draft.unlink()


def check_archive_path(path: str | os.PathLike[str], kind: str) -> None:
    """Refuse a path that cannot be written, or that holds anything but a saved `kind`."""

    def is_ours(file: Path) -> bool:
        try:
            return file.stat().st_size == 0 or _read(file, kind)[0]["kind"] == kind
        except InputError:
            return False

    check_writable(Path(path).parent)
    check_replaceable(Path(path), is_ours)


def write_archive(
    path: str | os.PathLike[str], kind: str, version: int, about: Any, arrays: Mapping[str, Any]
) -> None:
    """Save arrays with a JSON header. Only an earlier file of the same kind is replaced.

    Args:
        path: the file to write.
        kind: what is saved, such as "fit".
        version: the format of that kind.
        about: a dict of anything that JSON can hold.
        arrays: NumPy arrays by name.
    """
    check_archive_path(path, kind)
    header = json.dumps({"kind": kind, "format": version, **about})
    entries: dict[str, Any] = {"about": np.array(header), **arrays}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, array in entries.items():  # np.savez refuses pickles only from NumPy 2.2
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)
    write_atomically({Path(path): buffer.getvalue()})


def read_archive(
    path: str | os.PathLike[str], kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read what `write_archive` saved, and refuse a damaged file or one of another kind.

    Args:
        path: the file to read.
        kind: what it must hold.
        newest: the latest format that the caller understands.

    Returns:
        The header, with its `kind` and `format`, and the arrays by name.
    """
    about, arrays = _read(Path(path), kind)
    if about["kind"] != kind:
        raise InputError(f"{path} holds a saved {about['kind']}, not a {kind}; check the path.")
    if (version := about["format"]) > newest:
        raise InputError(
            f"{path} has format {version}, and this latentpath reads up to {newest}. Upgrade it."
        )
    return about, arrays


def _read(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        file = path.open("rb")
    except OSError as cause:
        raise InputError(f"Cannot read {path}: {cause.strerror}. Check the path.") from None
    try:
        with file:
            arrays = _checked_arrays(file)
        about = json.loads(arrays.pop("about").item())
        return about | {"kind": str(about["kind"]), "format": int(about["format"])}, arrays
    except Exception:  # a damaged header can send zipfile to any of its decompressors
        raise InputError(
            f"{path} is damaged, or is not a saved {kind}; check the path, or use a backup."
        ) from None


def _checked_arrays(file: BinaryIO) -> dict[str, np.ndarray]:
    """Read every entry to its checksum, and count them. `np.load` does neither."""
    with zipfile.ZipFile(file) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    file.seek(max(file.seek(0, os.SEEK_END) - _ZIP_END_MAX_BYTES, 0))
    ending = file.read()
    if int.from_bytes(ending[ending.rindex(_ZIP_END) :][_ZIP_COUNT], "little") != len(entries):
        raise zipfile.BadZipFile("An entry is missing.")
    return {
        name.removesuffix(".npy"): np.load(io.BytesIO(content), allow_pickle=False)
        for name, content in entries.items()
    }
