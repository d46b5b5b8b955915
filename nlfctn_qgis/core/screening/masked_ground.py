"""Bright ground that the provider takes for cloud on every date, such as roofs and salt pans."""

from __future__ import annotations

import numpy as np

from ..kernels.protocol import Kernels
from ..planes import TINY, spread_into_holes
from .evidence import tolerance

# The sky is open where this share of the other ground within about that many pixels is unmasked.
OPEN_SHARE, OPEN_SIGMA = 0.9, 4.0
FEWEST_VIEWS = 3


def always_masked(known: np.ndarray, masked: np.ndarray) -> np.ndarray:
    """From flags (dates, rows, columns): the pixels that are masked often, and never known."""
    return ~known.any(0) & (masked.sum(0, dtype=np.int16) >= FEWEST_VIEWS)


def proven_ground(
    values: np.ndarray, known: np.ndarray, masked: np.ndarray, pixels: np.ndarray, kernels: Kernels
) -> np.ndarray:
    """Flags (dates, pixels) among those that are `always_masked`, whose reflectances are `values`,
    (dates, bands, pixels).

    No cloud comes back to the same pixels with the same colour under an otherwise open sky. A fill
    value does, but without the noise that every measurement has.
    """
    others = known.any(0)
    support = kernels.blur(others, OPEN_SIGMA)
    shares = spread_into_holes(kernels.blur(known, OPEN_SIGMA) / (support + TINY), support > 0.01)
    views = masked[:, pixels] & (shares[:, pixels] > OPEN_SHARE)
    counts, ranked = views.sum(0), np.sort(np.where(views[:, None], values, np.inf), 0)
    usual = np.take_along_axis(ranked, (np.maximum(counts - 1, 0) // 2)[None, None], 0)
    usual = np.where(counts > 0, usual, 0).astype(np.float32)
    sizes = np.square((values - usual) / tolerance(usual)).mean(1)
    views &= sizes < 1
    proven = views.sum(0) >= np.maximum(FEWEST_VIEWS, counts / 2)
    measured = (views & (sizes > 0)).any(0) | (np.ptp(usual[0], axis=0) > 0) & (usual[0] < 1).all(0)
    return views & proven & measured
