"""From the network's verdict on a window's cells to what is replaced."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..kernels.protocol import Kernels
from ..planes import ramp

# Replacing sets in between these chances of being spoilt: high ones on their own, and lower ones
# within this many cells of a mask or of a sure cloud, whose rim they probably are.
ALONE, BESIDE_CLOUD, RIM_CELLS = (0.81, 0.93), (0.37, 0.55), 3
# With no other date to compare with, the network doubts every rim somewhat.
BESIDE_ON_LONE_DATE = (0.65, 0.85)
# Cloud is thick from between these spoilings s, as s / (1 + s).
THICK = (0.88, 0.93)


def with_thick_edges(verdict: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The clearness, lowered beside thick cloud: a corner of it is enough to spoil a cell."""
    thick = ramp(verdict[1], *THICK) * ramp(1 - verdict[0], *ALONE) * known
    return np.minimum(verdict[0], 1 - ndimage.maximum_filter(thick, 3))


def firmness(
    clearness: np.ndarray, echoed: np.ndarray, known: np.ndarray, lone: bool, kernels: Kernels
) -> np.ndarray:
    """From 0, kept as seen, to 1, wholly replaced. It rises gradually, so no outline shows."""
    doubt = (1 - clearness) * (1 - echoed / 2)
    sure = ramp(doubt, *ALONE)
    beside = kernels.blur(ndimage.maximum_filter(np.maximum(sure, ~known), 2 * RIM_CELLS + 1), 1)
    return np.maximum(sure, beside * ramp(doubt, *(BESIDE_ON_LONE_DATE if lone else BESIDE_CLOUD)))
