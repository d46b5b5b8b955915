"""Large jobs, made from real ones by mirroring, and how they are timed."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from nlfctn_qgis.core import inpaint

from .. import headless
from ..rasters import write_raster
from ..shared_data import RealSeries, read_case, read_series
from . import timed
from .series import write_series
from .trials import Trial, read_trials


def mirrored(array: np.ndarray, side: int) -> np.ndarray:
    more = [side - array.shape[0], side - array.shape[1], 0, 0]
    return np.pad(array, [(0, count) for count in more[: array.ndim]], "symmetric")


def write_farmland(
    folder: str, side: int, dates: tuple[int, ...] = tuple(range(6))
) -> dict[str, Any]:
    """The parameters that restore it."""
    truth, gaps = read_case("farmland_clouds")
    inputs, masks = (
        [
            write_raster(Path(folder, f"{name}_{d}.tif"), mirrored(array[..., d], side))
            for d in dates
        ]
        for name, array in (("date", truth.astype(np.uint16)), ("mask", gaps[:, :, :1]))
    )
    return {"INPUTS": inputs, "MASKS": masks}


def long_scrub(side: int, repeats: int = 1) -> RealSeries:
    """With its real masks. It runs forth and back in time, each time with other noise."""
    scrub, rng = read_series("scrub"), np.random.default_rng(0)
    places = np.pad(np.arange(len(scrub.dates)), (0, len(scrub.dates) * (repeats - 1)), "symmetric")
    image = scrub.image[..., places]
    later = image[..., len(scrub.dates) :]
    later += rng.integers(0, 60, later.shape).astype(image.dtype)
    dates = [scrub.dates[0] + timedelta(5 * n) for n in range(len(places))]
    gaps = mirrored(scrub.gaps[..., places], side)
    return replace(scrub, dates=dates, image=mirrored(image, side), gaps=gaps)


def write_scrub(folder: str, side: int, repeats: int = 1) -> dict[str, Any]:
    return dict(zip(("INPUTS", "MASKS"), write_series(long_scrub(side, repeats), folder)))


def ardennes(side: int, dates: slice, bands: int = 6) -> Trial:
    """Bands beyond its six are mixes of its red and near infrared, as the red edges are."""
    trial = next(each for each in read_trials() if each.name == "ardennes")
    image, names = trial.image[..., dates], trial.bands
    mixes = [
        image[:, :, 2:3] * (1 - share) + image[:, :, 3:4] * share for share in (0.25, 0.7, 0.9, 1)
    ]
    image = np.concatenate([image, *mixes], 2)[:, :, :bands].astype(np.int16)
    names = [
        *names,
        "rededge071",
        "rededge075",
        "rededge078",
        "nir" if "nir08" in names else "nir08",
    ]
    masks = mirrored(trial.masks[..., dates], side)
    return replace(
        trial,
        image=mirrored(image, side),
        masks=masks,
        dates=trial.dates[dates],
        bands=names[:bands],
    )


def seconds_of(algorithm: str, parameters: dict[str, Any]) -> float:
    """On two threads, with QGIS started and the kernels loaded."""
    headless.provider()
    inpaint(np.eye(8), np.eye(8, k=1, dtype=bool), "global")
    with tempfile.TemporaryDirectory() as folder:
        outputs = {"OUTPUT_FOLDER": folder, "OUTPUT": str(Path(folder, "restored.tif"))}
        return timed(
            headless.run, f"nlfctn:{algorithm}", **{"THREADS": 2, **outputs, **parameters}
        )[1]
