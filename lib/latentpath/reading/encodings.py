"""The bytes of a text file as text."""

import re
from pathlib import Path

from latentpath.errors import InputError

DETECTED = "text read as"
_SAMPLE_BYTES = 2**20
_DIGITS_AND_PUNCTUATION = re.compile(rb"[\t\n\r -?]+")


def decode(path: Path, payload: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text, and a note that names its encoding if that is a detected code page."""
    name = encoding or _detected_encoding(payload[:_SAMPLE_BYTES])
    try:
        text = payload.decode(name, "strict" if encoding else "replace")
    except (LookupError, ValueError):
        raise InputError(f"{path} is not text in {name}; set --encoding.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a table; save it as CSV, a workbook or Parquet.")
    notes = [] if encoding or name.startswith("utf") else [f"{DETECTED} {name}"]
    # Files that were joined end to end have a byte-order mark each.
    return text.replace("\ufeff", ""), notes


def _detected_encoding(sample: bytes) -> str:
    # A table is mostly digits, which drown the statistics of its few words. So the detector sees
    # only the words, unless NUL bytes show that a character takes several bytes.
    if b"\0" not in sample:
        if sample.isascii():
            return "utf-8"
        words = dict.fromkeys(_DIGITS_AND_PUNCTUATION.split(sample))
        sample = b" ".join(word for word in words if not word.isascii())

    import chardet  # takes 0.15 s with its models, which an ASCII file is spared

    found = chardet.detect(
        sample,
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        prefer_superset=True,
        compat_names=False,
    )
    return found["encoding"] or "utf-8"
