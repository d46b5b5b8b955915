"""Runs the network over a scene window by window, and blends the windows' verdicts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from ..planes import BYTE, TINY, enlarged, local_mean, pooled, spread_into_holes
from ..runtime import Runtime
from ..scene import SNOW, WATER, Facts, Scene, Window
from ..series.timeline import Series
from ..work import Arrays, Completer, Piece, TileGrid, TileStore, piece_key
from .decision import firmness, with_thick_edges
from .evidence import NDVI_TOLERANCE, Cells, tolerance
from .network import judge
from .optical import Optics

# Values are judged in cells of this many pixels a side.
CELL = 2
# A cell that would move by less than this share of the way to its fill is left as it is.
LEAST_FIRMNESS = 0.1
# Where the mask missed cloud on this share of a date, the values that are kept are in doubt too.
HAZY_SHARE = 0.001


@dataclass(frozen=True)
class ScreenTask:
    cells: Cells
    passes: int

    def solve(self, runtime: Runtime) -> Arrays:
        """For each date that shows anything, `verdict`: its clearness, its spoiling and each
        band's haze. For each with anything to replace, `firmness` too. Each plane is
        from 0 to 1, in bytes; a spoiling s is stored as s / (1 + s)."""
        known = self.cells.known
        if not known.any():
            return {}
        verdict = judge(self.cells, runtime, self.passes)
        arrays = {"haze_left": np.zeros((len(known), 1 + len(self.cells.roles)))}
        blur = runtime.kernels.blur
        lone = np.count_nonzero(known.any((1, 2))) == 1
        for date in np.flatnonzero(known.any((1, 2))):
            spoiling = verdict.contamination[date] / (1 + verdict.contamination[date])
            planes = np.array([verdict.clear_sky[date], spoiling, *verdict.haze[date]])
            planes[0] = with_thick_edges(planes, known[date])
            # Pixels lie between the centres of cells, so the cells beside known ones count too.
            planes = np.where(known[date], planes, local_mean(planes, known[date], 0.6, blur))
            firm = firmness(planes[0], verdict.echoed[date], known[date], lone, runtime.kernels)
            arrays["haze_left"][date] = self._haze_left(date, planes[1], known[date] * (firm == 0))
            arrays[f"verdict_{date}"] = np.round(planes * BYTE).astype(np.uint8)
            if (firm * known[date]).max() > 0:
                near = local_mean(firm[None], known[date], 0.6, blur)
                firm = np.where(known[date], firm, near)
                arrays[f"firmness_{date}"] = np.round(firm * BYTE).astype(np.uint8)
        return arrays

    def _haze_left(self, date: int, spoiling: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The count of the kept cells, then the sum of their likely errors in each band."""
        sizes = kept * spoiling / np.maximum(1 - spoiling, np.float32(0.2))
        allowed = tolerance(self.cells.values[date])
        allowed[[role == "ndvi" for role in self.cells.roles]] = NDVI_TOLERANCE
        return np.r_[kept.sum(), np.einsum("ij,bij->b", sizes, allowed) * self.cells.physical]


