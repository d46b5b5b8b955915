"""One pass over a scene, for its counts, its ranges and a small overview."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..fctn.gap_kinds import HOLES, SCATTERED, GapKind
from ..runtime import Runtime
from ..scene import Scene, Window

# The overview holds at most this many cells, and this many cells x channels.
OVERVIEW_CELLS, OVERVIEW_VALUES = 384**2, 4_000_000
SMALLEST_CELL = 4
# Limits on memory: the values in the sample, and those read at once.
SAMPLE_VALUES = 3_000_000
READ_VALUES = 2_000_000


@dataclass(frozen=True)
class Survey:
    """`means`, `known` and `wanted` are (channels, cell rows, cell columns); the last two count
    pixels. `sample` is (channels, pixels) of evenly spread values, NaN where not known.
    `paired` counts the known values whose neighbour to the right or below is known too.
    """

    shape: tuple[int, int, int, int]
    cell: int
    means: np.ndarray
    known: np.ndarray
    wanted: np.ndarray
    sample: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    paired: np.ndarray

    @property
    def extent(self) -> Window:
        return Window(0, 0, self.shape[0], self.shape[1])

    @cached_property
    def known_counts(self) -> np.ndarray:
        return self.known.sum((1, 2), dtype=np.int64)

    @cached_property
    def wanted_counts(self) -> np.ndarray:
        return self.wanted.sum((1, 2), dtype=np.int64)

    def cells_of(self, window: Window) -> tuple[slice, slice]:
        return (
            slice(window.top // self.cell, -(-window.bottom // self.cell)),
            slice(window.left // self.cell, -(-window.right // self.cell)),
        )

    def gap_kind(self, channels: np.ndarray) -> GapKind:
        gappy = channels[self.wanted_counts[channels] > 0]
        return SCATTERED if self.is_scattered(gappy) else HOLES

    def is_scattered(self, channels: np.ndarray) -> bool:
        """Whether most of their known values stand alone."""
        return bool(self.paired[channels].sum() < self.known_counts[channels].sum() / 2)


def survey_scene(scene: Scene, runtime: Runtime) -> Survey:
    rows, columns, bands, dates = scene.shape
    count = bands * dates
    cells = max(64, min(OVERVIEW_CELLS, OVERVIEW_VALUES // count))
    cell = max(SMALLEST_CELL, math.ceil(math.sqrt(rows * columns / cells)))
    side = max(1, 512 // cell) * cell
    # An odd step does not fall in with the period of stripes or blocks as easily.
    step = (
        int(
            rows
            * columns
            / max(min(4096, 10 * SAMPLE_VALUES // count), min(SAMPLE_VALUES // count, 100_000))
        )
        | 1
    )
    grid = (count, -(-rows // cell), -(-columns // cell))
    means, known, wanted = np.zeros(grid), np.zeros(grid, np.int32), np.zeros(grid, np.int32)
    lowest, highest, paired = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count)
    samples: list[list[np.ndarray]] = [[] for _ in range(count)]
    batch = max(1, READ_VALUES // (min(side, rows) * min(side, columns)))
    by_date = np.arange(count).reshape(bands, dates).T.ravel()
    pieces = [
        (window, by_date[first : first + batch])
        for window in Window(0, 0, rows, columns).cells(side, side)
        for first in range(0, len(by_date), batch)
    ]

    def summarise(piece: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, ...]:
        values, gaps = piece
        seen, flat = ~np.isnan(values), values.reshape(len(values), -1)
        sample, low, high = flat[:, ::step].copy(), np.fmin.reduce(flat, 1), np.fmax.reduce(flat, 1)
        np.putmask(values, ~seen, 0)
        sums = (_cell_sums(array, cell) for array in (values, seen, gaps))
        return (*sums, sample, low, high, _paired(seen))

    summaries = runtime.map(summarise, (scene.read(*piece) for piece in pieces))
    for number, ((window, channels), summary) in enumerate(zip(pieces, summaries)):
        sums, seen, gaps, sample, low, high, pairs = summary
        top, left = window.top // cell, window.left // cell
        place = np.s_[channels, top : top + sums.shape[1], left : left + sums.shape[2]]
        means[place], known[place], wanted[place] = sums / np.maximum(seen, 1), seen, gaps
        lowest[channels] = np.fmin(lowest[channels], low)
        highest[channels] = np.fmax(highest[channels], high)
        paired[channels] += pairs
        for channel, values in zip(channels, sample):
            samples[channel].append(values)
        runtime.report(number / len(pieces))
    means[known == 0] = np.nan
    sample = np.array([np.concatenate(parts) for parts in samples])
    return Survey(scene.shape, cell, means, known, wanted, sample, lowest, highest, paired)


def _cell_sums(planes: np.ndarray, cell: int) -> np.ndarray:
    count, rows, columns = planes.shape
    if rows % cell or columns % cell:
        planes = np.pad(planes, ((0, 0), (0, -rows % cell), (0, -columns % cell)))
    kind = np.int32 if planes.dtype == bool else np.float64
    lines = planes.reshape(count, -1, cell, planes.shape[2]).sum(2, dtype=kind)
    # NumPy is slow to sum along a short last axis.
    return reduce(np.add, (lines[..., column::cell] for column in range(cell)))


def _paired(seen: np.ndarray) -> np.ndarray:
    """Averaged over the two directions. A value at the edge counts as paired."""
    counts = []
    for plane in seen:
        down = np.count_nonzero(plane[1:] & plane[:-1]) + np.count_nonzero(plane[-1])
        across = np.count_nonzero(plane[:, 1:] & plane[:, :-1]) + np.count_nonzero(plane[:, -1])
        counts.append((down + across) / 2)
    return np.array(counts)
