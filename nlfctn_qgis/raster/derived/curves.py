"""Indices through time for each field or point: their statistics, and how far they were observed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ...core.errors import InpaintError
from ...core.runtime import Feedback, Runtime
from ...core.scene import Window
from ..job import Operations
from ..results.folder import Result, open_results
from .indices import NO_ERRORS, WINDOW_SIDE, Index, indices_of
from .zones import Zones

# The median of a feature that spans several windows comes from up to this many of its pixels.
MOST_RANKED = 250_000
# A feature is warned of if less than this share of it lies in the area.
NEARLY_ALL = 0.95


@dataclass(frozen=True)
class IndexCurves:
    """One index, for the features that lie in the area. The arrays are (features, dates), NaN if
    unknown. `observed` and `other_sensor` are shares of the `pixels` that have a value, and those
    are the share `covered` of the feature."""

    index: str
    ids: list[str]
    days: list[date]
    values: np.ndarray
    observed: np.ndarray
    errors: np.ndarray
    other_sensor: np.ndarray
    days_apart: np.ndarray
    medians: np.ndarray
    spreads: np.ndarray
    pixels: np.ndarray
    covered: np.ndarray
    credits: Sequence[str] = ()


class _Sums:
    def __init__(self, index: Index, features: int, dates: int) -> None:
        self.index, self.totals = index, np.zeros((7, features, dates))
        self.medians = np.full((features, dates), np.nan)
        self.pieces: dict[tuple[int, int], list[np.ndarray]] = {}

    def add(
        self,
        date: int,
        result: Result,
        window: Window,
        places: np.ndarray,
        owners: np.ndarray,
        steps: np.ndarray,
    ) -> None:
        """A feature's step is 0 if all of it is here, and else thins it for its median."""
        values, errors = self.index.read(result, window, result.errors_with_haze, places)
        marks = np.max(
            [result.marks(n, window).ravel()[places] for n in self.index.formula.numbers], 0
        )
        observed, other = (np.where(np.isnan(marks), np.nan, marks == each) for each in (0, 3))
        shown, days = ~np.isnan(values), result.days_apart(window).ravel()[places]
        for total, plane in zip(
            self.totals, (shown, values, observed, errors, other, days, np.square(values))
        ):
            total[:, date] += np.bincount(owners, np.where(shown, plane, 0), len(total))
        order = np.flatnonzero(shown)[np.lexsort((values[shown], owners[shown]))]
        ranked, (features, firsts, counts) = (
            values[order],
            np.unique(owners[order], return_index=True, return_counts=True),
        )
        self.medians[features, date] = (
            ranked[firsts + (counts - 1) // 2] + ranked[firsts + counts // 2]
        ) / 2
        for feature, first, count in np.c_[features, firsts, counts][steps[features] > 0]:
            some = ranked[first : first + count : steps[feature]].astype(np.float32)
            self.pieces.setdefault((feature, date), []).append(some)

    def columns(self) -> list[np.ndarray]:
        """As in `IndexCurves`, from `values` to `pixels`."""
        for place, pieces in self.pieces.items():
            self.medians[place] = np.median(np.concatenate(pieces))
        *means, squares = self.totals[1:] / np.where(self.totals[0] > 0, self.totals[0], np.nan)
        return [
            *means,
            self.medians,
            np.sqrt((squares - np.square(means[0])).clip(0)),
            self.totals[0].astype(int),
        ]


def measure_all(
    folder: str,
    text: str,
    ids: Sequence[str],
    shapes: Sequence[bytes],
    wkt: str,
    feedback: Feedback | None = None,
    operations: Operations = (),
) -> list[IndexCurves]:
    """`shapes` are WKB in the CRS `wkt`. The errors of neighbouring pixels are alike, so a field's
    is the mean of its pixels', and does not shrink with its size."""
    runtime = Runtime(feedback or Feedback())
    with open_results(folder) as results:
        sums = [
            _Sums(each, len(ids), len(results.dates))
            for each in indices_of(text, results, runtime.feedback)
        ]
        zones, sizes = Zones(shapes, wkt, results.grid, runtime, operations), np.zeros(len(ids))
        cells, steps, whole = (
            results.grid.extent.cells(WINDOW_SIDE, WINDOW_SIDE),
            np.zeros(len(ids), int),
            np.zeros(len(ids)),
        )
        for zone in zones.zones:
            top, left, bottom, right = zone.bounds
            spans = (top // WINDOW_SIDE, left // WINDOW_SIDE) != (
                (bottom - 1) // WINDOW_SIDE,
                (right - 1) // WINDOW_SIDE,
            )
            steps[zone.number] = spans * (1 + math.prod(zone.bounds.shape) // MOST_RANKED)
            whole[zone.number] = zone.whole_size
        for done, cell in enumerate(cells):
            for window, places, owners in zones.batches(cell, runtime):
                sizes += np.bincount(owners, minlength=len(ids))
                for place, result in enumerate(results.dates):
                    runtime.report((done + place / len(results.dates)) / len(cells))
                    for each in sums:
                        each.add(place, result, window, places, owners, steps)
        if not all(each.has_errors for each in results.dates):
            runtime.feedback.warn(
                NO_ERRORS.format("some of the table's errors and observed shares are empty.")
            )
        for each in sums:
            each.index.announce_losses(runtime.feedback)
    inside, whole = sizes > 0, np.maximum(whole, sizes)
    _announce_outside(ids, inside, inside & (sizes < NEARLY_ALL * whole), runtime.feedback)
    names, found = [name for name, within in zip(ids, inside) if within], []
    for each in sums:
        columns = [column[inside] for column in each.columns()]
        covered = columns[-1] / whole[inside, None]
        about = each.index.formula.text, names, results.days, *columns, covered, results.credits
        found.append(IndexCurves(*about))  # type: ignore[arg-type]
    return found


def measure_curves(
    folder: str,
    text: str,
    ids: Sequence[str],
    shapes: Sequence[bytes],
    wkt: str,
    feedback: Feedback | None = None,
) -> IndexCurves:
    """Of the first index."""
    return measure_all(folder, text, ids, shapes, wkt, feedback)[0]


def _announce_outside(
    ids: Sequence[str], inside: np.ndarray, partly: np.ndarray, feedback: Feedback
) -> None:
    def named(flags: np.ndarray) -> str:
        return ", ".join(ids[n] for n in np.flatnonzero(flags)[:5]) + ", ..." * bool(
            flags.sum() > 5
        )

    if not ids:
        raise InpaintError(
            "There are no features. Choose a layer with fields or points, or select some."
        )
    if not inside.any():
        raise InpaintError(
            "All the features lie outside the area of the results, or are lines. Check the layer and "
            "its CRS, buffer the lines, or run Remove clouds on their area."
        )
    if not inside.all():
        feedback.warn(
            f"{np.sum(~inside)} of {len(ids)} features lie outside the area of the results, are lines "
            f"or have no geometry, and are left out: {named(~inside)}."
        )
    if partly.any():
        feedback.warn(
            f"{partly.sum()} of {len(ids)} features lie partly outside the area of the results, so their "
            f'figures are of the part inside. The column "covered" has its share: {named(partly)}.'
        )
