"""A record on disk: an experiment's CSV table or PNG image, and a JSON file that describes it.

The JSON holds `format`; the `identity` that a notebook must match (settings, seed, source hash,
data checksums); the `file` and its `sha256`; a table's `columns` with their types; `seconds` by
unit; `warnings`; the library `commit`, `hardware` and `versions`; and the `run`. Format 2 adds the
`witness`, and a record of format 1 reads as one that has none yet.
"""

import dataclasses
import hashlib
import io
import json
import shutil
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from latentpath.book.session import BookError
from latentpath.runtime.archive import write_atomically

FORMAT = 2
Content: TypeAlias = pd.DataFrame | bytes  # a table, or a PNG file


class UnusableRecord(BookError):
    """A record is absent, stale or damaged. The message completes "It cannot be shown: ..."."""


@dataclasses.dataclass(frozen=True)
class Record:
    """The result of an experiment, or of one of its units.

    Attributes:
        content: the table or image.
        about: the content of the JSON file.
    """

    content: Content
    about: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class RecordFiles:
    """The files of one record, which need not exist yet.

    Attributes:
        folder: the chapter's folder of records.
        name: the experiment's.
    """

    folder: Path
    name: str

    def read(self, identity: dict[str, Any]) -> Record:
        """Return the record, or raise `UnusableRecord` unless it matches all of `identity`."""
        try:
            about = json.loads(self._json.read_text(encoding="utf-8"))
            if about["format"] > FORMAT:
                raise BookError(
                    f"The record of {self.name} has format {about['format']}, and this latentpath "
                    f"reads up to {FORMAT}. Upgrade latentpath."
                )
            if changed := [key for key in identity if about["identity"].get(key) != identity[key]]:
                raise UnusableRecord(f"its {' and '.join(changed)} changed since it was recorded")
            payload = (self.folder / about["file"]).read_bytes()
            if hashlib.sha256(payload).hexdigest() != about["sha256"]:
                raise UnusableRecord(f"{about['file']} was altered")
            return Record(_decode(payload, about["columns"]), about)
        except FileNotFoundError:
            raise UnusableRecord("it has no record") from None
        except (ValueError, KeyError, TypeError):
            raise UnusableRecord("its record is damaged") from None

    def find(self, identity: dict[str, Any]) -> Record | None:
        """As `read`, but return None if the record is unusable."""
        try:
            return self.read(identity)
        except UnusableRecord:
            return None

    def about(self) -> dict[str, Any]:
        """Return the record's JSON even if it is stale, or an empty dict if it is not intact."""
        record = self.find({})
        return record.about if record else {}

    def write(self, record: Record) -> None:
        """Write the content of `record`, and then the JSON with its checksum."""
        payload, columns = _encode(record.content)
        file = f"{self.name}.{'png' if columns is None else 'csv'}"
        write_atomically({self.folder / file: payload})
        contents = {"file": file, "sha256": hashlib.sha256(payload).hexdigest(), "columns": columns}
        write_json(self._json, {"format": FORMAT} | record.about | contents)

    def amend(self, **changes: Any) -> None:
        """Replace these keys of the record's JSON."""
        write_json(self._json, self.about() | changes)

    def unit(self, number: int) -> "RecordFiles":
        """Return the files in which a finished unit waits until all the others are done."""
        return RecordFiles(self._units_folder, str(number))

    def delete_units(self) -> None:
        """Delete the files of every `unit`."""
        shutil.rmtree(self._units_folder, ignore_errors=True)

    @property
    def _json(self) -> Path:
        return self.folder / f"{self.name}.json"

    @property
    def _units_folder(self) -> Path:
        return self.folder / f"{self.name}.partial"


def as_stored(table: pd.DataFrame) -> pd.DataFrame:
    """Return `table` as it would read back, so that new and stored results give the same page."""
    return _decode(*_encode(table))


def write_json(path: Path, value: Any) -> None:
    """Write `value` to `path` atomically, with one entry a line so that diffs are readable."""
    write_atomically({path: (json.dumps(value, indent=1, ensure_ascii=False) + "\n").encode()})


def _encode(content: Content) -> tuple[bytes, dict[str, str] | None]:
    """Return the file's bytes, and the type of each column or None for an image."""
    if isinstance(content, bytes):
        return content, None
    types = {"f": "float", "i": "int", "u": "int", "b": "bool"}
    columns = {str(name): types.get(dtype.kind, "str") for name, dtype in content.dtypes.items()}
    text = content.to_csv(index=False, float_format="%.10g", lineterminator="\n")
    return text.encode(), columns


def _decode(payload: bytes, columns: dict[str, str] | None) -> Content:
    if columns is None:
        return payload
    # Only an empty number is missing: the text "NA" stays text.
    missing = {name: [""] for name, kind in columns.items() if kind == "float"}
    return pd.read_csv(io.BytesIO(payload), dtype=columns, keep_default_na=False, na_values=missing)
