"""The GitHub workflows cannot run here, so check what they rely on."""

import json
import os
import subprocess
import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]


def test_the_weekly_run_verifies_every_chapter_with_records(tmp_path):
    verify = yaml.load((ROOT / ".github/workflows/verify.yml").read_text(), yaml.BaseLoader)
    listing = verify["jobs"]["chapters"]["steps"][-1]["run"]
    environment = os.environ | {"GITHUB_OUTPUT": str(tmp_path / "output")}
    subprocess.run(["bash", "-c", listing], cwd=ROOT, env=environment, check=True)
    papers = json.loads((tmp_path / "output").read_text().removeprefix("papers="))
    assert set(papers) == {path.parent.name for path in ROOT.glob("data/results/*/*.csv")}


def test_the_weekly_run_tries_the_lowest_and_the_newest_versions():
    verify = yaml.load((ROOT / ".github/workflows/verify.yml").read_text(), yaml.BaseLoader)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    runs = verify["jobs"]["dependencies"]["strategy"]["matrix"]["include"]
    lowest = project["requires-python"].removeprefix(">=")
    assert {run["resolution"]: run["python"] for run in runs} == {
        "lowest-direct": lowest,
        "highest": "3.x",
    }
