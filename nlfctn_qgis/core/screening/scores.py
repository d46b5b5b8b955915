"""How much each cell looks like cloud, haze or shadow. It is suspect from a score of 1."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..prepare.planes import TINY, blur, local_mean, medians, ramp, weighted_median
from .haze import Haze
from .spikes import Spikes

# Spikes of this many spreads are cloud: on a clear date, on a hazy one, and there beside a mask.
# On a clear date, a rise in all bands needs less than a change of any other kind.
CLEAR_SPIKE, CLEAR_RISE, HAZY_SPIKE, RIM_SPIKE = 6.0, 3.0, 2.5, 1.5
# With no spike to see, a residual of this many of its own deviations is cloud, if the cell also
# stands out from the date's own ground by this many of that one's.
LONE_RESIDUAL, LONE_BRIGHTNESS = 6.0, 3.0
# On a clear date it must also be smooth, unlike surf: from this to that many times its grain.
CLOUD_SMOOTHNESS = (3.0, 7.0)
# On a hazy date, a suspect patch spreads over the cells that reach this share of the threshold.
SKIRT = 0.5
# A date is overcast if all its bands are this many deviations of the ground too bright, or that
# many on a hazy date, and less than this share of its detail is the ground's.
OVERCAST_RISE, HAZY_RISE, OVERCAST_DETAIL = 5.0, 0.8, 0.2
# Between these chances of haze, a residual of this many deviations of a clear date's becomes a veil.
SURELY_HAZY, VEIL = (0.6, 0.9), 4.0
# On a hazy date, a cell with this share of cloud round it is cloud too.
ENCLOSED = 0.7
# A suspect patch grows by this many cells, for its fringe.
FRINGE = 1
# Scores stop at twice the threshold, so that one window cannot outvote its neighbour where they blend.
SURE_SCORE = 2.0


def cell_scores(
    values: np.ndarray,
    known: np.ndarray,
    clouds: np.ndarray,
    spikes: Spikes,
    haze: Haze,
    doubt: np.ndarray,
    quality: np.ndarray,
) -> np.ndarray:
    """`clouds` marks the masked cells and the suspects so far; `doubt` is (dates, 1, 1)."""
    beside = ramp(blur(clouds, 3), 0, 0.1)
    scores = spikes.size / (
        CLEAR_SPIKE + doubt * (HAZY_SPIKE + (RIM_SPIKE - HAZY_SPIKE) * beside - CLEAR_SPIKE)
    )
    # In a lone band, cloud may be a rise or a fall.
    rise = spikes.rise if values.shape[1] > 1 else spikes.size
    scores = np.maximum(scores, np.minimum(rise, spikes.size) / CLEAR_RISE)
    # At an end of the series a change may last, so a spike needs the look of a cloud too.
    bright = (spikes.rise > 0) & (values.shape[1] > 2)
    looks = ramp(doubt * np.maximum(np.maximum(beside, bright), _lost_detail(haze)), 0.2, 0.5)
    scores = np.minimum(scores, SURE_SCORE) * np.where(spikes.one_sided, looks, 1)
    patches = _odd_patches(values, known, spikes, haze, doubt, beside)
    if len(doubt) > 2 and doubt.max() > SURELY_HAZY[0]:
        patches = np.maximum(
            patches, veils(known & spikes.seen, haze, quality) * ramp(doubt, *SURELY_HAZY)
        )
    return _tidied(np.maximum(scores, patches * spikes.passing) * spikes.seen, known, clouds, doubt)


def veils(tested: np.ndarray, haze: Haze, quality: np.ndarray) -> np.ndarray:
    """Thin cloud and shadow: a residual that is larger than clear dates have."""
    smooth = local_mean(haze.residual, tested, 1.5)
    weights = quality**2 * tested.mean((1, 2))
    usual, shift = weighted_median(
        np.c_[medians(np.abs(smooth), tested), np.abs(haze.shift)], weights
    )
    # A clear date's level wanders too; only the rest of a shift is haze.
    excess = haze.shift - np.clip(haze.shift, -2 * shift, 2 * shift)
    return np.minimum(
        np.abs(smooth + excess[:, None, None]) / (VEIL * (1.48 * usual + 0.01)), SURE_SCORE
    )


def _lost_detail(haze: Haze) -> np.ndarray:
    return ramp(haze.explained, 2 * OVERCAST_DETAIL, OVERCAST_DETAIL)[:, None, None]


def _odd_patches(
    values: np.ndarray,
    known: np.ndarray,
    spikes: Spikes,
    haze: Haze,
    doubt: np.ndarray,
    beside_mask: np.ndarray,
) -> np.ndarray:
    """Where a date and the others disagree, it is to blame if it stands out from its own ground.

    This needs no spread in time, so it works with one other date, and among many cloudy ones.
    """
    tested, ground = known & spikes.seen, spikes.ground[:, None, None]
    residual = local_mean(haze.residual, tested, 0.8)
    grain = local_mean(np.abs(haze.residual - residual), tested, 2)
    smooth = ramp(local_mean(np.abs(residual), tested, 2) / (grain + TINY), *CLOUD_SMOOTHNESS)
    residual /= 1.48 * medians(np.abs(residual), tested)[:, None, None] + 0.02
    own, other = (
        _standardised((each / ground).mean(1), tested) for each in (values, spikes.expected)
    )
    change = (values - spikes.expected) / ground
    shifts = np.stack([medians(band, tested) for band in change.transpose(1, 0, 2, 3)], 1)
    change -= shifts[..., None, None]
    side = np.sign(residual)
    alike = local_mean((change * side[:, None]).min(1), tested, 0.8) > 0
    standing = np.minimum(own * side, 2 * (own * side - np.abs(other))) / LONE_BRIGHTNESS
    # Dark patches, and any in a lone band, are as often floods or fire scars.
    allowed = np.maximum(
        doubt * np.maximum(beside_mask, ~spikes.one_sided),
        (side > 0) * np.float32(values.shape[1] > 2),
    )
    scores = np.minimum(np.abs(residual) / LONE_RESIDUAL, standing) * (1 + doubt)
    scores = np.minimum(scores, SURE_SCORE) * alike * allowed * np.maximum(smooth, doubt)
    if values.shape[1] > 2:
        rise = shifts.min(1)[:, None, None] / (OVERCAST_RISE + doubt * (HAZY_RISE - OVERCAST_RISE))
        scores = np.maximum(scores, np.minimum(rise, SURE_SCORE) * _lost_detail(haze))
    return scores


def _standardised(planes: np.ndarray, known: np.ndarray) -> np.ndarray:
    planes = local_mean(planes, known, 0.8)
    planes -= medians(planes, known)[:, None, None]
    return planes / (1.48 * medians(np.abs(planes), known)[:, None, None] + 0.05)


def _tidied(
    scores: np.ndarray, known: np.ndarray, clouds: np.ndarray, doubt: np.ndarray
) -> np.ndarray:
    """Without specks, with a fringe, and 0 on dates with nothing near the threshold."""
    out, scores = np.zeros(scores.shape, np.float32), scores * known
    for date in np.flatnonzero(scores.max((1, 2)) > 0.8):
        cores = (
            ndimage.minimum_filter(np.where(known[date], scores[date], SURE_SCORE), 3) * known[date]
        )
        if doubt[date] > 0.5:
            skirts = ndimage.binary_propagation(cores >= 1, mask=scores[date] > SKIRT)
            enclosed = blur(skirts | clouds[date], 3) > ENCLOSED
            cores = np.maximum(cores, (skirts | (enclosed & known[date])) * np.float32(1.2))
        out[date] = ndimage.maximum_filter(cores, 3 + 2 * FRINGE)
    return out
