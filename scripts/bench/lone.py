"""Voids in one raster of any kind, against the best of the usual methods on that raster."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy import ndimage

from nlfctn_qgis.raster.testing.baselines import gdal_fill, regression_fill, spline_fill

from ..landscape import smooth_noise
from ..rasters import read_raster, write_raster
from ..shared_data import DATA, copies, rmse
from . import heading, row
from .one_raster import inpainted, print_scores, ragged_voids

# The simulated reference of a DEM has pixels this many times as wide.
COARSER = 4


class Voided:
    """A real raster with voids, and its files in a `folder`."""

    def __init__(self, path: Path, folder: str) -> None:
        self.path, self.folder, self.grid = path, folder, gdal.Open(str(path))
        self.rng = np.random.default_rng(list(path.stem.encode()))
        empty = np.isnan(read_raster(path, nodata_as_nan=True)).all(2)
        self.truth = np.where(empty[..., None], np.nan, read_raster(path).astype(float))
        self.voids = ragged_voids(empty.shape, self.rng) & ~empty
        self.unknown = np.broadcast_to(
            (self.voids | empty)[..., None, None], (*self.truth.shape, 1)
        )
        self.files = (
            self.written("raster", read_raster(path) * ~self.voids[..., None]),
            self.written("mask", self.voids | empty),
        )

    def written(self, name: str, values: np.ndarray, coarser: int = 1) -> str:
        transform = np.multiply(self.grid.GetGeoTransform(), [1, coarser, coarser] * 2)
        path = write_raster(Path(self.folder, f"{name}.tif"), values, None, tuple(transform))
        gdal.Open(path, gdal.GA_Update).SetProjection(self.grid.GetProjection())
        return path

    def error(self, image: np.ndarray) -> float:
        return rmse(image.reshape(self.truth.shape), self.truth, self.voids[..., None])

    def by_gdal(self) -> float:
        return self.error(gdal_fill(self.truth[..., None], self.unknown))

    def by_splines(self, base: np.ndarray | float = 0) -> float:
        """Returns the lesser error of a membrane and a thin plate, laid on a `base`."""
        rest = (self.truth - base)[..., None]
        return min(self.error(spline_fill(rest, self.unknown, n)[..., 0] + base) for n in (1, 2))

    def guided_ratio(self, reference: str, unguided: float) -> float:
        warped = self.written("warped", np.full(self.truth.shape, np.nan, np.float32))
        gdal.Warp(gdal.Open(warped, gdal.GA_Update), reference, options="-r cubic -nosrcalpha")
        other = read_raster(warped)[..., None]
        other = spline_fill(other, np.isnan(other), order=1)[..., 0]
        regressed = self.error(regression_fill(self.truth[..., None], self.unknown, other))
        return self.error(inpainted(*self.files, [reference]).image) / min(
            unguided, regressed, self.by_splines(other)
        )

    def coarse_copy(self) -> str:
        """Has a bias, a smooth error and some noise, each in proportion to the usual slope."""
        rows, columns = np.floor_divide(self.truth.shape[:2], COARSER)
        means = np.nanmean(self.truth.reshape(rows, COARSER, columns, COARSER), (1, 3))
        errors = 2 + sum(
            size * smooth_noise(means.shape, sigma, self.rng)
            for size, sigma in ((0.15, 6), (0.1, 0.5))
        )
        return self.written(
            "coarse", (means + np.nanstd(np.diff(means)) * errors).astype("f4"), COARSER
        )

    def unlikeness(self, image: np.ndarray) -> float:
        """Compares the distributions of 5×5 patches of detail in the voids, along random directions."""
        inner = np.pad(ndimage.distance_transform_edt(self.voids) > 3, 8)
        truth = np.nan_to_num(self.truth)
        greys = np.pad(
            np.mean([np.where(self.voids[..., None], image, truth), truth], 3),
            [(0, 0), (8, 8), (8, 8)],
            "wrap",
        )
        rows, columns = np.nonzero(inner)
        down, across = np.indices((5, 5)).reshape(2, -1, 1) - 2
        directions, distances = np.random.default_rng(0).standard_normal((64, 25)), []
        for step in (1, 2, 4):
            fine, broad = (ndimage.gaussian_filter(greys, (0, s, s)) for s in (step / 2, step))
            ours, true = np.sort(
                directions @ (fine - broad)[:, rows + step * down, columns + step * across]
            )
            distances.append(np.abs(ours - true).mean() / np.abs(true).mean())
        return float(np.mean(distances))


def _cases() -> Iterator[Voided]:
    for path in sorted((DATA / "rasters").glob("*.tif")):
        if not path.stem.endswith("_reference"):
            with tempfile.TemporaryDirectory() as folder:
                yield Voided(path, folder)


def _scores(case: Voided) -> list[float]:
    usual, (image, expected, _) = min(case.by_gdal(), case.by_splines()), inpainted(*case.files)
    references = copies(case.path.parent.glob(f"{case.path.stem}_reference.tif"), case.folder)
    return [
        case.error(image) / usual,
        case.guided_ratio(references[0], usual) if references else np.nan,
        case.guided_ratio(case.coarse_copy(), usual)
        if case.path.name.startswith("dem_")
        else np.nan,
        case.unlikeness(inpainted(*case.files, TEXTURE=1).image),
        case.error(case.truth + expected) / case.error(image),
    ]


def run() -> None:
    names = "Alone", "Reference", "Coarse", "Look", "Estimate"
    print_scores(
        "One raster with voids", names, ((each.path.stem, _scores(each)) for each in _cases())
    )


def run_proof() -> None:
    heading("This fill's RMSE over FillNodata's", ["", "In the report", "In truth"])
    for case in _cases():
        image, _, results = inpainted(*case.files, report=True)
        tested = results["TESTED_RMSE"] / results["GDAL_RMSE"]
        row(case.path.stem, f"{tested:.2f}", f"{case.error(image) / case.by_gdal():.2f}")
