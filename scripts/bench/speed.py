"""Whole runs through Processing, each against something else that is timed beside it."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from nlfctn_qgis.raster.testing.baselines import gdal_fill

from ..shared_data import read_case
from . import ROUNDS, heading, row, timed
from .large import ardennes, long_scrub, mirrored, seconds_of, write_farmland, write_scrub


def compare(
    label: str, ours: Callable[[], float], other: Callable[[], float], target: object
) -> None:
    best = np.min([(ours(), other()) for _ in range(ROUNDS)], 0).tolist()
    row(label, *best, best[0] / best[1], target)


def _series(parameters: dict[str, Any], **settings: Any) -> Callable[[], float]:
    return partial(seconds_of, "inpaintseries", {**parameters, **settings})


def _gdal(image: np.ndarray, gaps: np.ndarray) -> Callable[[], float]:
    return lambda: timed(gdal_fill, image, gaps)[1]


def run() -> None:
    heading("Speed, on two threads", ["Job", "Seconds", "The other's", "Ratio", "Target"])
    with tempfile.TemporaryDirectory() as folder:
        trial = ardennes(512, slice(30, 60))
        trial.write(folder)
        ours = partial(seconds_of, "removeclouds", {"INPUT_FOLDER": folder, "OUTPUT_ERROR": True})
        gdal = _gdal(trial.image, np.broadcast_to(trial.masks[:, :, None], trial.image.shape))
        compare("Remove clouds, 512×512×6×30, with errors, against GDAL", ours, gdal, 1.2)

        def without_numba() -> float:
            with patch.dict(os.environ, NLFCTN_DISABLE_NUMBA="1"):
                return ours()

        compare("The same without Numba, against with it", without_numba, ours, 2.5)
    with tempfile.TemporaryDirectory() as folder:
        large = write_farmland(folder, 1024)
        gdal = _gdal(*(mirrored(array, 1024) for array in read_case("farmland_clouds")))
        compare("1024×1024×4×6, fast, against GDAL", _series(large, EFFORT=0), gdal, 4)
        compare("The same, balanced", _series(large), gdal, 10)
    with tempfile.TemporaryDirectory() as folder:
        scrub = long_scrub(512)
        fast, gdal = _series(write_scrub(folder, 512), EFFORT=0), _gdal(scrub.image, scrub.gaps)
        compare("512×512×4×30, real masks, fast, against GDAL", fast, gdal, 1.0)
