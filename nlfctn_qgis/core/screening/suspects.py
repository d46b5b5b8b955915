"""Decides, for one window of cells, which unmasked values are cloud, haze or shadow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..prepare.planes import TINY, blur, local_mean, medians, ramp, weighted_mean, weighted_median
from ..series.process import closeness
from .haze import FEWEST_CELLS, Haze, measure_haze
from .pairs import blame, unsafe_cells
from .rims import narrow_rims
from .spikes import Spikes, find_spikes, first_weights
from .whiteness import white_patches, white_skirts

# Spikes of this many spreads are cloud: on a clear date, on a hazy one, and there beside a mask.
# On a clear date, a rise in all bands needs less than a change of any other kind.
CLEAR_SPIKE, CLEAR_RISE, HAZY_SPIKE, RIM_SPIKE = 6.0, 3.0, 2.5, 1.5
# On a hazy date, a rise of this many in all bands is cloud however small the patch.
SPECK_RISE = 4.0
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
# The log odds rise by this much for each factor of e by which a narrow rim stands out more
# than that many times.
RIM_ODDS, RIM_WITHOUT_ODDS = 3.0, 1.8
# Of two dates, one that is surely the cloudier or the clearer is at least this far from even odds.
PAIR_ODDS = 3.0
# Water and air change smoothly on every date. So the clearest tenth of the dates has at most
# these log odds, and the others move down with it.
CLEAREST_ODDS = -2.0
# A flat overcast leaves no residual, but has lost the ground's detail: from this share of what the
# clearer dates keep down to that, the odds rise to this.
LOST_DETAIL, LOST_DETAIL_ODDS = (0.45, 0.15), 6.0
# Between these chances of haze, a residual of this many deviations of a clear date's becomes a veil.
SURELY_HAZY, VEIL = (0.6, 0.9), 4.0
# On a hazy date, a cell with this share of cloud round it is cloud too; and with this share of its
# unmasked ground suspect, so is the rest. Islands of such a date only make a patchwork.
ENCLOSED, MOSTLY_SUSPECT = 0.7, 0.7
# So is the rest of a date that has this chance of haze, and is to that share cloud.
HAZY, MOSTLY_CLOUD = 0.75, 0.75
# Or only to this share, if most of the rest lies under a faint veil too.
PATCHY_SHARE = 0.15
# Clouds next to each other in time are peeled off one a pass; more passes changed nothing. They
# stop once no date has more than this chance of haze, or that share of thick cloud.
PASSES, SETTLED_DOUBT, SETTLED_SHARE = 3, 0.25, 0.05
# Even an overcast date is a faint witness, so that no cell is left without one.
LEAST_QUALITY = 0.02
# Scores stop at twice the threshold, so that one window cannot outvote its neighbour where they blend.
SURE_SCORE, OVERCAST_ODDS = 2.0, 9.0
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


def find_suspects(
    values: np.ndarray, masked: np.ndarray, days: np.ndarray, units: np.ndarray
) -> Suspects:
    """`values` is (dates, bands, rows, columns), NaN where a cell is not wholly known. `units`
    says, by band, what a step of 1 is in the caller's units."""
    known = ~np.isnan(values).any(1)
    live = known.any((1, 2))
    shown = ((masked & known.any(0)).sum((1, 2)) + 1) / (masked.sum((1, 2)) + 1)
    blank = np.zeros(len(days))
    found = Suspects(np.zeros(known.shape, np.float32), blank + np.nan, blank, blank + 1, shown)
    if live.any():
        values = np.where(known[live, None], values[live], np.float32(0))
        part = _screen(
            values, known[live], masked[live], closeness(days)[np.ix_(live, live)], units
        )
        for whole, some in zip(vars(found).values(), vars(part).values()):
            whole[live] = some
    return found


