"""Fills the dates of a series from each other, window by window."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ..methods.rounds import is_hurried
from ..options import Options
from ..planes import BYTE
from ..prepare.survey import Survey
from ..runtime import Runtime
from ..scene import Fills, Scene, Window
from ..screening.screen import Screening
from ..series.belief import Belief
from ..series.errors import ErrorModel
from ..series.fill import SeriesFill
from ..series.refinement import misses_nearby, refine
from ..series.timeline import FILLING_BYTES, windows_at_once
from ..tuning.holdout import WHOLE_SAMPLE_PIXELS
from ..work import Arrays, Completer, Piece, TileStore, packed, piece_key
from .tiling import UNGUIDED_DEPTH

# Neighbouring windows may draw on different dates, so they fade into each other over this many pixels.
FEATHER = 32
# Haze that is kept beside a fill fades into it over about this many pixels, so no outline shows.
JOIN_SIGMA = 1.5


@dataclass(frozen=True)
class SeriesTask:
    """`values` and `wanted` are (dates, bands, rows, columns). `verdicts` and `firmness` are the
    screening's, by date; the second is in bytes."""

    values: np.ndarray
    wanted: np.ndarray
    verdicts: dict[int, np.ndarray]
    firmness: dict[int, np.ndarray]
    days: np.ndarray
    dated: bool
    large: bool
    options: Options
    seed: tuple[int, ...]

    def solve(self, runtime: Runtime) -> Arrays:
        """For each date and band with wanted values: those, and their expected errors."""
        bands = np.flatnonzero(~np.isnan(self.values).all((0, 2, 3)))
        wanted = self.wanted[:, bands].any(1)
        if not wanted.any():
            return {}
        values = self.values if len(bands) == self.values.shape[1] else self.values[:, bands]
        verdicts = {d: planes[np.r_[0, 1, 2 + bands]] for d, planes in self.verdicts.items()}
        belief = Belief(~np.isnan(values).all(1), verdicts, runtime.kernels)
        fill = SeriesFill(values, belief, self.days, self.dated)
        hurried = is_hurried(self.large, self.options)
        if not hurried:
            fill.improve_witnesses(runtime)
        model, filled, errors, misses = ErrorModel(fill), {}, {}, {}
        dates = fill.in_order(np.flatnonzero(wanted.any((1, 2))).tolist())
        for done, date in enumerate(dates):
            runtime.report(0.2 + 0.3 * done / len(dates))
            found = fill.of(date)
            filled[date], errors[date] = found.values, model.of(date, found).astype(np.float16)
            fill.learn(date, filled[date])
            if not hurried:
                misses[date] = misses_nearby(fill, date, found) * wanted[date]
        refine(fill, filled, misses, self.large, self.options, self.seed, runtime.quiet())
        runtime.report(0.95)
        deep = ndimage.minimum_filter(~fill.seen.any(0), 2 * UNGUIDED_DEPTH + 1)
        arrays = packed("unguided", deep, [deep, deep])
        for date in list(filled):
            joined = self._joined(fill, date, filled.pop(date) * fill.units)
            for band, *planes in zip(bands, joined, errors.pop(date) * fill.units):
                arrays.update(packed(f"{date}_{band}", self.wanted[date, band], planes))
        return arrays

    def _joined(self, fill: SeriesFill, date: int, filled: np.ndarray) -> np.ndarray:
        """The fill as it meets the values that are kept, and those that are only partly replaced."""
        own, known, blur = fill.given[date], fill.known[date], fill.kernels.blur
        firmness = self.firmness.get(date, np.zeros(own.shape[1:], np.uint8)) / BYTE
        excess, kept = fill.kernels.limited(own - filled, -np.inf, np.inf), known * (firmness == 0)
        fading = blur(excess * kept, JOIN_SIGMA) / (blur(kept, JOIN_SIGMA) + np.float32(0.15))
        return filled + fading + (excess - fading) * (known * (1 - firmness))


