"""Tests the fill of one raster beside the usual methods, on known pixels that are hidden."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice
from operator import itemgetter

import numpy as np

from ...core.cube import Cube
from ...core.pipeline.fills import Restoration, restore_held
from ...core.runtime import Feedback, Runtime
from ...core.scene import Window
from ..reporting.proof import GDAL, OWN, REGRESSION, SPLINE, Proof
from .baselines import gdal_fill, regression_fill, spline_fill
from .hiding import moved_gaps, without

# The test takes so many windows, between these sides, with about that many values each.
TRIES, SMALLEST_SIDE, LARGEST_SIDE, WINDOW_VALUES = 4, 96, 320, 4_000_000
FEWEST_PIXELS = 30
# Of more bands than this, and of the references' channels, an even choice will do.
MOST_BANDS, MOST_REFERENCE_CHANNELS = 12, 24


class _Silent(Feedback):
    def __init__(self, whole: Feedback) -> None:
        self.whole = whole

    def cancelled(self) -> bool:
        return self.whole.cancelled()


def prove(
    restoration: Restoration, date: int, shown: Sequence[int], name: str, runtime: Runtime
) -> Proof | None:
    """Tests one date of a solved cube. `shown` are the bands of the picture. Returns None where
    nothing can be hidden."""
    if restoration.interpretation.classes.any():
        return None
    rng, silent = (
        np.random.default_rng((restoration.options.seed, 1)),
        replace(runtime, feedback=_Silent(runtime.feedback)),
    )
    squares: dict[str, list[np.ndarray]] = {}
    examples = []
    # A small raster has one window, in which other pixels are hidden each time.
    for window in islice(cycle(_windows(restoration, date, rng)), TRIES):
        image = restoration.working.read(int(restoration.places[date]), window)
        clear = image.known.any(0) & ~restoration.fills(date, window, [0])[0].marked("suspect")
        hidden = moved_gaps(_gaps(restoration, date, window), clear, rng)
        if hidden.any():
            truth, fills = _fills(restoration, date, window, hidden, shown, silent.quiet())
            scored = hidden & np.isfinite([truth, *fills.values()]).all(0)
            for method, fill in fills.items():
                squares.setdefault(method, []).append(np.square(fill - truth)[scored])
            pictures = {"the truth": truth, **fills}
            examples.append(
                (int(scored.any(0).sum()), {k: v[list(shown)] for k, v in pictures.items()}, hidden)
            )
    pixels = sum(count for count, *_ in examples)
    if pixels < FEWEST_PIXELS:
        return None
    errors = {
        m: math.sqrt(np.concatenate(each).mean())
        for m, each in squares.items()
        if len(each) == len(examples)
    }
    return Proof(name, errors, pixels, *max(examples, key=itemgetter(0))[1:])


def _gaps(restoration: Restoration, date: int, window: Window) -> np.ndarray:
    """Flags what was filled in the band that has most gaps."""
    gaps = restoration.cube.read(date, window).gaps
    return gaps[gaps.sum((1, 2)).argmax()] & ~restoration.fills(date, window, [0])[0].marked(
        "outside"
    )


def _windows(restoration: Restoration, date: int, rng: np.random.Generator) -> list[Window]:
    """Returns windows that have both gaps and known pixels, and lie apart."""
    cube = restoration.cube
    side = int(
        np.clip(math.isqrt(WINDOW_VALUES // cube.units[..., 0].size), SMALLEST_SIDE, LARGEST_SIDE)
    )
    shape, chosen = np.minimum(cube.extent.shape, side), list[Window]()
    cells = cube.extent.cells(side // 2, side // 2)
    for cell in (cells[number] for number in rng.permutation(len(cells))):
        if (
            len(chosen) < TRIES
            and not any(map(cell.meets, chosen))
            and cube.read(date, cell).gaps.any()
        ):
            corner = np.clip(np.subtract(cell[:2], side // 4), 0, cube.extent.shape - shape)
            window = Window(*corner.tolist(), *(corner + shape).tolist())
            if (
                cube.read(date, window).known.mean() > 0.02
                and _gaps(restoration, date, window).any()
            ):
                chosen.append(window)
    return chosen


def _fills(
    restoration: Restoration,
    date: int,
    window: Window,
    hidden: np.ndarray,
    shown: Sequence[int],
    runtime: Runtime,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Returns the truth and each method's image in stored units, as (bands, rows, columns). The
    truth is NaN where it is not known, and so are the bands that the usual methods leave out."""
    whole, interpretation = restoration.cube, restoration.interpretation
    cube = whole.cut({n: whole.read(n, window) for n in range(len(whole.days))}, window)
    copies = np.flatnonzero(interpretation.firsts == interpretation.firsts[date]).tolist()
    missed = "trust" if restoration.options.missed == "trust" else "keep"
    options = replace(
        restoration.options,
        missed=missed,
        texture="smooth",
        scheduler=None,
        max_days=None,
        max_distance=None,
    )
    tested = without(cube, dict.fromkeys(copies, hidden))
    own = restore_held(tested, interpretation, options, runtime)[0][copies.index(date)]
    truth, bands = (
        _known(cube, date),
        np.union1d(range(0, len(cube.bands), -(-len(cube.bands) // MOST_BANDS)), shown),
    )
    given = np.where(hidden, np.nan, truth[bands]).transpose(1, 2, 0)[..., None]
    usual = {GDAL: gdal_fill(given, np.isnan(given)), SPLINE: spline_fill(given, np.isnan(given))}
    nearest = [
        n for n in np.argsort(np.abs(cube.days - cube.days[date]), kind="stable") if n not in copies
    ]
    channels = [
        plane
        for n in nearest[:MOST_REFERENCE_CHANNELS]
        for plane in _known(cube, n)[bands]
        if np.isfinite(plane).mean() > 0.5
    ]
    if channels:
        usual[REGRESSION] = regression_fill(
            given, np.isnan(given), np.dstack(channels[:MOST_REFERENCE_CHANNELS])
        )
    fills = {OWN: own.astype(float)}
    for method, image in usual.items():
        fills[method] = np.full(truth.shape, np.nan)
        fills[method][bands] = image[..., 0].transpose(2, 0, 1)
    return truth, fills


def _known(cube: Cube, date: int) -> np.ndarray:
    image = cube.read(date, cube.extent)
    return np.where(image.known, image.values.astype(float), np.nan)
