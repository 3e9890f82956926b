"""The bytes of a text file as text."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from latentpath.core.written_dates import looks_dated
from latentpath.errors import InputError
from latentpath.reading import names

WESTERN = "names read as Windows-1252"
GARBLED = "its names are in an unknown code page; name it with --encoding, such as gbk or cp932"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("gb18030", "cp932", "cp949", "cp950", "euc_jp", "cp1251")
_KNOWN = "|".join([names.DATES, names.CLOCKS, *names.CLOSES, *names.PARTS.values()])
_GLANCE = 4000  # bytes


def decode(
    path: Path, payload: bytes, encoding: str | None, expected: Sequence[str]
) -> tuple[str, list[str]]:
    """The text, and notes on what was assumed. `expected` are words that the user says it has."""
    marked = next((name for mark, name in _MARKS.items() if payload.startswith(mark)), None)
    even, odd = payload[0:400:2].count(0), payload[1:400:2].count(0)
    if marked is None and max(even, odd) > len(payload[:400]) / 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    notes: list[str] = []
    try:
        text = payload.decode(encoding or marked or "utf-8")
    except (LookupError, ValueError):
        if encoding or marked:
            raise InputError(
                f"{path} is not text in {encoding or marked}; set --encoding."
            ) from None
        text, notes = _legacy(payload, expected)
    if "\0" in text:
        raise InputError(f"{path} is not a table; save it as CSV, a workbook or Parquet.")
    return text.lstrip("\ufeff"), notes


def _legacy(payload: bytes, expected: Sequence[str]) -> tuple[str, list[str]]:
    """A header is too short for statistics, so take the code page in which it has known words."""
    wanted, scores = [word for word in expected if not word.isascii()], {}
    for page in ("cp1252", *_CODE_PAGES):
        try:
            text = payload.decode(page)
        except UnicodeError:
            continue
        cells = {cell.strip() for cell in re.split(r'[,;|"\t\r\n]', text[:_GLANCE])}
        known = [
            cell
            for cell in cells
            # One character could be known by chance.
            if sum(not letter.isascii() for letter in cell) > (page != "cp1252")
            and (names.is_like(cell, _KNOWN) or looks_dated(cell))
            and (page == "cp1252" or not names.key(cell).isascii())
        ]
        scores[page] = sum(word in text for word in wanted), len(known)
    best = max(scores, key=scores.__getitem__, default="cp1252")
    if best != "cp1252" and any(scores[best]):
        return payload.decode(best), [f"text read as {best}"]
    # Digits are the same in every legacy code page, so only names can come out wrong. Western
    # words have their accents one or two at a time.
    foreign = re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", payload)
    return payload.decode("cp1252", "replace"), [GARBLED if foreign else WESTERN]
