from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from qgis import processing

from scripts.downloads import sentinel2
from scripts.landscape import cloudy_season
from scripts.rasters import read_raster

SEASON = cloudy_season(48, [0, 0.3, 0, 1, 0.2, 0, 0], seed=2)
# Bunched, and with none in June.
DAYS = [date(2023, *each) for each in ((4, 2), (4, 4), (4, 6), (4, 28), (5, 20), (7, 3), (7, 9))]


@dataclass
class Series:
    """Arrays are (rows, columns, bands, dates), in reflectance."""

    folder: Path
    downloads: Path
    values: np.ndarray
    errors: np.ndarray
    filled: np.ndarray

    @property
    def ndvi(self):
        red, infrared = self.values[:, :, 2], self.values[:, :, 3]
        return (infrared - red) / (infrared + red)


@pytest.fixture(scope="session")
def series(provider, tmp_path_factory):
    downloads, folder = (tmp_path_factory.mktemp(name) for name in ("downloads", "results"))
    for place, day in enumerate(DAYS):
        sentinel2(downloads, day, SEASON.image[..., place], SEASON.masks[..., place])
    given = {"INPUT_FOLDER": str(downloads), "OUTPUT_FOLDER": str(folder), "EFFORT": 0}
    results = processing.run(
        "nlfctn:removeclouds", {**given, "OUTPUT_FILLED": True, "OUTPUT_ERROR": True}
    )
    values, errors, filled = (
        np.stack([read_raster(path) for path in results[key]], 3)
        for key in ("OUTPUTS", "ERROR_OUTPUTS", "FILLED_OUTPUTS")
    )
    return Series(folder, downloads, values * 1e-4 - 0.1, errors * 1e-4, filled > 0)