def _screen(
    values: np.ndarray, known: np.ndarray, masked: np.ndarray, near: np.ndarray, units: np.ndarray
) -> Suspects:
    masked = masked & ~_is_striped(masked)[:, None, None]
    inside = np.maximum((masked | known).sum((1, 2)), 1)
    quality, clouds = 0.1 + 0.9 * (1 - masked.sum((1, 2)) / inside) ** 6, masked
    weights = first_weights(values, known) if len(near) > 2 else known.astype(np.float32)
    cloudier, clearer = blame(values, known.all(0)) if len(near) == 2 else (None, None)
    for _ in range(PASSES):
        spikes = find_spikes(values, known, near, quality, weights)
        haze = measure_haze(values, known, masked, clouds, spikes)
        odds = _odds(haze, clouds.sum((1, 2)) / inside)
        if clearer is not None:
            odds[clearer] = np.fmin(odds[clearer], -PAIR_ODDS)
        if cloudier is not None:
            odds[cloudier] = np.fmax(odds[cloudier], PAIR_ODDS)
        doubt = expit(np.nan_to_num(odds, nan=0)).astype(np.float32)
        scores = _scores(values, known, clouds, spikes, haze, doubt[:, None, None], quality)
        if cloudier is not None:
            scores[clearer] = 0
        scores[white_skirts(values, known, scores >= 1, spikes, units)] = SURE_SCORE
        found = (scores >= 1) & known
        tested = known & spikes.seen
        suspect = (found & tested).sum((1, 2)) / np.maximum(tested.sum((1, 2)), FEWEST_CELLS)
        quality = np.minimum((1 - doubt) * (1 - suspect) ** 2 + LEAST_QUALITY, 1)
        # Faint or dark suspects are too often fields to speak against the rest of their date.
        thick = (
            (spikes.rise > 2 * CLEAR_RISE) | (values.shape[1] == 1) | (doubt > 0.5)[:, None, None]
        )
        clouds = masked | (found & thick)
        weights = spikes.weights * np.where(found, 1e-3, 1).astype(np.float32)
        thickest = ((found & thick).sum((1, 2)) / inside).max()
        if len(near) < 3 or (doubt.max() < SETTLED_DOUBT and thickest < SETTLED_SHARE):
            break
    cloudy = clouds.sum((1, 2)) / inside
    overcast = (suspect > 0.5) & (cloudy > OVERCAST_SHARE)
    overcast |= (doubt > 0.5) & (suspect > MOSTLY_SUSPECT)
    overcast |= (doubt > HAZY) & (cloudy > MOSTLY_CLOUD)
    if len(near) > 2 and (patchy := (doubt > SURELY_HAZY[0]) & (cloudy > PATCHY_SHARE)).any():
        overcast |= patchy & (medians(_veils(tested, haze, quality), known & ~found) > SKIRT)
    scores[overcast], odds[overcast] = SURE_SCORE, OVERCAST_ODDS
    _add_small_clouds(scores, odds, tested, masked, spikes, haze)
    scores[white_patches(values, known & ~tested, tested & ~found, units)] = SURE_SCORE
    for date in range(2) if len(near) == 2 else ():
        if date == cloudier or suspect[date] > SETTLED_SHARE:
            lone, clear = (known & ~tested)[date], (tested & (scores < 1))[date]
            scores[date, unsafe_cells(values, date, lone, clear)] = SURE_SCORE
    clouds = masked | found
    counts, shown = clouds.sum((1, 2)), (clouds & spikes.seen).sum((1, 2))
    # Gaps that are not clouds say nothing of the sky.
    odds[(counts == 0) & ~known.all((1, 2))] -= UNMASKED_ODDS
    return Suspects(scores, odds, haze.explained, quality, (shown + 1) / (counts + 1))


def _add_small_clouds(
    scores: np.ndarray,
    odds: np.ndarray,
    tested: np.ndarray,
    masked: np.ndarray,
    spikes: Spikes,
    haze: Haze,
) -> None:
    """Narrow rims, which also speak for haze; and on hazy dates, specks."""
    # Where the ground itself moves, as the sea does, residuals differ from place to place anyway.
    still = (haze.explained > OVERCAST_DETAIL)[:, None, None]
    rims, excess = narrow_rims(haze.residual, tested & still, masked)
    odds += RIM_ODDS * np.log(np.maximum(excess / RIM_WITHOUT_ODDS, 1))
    specks = tested & (spikes.rise > SPECK_RISE) & ~spikes.one_sided & (odds > 0)[:, None, None]
    if specks.any():
        rims |= ndimage.maximum_filter(specks, (1, 3, 3))
    scores[rims] = SURE_SCORE


