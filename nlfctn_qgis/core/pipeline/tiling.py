"""Cuts a scene into overlapping tiles that fit the memory limit, and solves one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InpaintError
from ..options import Options
from ..runtime import Runtime
from ..scene import Tile, Window, any_channel
from ..tuning.calibration import Calibration
from ..tuning.uncertainty import DEPTH, describe_gaps
from ..work import FEATHER, MARGIN, Arrays, TileGrid, packed

# At fast effort, and without deep holes, less context does as well.
FAST_MARGIN = 12
# Larger tiles fall out of the cache, and a lone one keeps few cores busy; smaller ones are mostly margin.
LARGEST_SIDE, SIDE_STEP = {"fast": 352, "balanced": 512, "best": 512}, 32
# Measured peaks while one tile is solved.
BYTES_PER_VALUE, BYTES_PER_PIXEL = 82, 300
# A value that no channel saw, this many pixels from a known one, had nothing to guide it.
UNGUIDED_DEPTH = 16


def plan_tiles(extent: Window, channels: int, options: Options, deep: bool = True) -> TileGrid:
    """The tiles depend on the memory limit and not on the threads, and so does the result."""
    margin = FAST_MARGIN if options.effort == "fast" and not deep else MARGIN
    per_pixel = BYTES_PER_PIXEL + BYTES_PER_VALUE * max(channels, 8)
    room, border = options.memory_bytes // per_pixel, 2 * margin + FEATHER
    rows, columns = extent.shape
    side, most = options.tile_size, LARGEST_SIDE[options.effort]
    if side is None and rows * columns <= min(room * 3 // 4, most**2):
        side = max(rows, columns)
    if side is None:
        # Room for two tiles being solved, and for those waiting to be.
        largest = np.clip(
            (math.isqrt(room // 3) - border) // SIDE_STEP * SIDE_STEP, 2 * SIDE_STEP, most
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
    return TileGrid(extent, side, max(1, int(room / pixels / 1.4)), margin=margin)


@dataclass(frozen=True)
class TileTask:
    tile: Tile
    kept: tuple[slice, slice]
    targets: np.ndarray
    calibration: Calibration
    seed: tuple[int, ...]

    def solve(self, runtime: Runtime) -> Arrays:
        """For each target channel with gaps in the kept window: their flags packed into bits,
        and for each of them the scaled value, its expected error, and 1 if nothing guided it."""
        tile, model = self.tile, self.calibration.errors
        result = self.calibration.method.restore(tile, self.seed, runtime.part(0, 0.95))
        where = np.zeros_like(tile.wanted)
        where[self.kept] = tile.wanted[self.kept]
        errors, unguided = np.full(where.shape, np.nan, np.float32), np.zeros(where.shape, bool)
        if model and where.any():
            runtime.check()
            channel, features = describe_gaps(
                tile, result, where, model.covariances, runtime.kernels
            )
            errors[where] = model.predict(channel, features)
            unguided[where] = features[DEPTH] > np.log(UNGUIDED_DEPTH)
            unguided &= ~any_channel(~np.isnan(tile.known))[..., None]
        arrays = {}
        for place in np.flatnonzero(self.targets):
            planes = [each[self.kept][..., place] for each in (where, result[0], errors, unguided)]
            arrays.update(packed(str(place), planes[0], planes[1:]))
        return arrays
