"""Screens a scene window by window, and gives it back without what should not be learnt from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..gap_kinds import HOLES
from ..options import Options
from ..prepare.planes import TINY, enlarged, pooled, ramp
from ..prepare.survey import Survey
from ..runtime import Runtime
from ..scene import Facts, Scene, Window
from ..series.timeline import Series
from ..work import Arrays, Completer, Piece, TileGrid, TileStore, piece_key
from .rims import find_odd_rims, rims_are_hazy
from .scores import SURE_SCORE
from .suspects import find_suspects
from .trust import Trust, assess_trust

# Values are judged in cells of this many pixels a side.
CELL = 2
# Scores are stored as bytes, with the threshold at this value.
THRESHOLD = 100
# A narrower window, in pixels, has too few cells for any statistic.
SMALLEST_SIDE = 12
CACHED_SCORES = 1024


@dataclass(frozen=True)
class ScreenTask:
    """Cells of one window: `values` is (dates, bands, rows, columns), and `masked` lacks the bands."""

    values: np.ndarray
    masked: np.ndarray
    days: np.ndarray
    units: np.ndarray

    def solve(self, runtime: Runtime) -> Arrays:
        if min(self.masked.shape[1:]) < SMALLEST_SIDE // CELL or np.isnan(self.values).all():
            measures = np.broadcast_to([[np.nan], [0], [1], [1]], (4, len(self.days)))
            return {"measures": measures, "rims": np.zeros((2, 3))}
        if len(self.days) == 1:
            scores, counts = find_odd_rims(self.values[0], self.masked[0])
            scores, arrays = scores[None], {"rims": counts}
        else:
            found = find_suspects(self.values, self.masked, self.days, self.units)
            measures = np.array([found.odds, found.explained, found.quality, found.shown])
            scores, arrays = found.scores, {"measures": measures}
        for date in np.flatnonzero(scores.max((1, 2)) >= 1):
            arrays[f"scores_{date}"] = (scores[date] * THRESHOLD).astype(np.uint8)
        return arrays


class ScreenedSeries:
    """What screening found in one series. `flagged` lists each window's dates with suspects."""

    def __init__(self, series: Series, name: str, grid: TileGrid, store: TileStore) -> None:
        self.series, self.name, self.grid, self.store = series, name, grid, store
        self.flagged: dict[Window, set[int]] = {}
        self.trust: Trust
        self._scores = lru_cache(CACHED_SCORES)(self._read_scores)

    def suspects(self, date: int, window: Window) -> np.ndarray | None:
        """Neighbouring windows' scores are blended, so that no threshold leaves a seam."""
        cells = self._flagged_cells(date, window)
        if not cells:
            return None
        return self._blended(cells, date, window) > THRESHOLD - 0.5

    def firmness(self, date: int, window: Window) -> np.ndarray | None:
        """From 0 to 1, how far a suspect is replaced; None for wholly. A window that is given up
        whole fades into its neighbours' clear ground, or its straight edge would show."""
        cells, sure = self._flagged_cells(date, window), SURE_SCORE * THRESHOLD
        whole = [cell for cell in cells if self._scores(cell, date).min() >= sure]
        if len(whole) in (0, len(self.grid.sources(window))):
            return None
        share = self._blended(whole, date, window) / sure
        others = self._blended([cell for cell in cells if cell not in whole], date, window)
        others /= THRESHOLD * np.maximum(1 - share, TINY)
        return np.maximum(ramp(share, 1 / SURE_SCORE, 1), ramp(others, 0.5, 0.99))

    def _flagged_cells(self, date: int, window: Window) -> list[Window]:
        return [cell for cell in self.grid.sources(window) if date in self.flagged.get(cell, ())]

    def _blended(self, cells: Sequence[Window], date: int, window: Window) -> np.ndarray:
        total = np.zeros(window.shape, np.float32)
        for cell in cells:
            kept = self.grid.kept(cell)
            shared = kept.overlap(window)
            scores = enlarged(self._scores(cell, date), CELL, kept.shape) * self.grid.weights(cell)
            total[shared.within(window)] += scores[shared.within(kept)]
        return total

    def _read_scores(self, cell: Window, date: int) -> np.ndarray:
        return self.store[piece_key(self.name, cell)][f"scores_{date}"]


