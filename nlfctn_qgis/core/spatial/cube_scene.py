"""A window of a cube as the fill in space reads it, channel by channel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..cube import Cube, Image
from ..planes import with_overshoot
from ..scene import Window
from .survey import Survey


@dataclass(frozen=True)
class CubeScene:
    """A `Scene` of some `dates` in one `window` of a cube, whose images come from `read_image`."""

    cube: Cube
    dates: Sequence[int]
    window: Window
    read_image: Callable[[int, Window], Image]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return *self.window.shape, len(self.cube.bands), len(self.dates)

    def channels_of(self, date: int) -> np.ndarray:
        return np.arange(len(self.cube.bands)) * len(self.dates) + self.dates.index(date)

    def local(self, window: Window) -> Window:
        """Returns the place in the scene of a window of the cube."""
        return window.moved(-self.window.top, -self.window.left)

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.empty((len(channels), *window.shape))
        wanted = np.empty(values.shape, bool)
        bands, places = np.divmod(channels, len(self.dates))
        for place in np.unique(places).tolist():
            image = self.read_image(self.dates[place], window.moved(*self.window[:2]))
            unknown, gaps = ~image.known, image.gaps
            for row in np.flatnonzero(places == place):
                own = min(bands[row], len(gaps) - 1)
                values[row], wanted[row] = image.values[bands[row]], gaps[own]
                np.putmask(values[row], unknown[own], np.nan)
        return values, wanted

    def limits(self, survey: Survey) -> np.ndarray:
        """Returns what a fill may reach, going by all dates: (2, channels), NaN if unknown."""
        limits = np.full((2, *self.shape[2:]), np.nan)
        alike = ~self.cube.foreign[list(self.dates)]
        if alike.sum() > 1:
            scales, offsets = self.cube.units[np.compress(alike, self.dates)].T
            stored = np.reshape([survey.lowest, survey.highest], limits.shape)[..., alike]
            physical = stored * scales + offsets
            ends = np.fmin.reduce(physical, (0, 2)), np.fmax.reduce(physical, (0, 2))
            allowed = np.transpose(list(map(with_overshoot, *ends)))[..., None]
            limits[..., alike] = np.sort((allowed - offsets) / scales, 0)
        return limits.reshape(2, -1)
