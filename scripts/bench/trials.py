"""Is the result right, and are the observations still there? Remove clouds on seven climates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nlfctn_qgis.raster.derived.curves import measure_curves
from nlfctn_qgis.raster.testing.baselines import linear_in_time

from ..rasters import square
from . import heading, row
from .labelled import Trial, read_trials, restored

SCORES = ("Image", "Fill", "Lost", "Lost on clear dates", "Cloud left", "Overcast left", "Estimate")
TARGETS = (0.68, 0.52, "8 %", "0.3 %", "2.5 %", "2 %", "0.67 to 1.5 each")
RATIOS = (0, 1, 6)
FIELD_SIDES = (1, 4, 16)


def share_of(flags: np.ndarray, among: np.ndarray, fewest: int = 0) -> float:
    return float(flags[among].mean()) if among.sum() > fewest else np.nan


def contamination(trial: Trial) -> np.ndarray:
    """Returns each pixel's true one on each date, in tolerances."""
    truth = trial.truth.astype(np.float32)
    return np.sqrt(np.square((trial.image - truth) / (120 + 0.1 * truth.clip(0))).mean(2))


def scores(trial: Trial, result: np.ndarray, expected: np.ndarray) -> list[float]:
    def size(differences: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(differences, dtype=np.float64).mean(2))

    def error(image: np.ndarray, among: np.ndarray) -> float:
        return float(np.sqrt(np.square(size(image - truth)[among]).mean()))

    def linear(masks: np.ndarray) -> np.ndarray:
        days = (trial.dates - trial.dates[0]).astype(float)
        return linear_in_time(image, np.broadcast_to(masks[:, :, None], image.shape), days)

    image, truth = trial.image.astype(np.float32), trial.truth.astype(np.float32)
    spoilt, changed = contamination(trial), (result != image).any(2)
    shown, hidden = trial.scored & ~trial.masks, trial.scored & trial.masks
    overcast = trial.overcast & ~trial.masks
    perfect = trial.masks | overcast | (trial.scored & (spoilt > 1))
    return [
        error(result, trial.scored) / error(linear(perfect), trial.scored),
        error(result, hidden) / error(linear(trial.masks), hidden),
        share_of(changed, shown & (spoilt < 0.3)),
        share_of(changed, trial.clear & ~trial.masks),
        share_of(size(result - image) < size(image - truth) / 4, shown & (spoilt > 2)),
        share_of(~changed, overcast),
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
    table, fields = [], []
    for trial in read_trials():
        with restored(trial) as (image, error, folder):
            table.append(scores(trial, image, error))
            fields.append(_fields_covered(trial, folder))
        _scores_row(trial.name, table[-1])
    columns = np.transpose(table)
    _scores_row(
        "Mean",
        [np.exp(np.log(c).mean()) if n in RATIOS else np.nanmean(c) for n, c in enumerate(columns)],
    )
    row("Target", *TARGETS)
    heading(
        "Fields whose true mean NDVI is within twice the stated error",
        ["Side in pixels", "All", "Partly or wholly filled", "Target"],
    )
    for side, each in zip(FIELD_SIDES, zip(*fields)):
        shares = np.mean([(within.mean(), within[filled].mean()) for within, filled in each], 0)
        row(side, *(f"{share:.0%}" for share in shares), "90 %")
