"""From the network's verdict on one date's cells to what is replaced."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..kernels.protocol import Kernels
from ..prepare.planes import ramp

# Replacing sets in between these chances of being spoilt: high ones on their own, and lower ones
# within this many cells of a mask or of a sure cloud, whose rim they probably are.
ALONE, BESIDE_CLOUD, RIM_CELLS = (0.82, 0.94), (0.3, 0.55), 3


def firmness(verdict: np.ndarray, known: np.ndarray, kernels: Kernels) -> np.ndarray:
    """From 0, kept as seen, to 1, wholly replaced. It rises gradually, so no outline shows."""
    doubt = 1 - verdict[0]
    sure = ramp(doubt, *ALONE)
    beside = kernels.blur(ndimage.maximum_filter(np.maximum(sure, ~known), 2 * RIM_CELLS + 1), 1)
    return np.maximum(sure, beside * ramp(doubt, *BESIDE_CLOUD))
