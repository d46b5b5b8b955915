"""The third-party test data, which is not part of the project."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
from osgeo import gdal

from .rasters import read_raster

DATA = Path(os.environ.get("NLFCTN_DATA", Path(__file__).parents[2] / "shared" / "data"))
SERIES = ("forest", "ndvi", "scrub", "steppe", "valley")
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


@dataclass(frozen=True)
class RealSeries:
    """Arrays are (rows, columns, bands, dates). `truth` is NaN on the dates that are not scored."""

    dates: list[date]
    image: np.ndarray
    gaps: np.ndarray
    truth: np.ndarray
    bands: tuple[str, ...] = ()

    @property
    def days(self) -> np.ndarray:
        return np.array([each.toordinal() for each in self.dates], float)

    @property
    def masked_shares(self) -> np.ndarray:
        return self.gaps.mean((0, 1, 2))

    @property
    def scored(self) -> np.ndarray:
        return ~np.isnan(self.truth).all((0, 1, 2))

    def with_exact_masks(self) -> RealSeries:
        """The truth in the place of what the scored dates' masks missed."""
        image = np.where(np.isnan(self.truth), self.image, self.truth).astype(self.image.dtype)
        return replace(self, image=image)

    def part(self, places: list[int]) -> RealSeries:
        arrays = (each[..., places] for each in (self.image, self.gaps, self.truth))
        return RealSeries([self.dates[place] for place in places], *arrays, self.bands)  # type: ignore[call-arg,arg-type]


def read_series(name: str) -> RealSeries:
    paths = sorted((DATA / "series" / name).glob("????-??-??.tif"))
    image = np.stack([read_raster(path) for path in paths], 3)
    gaps = np.stack([read_raster(p.with_name(f"{p.stem}_mask.tif")) > 0 for p in paths], 3)
    truth = np.full(image.shape, np.nan)
    for place, path in enumerate(paths):
        if (clear := path.parent / "truth" / path.name).exists():
            truth[..., place] = read_raster(clear, nodata_as_nan=True)
    file = gdal.Open(str(paths[0]))
    bands = tuple(file.GetRasterBand(n + 1).GetDescription() for n in range(file.RasterCount))
    dates = [date.fromisoformat(path.stem) for path in paths]
    return RealSeries(dates, image, np.broadcast_to(gaps, image.shape), truth, bands)
