"""Pieces of work: the grid that cuts them, and where their results are kept."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .runtime import Runtime
from .scene import Window

# Context read around a tile, and the width over which a tile fades into the next, in pixels.
MARGIN, FEATHER = 32, 16
Arrays = Mapping[str, np.ndarray]


class Task(Protocol):
    """All that a worker needs, here or on another machine."""

    def solve(self, runtime: Runtime) -> Arrays: ...


class Piece(NamedTuple):
    """`make` reads the task's data, so it is called only when there is room for it."""

    key: str
    make: Callable[[], Task]
    cost: float = 1.0


class TileStore(Protocol):
    """Keeps finished pieces. A dict will do; a store on disk lets a run carry on later."""

    def __contains__(self, key: str, /) -> bool: ...

    def __getitem__(self, key: str, /) -> Arrays: ...

    def __setitem__(self, key: str, result: Arrays, /) -> None: ...


class Completer(Protocol):
    def __call__(
        self, pieces: Sequence[Piece], store: TileStore, workers: int, runtime: Runtime
    ) -> None:
        """Solve the pieces that the store lacks, with at most `workers` in memory here."""


def piece_key(name: str, cell: Window) -> str:
    return f"{name}_row{cell.top}_column{cell.left}"


@dataclass(frozen=True)
class TileGrid:
    """A tile keeps its cell and `feather` pixels more, below and to the right. So a cell of the
    result draws on its own tile and on those above and to the left."""

    extent: Window
    side: int
    workers: int
    feather: int = FEATHER
    margin: int = MARGIN

    @property
    def cells(self) -> list[Window]:
        return self.extent.cells(self.side, self.side)

    def kept(self, cell: Window) -> Window:
        wider = cell._replace(bottom=cell.bottom + self.feather, right=cell.right + self.feather)
        return wider.overlap(self.extent)

    def context(self, cell: Window) -> Window:
        return self.kept(cell).grown(self.margin).overlap(self.extent)

    def sources(self, window: Window) -> list[Window]:
        """The cells whose tiles keep any part of a window."""
        top, left = (max(0, edge - self.feather) // self.side * self.side for edge in window[:2])
        bottom, right = (-(-edge // self.side) * self.side for edge in window[2:])
        return Window(top, left, bottom, right).overlap(self.extent).cells(self.side, self.side)

    def weights(self, cell: Window) -> np.ndarray:
        """Over the kept window. Those of all tiles add up to 1."""
        ramps = []
        for part in self.kept(cell).slices:
            place = np.arange(part.stop - part.start, dtype=np.float32) + 0.5
            rising = np.minimum(place / self.feather, 1) if part.start else 1
            ramps.append(rising * np.minimum((self.side + self.feather - place) / self.feather, 1))
        return np.outer(*ramps)

    def blend(
        self, store: TileStore, name: str, entries: Sequence[str], window: Window, layers: int
    ) -> dict[str, np.ndarray]:
        """Each of the `packed` entries that has values in the window, as the weighted mean of
        its tiles: (layers, rows, columns), NaN where there is none."""
        sums: dict[str, np.ndarray] = {}
        for source in self.sources(window):
            if piece_key(name, source) not in store:
                continue
            arrays, bits = store[piece_key(name, source)], np.empty(0)
            for entry in entries:
                if f"where_{entry}" not in arrays:
                    continue
                # A date's bands mostly have the same gaps.
                earlier, bits = bits, arrays[f"where_{entry}"]
                if not np.array_equal(earlier, bits):
                    taken, places, shares = self._landing(source, window, bits)
                if len(places):
                    if entry not in sums:
                        sums[entry] = np.zeros((layers + 1, *window.shape), np.float32)
                    values = arrays[f"values_{entry}"].compress(taken, 1)
                    for total, part in zip(sums[entry], (*values, 1)):
                        total.ravel()[places] += shares * part
        for total in sums.values():
            total[-1][total[-1] == 0] = np.nan
            total[:-1] /= total[-1]
        return {entry: total[:-1] for entry, total in sums.items()}

    def _landing(self, cell: Window, window: Window, bits: np.ndarray) -> tuple[np.ndarray, ...]:
        """Which of a tile's packed values lie in a window, their flat places there, and weights."""
        kept = self.kept(cell)
        inside = np.zeros(kept.shape, bool)
        inside[kept.overlap(window).within(kept)] = True
        where = np.unpackbits(bits, count=inside.size).view(bool)
        rows, columns = np.divmod(np.flatnonzero(where & inside.ravel()), kept.shape[1])
        places = (
            (rows + kept.top - window.top) * window.shape[1] + columns + kept.left - window.left
        )
        return inside.ravel()[where], places, self.weights(cell)[rows, columns]


def packed(entry: str, where: np.ndarray, layers: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """The values of some planes at the pixels `where`, for a store."""
    if not where.any():
        return {}
    values = np.array([layer[where] for layer in layers], np.float32)
    return {f"where_{entry}": np.packbits(where), f"values_{entry}": values}
