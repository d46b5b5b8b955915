"""Cuts a scene into overlapping tiles, solves one, and blends their results."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InpaintError
from ..options import Options
from ..runtime import Runtime
from ..scene import Tile, Window
from ..tuning.calibration import Calibration
from ..tuning.uncertainty import DEPTH, describe_gaps

# Context read around a tile, and the width over which a tile fades into the next, in pixels.
MARGIN, FEATHER = 32, 16
LARGEST_SIDE, SIDE_STEP = 512, 32
# Measured peaks while one tile is solved.
BYTES_PER_VALUE, BYTES_PER_PIXEL = 82, 300
# A value that no channel saw, this many pixels from a known one, had nothing to guide it.
UNGUIDED_DEPTH = 16


@dataclass(frozen=True)
class TileGrid:
    """A tile keeps its cell and FEATHER pixels more, below and to the right. So a cell of the
    result draws on its own tile and on those above and to the left."""

    extent: Window
    side: int
    workers: int

    @property
    def cells(self) -> list[Window]:
        return self.extent.cells(self.side, self.side)

    def kept(self, cell: Window) -> Window:
        wider = cell._replace(bottom=cell.bottom + FEATHER, right=cell.right + FEATHER)
        return wider.overlap(self.extent)

    def context(self, cell: Window) -> Window:
        return self.kept(cell).grown(MARGIN).overlap(self.extent)

    def sources(self, cell: Window) -> list[Window]:
        above = Window(cell.top - self.side, cell.left - self.side, cell.bottom, cell.right)
        return above.overlap(self.extent).cells(self.side, self.side)

    def weights(self, cell: Window) -> np.ndarray:
        """Over the kept window. Those of all tiles add up to 1."""
        ramps = []
        for part in self.kept(cell).slices:
            place = np.arange(part.stop - part.start, dtype=np.float32) + 0.5
            rising = np.minimum(place / FEATHER, 1) if part.start else 1
            ramps.append(rising * np.minimum((self.side + FEATHER - place) / FEATHER, 1))
        return np.outer(*ramps)


def plan_tiles(extent: Window, channels: int, options: Options) -> TileGrid:
    """The tiles depend on the memory limit and not on the threads, and so does the result."""
    per_pixel = BYTES_PER_PIXEL + BYTES_PER_VALUE * max(channels, 8)
    room, border = options.memory_bytes // per_pixel, 2 * MARGIN + FEATHER
    rows, columns = extent.shape
    side = options.tile_size
    if side is None and rows * columns <= min(room * 3 // 4, LARGEST_SIDE**2):
        side = max(rows, columns)
    if side is None:
        # Room for two tiles being solved, and for those waiting to be.
        largest = np.clip(
            (math.isqrt(room // 3) - border) // SIDE_STEP * SIDE_STEP, 2 * SIDE_STEP, LARGEST_SIDE
        )
        side = (
            math.ceil(max(rows, columns) / math.ceil(max(rows, columns) / largest) / SIDE_STEP)
            * SIDE_STEP
        )
    pixels = min(side + border, rows) * min(side + border, columns)
    if pixels > room and options.tile_size is None:
        raise InpaintError(
            f"One tile of {channels} bands and dates needs about {pixels * per_pixel // 2**20} MB. "
            "Raise the memory limit, or restore fewer bands at a time."
        )
    return TileGrid(extent, side, max(1, int(room / pixels / 1.4)))


class TileResult(NamedTuple):
    """For the kept window, as (target channels, rows, columns): the wanted flags packed into
    bits, and for each of them its scaled value and expected error."""

    wanted: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    unguided: np.ndarray


@dataclass(frozen=True)
class TileTask:
    """All that a worker needs, here or on another machine."""

    tile: Tile
    kept: tuple[slice, slice]
    targets: np.ndarray
    calibration: Calibration
    seed: tuple[int, ...]


def solve_tile(task: TileTask, runtime: Runtime) -> TileResult:
    tile, model = task.tile, task.calibration.errors
    result = task.calibration.method.restore(tile, task.seed, runtime.part(0, 0.95))
    where = np.zeros_like(tile.wanted)
    where[task.kept] = tile.wanted[task.kept]

    def planes(array: np.ndarray) -> np.ndarray:
        return array[task.kept].transpose(2, 0, 1)[task.targets]

    wanted = planes(where)
    errors, unguided = np.full(where.shape, np.nan, np.float32), np.zeros(where.shape, bool)
    if model and wanted.any():
        runtime.check()
        channel, features = describe_gaps(tile, result, where, model.covariances, runtime.kernels)
        errors[where] = model.predict(channel, features)
        unguided[where] = features[DEPTH] > np.log(UNGUIDED_DEPTH)
        unguided &= np.isnan(tile.known).all(2, keepdims=True)
    return TileResult(
        np.packbits(wanted),
        planes(result[0])[wanted],
        planes(errors)[wanted],
        planes(unguided)[wanted],
    )
