"""Whole runs through Processing, each against something else that is timed beside it."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from osgeo import gdal

from nlfctn_qgis.raster.gdal_calls import memory_raster
from nlfctn_qgis.raster.testing.baselines import SEARCH_DISTANCE, gdal_fill

from ..rasters import read_raster, write_raster
from ..shared_data import DATA
from . import ROUNDS, heading, row, timed
from .large import ardennes, long_scrub, mirrored, seconds_of, write_farmland, write_scrub
from .one_raster import ragged_voids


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
        usual = _gdal(trial.image, np.broadcast_to(trial.masks[:, :, None], trial.image.shape))
        compare("Remove clouds, 512×512×6×30, with errors, against GDAL", ours, usual, 0.9)

        def without_numba() -> float:
            with patch.dict(os.environ, NLFCTN_DISABLE_NUMBA="1"):
                return ours()

        compare("The same without Numba, against with it", without_numba, ours, 2.5)
    with tempfile.TemporaryDirectory() as folder:
        scrub = long_scrub(512)
        fast, usual = _series(write_scrub(folder, 512), EFFORT=0), _gdal(scrub.image, scrub.gaps)
        compare("512×512×4×30, real masks, fast, against GDAL", fast, usual, 1.0)


def _one_raster(folder: str, name: str, gaps: np.ndarray) -> dict[str, Any]:
    image = mirrored(read_raster(DATA / "rasters" / f"{name}.tif"), len(gaps)) * ~gaps[..., None]
    raster, mask = (
        write_raster(Path(folder, f"{n}.tif"), a) for n, a in (("raster", image), ("mask", gaps))
    )
    return {"INPUT": raster, "MASK": mask}


def _one_hole(folder: str) -> dict[str, Any]:
    rows, columns = np.ogrid[:4000, :4000]
    return _one_raster(folder, "ortho_ordway", np.hypot(rows - 1500, columns - 2500) < 15)


def _many_voids(folder: str) -> dict[str, Any]:
    return _one_raster(
        folder, "dem_zion", mirrored(ragged_voids((300, 300), np.random.default_rng(0)), 2048)
    )


def _one_reference(folder: str) -> dict[str, Any]:
    images, masks = write_farmland(folder, 2048, (3, 0)).values()
    return {"INPUT": images[0], "MASK": masks[0], "REFERENCES": images[1:]}


FILE_JOBS: dict[str, Callable[[str], dict[str, Any]]] = {
    "One hole in 4000×4000×3": _one_hole,
    "A DEM of 2048×2048 with many voids": _many_voids,
    "2048×2048×4 with one reference": _one_reference,
    "1024×1024×4×6": partial(write_farmland, side=1024),
}


def _fill_files(parameters: dict[str, Any], folder: str) -> None:
    """Runs FillNodata from the same files to compressed files."""
    rasters, masks = (parameters.get(f"{key}S") or [parameters[key]] for key in ("INPUT", "MASK"))
    for raster, mask in zip(rasters, masks):
        image = gdal.GetDriverByName("MEM").CreateCopy("", gdal.Open(raster))
        known = memory_raster((read_raster(mask) == 0).astype(np.uint8).transpose(2, 0, 1))
        for number in range(1, image.RasterCount + 1):
            gdal.FillNodata(image.GetRasterBand(number), known.GetRasterBand(1), SEARCH_DISTANCE, 0)
        options = ["TILED=YES", "COMPRESS=DEFLATE", "PREDICTOR=2"]
        gdal.GetDriverByName("GTiff").CreateCopy(
            str(Path(folder, "filled.tif")), image, options=options
        )


def run_files() -> None:
    heading(
        "From files to files, over FillNodata", ["Job", "FillNodata's seconds", "Fast", "Balanced"]
    )
    for label, write in FILE_JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            given, rounds = write(folder), []
            algorithm = "inpaint" if "INPUT" in given else "inpaintseries"
            for _ in range(ROUNDS):
                ours = [seconds_of(algorithm, {**given, "EFFORT": effort}) for effort in (0, 1)]
                rounds.append([timed(_fill_files, given, folder)[1], *ours])
        other, *own = np.min(rounds, 0)
        row(label, f"{other:.1f}", *(f"{seconds / other:.1f}" for seconds in own))