def _odds(haze: Haze, cloud_shares: np.ndarray) -> np.ndarray:
    odds, measured = haze.odds.copy(), ~np.isnan(haze.odds)
    if measured.sum() >= 4:
        odds -= max(0, np.quantile(odds[measured], 0.1) - CLEAREST_ODDS)
    if (
        measured.sum() >= 3
        and (usual := np.quantile(haze.explained[measured], 0.8)) > OVERCAST_DETAIL
    ):
        lost = ramp(haze.explained / usual, *LOST_DETAIL)
        odds += lost * np.maximum(LOST_DETAIL_ODDS - odds, 0)
    return odds - UNMASKED_ODDS * ramp(cloud_shares, 0.03, 0)


def _scores(
    values: np.ndarray,
    known: np.ndarray,
    clouds: np.ndarray,
    spikes: Spikes,
    haze: Haze,
    doubt: np.ndarray,
    quality: np.ndarray,
) -> np.ndarray:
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
    scores = np.minimum(scores, 2) * np.where(spikes.one_sided, looks, 1)
    patches = _odd_patches(values, known, spikes, haze, doubt, beside)
    if len(doubt) > 2 and doubt.max() > SURELY_HAZY[0]:
        patches = np.maximum(
            patches, _veils(known & spikes.seen, haze, quality) * ramp(doubt, *SURELY_HAZY)
        )
    return _tidied(np.maximum(scores, patches * spikes.passing) * spikes.seen, known, clouds, doubt)


def _veils(tested: np.ndarray, haze: Haze, quality: np.ndarray) -> np.ndarray:
    """Thin cloud and shadow: a residual that is larger than clear dates have."""
    smooth = local_mean(haze.residual, tested, 1.5)
    weights = quality**2 * tested.mean((1, 2))
    usual, shift = weighted_median(
        np.c_[medians(np.abs(smooth), tested), np.abs(haze.shift)], weights
    )
    # A clear date's level wanders too; only the rest of a shift is haze.
    excess = haze.shift - np.clip(haze.shift, -2 * shift, 2 * shift)
    return np.minimum(np.abs(smooth + excess[:, None, None]) / (VEIL * (1.48 * usual + 0.01)), 2)


def _is_striped(masked: np.ndarray) -> np.ndarray:
    """For each date, whether its gaps are thin and parallel. Such gaps say nothing of the sky."""
    down, across = np.gradient(blur(masked, 1), axis=(1, 2))
    a, b, c = (
        np.einsum("tij,tij->t", *pair) for pair in ((down, down), (across, across), (down, across))
    )
    parallel = np.hypot(a - b, 2 * c) / (a + b + TINY)
    return (parallel > 0.6) & (weighted_mean(blur(masked, 4), masked) < 0.7)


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


def _tidied(
    scores: np.ndarray, known: np.ndarray, clouds: np.ndarray, doubt: np.ndarray
) -> np.ndarray:
    """Without specks, with a fringe, and 0 on dates with nothing near the threshold."""
    out, scores = np.zeros(scores.shape, np.float32), scores * known
    for date in np.flatnonzero(scores.max((1, 2)) > 0.8):
        cores = ndimage.minimum_filter(np.where(known[date], scores[date], 2), 3) * known[date]
        if doubt[date] > 0.5:
            skirts = ndimage.binary_propagation(cores >= 1, mask=scores[date] > SKIRT)
            enclosed = blur(skirts | clouds[date], 3) > ENCLOSED
            cores = np.maximum(cores, (skirts | (enclosed & known[date])) * np.float32(1.2))
        out[date] = ndimage.maximum_filter(cores, 3 + 2 * FRINGE)
    return out
