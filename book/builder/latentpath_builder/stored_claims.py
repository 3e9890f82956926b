"""A chapter's claims on disk, so that `latentpath scorecard` need not run it.

`claims.json` holds its `format`, the `sources` hash of the chapter, and the `claims`. Format 2
adds `outcome`, `why`, `fails_if` and `main` to each claim.
"""

import dataclasses
import hashlib
import json
import re
from pathlib import Path
from typing import Any

from latentpath.book.claims import NO_REASON, Claim
from latentpath.book.records import write_json

FORMAT = 2
_FILE = "claims.json"


def store_claims(root: Path, paper: str, claims: list[Claim]) -> None:
    rows = [dataclasses.asdict(claim) for claim in claims]
    stored = {"format": FORMAT, "sources": _sources_hash(root, paper), "claims": rows}
    write_json(root / "data/results" / paper / _FILE, stored)


def stored_claims(root: Path, paper: str) -> list[Claim] | None:
    """None if the chapter's notebooks or records have changed since."""
    try:
        stored = json.loads((root / "data/results" / paper / _FILE).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    if stored.get("format") not in (1, FORMAT) or stored.get("sources") != _sources_hash(
        root, paper
    ):
        return None
    return [
        _from_format_1(row) if stored["format"] == 1 else Claim(**row) for row in stored["claims"]
    ]


def _from_format_1(row: dict[str, Any]) -> Claim:
    """Its note holds a stand-in's outcome, then any tolerance, then the reason for a difference."""
    claim = Claim(**row)
    if claim.published is None:
        return claim
    if claim.verdict == "reproduced" or (claim.verdict, claim.note[:7]) == ("stand-in", "Agrees."):
        return dataclasses.replace(claim, outcome="agrees")
    why = re.sub(r"^(Does not agree\.\s*)?(Tolerance \S+: .*?\.(\s+|$))?", "", claim.note)
    return dataclasses.replace(claim, outcome="disagrees", why=why or NO_REASON)


def _sources_hash(root: Path, paper: str) -> str:
    records = (p for p in (root / "data/results" / paper).glob("[!.]*") if p.name != _FILE)
    paths = sorted([*(root / "notebooks" / paper).rglob("*.py"), *filter(Path.is_file, records)])
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()[:16]
