"""Cloud where no other date shows the ground, such as in a lone reference under the input's gap.

It has nothing to be compared with but its own date's clear ground. Land beside water is brighter
too, but only cloud and snow add about as much to each of the first bands.
"""

import numpy as np
from scipy import ndimage

COMPARED_BANDS, FEWEST_CLEAR = 3, 100
# A core is brighter than nearly all clear ground by this many times that ground's range, and its
# least rise is this share of its greatest. Sand beside water reaches about 0.55.
CORE_RANGES, WHITENESS = 1.0, 0.7
# A cloud's thin edge reaches this many cells beyond what is brighter than the ground.
THIN_EDGE = 3


def white_patches(
    values: np.ndarray, lone: np.ndarray, clear: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Which of the `lone` cells are cloud. Those and `clear` are (dates, rows, columns)."""
    found = np.zeros_like(lone)
    for date in np.flatnonzero(lone.any((1, 2))) if len(units) >= COMPARED_BANDS else ():
        if np.count_nonzero(clear[date]) < FEWEST_CLEAR:
            continue
        bands = values[date, :COMPARED_BANDS] * units[:COMPARED_BANDS, None, None]
        low, middle, high = np.quantile(bands[:, clear[date]], (0.02, 0.5, 0.95), 1)[
            ..., None, None
        ]
        rises = bands - middle
        cores = (bands > high + CORE_RANGES * (high - low)).all(0) & lone[date]
        cores = ndimage.minimum_filter(cores & (rises.min(0) > WHITENESS * rises.max(0)), 3)
        if cores.any():
            clouds = ndimage.binary_propagation(cores, mask=(bands > high).all(0) & lone[date])
            found[date] = ndimage.maximum_filter(clouds, 2 * THIN_EDGE + 1)
    return found
