"""A block's values in common units, their screening, their fill in time, and the packed results."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ..cube import PINNED, Cube, usual_units
from ..options import Options
from ..planes import BYTE, with_overshoot
from ..runtime import Runtime
from ..screening.screen import LEAST_BLEND, Screened, by_pixel, screen, scrutiny_for
from ..spatial.tiling import UNGUIDED_DEPTH
from ..temporal.fill import SeriesFill
from ..temporal.regression import FULL_FIT, SMALL_FIT
from ..temporal.series import FilledSeries
from ..temporal.weights import Weights
from ..work.blending import shortened
from ..work.pieces import Arrays
from .choice import is_scattered

# Values are held within this many spreads, so that their squares fit a float32.
LARGEST = 1e6
# A block's units come from about this many pixels a side.
SAMPLED_SIDE = 48


@dataclass(frozen=True)
class BlockData:
    """`cube` is held in memory. Its dates have these `numbers` in the whole cube. Those that are
    not `own` only guide. A block of `large` data gets fewer groups. A `thorough` one is screened
    even where that cannot change a fill. `notes` go into the result."""

    cube: Cube
    numbers: list[int]
    own: np.ndarray
    large: bool
    thorough: bool
    counts_days: bool
    options: Options
    notes: dict[str, Any]


def packed_notes(notes: dict[str, Any]) -> np.ndarray:
    return np.frombuffer(json.dumps(notes, default=np.generic.item).encode(), np.uint8)


def notes_of(result: Arrays, entry: str = "notes") -> dict[str, Any]:
    return json.loads(result[entry].tobytes()) if entry in result else {}


def as_mark(shares: np.ndarray) -> np.ndarray:
    return (shares * BYTE + np.float32(0.5)).astype(np.uint8)


def paced(days: np.ndarray) -> np.ndarray:
    """Returns the times that the models of change go by: steps of hours count as days."""
    steps = np.diff(np.unique(days))
    step = np.median(steps) if len(steps) > 2 else 1
    return days if step > 0.5 else days[0] + (days - days[0]) / step


class Block:
    """`values` holds the dates that are `shown`, as (dates, bands, rows, columns) with NaN in the
    gaps, less each band's `centre` and over its `spread`. All else goes by the cube's dates.

    The result has, for each date N that is asked for: `values_N`, `errors_N` and `units_N`, which
    `Blend` joins, and planes of marks from 0 to 255. A mark without a number holds for all dates.
    """

    def __init__(self, task: BlockData, runtime: Runtime) -> None:
        self.task, self.cube, self.runtime = task, task.cube, runtime
        self.images = [self.cube.read(n, self.cube.extent) for n in range(len(self.cube.days))]
        self.shown = [date for date, image in enumerate(self.images) if image.known.any()]
        self.screened: dict[int, Screened] = {}
        self.blends: dict[int, np.ndarray] = {}
        self.fills: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.marks: dict[str, np.ndarray] = {}
        self.notes = {**task.notes, "shown": len(self.shown)}
        self.centre, self.spread = np.zeros(len(self.cube.bands)), np.ones(len(self.cube.bands))
        self.values = np.empty((0, 0, 0, 0), np.float32)
        self.in_time: set[int] = set()
        self.paced_days = paced(self.cube.days)

    def standardise(self) -> None:
        if len(self.values):
            return
        step = 1 + max(self.cube.extent.shape) // SAMPLED_SIDE
        sample = np.array([self._physical(date, step) for date in self.shown])
        if np.isnan(sample).all((0, 2, 3)).any():
            sample = np.array([self._physical(date, 1) for date in self.shown])
        self.centre, self.spread = usual_units(sample.reshape(*sample.shape[:2], -1))
        self.values = np.empty((*sample.shape[:2], *self.cube.extent.shape), np.float32)

        def convert(place: int) -> None:
            date, out = self.shown[place], self.values[place]
            stored, (gains, offsets) = self.images[date].values, self.units(date).T[..., None, None]
            with np.errstate(all="ignore"):
                if stored.dtype.itemsize > 2:
                    np.clip((stored - offsets) / gains, -LARGEST, LARGEST, out=out)
                else:
                    np.subtract(stored, offsets.astype(np.float32), out=out)
                    out /= gains.astype(np.float32)
            np.copyto(out, np.nan, where=~self.images[date].known)

        list(self.runtime.map(convert, range(len(self.shown))))

    def _physical(self, date: int, step: int) -> np.ndarray:
        image, (scales, offsets) = self.images[date], self.cube.units[date].T[..., None, None]
        some = np.s_[:, ::step, ::step]
        return np.where(image.known[some], image.values[some], np.nan) * scales + offsets

    def units(self, date: int) -> np.ndarray:
        """(bands, 2): the gain and the offset from standardised values to the date's stored ones."""
        scales, offsets = self.cube.units[date].T
        return np.array([self.spread / scales, (self.centre - offsets) / scales]).T

    def mark(self, name: str, date: int | None, shares: np.ndarray) -> None:
        if shares.any() and (date is None or self.wants(date)):
            ending = "" if date is None else f"_{self.task.numbers[date]}"
            self.marks[name + ending] = as_mark(shares)

    def wants(self, date: int) -> bool:
        return bool(self.task.own[date] and self.cube.asked[date])

    def screen(self) -> None:
        cube, options = self.cube, self.task.options
        if not self.shown or cube.optics is None or options.missed == "trust":
            return
        if is_scattered([self.images[date] for date in self.shown]):
            self.notes["scattered"] = True
            return
        self.standardise()
        classes, units = [self.images[n].classes for n in self.shown], (self.centre, self.spread)
        days = self.paced_days[self.shown]
        bands, own = len(cube.optics.roles), self.task.own[self.shown]
        scrutiny = scrutiny_for(options, self.task.large, bands, own)
        self.screened = screen(
            self.values, classes, days, cube.optics, units, scrutiny, self.runtime.part(0, 0.4)
        )
        for place, verdict in self.screened.items():
            date, shape = self.shown[place], cube.extent.shape
            state, blend = self.images[date].state, by_pixel(verdict.blend, shape)
            if (pinned := (state == PINNED).any(0)).any():
                verdict.pin(pinned)
            blend = np.minimum(blend, 1) * ((blend > LEAST_BLEND) & (state < PINNED).any(0))
            if blend.any():
                self.blends[place] = blend
            self._note_verdict(date, verdict, blend)

    def _note_verdict(self, date: int, verdict: Screened, blend: np.ndarray) -> None:
        self.mark("suspect", date, blend)
        if self.task.thorough:
            self.mark("doubt", date, by_pixel(1 - verdict.clear_sky.clip(0, 1), blend.shape))
        in_doubt = (verdict.unconfirmed > 0.5) & (verdict.clear_sky < 0.5) & verdict.may_be_ground
        self.mark("in_doubt", date, by_pixel(in_doubt, blend.shape))
        if self.wants(date):
            haze = verdict.haze_left * np.abs(self.units(date)[:, 0])
            figures = [np.count_nonzero(blend == 0), *haze.tolist()]
            self.notes.setdefault("screened", {})[self.task.numbers[date]] = figures

    def wanted(self, date: int) -> np.ndarray:
        """The pixels of a date that need a fill."""
        cube, wanted = self.cube, self.images[date].gaps.any(0)
        if date in self.shown and self.task.options.missed == "replace":
            wanted |= self.blends.get(self.shown.index(date), 0) > 0
        return wanted & bool(self.task.own[date] and not cube.guides[date])

    def fill_in_time(self) -> None:
        """Dates that are not asked for are filled too, so that the period cannot change a value."""
        cube, task, runtime = self.cube, self.task, self.runtime.part(0.4, 1)
        needs = {date: self.wanted(date) for date in self.in_time}
        wanted = {
            n: needs[date] for n, date in enumerate(self.shown) if np.any(needs.get(date, False))
        }
        empty = [n for n in range(len(cube.days)) if n not in self.shown and self.wants(n)]
        empty = [date for date in empty if self.wanted(date).any()]
        if not self.shown or not (empty or any(self.wants(self.shown[n]) for n in wanted)):
            return
        self.standardise()
        self.bands = np.flatnonzero(~np.isnan(np.fmax.reduce(self.values, (0, 2, 3))))
        values, screened = self.values, self.screened
        if len(self.bands) < len(cube.bands):
            values = values[:, self.bands]
            screened = {n: each.of_bands(self.bands) for n, each in screened.items()}
        weights = Weights(values, screened, runtime.kernels)
        size = SMALL_FIT if task.large and task.options.effort != "best" else FULL_FIT
        fill = SeriesFill(values, weights, self.paced_days[self.shown], cube.dated, runtime, size)
        series = FilledSeries(fill, wanted, self.blends, task.large, task.options)
        self.keep_series(series, empty)
        self.mark("unseen", None, unseen := ~fill.seen.any(0))
        self.mark("unguided", None, ndimage.minimum_filter(unseen, 2 * UNGUIDED_DEPTH + 1))
        self.notes["in_time"] = [task.numbers[date] for date in self.fills]
        self.notes["grouped"] = series.grouped
        self._limit_fills()

    def _limit_fills(self) -> None:
        """Holds them to a little beyond what any date shows."""
        flat = self.values.reshape(*self.values.shape[:2], -1)
        ends = np.array([f.reduce(f.reduce(flat, 2), 0) for f in (np.fmin, np.fmax)])
        physical = ends * self.spread + self.centre
        limits = (np.transpose(list(map(with_overshoot, *physical))) - self.centre) / self.spread
        low, high = limits.astype(np.float32)[..., None, None]
        for values, _ in self.fills.values():
            np.clip(values, low, high, out=values)

    def keep_series(self, series: FilledSeries, empty: list[int]) -> None:
        for place, filled in series.shown():
            self.keep(self.shown[place], *filled)
        for date, filled in zip(empty, series.predicted(self.paced_days[empty])):
            self.runtime.check()
            self.keep(date, *filled)

    def keep(self, date: int, values: np.ndarray, errors: np.ndarray) -> None:
        """Of the `bands` that any date shows."""
        if not self.wants(date):
            return
        if len(values) < len(self.cube.bands):
            whole = np.full((2, len(self.cube.bands), *values.shape[1:]), np.nan, np.float32)
            whole[:, self.bands] = values, errors
            values, errors = whole
        self.fills[date] = values.astype(np.float32, copy=False), shortened(errors)

    def packed(self) -> Arrays:
        arrays = {**self.marks, "notes": packed_notes(self.notes)}
        for date, (values, errors) in self.fills.items():
            number = self.task.numbers[date]
            arrays.update({f"values_{number}": values, f"errors_{number}": errors})
            arrays[f"units_{number}"] = self.units(date)
        return arrays
