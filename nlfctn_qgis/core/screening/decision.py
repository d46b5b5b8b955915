"""From the network's verdict on a window's cells to what is replaced."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..kernels.protocol import Kernels
from ..planes import ramp

# Replacing sets in between these probabilities of contamination: high ones on their own, and lower
# ones within this many cells of a mask or of a sure cloud, whose rim they probably are.
ALONE, BESIDE_CLOUD, RIM_CELLS = (0.81, 0.93), (0.42, 0.64), 3
# Cloud is thick from this contamination on, in tolerances.
THICK = 10.0
# Clear ground on one side in time confirms a date half-way at this weight.
HALF_SUPPORT = 0.001


def with_thick_edges(
    clear_sky: np.ndarray, contamination: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """The clear-sky probability, lowered beside thick cloud: a corner of it contaminates a cell."""
    thick = ramp(contamination, THICK / 2, THICK) * ramp(1 - clear_sky, *ALONE) * known
    return np.minimum(clear_sky, 1 - ndimage.maximum_filter(thick, 3))


def unconfirmed(support: np.ndarray) -> np.ndarray:
    """From 0 to 1: how far a change there could be one that lasts, for all that the dates show."""
    return HALF_SUPPORT / (HALF_SUPPORT + support)


def blend_weights(
    clear_sky: np.ndarray, known: np.ndarray, lone: bool, kernels: Kernels
) -> np.ndarray:
    """From 0, kept as seen, to 1, wholly replaced. It rises gradually, so no outline shows.
    With no other clear date the network doubts every rim somewhat, so a `lone` date needs more."""
    doubt = 1 - clear_sky
    sure = ramp(doubt, *ALONE)
    beside = kernels.blur(ndimage.maximum_filter(np.maximum(sure, ~known), 2 * RIM_CELLS + 1), 1)
    return np.maximum(sure, beside * ramp(doubt ** (1 + lone), *BESIDE_CLOUD))
