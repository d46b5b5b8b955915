"""Whole runs through Processing, each against something else that is timed beside it."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from ..package import ROOT
from ..shared_data import read_case
from . import ROUNDS, heading, row, timed
from .baselines import gdal_fill
from .large import long_scrub, mirrored, seconds_of, write_farmland, write_scrub

RELEASE = "d24f966"
# Prints the seconds of a first and a second run, with the code in the working folder.
_TWO_RUNS = """
import json, sys, time
from scripts import headless
headless.provider()
for _ in range(2):
    started = time.perf_counter()
    headless.run("nlfctn:inpaintseries", **json.loads(sys.argv[1]))
    print(time.perf_counter() - started, flush=True)
"""


def compare(
    label: str, ours: Callable[[], float], other: Callable[[], float], target: object
) -> None:
    best = np.min([(ours(), other()) for _ in range(ROUNDS)], 0).tolist()
    row(label, *best, best[0] / best[1], target)


def _series(parameters: dict[str, Any], **settings: Any) -> Callable[[], float]:
    return partial(seconds_of, "inpaintseries", {**parameters, **settings})


def _gdal(image: np.ndarray, gaps: np.ndarray) -> Callable[[], float]:
    return lambda: timed(gdal_fill, image, gaps)[1]


def _two_runs(code: Path, parameters: dict[str, Any]) -> list[float]:
    command = [sys.executable, "-W", "ignore", "-c", _TWO_RUNS, json.dumps(parameters)]
    return list(map(float, subprocess.check_output(command, cwd=code, text=True).split()))


def run() -> None:
    heading("Speed, on two threads", ["Job", "Seconds", "The other's", "Ratio", "Target"])
    with tempfile.TemporaryDirectory() as folder:
        large = write_farmland(folder, 1024)
        gdal = _gdal(*(mirrored(array, 1024) for array in read_case("farmland_clouds")))
        fast = _series(large, EFFORT=0)
        compare("1024×1024×4×6, fast, against GDAL", fast, gdal, 5)
        compare("The same, balanced", _series(large), gdal, 25)

        def without_numba() -> float:
            with patch.dict(os.environ, NLFCTN_DISABLE_NUMBA="1"):
                return fast()

        compare("Fast, without Numba against with it", without_numba, fast, 2.5)
    with tempfile.TemporaryDirectory() as folder:
        scrub = long_scrub(512)
        ours, gdal = _series(write_scrub(folder, 512), EFFORT=0), _gdal(scrub.image, scrub.gaps)
        compare("512×512×4×30, real masks, fast, against GDAL", ours, gdal, 1.5)
    _against_the_release()


def _against_the_release() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small = {**write_farmland(folder, 128), "THREADS": 2, "OUTPUT_FOLDER": folder}
        then, now, archive = Path(folder, "then"), Path(folder, "now"), Path(folder, "then.tar")
        subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, then)
        for name in ("nlfctn_qgis", "scripts"):
            shutil.copytree(ROOT / name, now / name, ignore=shutil.ignore_patterns("__pycache__"))
        first = [_two_runs(code, small)[0] for code in (now, then)]
        label = "128×128×4×6, balanced, against 0.1.0"
        compare(label, lambda: _two_runs(now, small)[1], lambda: _two_runs(then, small)[1], 0.5)
        row("The same, as the first run after an install", *first, first[0] / first[1], "")
