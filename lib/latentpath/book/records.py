"""Recorded experiments on disk: a CSV table or a PNG image, and a JSON file that vouches for it.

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
Content: TypeAlias = pd.DataFrame | bytes


@dataclasses.dataclass(frozen=True)
class Record:
    content: Content
    about: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Shelf:
    """The place of one record, and of its finished units while it is being made."""

    folder: Path
    name: str

    def read(self, identity: dict[str, Any]) -> Record | str:
        """The record, or why it cannot be used."""
        try:
            about = json.loads(self._json.read_text(encoding="utf-8"))
            if about["format"] > FORMAT:
                raise BookError(
                    f"The record of {self.name} has format {about['format']}, and this latentpath "
                    f"reads up to {FORMAT}. Upgrade latentpath."
                )
            changed = [
                key for key, value in identity.items() if about["identity"].get(key) != value
            ]
            if changed:
                return f"its {' and '.join(changed)} changed since it was recorded"
            payload = (self.folder / about["file"]).read_bytes()
            if hashlib.sha256(payload).hexdigest() != about["sha256"]:
                return f"{about['file']} was altered"
            return Record(decode(payload, about["columns"]), about)
        except FileNotFoundError:
            return "it has no record"
        except (ValueError, KeyError, TypeError):
            return "its record is damaged"

    def write(self, record: Record) -> None:
        payload, columns = encode(record.content)
        file = f"{self.name}.{'png' if columns is None else 'csv'}"
        digest = hashlib.sha256(payload).hexdigest()
        about = {
            "format": FORMAT,
            **record.about,
            "file": file,
            "sha256": digest,
            "columns": columns,
        }
        write_atomically({self.folder / file: payload})
        write_json(self._json, about)

    def about(self) -> dict[str, Any]:
        """What the record says of itself, whether or not it is current; empty if it cannot."""
        record = self.read({})
        return record.about if isinstance(record, Record) else {}

    def set_witness(self, witness: Any) -> None:
        write_json(self._json, self.about() | {"format": FORMAT, "witness": witness})

    def adopt_source(self, identity: dict[str, Any]) -> None:
        """Let the record stand for edited code, if nothing else in its identity has changed."""
        rest = {key: value for key, value in identity.items() if key != "source"}
        if isinstance(found := self.read(rest), Record) and found.about["identity"] != identity:
            write_json(self._json, found.about | {"identity": identity})

    def unit(self, number: int) -> "Shelf":
        return Shelf(self._partial, str(number))

    def forget_units(self) -> None:
        shutil.rmtree(self._partial, ignore_errors=True)

    @property
    def _json(self) -> Path:
        return self.folder / f"{self.name}.json"

    @property
    def _partial(self) -> Path:
        return self.folder / f"{self.name}.partial"


def as_stored(content: Content) -> Content:
    """What a record of `content` reads back as, so that a page cannot tell the two apart."""
    return decode(*encode(content))


def encode(content: Content) -> tuple[bytes, dict[str, str] | None]:
    if isinstance(content, bytes):
        return content, None
    kinds = {"f": "float", "i": "int", "u": "int", "b": "bool"}
    columns = {str(name): kinds.get(dtype.kind, "str") for name, dtype in content.dtypes.items()}
    text = content.to_csv(index=False, float_format="%.10g", lineterminator="\n")
    return text.encode(), columns


def decode(payload: bytes, columns: dict[str, str] | None) -> Content:
    if columns is None:
        return payload
    # Only an empty number is missing: the text "NA" stays text.
    missing = {name: [""] for name, kind in columns.items() if kind == "float"}
    return pd.read_csv(io.BytesIO(payload), dtype=columns, keep_default_na=False, na_values=missing)


def write_json(path: Path, value: Any) -> None:
    write_atomically({path: (json.dumps(value, indent=1, ensure_ascii=False) + "\n").encode()})
