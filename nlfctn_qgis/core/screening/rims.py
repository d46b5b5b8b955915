"""The ground that touches a masked cloud. With no other date, it is all that can be doubted."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..prepare.planes import TINY, local_mean, medians, weighted_mean

# A cell is odd if it is this many deviations from the ground that is far from any mask.
ODD_RIM = 2.5
# A cloud's unmasked rim reaches this many cells at most.
RIM_REACH = 6
# Rims are hazy if this many and this share of their cells are odd: so many times more than a little
# off them, and than far from them. Real masks on exact data seldom pass all four.
FEWEST_ODD, LEAST_ODD, OVER_OFF, OVER_FAR = 40, 0.1, 1.8, 2.5
# A lone band, such as a temperature, varies so much by itself that it needs this share.
LEAST_ODD_ALONE = 0.3
# With other dates, this many rings of cells round a mask are compared with as many beyond them.
# A rim begins with residuals this many times as large, which exact masks did not reach, and ends at that.
NARROW_RINGS, NARROW_RIM, RIM_END = 3, 2.0, 1.5


def find_odd_rims(values: np.ndarray, masked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scores of the odd ground that touches its masks, and the
    counts of (odd, all) cells (at the rim, a little off it, far from it), to judge them by."""
    known = ~np.isnan(values).any(0)
    clouds = ndimage.binary_opening(masked, np.ones((3, 3)))
    distance = ndimage.distance_transform_edt(~clouds) if clouds.any() else np.full(known.shape, 99)
    far = known & (distance > RIM_REACH)
    if not clouds.any() or np.count_nonzero(far) < 50:
        return np.zeros(known.shape, np.float32), np.zeros((2, 3))
    values, among = np.where(known, values, 0), np.broadcast_to(far, values.shape)
    values -= medians(values, among)[:, None, None]
    level = (values / (weighted_mean(np.abs(values), among)[:, None, None] + TINY)).mean(0)
    level = local_mean(level, known, 0.6)
    odd = known & (np.abs(level) > ODD_RIM * 1.48 * np.median(np.abs(level[far])) + 1e-3)
    rings = known & (distance < 1.5), known & (distance > 3) & ~far, far
    counts = np.array([[np.count_nonzero(ring & odd) for ring in rings], list(map(np.sum, rings))])
    joined = ndimage.binary_dilation(clouds, np.ones((3, 3)), RIM_REACH, odd | masked) & odd
    suspect = ndimage.binary_dilation(joined, np.ones((3, 3))) | (distance < 2.5)
    return 2 * suspect.astype(np.float32), counts


def rims_are_hazy(counts: np.ndarray, bands: int) -> bool:
    """Whether odd ground crowds the masks' rims, as it would not by chance."""
    rim, off, far = counts[0] / np.maximum(counts[1], 1)
    return bool(
        counts[0, 0] >= FEWEST_ODD
        and rim > max(LEAST_ODD if bands > 1 else LEAST_ODD_ALONE, OVER_OFF * off, OVER_FAR * far)
    )


def narrow_rims(
    residual: np.ndarray, tested: np.ndarray, masked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rims too narrow to see cell by cell show in the mean along a whole mask.

    For (dates, rows, columns): the masks grown over such rims, and by date how many times as
    large the residuals are next to the mask as beyond its rim.
    """
    grown, excess = np.zeros_like(masked), np.ones(len(masked))
    for date in np.flatnonzero(masked.any((1, 2)) & tested.any((1, 2))):
        distance = ndimage.distance_transform_cdt(~masked[date])
        near = tested[date] & (distance <= 2 * NARROW_RINGS)
        rings, sizes = np.minimum(distance[near], NARROW_RINGS + 1), np.abs(residual[date][near])
        counts = np.bincount(rings, minlength=NARROW_RINGS + 2)[1:]
        if min(counts[0], counts[-1]) >= FEWEST_ODD:
            # Capped, or one changed field beside the mask would pass for a rim.
            sizes = np.minimum(sizes, 6 * np.median(sizes[rings > NARROW_RINGS])) + 1e-3
            means = np.bincount(rings, sizes)[1:] / np.maximum(counts, 1)
            excess[date] = means[0] / means[-1]
            if excess[date] > NARROW_RIM:
                grown[date] = distance <= np.argmin(means > RIM_END * means[-1])
    return grown, excess
