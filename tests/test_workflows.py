"""The GitHub workflows cannot run here, so check what they rely on."""

import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]


def test_every_chapter_with_records_is_verified_and_can_be_regenerated():
    verify, regenerate = (
        yaml.load((ROOT / f".github/workflows/{name}.yml").read_text(), yaml.BaseLoader)
        for name in ("verify", "regenerate")
    )
    chapters = {path.parent.name for path in ROOT.glob("data/results/*/*.csv")}
    assert set(verify["jobs"]["verify"]["strategy"]["matrix"]["paper"]) == chapters
    assert set(regenerate["on"]["workflow_dispatch"]["inputs"]["paper"]["options"]) == chapters


def test_the_weekly_run_tries_the_lowest_and_the_newest_versions():
    verify = yaml.load((ROOT / ".github/workflows/verify.yml").read_text(), yaml.BaseLoader)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    runs = verify["jobs"]["dependencies"]["strategy"]["matrix"]["include"]
    lowest = project["requires-python"].removeprefix(">=")
    assert {run["resolution"]: run["python"] for run in runs} == {
        "lowest-direct": lowest,
        "highest": "3.x",
    }
