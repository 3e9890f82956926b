"""The scorecard leaves out no figure or table of a full text, and no claim of an abstract."""

import json
from pathlib import Path

import pytest

# The lecture numbers nothing, so its figures go by the sections that hold them.
ITEMS = {
    "leverage": [
        "The S&P 500 data",
        "Autocorrelation",
        "Demeaned daily returns",
        "Simulating from the model",
        "Local search",
        "MIF diagnostic plots",
        "Global search",
        "Appendix",
    ],
    "rqi": [f"Figure {n}" for n in range(1, 6)],
    "sgld": [
        *(f"Figure {n}" for n in range(1, 6)),
        *(f"{kind} {n}" for kind in ("Table", "Theorem") for n in range(1, 4)),
        *(f"{kind} C.{n}" for kind in ("Figure", "Table") for n in range(1, 8)),
    ],
    "ums": [f"Abstract, claim {n}" for n in range(1, 6)],
    "gengibbs": [f"Abstract, claim {n}" for n in range(1, 5)],
}

NUMBERS = {
    "leverage": "-4020.5 -3656.83 0.61 -3959.7 -3973.7 -3983.4 -5594.8 8047.0 7959.4",
    "rqi": "-4.0 -0.5 85 99",
    "sgld": "53",
}


def judged(paper):
    path = Path(__file__).parents[2] / "data/results" / paper / "claims.json"
    claims = json.loads(path.read_text(encoding="utf-8"))["claims"]
    return [claim for claim in claims if claim["published"] is not None]


@pytest.mark.parametrize("paper", ITEMS)
def test_no_figure_table_or_claim_is_missing(paper):
    assert set(ITEMS[paper]) <= {claim["item"] for claim in judged(paper)}


@pytest.mark.parametrize("paper", NUMBERS)
def test_no_headline_number_is_missing(paper):
    assert set(NUMBERS[paper].split()) <= {str(claim["published"]) for claim in judged(paper)}
