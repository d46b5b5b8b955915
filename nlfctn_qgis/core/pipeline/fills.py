"""The way from a cube and its interpretation to the fills of its dates, for every input."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..blocks import Run, plan_runs
from ..cube import Cube
from ..errors import InpaintError
from ..interpreting.applying import band_order, interpreted
from ..interpreting.interpretation import Interpretation
from ..options import Options
from ..runtime import Feedback, Runtime
from ..scene import Fills, Window
from ..work.executors import Dispatcher, cluster_for
from ..work.pieces import Store
from .compose import Composed, Storage, compose
from .cubes import FilledCube

# The nearest known pixel of a class map is looked for this far beyond a window.
CLASS_REACH = 96


class NothingKnown(InpaintError):
    """No date shows any value."""


class Restoration:
    """Solves a cube, and then gives the fills of its dates in their stored units.

    `runs` default to those of its own dates. The arguments after them are `FilledCube`'s.
    """

    def __init__(
        self,
        cube: Cube,
        interpretation: Interpretation,
        options: Options,
        store: Store,
        runs: Sequence[Run] | None = None,
        windows: Sequence[Window] | None = None,
        thorough: bool = False,
        counts_days: bool = False,
    ) -> None:
        self.cube, self.interpretation, self.options = cube, interpretation, options
        self.working = interpreted(cube, interpretation)
        self.places = interpretation.places
        self.band_places = np.argsort(band_order(cube.bands))
        runs = runs_of(cube) if runs is None else runs
        self.filled = FilledCube(self.working, runs, options, store, windows, thorough, counts_days)
        self.left_empty: dict[int, set[int]] = {}

    def solve(self, runtime: Runtime) -> None:
        with cluster_for(self.options, runtime) as cluster:
            self.filled.solve(Dispatcher(cluster, self.options.memory_bytes, runtime), runtime)
        asked = np.flatnonzero(self.working.asked).tolist()
        if self.options.empty_dates == "leave":
            self.left_empty = {place: self.filled.blank_bands(place) for place in asked}
        has_nothing = all(len(self.left_empty.get(n, ())) == len(self.cube.bands) for n in asked)
        self.haze = self.filled.haze_left()[np.ix_(self.places, self.band_places)]
        if has_nothing or not any(self.filled.noted("shown")):
            raise NothingKnown(
                "Every value is a gap: there are no known pixels, so there is nothing to restore from."
            )
        self._warn(runtime.feedback)

    def _warn(self, feedback: Feedback) -> None:
        if any(self.filled.noted("untested")):
            feedback.warn(
                "There were too few known values to test the fill on, so the estimated error is only "
                "a rough guess."
            )
        if self.filled.noted("scattered") and self.options.missed == "replace":
            feedback.warn(
                "Most known values stand alone among gaps, so clouds cannot be told from ground, and "
                "missed ones are not looked for. Mask them yourself."
            )

    @property
    def choices(self) -> list[str]:
        """Describes the stages that ran."""
        count = len(self.cube.bands)
        used = [len(self.left_empty.get(n, ())) < count for n in range(len(self.working.days))]
        return self.filled.describe(np.array(used))

    @property
    def collars(self) -> list[bool]:
        """Says, for each block with a collar, whether that is plainly a tilted scene's."""
        return self.filled.noted("plain_collar")

    def may_leave_gaps(self, date: int) -> bool:
        place, options = int(self.places[date]), self.options
        is_limited = options.max_days is not None or options.max_distance is not None
        unfilled = any(place in each for each in self.filled.noted("unfilled"))
        return is_limited or unfilled or bool(self.left_empty.get(place))

    def clear_sky(self, date: int, window: Window) -> np.ndarray:
        return self.filled.clear_sky(int(self.places[date]), window)

    def fills(self, date: int, window: Window, bands: Iterable[int]) -> dict[int, Fills]:
        """Returns the fills of a date's bands. Any thread may ask."""
        place, bands = int(self.places[date]), list(bands)
        fills = self.filled.fills(place, window, self.band_places[bands].tolist())
        if np.count_nonzero(self.places == place) > 1:
            self._add_copies(fills, place, window)
        too_far = self._too_far(place, window, next(iter(fills.values())))
        for band, each in zip(bands, fills.values()):
            if self.band_places[band] in self.left_empty.get(place, ()):
                each.values = each.errors = None
            if each.values is not None and each.errors is not None:
                each.values, each.errors = self._as_stored(
                    date, band, window, each.values, each.errors
                )
                if too_far is not None:
                    each.values = np.where(too_far, np.nan, each.values)
                    each.marks = {**each.marks, "too_far": too_far}
        return dict(zip(bands, fills.values()))

    def composed(self, date: int, window: Window, storages: Sequence[Storage]) -> list[Composed]:
        """Returns each band of a date, restored."""
        image, replaces = self.cube.read(date, window), self.options.missed == "replace"
        return [
            compose(image.values[band], image.state_of(band), fills, replaces, storages[band])
            for band, fills in self.fills(date, window, range(len(storages))).items()
        ]

    def _add_copies(self, fills: dict[int, Fills], place: int, window: Window) -> None:
        """What only another copy of an acquisition shows fills this one's gaps."""
        image = self.working.read(place, window)
        for band, each in fills.items():
            seen = image.known[min(band, len(image.state) - 1)] & ~each.marked("suspect")
            values, errors = (np.nan, 0.0) if each.values is None else (each.values, each.errors)
            each.values = np.where(seen, image.values[band], values)
            each.errors = np.where(seen, 0.0, errors)  # type: ignore[arg-type]

    def _too_far(self, place: int, window: Window, fills: Fills) -> np.ndarray | None:
        """Flags the pixels that lie further from an observation than the user allows."""
        days, distance = self.options.max_days, self.options.max_distance
        if fills.values is None or (days is None and distance is None):
            return None
        too_far = np.zeros(window.shape, bool)
        if days is not None and fills.days is not None:
            too_far |= fills.days > days + 1e-3
        if distance is not None:
            around = window.grown(math.ceil(distance)).overlap(self.cube.extent)
            unknown = ~self.working.read(place, around).known.any(0)
            far = unknown if unknown.all() else ndimage.distance_transform_edt(unknown) > distance
            far = far[window.within(around)]
            for other in np.flatnonzero(self.working.acquired).tolist():
                if far.any():
                    far &= ~self.working.read(other, window).known.any(0)
            too_far |= far
        return too_far

    def _as_stored(
        self, date: int, band: int, window: Window, values: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        meaning, place = self.interpretation, int(self.places[date])
        if meaning.classes[band]:
            values = self._nearest_class(place, self.band_places[band], window, values)
        (scale, offset), (own_scale, own_offset) = (
            self.working.units[place, self.band_places[band]],
            meaning.units[date, band],
        )
        if meaning.logarithmic[band]:
            values = np.exp(values)
            errors = values * np.expm1(np.minimum(errors, 3))
        if (scale, offset) != (own_scale, own_offset):
            values = (values * scale + offset - own_offset) / own_scale
            errors = errors * abs(scale / own_scale)
        if np.isfinite(meaning.ranges[date, band]).any():
            values = np.clip(values, *meaning.ranges[date, band])
        return values, errors

    def _nearest_class(
        self, place: int, band: int, window: Window, values: np.ndarray
    ) -> np.ndarray:
        """Takes that of the nearest known pixel, of this date or else of the nearest that has one."""
        cube, reach = self.working, 0 if self.working.piecemeal else CLASS_REACH
        dates = np.argsort(
            np.abs(cube.days - cube.days[place]) + (np.arange(len(cube.days)) != place),
            kind="stable",
        )
        while True:
            around = window.grown(reach).overlap(cube.extent)
            for date in dates[~cube.foreign[dates]].tolist():
                image = cube.read(date, around)
                if (known := image.known[min(band, len(image.state) - 1)]).any():
                    nearest = ndimage.distance_transform_edt(~known, None, False, True)
                    classes = image.values[band][tuple(nearest)][window.within(around)]
                    return np.where(np.isnan(values), np.nan, classes)
            if not reach or around == cube.extent:
                return np.full(values.shape, np.nan)
            reach *= 4


def runs_of(cube: Cube) -> list[Run]:
    return plan_runs(cube.days[cube.acquired & ~cube.guides])


def restore_held(
    cube: Cube,
    interpretation: Interpretation,
    options: Options,
    runtime: Runtime,
    runs: Sequence[Run] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Restores a cube that fits in the memory.

    Returns the values and the errors of the dates that are asked for, as (dates, bands, rows,
    columns) in stored units. They are NaN where there is no value.
    """
    restoration = Restoration(cube, interpretation, replace(options, empty_dates="fill"), {}, runs)
    restoration.solve(runtime)
    storages, planes = [Storage(np.dtype(np.float32), np.nan)] * len(cube.bands), []
    for date in np.flatnonzero(cube.asked).tolist():
        bands = restoration.composed(date, cube.extent, storages)
        planes.append(
            [np.where(b.known | (b.flags > 0), (b.values, b.errors), np.nan) for b in bands]
        )
    values, errors = np.moveaxis(np.array(planes, np.float32), 2, 0)
    return values, errors