class Screening:
    """What the network found in one series; nothing, without `optics`. Dates are its places."""

    def __init__(
        self, series: Series, optics: Optics | None, name: str, grid: TileGrid, store: TileStore
    ) -> None:
        self.series, self.optics, self.name = series, optics, f"screen_{name}"
        self.grid, self.store = grid, store
        self.halved = replace(
            grid,
            extent=_cells_of(grid.extent),
            side=grid.side // CELL,
            feather=grid.feather // CELL,
        )
        self.flagged: dict[Window, set[int]] = {}
        self.suspect_counts = np.zeros(len(series.dates))
        # By date and band: the usual error of the kept values, in the caller's units.
        self.haze_left = np.zeros(series.channels.shape)
        # The bands of a date ask one after another.
        self.suspects = lru_cache(4)(self._suspects)

    def run(
        self, scene: Scene, facts: Facts, passes: int, complete: Completer, runtime: Runtime
    ) -> None:
        if self.optics is None:
            return
        task = partial(self._task, scene, facts, self.optics, passes)
        pieces = [Piece(piece_key(self.name, c), partial(task, c)) for c in self.grid.cells]
        complete(pieces, self.store, self.grid.workers, runtime)
        sums = np.zeros((len(self.series.dates), 1 + len(self.optics.bands)))
        for cell, piece in zip(self.grid.cells, pieces):
            runtime.check()
            arrays = self.store[piece.key]
            sums += arrays.get("haze_left", 0)
            self.flagged[cell] = {int(n.partition("_")[2]) for n in arrays if "firmness" in n}
            for date in self.flagged[cell]:
                own = arrays[f"firmness_{date}"][:, : self.halved.side, : self.halved.side]
                self.suspect_counts[date] += CELL**2 * own.sum() / BYTE
        counts = sums[:, :1].clip(1)
        errors = sums[:, 1:] / counts / self.optics.gains
        errors *= self.suspect_counts[:, None] > HAZY_SHARE * CELL**2 * counts
        self.haze_left[:] = errors.mean(1, keepdims=True)
        self.haze_left[:, self.optics.bands] = errors
        self.haze_left /= np.abs(self.series.gains)

    def _task(
        self, scene: Scene, facts: Facts, optics: Optics, passes: int, cell: Window
    ) -> ScreenTask:
        series, window = self.series, self.grid.kept(cell)
        values = series.read(scene, window, optics.bands)[0]
        means, known = _cell_means(values)
        means = means * optics.gains[:, None, None] + optics.offsets[:, None, None]
        classes = np.zeros(known.shape, np.uint8)
        for place, date in enumerate(series.dates):
            if facts.classes and (named := facts.classes(date, window)) is not None:
                for kind in (WATER, SNOW):
                    classes[place, pooled(named == kind, CELL) > 0] = kind
        cells = means.astype(np.float32), known, classes
        return ScreenTask(Cells(*cells, series.spacing, optics.roles, optics.physical), passes)

    def flagged_in(self, window: Window) -> set[int]:
        return set().union(*(self.flagged.get(cell, ()) for cell in self.grid.sources(window)))

    def blended(self, entry: str, dates: Sequence[int], window: Window) -> dict[int, np.ndarray]:
        """The planes of the cells that hold a window, for the dates that have any. Windows fade
        into each other before any threshold is applied, so none leaves a seam."""
        cells, sums = _cells_of(window), dict[int, np.ndarray]()
        for source in self.grid.sources(window) if self.optics and len(dates) else ():
            arrays, own = self.store[piece_key(self.name, source)], _cells_of(source)
            kept = self.halved.kept(own)
            shared = kept.overlap(cells)
            weights = self.halved.weights(own)[shared.within(kept)] / BYTE
            for date in dates:
                if f"{entry}_{date}" in arrays:
                    planes = arrays[f"{entry}_{date}"][(..., *shared.within(kept))]
                    if date not in sums:
                        sums[date] = np.zeros((len(planes), *cells.shape), np.float32)
                    sums[date][(..., *shared.within(cells))] += planes * weights
        return sums

    def firmness(self, dates: Iterable[int], window: Window) -> dict[int, np.ndarray]:
        """For those of the dates with suspects: how far each pixel would move to its fill."""
        found = self.blended("firmness", sorted(self.flagged_in(window) & {*dates}), window)
        return {
            date: _by_pixel(np.minimum(cells, 1) * (cells > LEAST_FIRMNESS), window)
            for date, (cells,) in found.items()
        }

    def verdicts(self, window: Window) -> dict[int, np.ndarray]:
        """With a share of haze for each band of the series: the others' mean if it was not seen."""
        found = self.blended("verdict", range(len(self.series.dates)), window)
        for date, planes in found.items() if self.optics else ():
            haze = planes[2:].mean(0, keepdims=True).repeat(self.series.channels.shape[1], 0)
            haze[self.optics.bands] = planes[2:]  # type: ignore[union-attr]
            found[date] = (np.concatenate([planes[:2], haze]) * BYTE + 0.5).astype(np.uint8)
        return found

    def _suspects(self, date: int, window: Window) -> np.ndarray | None:
        """Where the date's values are taken for cloud, haze or shadow, if anywhere."""
        found = self.firmness([date], window)
        return found[date] > 0 if found else None

    def clearness(self, date: int, window: Window) -> np.ndarray:
        found = self.blended("verdict", [date], window)
        return _by_pixel(found[date][0].clip(0, 1), window) if found else np.ones(window.shape)


def _cell_means(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the cells that are known. A gap in some bands alone is no sign of cloud, so it is closed."""
    lacking = np.isnan(values)
    alike = (lacking == lacking[:, :1]).all()
    shares = pooled(~lacking[:, :1] if alike else ~lacking, CELL)
    np.copyto(values, 0, where=lacking)
    means, shown = pooled(values, CELL) / (shares + TINY), shares > 0
    known = shown.any(1) & shown.any((2, 3)).all(1)[:, None, None]
    return means if alike else spread_into_holes(means, shown), known


def _cells_of(window: Window) -> Window:
    top, left, bottom, right = window
    return Window(top // CELL, left // CELL, -(-bottom // CELL), -(-right // CELL))


def _by_pixel(cells: np.ndarray, window: Window) -> np.ndarray:
    top, left = window.top % CELL, window.left % CELL
    rows, columns = window.shape
    return enlarged(cells, CELL, (top + rows, left + columns))[top:, left:]
