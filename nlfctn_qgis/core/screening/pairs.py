"""With two dates, what they differ by could be either's cloud. This decides whose it is.

Cloud adds broad contrast and no fine detail, while a change of season or units moves both alike.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..prepare.planes import TINY, local_mean

# A date is the cloudier if its broad contrast over its fine detail is this many times the other's.
# Clear pairs of real dates reached 1.5.
CLOUDIER = 1.7
# A date is the clearer too if each of its bands is darker by this many deviations of the ground.
DARKER = 1.5
FEWEST_CELLS = 100
# On a cloudy date, ground that the other does not show is cloud if it lies this share of their
# range beyond its clear values. Such a cloud's edge reaches that many cells further.
BEYOND, EDGE = 0.15, 3


def blame(values: np.ndarray, cells: np.ndarray) -> tuple[int | None, int | None]:
    """The date that is surely the cloudier at `cells`, and the one that is surely the clearer."""
    if np.count_nonzero(cells) < FEWEST_CELLS:
        return None, None
    broad = local_mean(values, cells, 2)[..., cells]
    fine = np.median(np.abs(values - local_mean(values, cells, 0.7))[..., cells], 2)
    contrast = broad.std(2) + TINY
    cloudiness = np.log(contrast / (fine + 1e-3 * contrast.min(0))).mean(1)
    if np.ptp(cloudiness) > np.log(CLOUDIER):
        return int(cloudiness.argmax()), int(cloudiness.argmin())
    rises = np.median(broad[1] - broad[0], 1) / contrast.min(0)
    if len(rises) > 2 and (rises * np.sign(rises[0])).min() > DARKER:
        return None, int(rises[0] < 0)
    return None, None


def unsafe_cells(values: np.ndarray, date: int, lone: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Of a cloudy date's `lone` cells, those that should not guide the other.

    That is all, unless the cells that were tested and found `clear` are as clear as the other's.
    """
    if np.count_nonzero(clear) < FEWEST_CELLS or blame(values, clear)[0] == date:
        return lone
    bands = local_mean(values[date], lone | clear, 1)
    low, high = np.quantile(bands[:, clear], (0.01, 0.99), 1)[..., None, None]
    beyond = (np.maximum(low - bands, bands - high) > BEYOND * (high - low)).any(0) & lone
    return ndimage.maximum_filter(ndimage.minimum_filter(beyond, 2), 2 * EDGE + 1)
