"""Synthetic gaps, for trying a filler where the truth is known."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .errors import InpaintError
from .scene import Window

PATTERNS = ("random", "dead_lines", "stripes", "clouds")
# Landsat 7's stripes repeat every 32 lines, and lie about 8 degrees off the rows of a map grid.
STRIPE_PERIOD, STRIPE_SLOPE = 32, 0.14
LARGEST_CLOUD = 400


class GapPattern:
    """Hides the share `rate` of an image's values. Any window gives the same gaps as the whole."""

    def __init__(self, pattern: str, rate: float, seed: int, shape: tuple[int, int]) -> None:
        if pattern not in PATTERNS:
            raise InpaintError(f"Unknown pattern {pattern!r}. Use one of: {', '.join(PATTERNS)}.")
        if not 0 <= rate <= 1:
            raise InpaintError(
                f"The rate is {rate}. Use a share from 0 to 1, such as 0.2 for 20 %."
            )
        self.pattern, self.rate, self.seed, self.shape = pattern, rate, seed, shape
        rng = np.random.default_rng(seed)
        self.phase = rng.uniform(0, STRIPE_PERIOD)
        if pattern == "clouds":
            self.cell = max(1, min(max(shape) / 5, LARGEST_CLOUD) / 16)
            grid = [int(size / self.cell) + 2 for size in shape]
            self.noise = sum(
                sigma**2 * ndimage.gaussian_filter(rng.standard_normal(grid), sigma)
                for sigma in (1.5, 3, 6)
            )
            sample = [np.arange(0, size, 1 + size // 700) for size in shape]
            self.threshold = np.quantile(self._cloudiness(*sample), rate) if rate else -np.inf

    @property
    def differs_by_band(self) -> bool:
        return self.pattern in ("random", "dead_lines")

    def gaps(self, window: Window, band: int) -> np.ndarray:
        rows, columns = (np.arange(part.start, part.stop) for part in window.slices)
        if self.pattern == "clouds":
            return self._cloudiness(rows, columns) <= self.threshold
        if self.pattern == "stripes":
            place = (rows[:, None] - STRIPE_SLOPE * columns + self.phase) % STRIPE_PERIOD
            return place < self.rate * STRIPE_PERIOD
        if self.pattern == "dead_lines":
            order = np.random.default_rng((self.seed, band)).permutation(self.shape[1])
            return np.broadcast_to(order[columns] < round(self.rate * self.shape[1]), window.shape)
        lines = (np.random.default_rng((self.seed, band, row)).random(window.right) for row in rows)
        return np.array([line[window.left :] < self.rate for line in lines])

    def _cloudiness(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        places = np.meshgrid(rows / self.cell, columns / self.cell, indexing="ij")
        return ndimage.map_coordinates(self.noise, places, order=1)
