"""How far each value of a block is weighted as clear ground."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..kernels.protocol import Kernels
from ..planes import TINY, local_mean
from ..screening.screen import Screened

# The contaminations, in tolerances, at which a value counts half: as a reference for other dates;
# for its own, where its haze is taken off first; and for its fine detail, which shows through haze.
AS_REFERENCE, ON_OWN_DATE, FOR_DETAIL = 0.25, 0.45, 4.0
# A date counts half where its bias, in the ground's spreads, is this many times its odds of showing a pixel.
IMPLAUSIBLE_BIAS = 15.0


class Weights:
    """Each kind is (dates, rows, columns). `trust` is each date's, from 0 to 1."""

    def __init__(
        self, values: np.ndarray, screened: Mapping[int, Screened], kernels: Kernels
    ) -> None:
        self.screened, self.shape, self.kernels = screened, values.shape[2:], kernels
        self.as_reference = np.array([~np.isnan(image).all(0) for image in values], np.float32)
        self.on_own_date, self.for_detail = self.as_reference.copy(), self.as_reference.copy()
        for date, verdict in screened.items():
            clear_sky, size = verdict.clear_sky, verdict.contamination
            clear_sky, size = self.by_pixel(np.array([clear_sky, size / (1 + size)]))
            size = np.square(np.square(size / (1 + np.float32(1e-4) - size)))
            self.as_reference[date] *= np.square(clear_sky) / (1 + size / AS_REFERENCE**4)
            self.on_own_date[date] *= clear_sky / (1 + size / ON_OWN_DATE**4)
            self.for_detail[date] /= 1 + size / FOR_DETAIL**4
        self.trust = self._trust(values) if screened else np.ones(len(values), np.float32)
        self.as_reference *= self.trust[:, None, None]

    def _trust(self, values: np.ndarray) -> np.ndarray:
        """A few pixels that are unlike every clearer date there are more likely a cloud that
        passed for ground than a change. The more of the block they cover, the more they may differ."""
        step, count = 1 + max(self.shape) // 64, len(values)
        weights = self.on_own_date[:, ::step, ::step].reshape(count, -1)
        sample = np.nan_to_num(values[..., ::step, ::step]).reshape(count, -1, weights.shape[1])
        common, shares = weights @ weights.T, weights.sum(1) / (weights.max(0).sum() + TINY)
        sums = (sample * weights[:, None]) @ weights.T
        biases = np.square(sums - sums.transpose(2, 1, 0)).mean(1) / np.square(common + TINY)
        clearer = (shares > shares[:, None]) & (2 * common > weights.sum(1, keepdims=True) * shares)
        bias = np.where(clearer, biases, np.inf).min(1)
        rarity = np.square(1 - shares) / (np.square(shares) + TINY)
        bias = np.where(np.isfinite(bias), bias, 0) / IMPLAUSIBLE_BIAS**2
        return (1 / (1 + bias * rarity)).astype(np.float32)

    def haze(self, date: int, change: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The air's part of a date's departure from its prior: (bands, rows, columns)."""
        if date not in self.screened:
            return np.zeros_like(change)
        verdict, weights = self.screened[date], (self.on_own_date[date] + np.float32(1e-4)) * known
        shares = self.kernels.halved(weights)
        cells = self.kernels.halved(change * weights) / (shares + TINY)
        smooth = local_mean(cells, shares, 1, self.kernels.blur)
        return self.by_pixel(verdict.haze * smooth)

    def by_pixel(self, cells: np.ndarray) -> np.ndarray:
        return self.kernels.doubled(cells)[..., : self.shape[0], : self.shape[1]]
