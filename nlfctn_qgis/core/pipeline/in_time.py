"""Fills from the other dates what a date's own pixels cannot be trusted to fill."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..options import Options
from ..prepare.survey import Survey
from ..runtime import Runtime
from ..scene import Window
from ..screening.screen import ScreenedScene, ScreenedSeries
from ..series.prediction import Prediction
from ..series.timeline import PREDICTING_BYTES, windows_at_once
from ..work import Arrays, Completer, Piece, TileStore, packed, piece_key

# Neighbouring windows may draw on different dates, so they fade into each other over this many pixels.
FEATHER = 64


@dataclass(frozen=True)
class PredictionTask:
    """`values` and `wanted` are (dates, bands, rows, columns); `suspects` lacks the bands."""

    values: np.ndarray
    suspects: np.ndarray
    wanted: np.ndarray
    days: np.ndarray
    dated: bool
    quality: np.ndarray

    def solve(self, runtime: Runtime) -> Arrays:
        """For each date and band with wanted values: those, and their expected errors."""
        arrays: dict[str, np.ndarray] = {}
        known = ~np.isnan(self.values) & ~self.suspects[:, None]
        shown = known.any((0, 2, 3))
        if not shown.any() or not self.wanted.any():
            return arrays
        values, known = (each if shown.all() else each[:, shown] for each in (self.values, known))
        prediction = Prediction(values, known, self.days, self.dated, self.quality)
        dates = np.flatnonzero(self.wanted.any((1, 2, 3)))
        for date, predicted in zip(dates, runtime.map(prediction.of, dates)):
            for band, *planes in zip(np.flatnonzero(shown), *predicted):
                arrays.update(packed(f"{date}_{band}", self.wanted[date, band], planes))
        return arrays


class FillInTime:
    """`survey` is of the scene as given, and `learnt` of the screened one."""

    def __init__(
        self,
        scene: ScreenedScene,
        part: ScreenedSeries,
        survey: Survey,
        learnt: Survey,
        options: Options,
    ) -> None:
        self.scene, self.part, self.survey = scene, part, survey
        self.series, self.name = part.series, f"time_{part.name}"
        channels, side = self.series.channels, part.grid.side
        workers = windows_at_once(side, PREDICTING_BYTES * channels.size, options.memory_bytes)
        self.grid = replace(part.grid, feather=min(FEATHER, side // 2), workers=workers)
        self.limits = self.series.limits(survey)
        self.dead = learnt.known_counts[channels] == 0
        self.fillable = (survey.known_counts[channels] > 0) | (options.empty_dates == "fill")
        self.fillable &= self.series.own[:, None] & (len(channels) > 1)
        self.gappy = [survey.wanted[each].any(0) for each in channels]

    @property
    def dates(self) -> np.ndarray:
        """Those that it fills anywhere."""
        return np.unique([d for cell in self.grid.cells for d in self._dates_in(cell)]).astype(int)

    def complete(self, store: TileStore, complete: Completer, runtime: Runtime) -> None:
        pieces = [
            Piece(piece_key(self.name, cell), partial(self._task, cell, dates), 3 + len(dates))
            for cell in self.grid.cells
            if (dates := self._dates_in(cell))
        ]
        complete(pieces, store, self.grid.workers, runtime)

    def read(
        self, store: TileStore, window: Window, channels: np.ndarray
    ) -> dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """By channel: values and errors in the caller's units, and the trust in its own fill."""
        places = np.argwhere(np.isin(self.series.channels, channels) & self.fillable)
        entries = {f"{date}_{band}": (date, band) for date, band in places}
        found = {}
        blended = self.grid.blend(store, self.name, list(entries), window, 2) if entries else {}
        trusts = {
            date: self.part.trust.at(date, window) for date in {entries[e][0] for e in blended}
        }
        for entry, (values, errors) in blended.items():
            date, band = entries[entry]
            values = np.clip(self.series.to_caller(values, date, band), *self.limits[:, date, band])
            errors = errors / np.abs(self.series.gains[date, band], dtype=np.float64)
            found[int(self.series.channels[date, band])] = values, errors, trusts[date]
        return found

    def _dates_in(self, cell: Window) -> list[int]:
        window, part = self.grid.kept(cell), self.part
        flagged = set().union(*(part.flagged.get(each, ()) for each in part.grid.sources(window)))
        return [
            int(date)
            for date in np.flatnonzero(self.fillable.any(1))
            if (self.dead[date].any() or part.trust.bounds(date, window)[0] < 1)
            and (
                self.gappy[date][self.survey.cells_of(window)].any()
                or (date in flagged and self.scene.replaces[self.series.dates[date]])
            )
        ]

    def _task(self, cell: Window, dates: list[int]) -> PredictionTask:
        series, trust, window = self.series, self.part.trust, self.grid.kept(cell)
        bands = np.arange(series.channels.shape[1])
        values, gaps = series.read(self.scene.scene, window, bands)
        wanted, suspects = np.zeros_like(gaps), np.zeros_like(gaps[:, 0])
        for place, date in enumerate(series.dates):
            if (found := self.scene.suspects(date, window)) is not None:
                suspects[place] = found
        for date in dates:
            if self.scene.replaces[series.dates[date]]:
                gaps[date] |= suspects[date] & ~np.isnan(values[date])
            needed = (trust.at(date, window) < 1) | self.dead[date, :, None, None]
            wanted[date] = gaps[date] & needed & self.fillable[date, :, None, None]
        quality = trust.quality[:, cell.top // trust.side, cell.left // trust.side]
        return PredictionTask(values, suspects, wanted, series.days, series.dated, quality)
