"""The third-party test data, which is not part of the project."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .rasters import read_raster

DATA = Path(os.environ.get("NLFCTN_DATA", Path(__file__).parents[2] / "shared" / "data"))
# RMSE over the hidden values, in stored units.
TARGETS = {
    "farmland_clouds": 110,
    "dryland_clouds": 42,
    "coast_clouds": 150,
    "delta_stripes_two_dates": 232,
    "city_stripes": 12.6,
    "terrain_stripes": 53,
    "city_dead_lines": 3.4,
    "hyperspectral_dead_lines": 26.5,
}


def case_files(name: str) -> tuple[list[Path], list[Path]]:
    folder = DATA / "cases" / name
    return sorted(folder.glob("truth_*.tif")), sorted(folder.glob("gaps_*.tif"))


def copies(paths: Iterable[Path], folder: Path | str) -> list[str]:
    """QGIS leaves statistics beside each file that it opens, so it gets these instead."""
    return [str(shutil.copy(path, folder)) for path in paths]


def read_case(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The truth, NaN where it is NoData, and the gaps: (rows, columns, bands, dates)."""
    truths, masks = case_files(name)
    truth = np.stack([read_raster(path, nodata_as_nan=True) for path in truths], 3)
    gaps = np.stack([np.broadcast_to(read_raster(path) > 0, truth.shape[:3]) for path in masks], 3)
    return truth, gaps


def read_cave(path: Path, missing_rate: float) -> tuple[np.ndarray, np.ndarray]:
    truth = read_raster(path) / 65535
    return truth, np.random.default_rng(0).random(truth.shape) >= 1 - missing_rate


def rmse(image: np.ndarray, truth: np.ndarray, gaps: np.ndarray) -> float:
    return float(np.sqrt(np.mean((image - truth)[gaps & ~np.isnan(truth)] ** 2)))
