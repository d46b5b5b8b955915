"""Decides, for one window of cells, which unmasked values are cloud, haze or shadow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..series.planes import TINY, blur, local_mean, medians, ramp, weighted_mean
from .haze import Haze, measure_haze
from .spikes import Spikes, find_spikes, first_weights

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
# Once this share of a date is masked or suspect, the rest is almost never clear.
OVERCAST_SHARE = 0.93
# A date with no mask in the window is less likely hazy, by these log odds.
UNMASKED_ODDS = 2.5
# Water and air change smoothly on every date. So the clearest tenth of the dates has at most
# these log odds, and the others move down with it.
CLEAREST_ODDS = -2.0
LEAST_QUALITY = 0.02
# A suspect patch grows by this many cells, for its fringe.
FRINGE = 1


@dataclass(frozen=True)
class Suspects:
    """A cell is suspect where `scores` reaches 1. The rest is by date: the `odds` of haze and
    the detail `explained`, as in `Haze`; its `quality` as a witness; and the share of its clouds
    whose ground is `shown` by another date."""

    scores: np.ndarray
    odds: np.ndarray
    explained: np.ndarray
    quality: np.ndarray
    shown: np.ndarray


def find_suspects(values: np.ndarray, masked: np.ndarray, days: np.ndarray) -> Suspects:
    """`values` is (dates, bands, rows, columns), NaN where a cell is not wholly known."""
    known = ~np.isnan(values).any(1)
    values = np.where(known[:, None], values, np.float32(0))
    masked = masked & ~_is_striped(masked)[:, None, None]
    shares = masked.sum((1, 2)) / np.maximum((masked | known).sum((1, 2)), 1)
    quality = 0.1 + 0.9 * (1 - shares) ** 6
    weights = first_weights(values, known) if len(days) > 2 else known.astype(np.float32)
    for rounds in (1, 2, 1):
        spikes = find_spikes(values, known, days, quality, weights, rounds)
        haze = measure_haze(values, known, masked, spikes)
        odds = _relative(haze.odds) - UNMASKED_ODDS * ramp(shares, 0.03, 0)
        doubt = expit(np.nan_to_num(odds, nan=0))
        quality, weights = 1 - doubt + LEAST_QUALITY, spikes.weights
        if len(days) < 3 or (doubt.max() < 0.2 and (spikes.size * known).max() < CLEAR_SPIKE):
            break
    beside_mask = ramp(blur(masked, 3), 0, 0.1)
    doubt = doubt.astype(np.float32)[:, None, None]
    needed = CLEAR_SPIKE + doubt * (
        HAZY_SPIKE + (RIM_SPIKE - HAZY_SPIKE) * beside_mask - CLEAR_SPIKE
    )
    scores = spikes.size / needed
    if values.shape[1] > 1:
        scores = np.maximum(scores, np.minimum(spikes.rise, spikes.size) / CLEAR_RISE)
    # At an end of the series a change may last, so a spike needs the look of a cloud too.
    bright = (spikes.rise > 0) & (values.shape[1] > 2)
    looks = ramp(doubt * np.maximum(np.maximum(beside_mask, bright), _lost_detail(haze)), 0.2, 0.5)
    scores = np.minimum(scores, 2) * np.where(spikes.one_sided, looks, 1)
    patches = _odd_patches(values, known, spikes, haze, doubt, beside_mask)
    scores = _tidied(np.maximum(scores, patches * spikes.passing) * spikes.seen, known, doubt)
    suspect = np.count_nonzero((scores >= 1) & known, (1, 2)) / np.maximum(known.sum((1, 2)), 1)
    overcast = (suspect > 0.5) & ((1 - shares) * (1 - suspect) < 1 - OVERCAST_SHARE)
    overcast |= (suspect > 0.75) & (doubt.ravel() > 0.5)
    scores[overcast], odds[overcast] = 2, 9
    quality = np.maximum(quality * (1 - suspect) ** 2, LEAST_QUALITY)
    clouds = np.count_nonzero(masked | (scores >= 1), (1, 2))
    shown = np.count_nonzero((masked | (scores >= 1)) & spikes.seen, (1, 2))
    odds[(clouds == 0) & ~known.all((1, 2))] -= UNMASKED_ODDS
    return Suspects(
        scores, odds, haze.explained, np.minimum(quality, 1), (shown + 1) / (clouds + 1)
    )


def _is_striped(masked: np.ndarray) -> np.ndarray:
    """For each date, whether its gaps are thin and parallel. Such gaps say nothing of the sky."""
    down, across = np.gradient(blur(masked, 1), axis=(1, 2))
    a, b, c = (
        np.einsum("tij,tij->t", *pair) for pair in ((down, down), (across, across), (down, across))
    )
    parallel = np.hypot(a - b, 2 * c) / (a + b + TINY)
    return (parallel > 0.6) & (weighted_mean(blur(masked, 4), masked) < 0.7)


def _relative(odds: np.ndarray) -> np.ndarray:
    measured = odds[~np.isnan(odds)]
    if len(measured) < 4:
        return odds
    return odds - max(0, np.quantile(measured, 0.1) - CLEAREST_ODDS)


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
    scores = np.minimum(scores, 2) * alike * allowed * np.maximum(smooth, doubt)
    if values.shape[1] > 2:
        rise = shifts.min(1)[:, None, None] / (OVERCAST_RISE + doubt * (HAZY_RISE - OVERCAST_RISE))
        scores = np.maximum(scores, np.minimum(rise, 2) * _lost_detail(haze))
    return scores


def _standardised(planes: np.ndarray, known: np.ndarray) -> np.ndarray:
    planes = local_mean(planes, known, 0.8)
    planes -= medians(planes, known)[:, None, None]
    return planes / (1.48 * medians(np.abs(planes), known)[:, None, None] + 0.05)


def _tidied(scores: np.ndarray, known: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Without specks, with a fringe, and 0 on dates with nothing near the threshold."""
    out, scores = np.zeros(scores.shape, np.float32), scores * known
    for date in np.flatnonzero(scores.max((1, 2)) > 0.8):
        cores = ndimage.minimum_filter(np.where(known[date], scores[date], 2), 3) * known[date]
        if doubt[date] > 0.5:
            skirts = ndimage.binary_propagation(cores >= 1, mask=scores[date] > SKIRT)
            cores = np.maximum(cores, skirts * np.float32(1.2))
        out[date] = ndimage.maximum_filter(cores, 3 + 2 * FRINGE)
    return out
