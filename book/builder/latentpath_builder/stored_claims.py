"""A chapter's claims on disk, so that `latentpath scorecard` need not run it.

`claims.json` holds its `format`, the `sources` hash of the chapter, and the `claims`. In format 3
a claim has the fields of `Claim`. Formats 1 and 2 have a `verdict` in place of `stand_in`, and a
`note`. Format 1 has no `outcome`, `why`, `fails_if` or `main`; its note held what it knew of those.
"""

import dataclasses
import hashlib
import json
import re
from pathlib import Path
from typing import Any

from latentpath.book.claims import NO_REASON, Claim
from latentpath.book.records import write_json
from latentpath.book.session import RECORDS_FOLDER

FORMAT = 3
_FILE = "claims.json"
_FORMAT_1_NOTE = re.compile(
    r"(?:(?P<agrees>Agrees\.)|Does not agree\.)?\s*"  # only for a stand-in
    r"(?:Tolerance (?P<tolerance>\S+): (?P<basis>.*?)\.(?:\s+|$))?"  # only for a number
    r"(?P<why>.*)",
    re.DOTALL,
)


def store_claims(root: Path, paper: str, claims: list[Claim]) -> None:
    """Store the `claims` of a chapter, as those of its present scripts and records."""
    rows = [dataclasses.asdict(claim) for claim in claims]
    stored = {"format": FORMAT, "sources": _sources_hash(root, paper), "claims": rows}
    write_json(root / RECORDS_FOLDER / paper / _FILE, stored)


def stored_claims(root: Path, paper: str) -> list[Claim] | None:
    """Return a chapter's claims, or None if its scripts, modules or records have since changed."""
    try:
        stored = json.loads((root / RECORDS_FOLDER / paper / _FILE).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    is_readable = stored.get("format") in (1, 2, FORMAT)
    if not is_readable or stored.get("sources") != _sources_hash(root, paper):
        return None
    return [_as_claim(row, stored["format"]) for row in stored["claims"]]


def _as_claim(row: dict[str, Any], version: int) -> Claim:
    if version == FORMAT:
        return Claim(**row)
    verdict, note = row.pop("verdict"), row.pop("note")
    if version == 1 and row["published"] is not None:
        parts: Any = _FORMAT_1_NOTE.match(note)
        if verdict == "reproduced" or (verdict == "stand-in" and parts["agrees"]):
            row["outcome"] = "agrees"
        else:
            row |= {"outcome": "disagrees", "why": parts["why"] or NO_REASON}
        if parts["tolerance"]:
            row["fails_if"] = f"the two are more than {parts['tolerance']} apart: {parts['basis']}"
    return Claim(**row, stand_in=verdict == "stand-in")


def _sources_hash(root: Path, paper: str) -> str:
    scripts = (root / "notebooks" / paper).rglob("*.py")
    results = (root / RECORDS_FOLDER / paper).glob("[!.]*")
    records = [path for path in results if path.is_file() and path.name != _FILE]
    contents = [path.read_bytes() for path in sorted([*scripts, *records])]
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:16]