class ScreenedScene:
    """A `Scene` in which suspect values are not known, and gaps are wanted only as far as their
    date's own pixels are trusted. The stages that read it need not know of screening."""

    def __init__(
        self, scene: Scene, parts: Sequence[ScreenedSeries], facts: Facts, options: Options
    ) -> None:
        self.scene, self.parts, self.shape = scene, parts, scene.shape
        guides = np.zeros(scene.shape[3], bool) if facts.guides is None else facts.guides
        self.replaces = ~guides & (options.missed == "replace")
        self.places = {
            int(part.series.dates[place]): (part, int(place))
            for part in parts
            for place in np.flatnonzero(part.series.own)
        }

    def name(self, channel: int) -> str:
        return self.scene.name(channel)

    @property
    def changed_dates(self) -> list[int]:
        return [
            date
            for date, (part, place) in sorted(self.places.items())
            if (part.trust.levels[place] == 0).any()
            or place in part.trust.foreign
            or any(place in dates for dates in part.flagged.values())
        ]

    def suspects(self, date: int, window: Window) -> np.ndarray | None:
        if date not in self.places:
            return None
        part, place = self.places[date]
        return part.suspects(place, window)

    def firmness(self, date: int, window: Window) -> np.ndarray | None:
        if date not in self.places or not self.replaces[date]:
            return None
        part, place = self.places[date]
        return part.firmness(place, window)

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, wanted = self.scene.read(window, channels)
        for date, rows in self._rows_by_date(channels):
            if (suspects := self.suspects(date, window)) is not None:
                for row in rows:
                    if self.replaces[date]:
                        wanted[row] |= suspects & ~np.isnan(values[row])
                    np.putmask(values[row], suspects, np.nan)
            part, place = self.places[date]
            if part.trust.bounds(place, window)[0] == 0:
                wanted[rows] &= part.trust.at(place, window) > 0
                if (unfit := part.trust.unfit(place, window)) is not None:
                    for row in rows:
                        np.putmask(values[row], unfit, np.nan)
        return values, wanted

    def _rows_by_date(self, channels: np.ndarray) -> list[tuple[int, np.ndarray]]:
        dates = channels % self.shape[3]
        return [(int(d), np.flatnonzero(dates == d)) for d in np.unique(dates) if d in self.places]


def screen_scene(
    scene: Scene,
    survey: Survey,
    all_series: Sequence[Series],
    grid: TileGrid,
    facts: Facts,
    options: Options,
    store: TileStore,
    complete: Completer,
    runtime: Runtime,
) -> ScreenedScene:
    parts, marks = [], np.linspace(0, 1, len(all_series) + 1)
    for number, series in enumerate(all_series):
        alone = len(series.dates) == 1
        # A lone date's rims take less time to find again than to read back.
        part = ScreenedSeries(series, f"screen{number}", grid, {} if alone else store)
        measures = None
        if _can_be_screened(series, survey, options):
            pieces = [
                Piece(
                    piece_key(part.name, cell),
                    partial(_task, scene, series, facts, grid.kept(cell)),
                )
                for cell in grid.cells
            ]
            complete(pieces, part.store, grid.workers, runtime.part(*marks[number : number + 2]))
            measures = _gather(part, runtime)
        shape = tuple(-(-size // grid.side) for size in grid.extent.shape)
        if measures is not None and options.method == "adaptive":
            measures = measures.reshape(*measures.shape[:2], *shape)
        else:
            measures = None
        part.trust = assess_trust(series, survey, measures, shape, grid.side)
        parts.append(part)
    return ScreenedScene(scene, parts, facts, options)


def _can_be_screened(series: Series, survey: Survey, options: Options) -> bool:
    channels = series.channels[:, series.screened].ravel()
    if options.missed == "trust" or len(channels) == 0 or survey.gap_kind(channels) is not HOLES:
        return False
    # Only a gap that covers whole cells of the survey in all bands can be a cloud with a rim.
    return len(series.dates) > 1 or bool((survey.known[channels] == 0).all(0).any())


def _task(scene: Scene, series: Series, facts: Facts, window: Window) -> ScreenTask:
    values, wanted = series.read(scene, window, series.screened)
    masked = wanted.all(1)
    if facts.guides is not None:
        # A reference wants nothing; what it lacks of the scene is as likely cloud.
        inside, guides = (wanted | ~np.isnan(values)).any((0, 1)), facts.guides[series.dates]
        masked[guides] = np.isnan(values[guides]).all(1) & inside
    units = 1 / np.median(series.gains[:, series.screened], 0)
    return ScreenTask(pooled(values, CELL), pooled(masked, CELL) > 0, series.days, units)


def _gather(part: ScreenedSeries, runtime: Runtime) -> np.ndarray | None:
    """Notes the windows with suspects. Returns the measures: (4, dates, windows)."""
    alone, measures = len(part.series.dates) == 1, []
    for cell in part.grid.cells:
        runtime.check()
        arrays = part.store[piece_key(part.name, cell)]
        measures.append(arrays["rims" if alone else "measures"])
        if dates := {int(name[7:]) for name in arrays if name.startswith("scores_")}:
            part.flagged[cell] = dates
    if not alone:
        return np.stack(measures, 2)
    if not rims_are_hazy(np.sum(measures, 0), len(part.series.screened)):
        part.flagged.clear()
    return None