class FillInTime:
    """`chosen` flags the (dates, bands) of the series that are filled here, and `replaces` the
    scene's dates whose suspects are."""

    def __init__(
        self,
        scene: Scene,
        screening: Screening,
        chosen: np.ndarray,
        replaces: np.ndarray,
        survey: Survey,
        options: Options,
    ) -> None:
        self.scene, self.screening, self.survey, self.options = scene, screening, survey, options
        self.series, self.name = screening.series, screening.name.replace("screen", "time")
        channels, side = self.series.channels, screening.grid.side
        workers = windows_at_once(side, FILLING_BYTES * channels.size, options.memory_bytes)
        self.grid = replace(screening.grid, feather=min(FEATHER, side // 4 * 2), workers=workers)
        self.limits, self.replaces = self.series.limits(survey), replaces[self.series.dates]
        self.channels = channels[chosen]
        shown = survey.known_counts[channels] > 0
        self.fillable = chosen & (shown | (options.empty_dates == "fill"))
        self.gappy = [survey.wanted[each[own]].any(0) for each, own in zip(channels, self.fillable)]
        self.by_cell = {cell: self._dates_in(cell) for cell in self.grid.cells}

    @property
    def dates(self) -> set[int]:
        """Those that it fills anywhere."""
        return set().union(*self.by_cell.values())

    @property
    def cost(self) -> float:
        return float(self.survey.wanted_counts[self.channels].sum() + bool(self.dates))

    def complete(self, store: TileStore, complete: Completer, runtime: Runtime) -> None:
        pieces = [
            Piece(piece_key(self.name, cell), partial(self._task, cell, dates), 3 + len(dates))
            for cell, dates in self.by_cell.items()
            if dates
        ]
        complete(pieces, store, self.grid.workers, runtime)

    def read(self, store: TileStore, window: Window, channels: np.ndarray) -> dict[int, Fills]:
        """By channel, in the caller's units."""
        places = np.argwhere(np.isin(self.series.channels, channels) & self.fillable)
        entries = {f"{date}_{band}": (date, band) for date, band in places}
        if not entries:
            return {}
        found, blended = {}, self.grid.blend(store, self.name, [*entries, "unguided"], window, 2)
        unguided = blended.pop("unguided")[0] > 0.5 if "unguided" in blended else False
        for entry, (values, errors) in blended.items():
            date, band = entries[entry]
            values = np.clip(self.series.to_caller(values, date, band), *self.limits[:, date, band])
            errors = errors / np.abs(self.series.gains[date, band], dtype=np.float64)
            found[int(self.series.channels[date, band])] = Fills(values, errors, unguided)
        return found

    def _dates_in(self, cell: Window) -> list[int]:
        window = self.grid.kept(cell)
        flagged, cells = self.screening.flagged_in(window), self.survey.cells_of(window)
        return [
            date
            for date in np.flatnonzero(self.fillable.any(1)).tolist()
            if self.gappy[date][cells].any() or (date in flagged and self.replaces[date])
        ]

    def _task(self, cell: Window, dates: list[int]) -> SeriesTask:
        series, window = self.series, self.grid.kept(cell)
        values, wanted = series.read(self.scene, window, np.arange(series.channels.shape[1]))
        firmness = self.screening.firmness(dates, window)
        for date, firm in firmness.items():
            wanted[date] |= (firm > 0) & ~np.isnan(values[date]) & self.replaces[date]
        wanted &= self.fillable[..., None, None]
        in_bytes = {date: np.round(BYTE * firm).astype(np.uint8) for date, firm in firmness.items()}
        verdicts, seed = self.screening.verdicts(window), (self.options.seed, cell.top, cell.left)
        about = series.days, series.dated, math.prod(self.scene.shape[:2]) > WHOLE_SAMPLE_PIXELS
        return SeriesTask(values, wanted, verdicts, in_bytes, *about, self.options, seed)
