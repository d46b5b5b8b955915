"""Is the result right, and are the observations still there? Remove clouds on seven climates."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from osgeo import gdal, ogr

from nlfctn_qgis.raster.results.curves import measure_curves

from .. import headless
from ..rasters import TRANSFORM, read_raster, write_raster
from ..shared_data import DATA
from . import heading, row
from .baselines import linear_in_time

SCORES = ("Image", "Fill", "Lost", "Lost on clear dates", "Cloud left", "Overcast left", "Estimate")
TARGETS = (0.68, 0.52, "8 %", "0.3 %", "2.5 %", "2 %", "0.67 to 1.5 each")
RATIOS = (0, 1, 6)
FIELD_SIDES = (1, 4, 16)


@dataclass(frozen=True)
class Trial:
    """`image` and `truth` are (rows, columns, bands, dates) of reflectance times 10000; `masks`
    and `scored` lack the bands. `clear` and `overcast` flag dates."""

    name: str
    image: np.ndarray
    truth: np.ndarray
    masks: np.ndarray
    scored: np.ndarray
    dates: np.ndarray
    bands: list[str]
    clear: np.ndarray
    overcast: np.ndarray

    def write(self, folder: Path | str) -> None:
        for place, day in enumerate(self.dates):
            path = write_raster(Path(folder, f"{day}.tif"), self.image[..., place], -32768)
            file = gdal.Open(path, gdal.GA_Update)
            for number, name in enumerate(self.bands, 1):
                file.GetRasterBand(number).SetDescription(name)
                file.GetRasterBand(number).SetScale(1e-4)
            del file
            write_raster(Path(folder, f"{day}_mask.tif"), self.masks[..., place])


def read_trials(kind: str = "trials") -> Iterator[Trial]:
    """Or with "sites", the labelled series as they were observed."""
    for path in sorted((DATA / kind).glob("*.npz")):
        with np.load(path) as file:
            if "dates" not in file or not len(file.get("clear", ())):
                continue
            truth, masks = file["truth" if "truth" in file else "values"], file["masks"]
            labels = (
                np.isin(np.arange(truth.shape[3]), file[key]) for key in ("clear", "overcast")
            )
            image, scored = (
                (truth + file.get("added", 0)).astype("i2"),
                file.get("scored", masks & False),
            )
            yield Trial(
                path.stem,
                image,
                truth,
                masks,
                scored,
                file["dates"],
                file["bands"].tolist(),
                *labels,
            )


@contextmanager
def restored(trial: Trial, **settings: Any) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
    """The images, their expected errors, and their folder."""
    with tempfile.TemporaryDirectory() as folder:
        trial.write(folder)
        given = {"INPUT_FOLDER": folder, "OUTPUT_FOLDER": f"{folder}/out", "BANDS": trial.bands}
        results = headless.run("nlfctn:removeclouds", **given, OUTPUT_ERROR=True, **settings)
        image, error = (
            np.stack([read_raster(path) for path in results[key]], 3).astype(np.float32)
            for key in ("OUTPUTS", "ERROR_OUTPUTS")
        )
        yield image, error, results["OUTPUT_FOLDER"]


def _share(flags: np.ndarray, among: np.ndarray) -> float:
    return float(flags[among].mean()) if among.any() else np.nan


def scores(trial: Trial, result: np.ndarray, expected: np.ndarray) -> list[float]:
    def size(differences: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(differences, dtype=np.float64).mean(2))

    def error(image: np.ndarray, among: np.ndarray) -> float:
        return float(np.sqrt(np.square(size(image - truth)[among]).mean()))

    def linear(masks: np.ndarray) -> np.ndarray:
        days = (trial.dates - trial.dates[0]).astype(float)
        return linear_in_time(image, np.broadcast_to(masks[:, :, None], image.shape), days)

    image, truth = trial.image.astype(np.float32), trial.truth.astype(np.float32)
    spoiling, changed = (
        size((image - truth) / (120 + 0.1 * truth.clip(0))),
        (result != image).any(2),
    )
    shown, hidden = trial.scored & ~trial.masks, trial.scored & trial.masks
    overcast = trial.overcast & ~trial.masks
    perfect = trial.masks | overcast | (trial.scored & (spoiling > 1))
    return [
        error(result, trial.scored) / error(linear(perfect), trial.scored),
        error(result, hidden) / error(linear(trial.masks), hidden),
        _share(changed, shown & (spoiling < 0.3)),
        _share(changed, trial.clear & ~trial.masks),
        _share(size(result - image) < size(image - truth) / 4, shown & (spoiling > 2)),
        _share(~changed, overcast),
        error(truth + expected, hidden) / error(result, hidden),
    ]


def _fields_covered(trial: Trial, folder: str) -> list[np.ndarray]:
    """For square fields of each size on scored dates: is the true mean NDVI within twice the error?"""
    red, infrared = (trial.truth[:, :, trial.bands.index(n)].astype(float) for n in ("red", "nir"))
    with np.errstate(all="ignore"):
        truth, covered = np.where(trial.scored, (infrared - red) / (infrared + red), np.nan), []
    for side in FIELD_SIDES:
        step = max(side, 6)
        corners = [
            (y, x)
            for y in range(0, red.shape[0] - side + 1, step)
            for x in range(0, red.shape[1] - side + 1, step)
        ]
        found = measure_curves(
            folder, "ndvi", list(map(str, corners)), [square(*c, side) for c in corners], ""
        )
        true = np.array([truth[y : y + side, x : x + side].mean((0, 1)) for y, x in corners])
        valid = np.isfinite(true) & np.isfinite(found.values)
        covered.append(
            np.array([np.abs(found.values - true) <= 2 * found.errors + 1e-9, found.observed < 1])[
                :, valid
            ]
        )
    return covered


def square(row: int, column: int, side: int) -> bytes:
    """WKB, on the grid of the generated files."""
    west, north, size = TRANSFORM[0] + 10 * column, TRANSFORM[3] - 10 * row, 10 * side
    ring = [(0, 0), (size, 0), (size, size), (0, size), (0, 0)]
    text = ", ".join(f"{west + x} {north - y}" for x, y in ring)
    return bytes(ogr.CreateGeometryFromWkt(f"POLYGON(({text}))").ExportToWkb())


def _scores_row(label: str, figures: Sequence[float]) -> None:
    cells = [
        ""
        if np.isnan(x)
        else f"{x:.{2 + (label == 'Mean')}f}"
        if n in RATIOS
        else f"{x:.{1 + (n == 3 or label == 'Mean')}%}"
        for n, x in enumerate(figures)
    ]
    row(label, *cells)


def run() -> None:
    heading("Trials, through Remove clouds with its defaults", ["", *SCORES])
    table, fields, plain = [], [], []
    for trial in read_trials():
        with restored(trial) as (image, error, folder):
            table.append(scores(trial, image, error))
            fields.append(_fields_covered(trial, folder))
        _scores_row(trial.name, table[-1])
        with (
            patch("nlfctn_qgis.core.pipeline.in_time.refine"),
            restored(trial) as (image, error, _),
        ):
            plain.append(scores(trial, image, error)[1])
    columns = np.transpose(table)
    _scores_row(
        "Mean",
        [np.exp(np.log(c).mean()) if n in RATIOS else np.nanmean(c) for n, c in enumerate(columns)],
    )
    row("Target", *TARGETS)
    print(
        f"\nThe groups lower the fill by {1 - np.exp(np.log(columns[1] / plain).mean()):.1%} (target: 3 %)."
    )
    heading(
        "Fields whose true mean NDVI is within twice the stated error",
        ["Side in pixels", "All", "Partly or wholly filled", "Target"],
    )
    for side, each in zip(FIELD_SIDES, zip(*fields)):
        shares = np.mean([(within.mean(), within[filled].mean()) for within, filled in each], 0)
        row(side, *(f"{share:.0%}" for share in shares), "90 %")


def run_sites() -> None:
    heading(
        "Lost on the clear dates of the labelled sites", ["Site", "With masks", "Without", "Target"]
    )
    for site in read_trials("sites"):
        shares = []
        # What the files hold under a mask is often a fill value, which is no cloud to be found.
        blank = site.masks & (site.image <= 0).any(2)
        for each in (site, replace(site, masks=blank)):
            with restored(each, EFFORT=0) as (image, _, _):
                shares.append(_share((image != site.image).any(2), site.clear & ~site.masks))
        row(site.name, *(f"{share:.2%}" for share in shares), "2 %")
