"""The local direction of the ground, as a diffusion that is stronger along edges than across them.

A spline under that diffusion carries valleys, roads and field edges on through a void.
"""

from __future__ import annotations

import numpy as np

from ...kernels.protocol import Kernels
from ...planes import ramp

# Where the direction is all one way, the diffusion along it is about five times that across.
SOFTNESS = 1.08
# The structure tensor is worked out for cells of this many pixels a side.
TENSOR_CELL = 2
# Slopes are taken after a blur of this many pixels, less their mean over that many reaches.
SLOPE_SIGMA, HILLSIDE_REACH = 0.7, 1.5
# The middle of a wide void takes its direction from this many reaches away, which count that much.
FAR_REACH, FAR_WEIGHT = 2.5, np.float32(0.05)


def diffusion_tensor(
    image: np.ndarray, known: np.ndarray, reach: float, filled_weight: float, kernels: Kernels
) -> np.ndarray:
    """Returns the weights down, mixed and across, as (3, rows, columns), with a determinant of 1.

    `image` is complete and `known` flags its observed values; both are (rows, columns, channels).
    Slopes count up to about `reach` pixels away, and those of filled values by `filled_weight`.
    """
    planes, blur = kernels.blur(np.moveaxis(image, 2, 0), SLOPE_SIGMA), kernels.blur
    seen = np.moveaxis(known, 2, 0)
    seen = seen[:1] if (seen == seen[:1]).all() else seen
    weights = np.maximum(ramp(blur(seen, 1), 0.75, 0.95), np.float32(filled_weight))
    slopes = np.array(np.gradient(planes, axis=(1, 2)))
    shares, cells = kernels.halved(weights), kernels.halved(slopes * weights)
    # A hillside's own slope is no edge.
    usual = blur(cells, HILLSIDE_REACH * reach / TENSOR_CELL) / (
        blur(shares, HILLSIDE_REACH * reach / TENSOR_CELL) + np.float32(1e-6)
    )
    down, across = slopes - kernels.doubled(usual)[..., : image.shape[0], : image.shape[1]]
    products = np.array(
        [(a * b * weights).sum(0) for a, b in ((down, down), (down, across), (across, across))]
    )
    products = kernels.halved(products)
    tensor = blur(products, reach / TENSOR_CELL) + FAR_WEIGHT * blur(
        products, FAR_REACH * reach / TENSOR_CELL
    )
    tensor /= tensor[0] + tensor[2] + np.float32(1e-20)
    skew, mixed = tensor[0] - tensor[2], 2 * tensor[1]
    coherence = np.minimum(np.hypot(skew, mixed), 1) + np.float32(1e-9)
    ratio = ((np.float32(SOFTNESS) + coherence) / (np.float32(SOFTNESS) - coherence)) ** np.float32(
        0.5
    )
    mean, half = (ratio + 1 / ratio) / 2, (ratio - 1 / ratio) / (2 * coherence)
    diffusion = np.array([mean - half * skew, -half * mixed, mean + half * skew])
    return kernels.doubled(diffusion)[..., : image.shape[0], : image.shape[1]]
