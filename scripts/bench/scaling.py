"""How time and memory grow with the scene."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

from nlfctn_qgis.core import inpaint
from nlfctn_qgis.core.blocks import FEATHER

from ..shared_data import read_case, rmse
from . import ROUNDS, heading, row
from .isolated import with_peak_mb
from .large import ardennes, mirrored, seconds_of, write_farmland, write_scrub


def _fast(write: Callable[..., dict[str, Any]], *size: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        parameters = {**write(folder, *size), "EFFORT": 0}
        runs = [with_peak_mb(seconds_of, "inpaintseries", parameters) for _ in range(ROUNDS)]
    return min(seconds for seconds, _ in runs), max(peak for _, peak in runs)


def run() -> None:
    heading("Scaling, fast, on two threads", ["Job", "Seconds", "Peak MB", "Ratio", "Target"])
    small, large = _fast(write_farmland, 1024), _fast(write_farmland, 3238)
    row("1024×1024×4×6", *small, "", "")
    row("Ten times the pixels", *large, large[0] / small[0], 11)
    short, long = _fast(write_scrub, 384), _fast(write_scrub, 384, 10)
    row("384×384×4×30, real masks", *short, "", "")
    row("Ten times the dates", *long, long[0] / short[0], 11)


def run_farm() -> None:
    heading("Remove clouds with its defaults, on two threads", ["Job", "Seconds", "Peak MB"])
    with tempfile.TemporaryDirectory() as folder:
        ardennes(1000, slice(70), 10).write(folder)
        given = {"INPUT_FOLDER": folder, "OUTPUT_FILLED": True, "OUTPUT_ERROR": True}
        row(
            "1000×1000 pixels, ten bands, seventy dates",
            *with_peak_mb(seconds_of, "removeclouds", given),
        )


def run_seams() -> None:
    heading(
        "Tiles of 160 against one tile, 480×480×4×6, balanced",
        ["RMSE", "Tiled", "Untiled", "Ratio"],
    )
    truth, gaps = (mirrored(array, 480) for array in read_case("farmland_clouds"))
    images = [inpaint(truth, gaps, tile_size=side) for side in (160, 480)]
    line = (np.arange(480) >= 160) & (np.arange(480) % 160 < FEATHER)
    borders = (line[:, None] | line)[..., None, None]
    for label, where in (("Along tile borders", gaps & borders), ("Elsewhere", gaps & ~borders)):
        tiled, untiled = (rmse(image, truth, where) for image in images)
        row(label, tiled, untiled, tiled / untiled)


def run_scene() -> None:
    heading(
        "One Sentinel-2 tile: 10980×10980×4, two references, fast, two threads",
        ["Cloud", "Seconds", "Peak MB"],
    )
    with tempfile.TemporaryDirectory() as folder:
        images, masks = write_farmland(folder, 10980, (2, 0, 4)).values()
        parameters = {"INPUT": images[0], "MASK": masks[0], "REFERENCES": images[1:], "EFFORT": 0}
        row(
            f"{read_case('farmland_clouds')[1][..., 2].mean():.0%}",
            *with_peak_mb(seconds_of, "inpaint", parameters),
        )
