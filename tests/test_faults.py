"""`make faults` is too slow for every change, so check that its faults can be planted."""

import ast
import shutil

import pytest

from tools.plant_faults import FAULTS, ROOT, plant


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_still_has_its_place(name, tmp_path):
    file = f"lib/latentpath/{FAULTS[name].file}"
    (tmp_path / file).parent.mkdir(parents=True)
    shutil.copy(ROOT / file, tmp_path / file)
    plant(FAULTS[name], tmp_path)
    sound, faulty = (ast.dump(ast.parse((r / file).read_bytes())) for r in (ROOT, tmp_path))
    assert sound != faulty
