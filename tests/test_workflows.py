"""The GitHub workflows cannot run here, so check what they rely on."""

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
