"""The windows at full resolution that an interpretation rests on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cube import Cube
from ..runtime import Runtime
from ..scene import Window

# The windows hold about this many values in all. They are squares between these sides.
SAMPLE_VALUES, SMALLEST_SIDE, LARGEST_SIDE = 2_000_000, 16, 128
FEWEST_WINDOWS, MOST_WINDOWS = 4, 40
# Statistics of one band of one date take up to this many of its values.
MOST_PIXELS = 60_000
# Steps of these shares of the rows and the columns cover a raster evenly, whatever their number.
_STEPS = np.array([0.7548776662, 0.5698402910])


def sample_windows(extent: Window, channels: int) -> list[Window]:
    """Returns windows of one shape. They depend on the data's extent, and not on the area."""
    if math.prod(extent.shape) * channels <= SAMPLE_VALUES:
        return [extent]
    side = math.isqrt(SAMPLE_VALUES // (FEWEST_WINDOWS * channels))
    shape = np.minimum(extent.shape, np.clip(side, SMALLEST_SIDE, LARGEST_SIDE))
    count = np.clip(SAMPLE_VALUES // (shape.prod() * channels), 1, MOST_WINDOWS)
    shares = (0.5 + np.arange(count)[:, None] * _STEPS) % 1
    corners = np.unique((shares * (extent.shape - shape)).astype(int), axis=0)
    return [Window(*corner.tolist(), *(corner + shape).tolist()) for corner in corners]


@dataclass(frozen=True)
class Sample:
    """`values` is (dates, bands, windows, rows, columns) as stored, NaN where they are not known,
    and `gaps` flags those that are to be filled. Its dates are the cube's `dates`."""

    dates: Sequence[int]
    values: np.ndarray
    gaps: np.ndarray
    is_bytes: bool

    @cached_property
    def pixels(self) -> np.ndarray:
        """Evenly spread values, as (dates, bands, pixels)."""
        flat = self.values.reshape(*self.values.shape[:2], math.prod(self.values.shape[2:]))
        # An odd step does not fall in with the period of stripes as easily.
        return flat[..., :: (flat.shape[2] // MOST_PIXELS) | 1]

    def physical(self, units: np.ndarray) -> np.ndarray:
        """Returns `pixels` in physical units. `units` has those of all the cube's dates."""
        own = units[list(self.dates)]
        return self.pixels * own[..., :1] + own[..., 1:]


def take_sample(cube: Cube, dates: Sequence[int], runtime: Runtime) -> Sample:
    bands = len(cube.bands)
    windows = sample_windows(cube.extent, max(len(dates), 1) * bands)
    values = np.full((len(dates), bands, len(windows), *windows[0].shape), np.nan)
    gaps, sizes = np.zeros(values.shape, bool), set()
    for place, date in enumerate(dates):
        for number, window in enumerate(windows):
            runtime.check()
            image = cube.read(date, window)
            np.copyto(values[place, :, number], image.values, where=image.known)
            gaps[place, :, number] = image.gaps
            if not cube.references[date]:
                sizes.add(image.values.dtype.itemsize)
    return Sample(dates, values, gaps, sizes == {1})
