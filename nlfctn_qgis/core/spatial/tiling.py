"""Cuts a scene into overlapping tiles, and solves one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..blocks import Lattice
from ..options import DEFAULT_MEMORY_MB, Options
from ..runtime import Runtime
from ..scene import Tile, Window, any_channel
from ..work.blending import shortened
from ..work.pieces import Arrays
from .tuning.calibration import Calibration
from .tuning.uncertainty import DEPTH, describe_gaps

# Context read around a tile, and the width over which a tile fades into the next, in pixels. At
# fast effort, and without deep holes, less context does as well.
MARGIN, FAST_MARGIN, OVERLAP = 32, 12, 16
# Larger tiles fall out of the cache, and a lone one keeps few cores busy; smaller ones are mostly margin.
LARGEST_SIDE, SMALLEST_SIDE = {"fast": 352, "balanced": 512, "best": 512}, 64
# Measured peaks while one tile is solved.
BYTES_PER_VALUE, BYTES_PER_PIXEL = 82, 300
# A value that no channel saw, this many pixels from a known one, had nothing to guide it.
UNGUIDED_DEPTH = 16


def bytes_per_pixel(channels: int) -> int:
    return BYTES_PER_PIXEL + BYTES_PER_VALUE * max(channels, 8)


def plan_tiles(
    extent: Window, channels: int, options: Options, deep: bool = True
) -> tuple[Lattice, int]:
    """And their margin. They are sized for the default memory, so that the limit changes no value."""
    margin = FAST_MARGIN if options.effort == "fast" and not deep else MARGIN
    room, longest = DEFAULT_MEMORY_MB * 2**20 // bytes_per_pixel(channels), max(extent.shape)
    side, most = options.tile_size, LARGEST_SIDE[options.effort]
    if side is None and math.prod(extent.shape) <= min(room * 3 // 4, most**2):
        side = longest
    if side is None:
        # Room for two tiles being solved, and for those waiting to be.
        largest = np.clip(math.isqrt(room // 3) - 2 * margin - OVERLAP, SMALLEST_SIDE, most)
        side = math.ceil(longest / math.ceil(longest / largest))
    return Lattice(extent, (0, 0), side, OVERLAP), margin


@dataclass(frozen=True)
class TileTask:
    tile: Tile
    kept: tuple[slice, slice]
    targets: np.ndarray
    calibration: Calibration
    seed: tuple[int, ...]

    def solve(self, runtime: Runtime) -> Arrays:
        """For each target channel with gaps in the kept window: its scaled values, their expected
        errors, and where nothing guided them."""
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
        for place in np.flatnonzero(self.targets & where.any((0, 1))):
            gaps, values, sizes, blind = (
                np.ascontiguousarray(each[(*self.kept, place)][None])
                for each in (where, result[0], errors, unguided)
            )
            arrays[f"values_{place}"] = values
            arrays[f"errors_{place}"] = shortened(np.where(gaps, sizes, np.float32(0)))
            if blind.any():
                arrays[f"unguided_{place}"] = blind[0]
        return arrays
