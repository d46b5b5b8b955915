"""A refit runs, and is never a silent no-op."""

import json
import re
import subprocess
import sys
from importlib.util import find_spec

import pytest

from nlfctn_qgis.core.screening.network import weights_files

from ...support import ROOT, needs_data


def test_the_shipped_weights_say_how_they_were_made():
    recipes = [json.loads(path.read_text())["recipe"] for path in weights_files()]
    assert len({recipe["seed"] for recipe in recipes}) >= 3 and any(
        recipe["left_out"] for recipe in recipes
    )
    for recipe in recipes:
        assert recipe["rounds"] > 100
        assert all(re.fullmatch("sha256:[0-9a-f]{64}", recipe[of]) for of in ("code", "data"))


@needs_data
@pytest.mark.skipif(not find_spec("torch"), reason="PyTorch is not installed; `make train` does it")
def test_a_fit_is_reproducible_and_another_recipe_starts_anew(tmp_path):
    def layers(checkpoint, seed):
        options = (
            "--rounds",
            "1",
            "--seed",
            seed,
            "--checkpoint",
            tmp_path / checkpoint,
            "--folder",
            tmp_path,
        )
        subprocess.run([sys.executable, "-m", "scripts.training", *options], cwd=ROOT, check=True)
        return json.loads((tmp_path / f"fit{seed}.json").read_text())["layers"]

    assert layers("a.pt", "1") == layers("b.pt", "1") != layers("a.pt", "2")
