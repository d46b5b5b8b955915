"""The generated cells on which training records the network's outputs, for a test to hold it to."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from nlfctn_qgis.core.scene import WATER
from nlfctn_qgis.core.screening.evidence import Cells

from .landscape import cloudy_season

RECORDS = Path(__file__).parents[1] / "tests" / "core" / "screening" / "recorded"
SAMPLED = np.s_[..., 1::9, 2::9]


def recorded_cells() -> dict[str, Cells]:
    season = cloudy_season(48, [0, 0.3, -0.3, 0, 0.5], seed=3)
    values = season.image.transpose(3, 2, 0, 1).astype(np.float32)
    known, days = ~season.masks.transpose(2, 0, 1), 5.0 * np.arange(5)
    classes = np.where(values[:, 3] < 400, WATER, 0).astype(np.uint8)
    return {
        "named": Cells(
            values / 10_000, known, classes, days, ["blue", "green", "red", "nir"], True
        ),
        "unnamed": Cells(
            values[1:2, 1:], known[1:2], 0 * classes[1:2], days[:1], ["other"] * 3, False
        ),
    }
