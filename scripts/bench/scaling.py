"""Time and memory on large scenes, made from the farmland case by mirroring."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from nlfctn_qgis.core import inpaint
from nlfctn_qgis.core.pipeline.tiling import FEATHER

from .. import headless
from ..rasters import write_raster
from ..shared_data import read_case, rmse
from . import ROUNDS, heading, row, timed
from .baselines import gdal_fill
from .isolated import with_peak_mb


def mirrored(array: np.ndarray, side: int, dates: int | None = None) -> np.ndarray:
    more = [side - array.shape[0], side - array.shape[1], 0, dates - array.shape[3] if dates else 0]
    return np.pad(array, [(0, count) for count in more[: array.ndim]], "symmetric")


def _write_series(folder: Path, side: int, dates: list[int]) -> tuple[list[str], list[str]]:
    """Beyond the sixth, a date repeats an earlier one with other noise and its clouds moved."""
    truth, gaps = read_case("farmland_clouds")
    images, masks = [], []
    for date in dates:
        rng = np.random.default_rng(date)
        noise, shift = (
            (rng.integers(0, 60, truth.shape[:3]), rng.integers(128, size=2))
            if date > 5
            else (0, 0)
        )
        values = (truth[..., date % 6] + noise).astype(np.uint16)
        images.append(write_raster(folder / f"date_{date}.tif", mirrored(values, side)))
        clouds = np.roll(gaps[:, :, :1, date % 6], shift, (0, 1))
        masks.append(write_raster(folder / f"mask_{date}.tif", mirrored(clouds, side)))
    return images, masks


def _timed_run(algorithm: str, parameters: dict[str, Any]) -> float:
    inpaint(np.eye(8), np.eye(8, k=1, dtype=bool), "global")  # Loads the kernels.
    return timed(headless.run, algorithm, **parameters)[1]


def _series(side: int, dates: int, effort: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        images, masks = _write_series(Path(folder), side, list(range(dates)))
        parameters = {
            "INPUTS": images,
            "MASKS": masks,
            "EFFORT": effort,
            "THREADS": 2,
            "OUTPUT_FOLDER": folder,
        }
        return with_peak_mb(_timed_run, "nlfctn:inpaintseries", parameters)


def run() -> None:
    heading(
        "Scaling, through Processing on two threads",
        ["Measure", "Seconds", "Peak MB", "Ratio", "Target"],
    )
    truth, gaps = (mirrored(array, 1024) for array in read_case("farmland_clouds"))
    rounds = [(timed(gdal_fill, truth, gaps)[1], _series(1024, 6, 0)) for _ in range(ROUNDS)]
    gdal_seconds, fast = min(each[0] for each in rounds), min(each[1] for each in rounds)
    row("GDAL FillNodata, 1024×1024×4×6", gdal_seconds, "", "", "")
    row("Fast, against GDAL", *fast, fast[0] / gdal_seconds, 10)
    balanced = _series(1024, 6, 1)
    row("Balanced, against GDAL", *balanced, balanced[0] / gdal_seconds, 50)
    large = _series(3238, 6, 0)
    row("Fast, ten times the pixels (3238×3238)", *large, large[0] / fast[0], 11)
    short, long = _series(384, 6, 0), _series(384, 60, 0)
    row("Fast, 384×384×4×6", *short, "", "")
    row("Fast, ten times the dates", *long, long[0] / short[0], 15)

    heading(
        "Tiles of 160 against one tile, 480×480×4×6, balanced",
        ["RMSE", "Tiled", "Untiled", "Ratio"],
    )
    truth, gaps = truth[:480, :480], gaps[:480, :480]
    images = [inpaint(truth, gaps, tile_size=side) for side in (160, 480)]
    line = (np.arange(480) >= 160) & (np.arange(480) % 160 < FEATHER)
    borders = (line[:, None] | line)[..., None, None]
    for label, where in (
        ("Everywhere", gaps),
        ("Along tile borders", gaps & borders),
        ("Elsewhere", gaps & ~borders),
    ):
        tiled, untiled = (rmse(image, truth, where) for image in images)
        row(label, tiled, untiled, tiled / untiled)


def run_scene() -> None:
    heading(
        "One Sentinel-2 tile: 10980×10980×4, two references, fast, two threads",
        ["Cloud", "Seconds", "Peak MB"],
    )
    with tempfile.TemporaryDirectory() as folder:
        images, masks = _write_series(Path(folder), 10980, [2, 0, 4])
        parameters = {
            "INPUT": images[0],
            "MASK": masks[0],
            "REFERENCES": images[1:],
            "EFFORT": 0,
            "THREADS": 2,
        }
        parameters["OUTPUT"] = str(Path(folder, "restored.tif"))
        row(
            f"{read_case('farmland_clouds')[1][..., 2].mean():.0%}",
            *with_peak_mb(_timed_run, "nlfctn:inpaint", parameters),
        )
