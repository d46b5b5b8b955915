"""One picture for each month, quarter or year of a folder of results, itself a folder of results."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from ...core.errors import InpaintError
from ...core.runtime import Feedback, Runtime
from ...core.scene import Window
from ..job import Outputs
from ..outcome import ERROR_ITEM, OBSERVED_ITEM, SOURCE_ITEM, WRITTEN_BY_US
from ..reporting.pictures import STRETCH_PERCENTILES
from ..results.describing import Entry, outputs_of
from ..results.folder import Result, Results, open_results
from ..results.ownership import owning
from ..results.publishing import Successor, publishing
from ..results.record import SETTINGS_KEY
from ..results.styles import Look
from ..writing.formats import BLOCK, Writer
from ..writing.geotiffs import new_geotiff
from ..writing.workspace import Workspace
from .indices import Index, indices_of

# The months in each choice of period; 0 is the whole series.
MONTHS = (1, 3, 12, 0)
MEAN, MEDIAN, GREENEST = range(3)
# As the settings of their folder, so that no series grows into it.
COMPOSITES = {"made by": "Composites"}
# Values of one band that are held at once, over all dates of a period.
MOST_VALUES = 8_000_000
# The least error of a period without a date of its own, as a share of its value.
UNSEEN_DRIFT = 0.15


@dataclass(frozen=True)
class Period:
    """From `start` to the day before `stop`, and the dates that count in it, with their shares."""

    start: date
    stop: date
    dates: list[Result]
    shares: np.ndarray


def time_shares(days: Sequence[date], start: date, stop: date) -> np.ndarray:
    """Each date's share in the mean over a period's days, with the series straight between dates.

    Only the period's own dates count, and the outer ones hold for half a usual step. A period
    without any lies on the line between its neighbours.
    """
    knots, (first, last) = (
        np.array([day.toordinal() for day in days]),
        (start.toordinal(), stop.toordinal()),
    )
    own = np.flatnonzero((knots >= first) & (knots < last))
    if len(own):
        reach = int(np.median(np.diff(knots)) // 2) if len(knots) > 1 else 0
        first = max(first, knots[own[0]] - reach, knots[0])
        last = min(last, min(knots[own[-1]] + reach, knots[-1]) + 1)
    else:
        own = np.arange(len(knots))
    before, after = np.divmod(np.interp(np.arange(first, last), knots[own], own), 1)
    sums = sum(
        np.bincount(before.astype(int) + n, w, len(knots) + 1)
        for n, w in enumerate((1 - after, after))
    )
    return np.asarray(sums)[:-1] / (last - first)


def _periods(results: Results, months: int, statistic: int) -> list[Period]:
    days, periods = results.days, []
    edges = [days[0], results.dates[-1].end + timedelta(1)]
    if months:
        first, last = ((day.year * 12 + day.month - 1) // months for day in (days[0], days[-1]))
        edges = [date(n * months // 12, n * months % 12 + 1, 1) for n in range(first, last + 2)]
    for start, stop in zip(edges, edges[1:]):
        within = np.array([start <= day < stop for day in days], float)
        if any(each.day < stop <= each.end for each in results.dates):
            raise InpaintError(
                "These are composites of longer periods than the chosen one. Choose a longer period, or the series itself."
            )
        shares = within
        if statistic == MEAN:
            lengths = np.array([(each.end - each.day).days + 1 for each in results.dates])
            shares = within * lengths if lengths.max() > 1 else time_shares(days, start, stop)
        if dates := [each for each, share in zip(results.dates, shares) if share > 0]:
            periods.append(Period(start, stop, dates, shares[shares > 0]))
    return periods


def composite(
    folder: str,
    output_folder: str,
    period: int = 0,
    statistic: int = MEAN,
    feedback: Feedback | None = None,
) -> list[Entry]:
    runtime = Runtime(feedback or Feedback())
    with open_results(folder) as results:
        if os.path.exists(output_folder) and os.path.samefile(output_folder, results.folder):
            raise InpaintError(
                "The composites would replace the results that they are made of. Choose another folder for them."
            )
        greenness = (
            indices_of("ndvi", results, runtime.feedback)[0] if statistic == GREENEST else None
        )
        periods = _periods(results, MONTHS[period], statistic)
        flags, errors = (
            all(getattr(e, has) for e in results.dates) for has in ("has_flags", "has_errors")
        )
        roles = ["filled"] * flags + ["error"] * errors
        files = [outputs_of(output_folder, each.start, roles) for each in periods]
        ends = {each.start: each.stop - timedelta(1) for each in periods}
        successor = Successor(
            [path for each in files for path in each.paths], results.grid, results.bands, ends
        )
        with (
            owning(output_folder) as record,
            publishing(record, [], successor, results.files) as publication,
        ):
            publication.announce(runtime.feedback)
            maker, entries = _Maker(results, statistic, greenness, publication.workspace), []
            for done, (each, own) in enumerate(zip(periods, files)):
                entries.append(
                    maker.write(
                        each, own, runtime.part(done / len(periods), (done + 1) / len(periods))
                    )
                )
                if not any(each.start <= result.day < each.stop for result in each.dates):
                    runtime.feedback.warn(
                        f"The period from {each.start} has no date of its own: it is interpolated between its neighbours."
                    )
            publication.describe(
                entries, results.credits, maker.look(entries), {SETTINGS_KEY: COMPOSITES}
            )
    return entries


class _Maker:
    def __init__(
        self, results: Results, statistic: int, greenness: Index | None, workspace: Workspace
    ) -> None:
        self.results, self.statistic, self.greenness = results, statistic, greenness
        self.workspace = workspace
        self.samples: dict[int, list[np.ndarray]] = {
            n: [] for n in range(1, len(results.bands) + 1)
        }

    def write(self, period: Period, files: Outputs, runtime: Runtime) -> Entry:
        results, sums = self.results, np.zeros(4)
        side = math.isqrt(MOST_VALUES // len(period.dates))
        side = min(4 * BLOCK, side // BLOCK * BLOCK or side)
        cells = results.grid.extent.cells(side, side)
        units = [(1.0, 0.0, unit) for unit in results.units]
        with ExitStack() as stack:

            def opened(path: str | None, prefix: str, dtype: str, *about: Any) -> Any:
                names = [prefix + name for name in results.bands]
                return path and stack.enter_context(
                    new_geotiff(
                        self.workspace.stage(path), results.grid, names, np.dtype(dtype), *about
                    )
                )

            image: Writer = opened(files.restored, "", "f4", math.nan, units)  # type: ignore[assignment]
            writers = (
                image,
                opened(files.filled, "filled: ", "u1"),
                opened(files.error, "error: ", "f4"),
            )
            for done, cell in enumerate(cells):
                chosen = self._greenest(period, cell)
                for number in self.samples:
                    runtime.report(done / len(cells))
                    values, observed, errors = self._combined(period, number, cell, chosen)
                    shown, filled = ~np.isnan(values), observed < 0.5
                    for writer, plane in zip(
                        writers,
                        (values.astype("f4"), (filled & shown).astype("u1"), errors.astype("f4")),
                    ):
                        if isinstance(writer, Writer):
                            writer.write(number, cell, plane)
                    sums += (
                        shown.sum(),
                        observed[shown].sum(),
                        (errors > 0).sum(),
                        np.square(errors).sum(),
                    )
                    self.samples[number].append(
                        values[shown][:: 1 + len(cells) * values.size // 5000]
                    )
            share = float(f"{sums[1] / max(sums[0], 1):.6g}") if files.filled else None
            error = float(f"{math.sqrt(sums[3] / max(sums[2], 1)):.6g}") if files.error else None
            notes = {
                WRITTEN_BY_US: ", ".join(str(e.day) for e in period.dates),
                OBSERVED_ITEM: share,
                ERROR_ITEM: error,
            }
            for key, value in {**notes, SOURCE_ITEM: " ".join(results.credits) or None}.items():
                if value is not None:
                    image.note(0, key, f"{value:.6g}" if isinstance(value, float) else value)
        bands = [(name, *each) for name, each in zip(results.bands, units)]
        return Entry(
            period.start, files, bands, share, error, period.stop - timedelta(1), nodata=math.nan
        )

    def _greenest(self, period: Period, cell: Window) -> np.ndarray | None:
        if not self.greenness:
            return None
        planes = [self.greenness.read(each, cell, None)[0] for each in period.dates]
        return np.nan_to_num(planes, nan=-np.inf).argmax(0)

    def _combined(
        self, period: Period, number: int, cell: Window, chosen: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every statistic is a weighted mean of the dates. Their errors are alike, so those add
        up straight. A date outside the period counts as not observed."""
        values = np.array([each.values(number, cell) for each in period.dates])
        shown, places = ~np.isnan(values), np.arange(len(values))[:, None, None]
        if chosen is not None:
            weights = (places == chosen) * 1.0
        elif self.statistic == MEDIAN:
            order, counts = np.argsort(values, 0, kind="stable"), shown.sum(0, keepdims=True)
            middle = [
                np.take_along_axis(order, np.maximum(n, 0) // 2, 0) for n in (counts - 1, counts)
            ]
            weights = (places == middle[0]) * 1.0 + (places == middle[1])
        else:
            weights = period.shares[:, None, None]
        weights = weights * shown
        totals = weights.sum(0)
        weights /= np.where(totals > 0, totals, 1)
        observed, errors = np.zeros((2, *cell.shape))
        for each, weight in zip(period.dates, weights):
            observed += (
                weight * each.observed(number, cell) * (period.start <= each.day < period.stop)
            )
            errors += weight * each.errors(number, cell)
        mean = np.where(totals > 0, (weights * np.nan_to_num(values)).sum(0), np.nan)
        if not any(period.start <= each.day < period.stop for each in period.dates):
            # The ground may have done anything that it did between the two, and a little more.
            change = np.nan_to_num(np.abs(values[0] - values[-1]) / 2)
            errors = np.hypot(errors, np.hypot(change, UNSEEN_DRIFT * np.nan_to_num(mean)) + 1e-9)
        return mean, observed, errors

    def look(self, entries: Sequence[Entry]) -> Look:
        names = self.results.bands
        true_colour = {"red", "green", "blue"} <= {*names}
        shown = [3, 2, 1] if len(names) > 2 else [1]
        shown = [names.index(n) + 1 for n in ("red", "green", "blue")] if true_colour else shown
        samples = [np.concatenate([[], *self.samples[number]]) for number in shown]
        limits = np.array(
            [np.percentile(s, STRETCH_PERCENTILES) if s.size else (0, 1) for s in samples]
        )
        limits[:] = (limits[:, 0].min(), limits[:, 1].max()) if true_colour else limits
        largest = 2 * max(entry.error or 0 for entry in entries)
        return Look(shown, limits.tolist(), len(names), largest)
