"""How far each value of a window is believed, going by the screening's verdict."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..kernels.protocol import Kernels
from ..planes import BYTE, local_mean, ramp

# The spoilings, in tolerances, at which a value counts half: as a witness for other dates; for
# its own, where its haze is taken off first; and for its fine detail, which shows through haze.
WITNESS_SPOILING, OWN_SPOILING, DETAIL_SPOILING = 0.35, 0.8, 4.0
# Haze is taken to be smooth over this many cells.
HAZE_SIGMA = 1.0
# With few dates the network's share of haze runs low where it is unsure. So between these
# clearnesses the rest of the change is put down to haze too, over the number of other dates.
DOUBTFUL = (0.35, 0.85)


class Belief:
    """`verdicts` has, for each screened date, planes of 2x2 cells in bytes: the clearness, the spoiling s
    as s / (1 + s), and each band's share of haze. Weights are (dates, rows, columns)."""

    def __init__(
        self, shown: np.ndarray, verdicts: Mapping[int, np.ndarray], kernels: Kernels
    ) -> None:
        self.verdicts, self.shape, self.kernels = verdicts, shown.shape[1:], kernels
        self.as_witness, self.on_own_date = shown.astype(np.float32), shown.astype(np.float32)
        self.for_detail = shown.astype(np.float32)
        for date, planes in verdicts.items():
            clearness, spoiling = self.by_pixel(planes[:2] / BYTE)
            spoiling = spoiling / np.maximum(1 - spoiling, np.float32(0.01))
            self.as_witness[date] *= np.square(clearness) * _falling(spoiling, WITNESS_SPOILING)
            self.on_own_date[date] *= clearness * _falling(spoiling, OWN_SPOILING)
            self.for_detail[date] *= _falling(spoiling, DETAIL_SPOILING)

    def haze(self, date: int, change: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The air's part of a date's departure from its prior: (bands, rows, columns)."""
        if date not in self.verdicts:
            return np.zeros_like(change)
        weights = (self.on_own_date[date] + np.float32(1e-4)) * known
        shares = self.kernels.halved(weights)
        cells = self.kernels.halved(change * weights) / (shares + np.float32(1e-12))
        smooth = local_mean(cells, shares, HAZE_SIGMA, self.kernels.blur)
        planes = self.verdicts[date] / BYTE
        doubt = (1 - ramp(planes[0], *DOUBTFUL)) / np.float32(max(len(self.verdicts) - 1, 1))
        return self.by_pixel((planes[2:] + doubt * (1 - planes[2:])) * smooth)

    def by_pixel(self, cells: np.ndarray) -> np.ndarray:
        return self.kernels.doubled(cells)[..., : self.shape[0], : self.shape[1]]


def _falling(spoiling: np.ndarray, half: float) -> np.ndarray:
    return 1 / (1 + np.square(np.square(spoiling / np.float32(half))))
