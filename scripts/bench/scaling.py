"""How time and memory grow with the scene."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..rasters import read_raster, write_squares
from ..shared_data import read_case
from . import ROUNDS, heading, row
from .isolated import with_peak_mb
from .labelled import read_trial
from .large import ardennes, seconds_of, write_farmland, write_scrub


def _fast(write: Callable[..., dict[str, Any]], *size: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        parameters = {**write(folder, *size), "EFFORT": 0}
        runs = [with_peak_mb(seconds_of, "inpaintseries", parameters) for _ in range(ROUNDS)]
    return min(seconds for seconds, _ in runs), max(peak for _, peak in runs)


def run() -> None:
    heading("Scaling, fast, on two threads", ["Job", "Seconds", "Peak MB", "Ratio", "Target"])
    small, large = _fast(write_farmland, 1024), _fast(write_farmland, 3238)
    row("1024×1024×4×6", *small, "", "")
    row("Ten times the pixels", *large, large[0] / small[0], 10.5)
    short, long = _fast(write_scrub, 384), _fast(write_scrub, 384, 10)
    row("384×384×4×30, real masks", *short, "", "")
    row("Ten times the dates", *long, long[0] / short[0], 12)


def run_farm() -> None:
    heading("Remove clouds with its defaults, on two threads", ["Job", "Seconds", "Peak MB"])
    with tempfile.TemporaryDirectory() as folder:
        ardennes(1000, slice(70), 10).write(folder)
        given = {"INPUT_FOLDER": folder, "OUTPUT_FILLED": True, "OUTPUT_ERROR": True}
        row(
            "1000×1000 pixels, ten bands, seventy dates",
            *with_peak_mb(seconds_of, "removeclouds", given),
        )
        given = {"INPUT_FOLDER": folder, "OUTPUT": "memory:"}
        row("Test the fill, on the same", *with_peak_mb(seconds_of, "validate", given))


def run_fields() -> None:
    heading(
        "Twenty fields over 4000×4000×4×8 pixels", ["Seconds", "The whole's", "Ratio", "Target"]
    )
    with tempfile.TemporaryDirectory() as folder:
        ardennes(4000, slice(40, 48), 4).write(f"{folder}/in")
        corners = np.random.default_rng(0).integers(3960, size=(20, 2)).tolist()
        write_squares(Path(folder, "fields.gpkg"), corners, 40)
        given = {"INPUT_FOLDER": f"{folder}/in"}
        fields = seconds_of("removeclouds", {**given, "AREAS": f"{folder}/fields.gpkg"})
        row(fields, whole := seconds_of("removeclouds", given), fields / whole, 0.15)


def run_growth() -> None:
    heading(
        "Two scenes added to romania's 138",
        ["Seconds", "A fresh run's", "Ratio", "Target", "Equal"],
    )
    site, times = read_trial("sites", "romania"), []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            grown, fresh = (
                {"INPUT_FOLDER": f"{folder}/in", "OUTPUT_FOLDER": f"{folder}/{n}"} for n in "ab"
            )
            site.some(slice(-2)).write(f"{folder}/in")
            seconds_of("removeclouds", grown)
            site.some(slice(-2, None)).write(f"{folder}/in")
            times.append([seconds_of("removeclouds", each) for each in (grown, fresh)])
            pairs = ([read_raster(f"{folder}/{n}/{day}.tif") for n in "ab"] for day in site.dates)
            equal = all(np.array_equal(a, b) for a, b in pairs)
    added, whole = np.min(times, 0).tolist()
    row(added, whole, added / whole, 0.2, equal)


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
