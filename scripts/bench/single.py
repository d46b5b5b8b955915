"""Real data with one band or one date: large holes, sea temperature, and synthetic texture."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
from scipy import ndimage

from nlfctn_qgis.core import inpaint

from ..rasters import read_raster, write_raster
from ..shared_data import DATA, RealSeries, read_case, rmse
from . import heading, row
from .cases import through_processing
from .series import honesty, restored
from .sites import SITES, read_sites

TEXTURED = (
    "farmland_clouds",
    "dryland_clouds",
    "coast_clouds",
    "delta_stripes_two_dates",
    "city_stripes",
)


def run() -> None:
    heading("Temperatures", ["Case", "RMSE", "Target", "Estimated / true", "Within 2×"])
    truth, gaps = read_case("heaton_temperature")
    land, (image, error) = (
        RealSeries([], truth, gaps, truth),
        through_processing("heaton_temperature"),
    )
    _temperature_row("heaton_temperature", land, image, error, 1.6)
    folder = DATA / "scenes" / "alboran_sst"
    paths = sorted(folder.glob("2*.tif"))
    truth = np.stack([read_raster(path, nodata_as_nan=True) for path in paths], 3)
    for first in (0, 1):
        # Every third date gets the real clouds of another.
        gaps = np.roll(np.isnan(truth), 5, 3) & (np.arange(len(paths)) % 3 == first)
        sea = RealSeries([date.fromisoformat(path.stem) for path in paths], truth, gaps, truth)
        with tempfile.TemporaryDirectory() as scratch:
            area = write_raster(Path(scratch, "sea.tif"), read_raster(folder / "sea_mask.tif"))
            image, error, _ = restored(sea, KEEP_OUT=area, KEEP_OUT_INVERT=True)
        truth_at_sea = np.where(error > 0, truth, np.nan)
        sea = RealSeries(sea.dates, truth, gaps, truth_at_sea)
        _temperature_row(f"alboran_sst, from date {first + 1}", sea, image, error, "")


def _temperature_row(
    label: str, case: RealSeries, image: np.ndarray, error: np.ndarray, target: object
) -> None:
    ratio, covered = honesty(case, image, error)
    row(label, rmse(image, case.truth, case.gaps), target, f"{ratio:.2f}", f"{covered:.1%}")


def _clear_images() -> Iterator[tuple[str, np.ndarray]]:
    for name in TEXTURED:
        yield name.split("_")[0], read_case(name)[0][..., 1 if "clouds" in name else 0]
    for site in read_sites(SITES):
        date = np.where(site.clear, site.masks.mean((0, 1)), 2).argmin()
        yield site.name, site.image[:128, :128, :, date].astype(float)


def run_texture() -> None:
    heading(
        "Natural texture on one date",
        ["Image", "Detail, smooth", "Detail, natural", "RMSE over smooth"],
    )
    clouds = read_raster(DATA / "masks" / "flathead_lc08_bqa.tif")[90:, 250:, 0] > 0
    for name, truth in _clear_images():
        gaps = clouds[: truth.shape[0], : truth.shape[1]]
        gaps = gaps if gaps.any() else clouds[: truth.shape[0], 70 : 70 + truth.shape[1]]
        smooth, natural = (inpaint(truth, gaps, texture=each) for each in ("smooth", "natural"))
        details = [
            np.nanstd((a - ndimage.gaussian_filter(a, (2, 2, 0)))[gaps])
            for a in (smooth, natural, truth)
        ]
        errors = [rmse(each, truth, gaps[..., None]) for each in (natural, smooth)]
        ratios = details[0] / details[2], details[1] / details[2], errors[0] / errors[1]
        row(name, *(f"{each:.2f}" for each in ratios))
    row("Target", "", "0.8 to 1.2", "1.25")
