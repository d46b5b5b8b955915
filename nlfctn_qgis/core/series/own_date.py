"""What a hazy date's own pixels can still tell: its fine detail, and a little of its level.

Arrays are (bands, rows, columns). `plain` is the prediction from the other dates.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..prepare.planes import TINY, blur, local_mean, pooled

# With fewer known pixels, nothing is fitted.
FEWEST_PIXELS = 200
# Haze is smoother than this many pixels, so finer detail comes through it.
DETAIL_SIGMA = 2.5
# What the prediction's own mix of dates is worth against the date's pixels, in pixels.
DETAIL_PRESUMPTION = 10.0
# Haze dims detail. A fit that says by more than this has found little ground.
LEAST_TRANSMITTANCE = 0.7
# The change of contrast that each strength of the date's detail stands for. Haze only dims, so a
# rise is real: another view angle, or hazy witnesses. A fall beyond thin haze's is partly real,
# and where hardly any detail is left, cloud is what was seen.
STRENGTHS, CONTRAST_CHANGES = (0.2, 0.5, 0.68, 0.8, 1.0, 1.6), (0, -0.15, -0.15, 0, 0, 0.6)
# About this many are sampled, which is plenty for ten factors.
FITTED_PIXELS = 2500
# The clearest ground is this share of the known cells.
CLEAREST_SHARE = 0.15
# The haze that is left there, as variances in units of the residual's spread over the window: in
# step with that spread, apart in each band, and alike in all. Fitted on real clouds moved onto
# clear dates; halving or doubling any of them changes the error by under 2 %.
HAZE_IN_STEP, HAZE_APART, HAZE_ALIKE = 1.1, 1.5, 4.3


def fitted_detail(
    plain: np.ndarray, own: np.ndarray, nearest: np.ndarray
) -> tuple[np.ndarray, float]:
    """The shift, sharpening and mix of the `nearest` dates that give `plain` the date's detail,
    and the share by which the date has more contrast."""
    known = ~np.isnan(own).any(0)
    if np.count_nonzero(known) < FEWEST_PIXELS or min(known.shape) < 3:
        return np.zeros_like(plain), 0
    others = nearest - plain if len(nearest) > 1 else nearest[:0]
    terms = [*np.gradient(plain, axis=(1, 2)), blur(plain, 1) - plain, *others]
    step = max(1, math.isqrt(np.count_nonzero(known) // FITTED_PIXELS))
    some, present = np.s_[..., ::step, ::step], known.astype(np.float32)
    places, reached = np.flatnonzero(known[some]), blur(present, DETAIL_SIGMA, step) + TINY
    if len(places) < FEWEST_PIXELS:
        return np.zeros_like(plain), 0
    places = places[:: len(places) // FITTED_PIXELS or 1]
    details = np.array(
        [
            np.take(
                (each[some] - blur(each * present, DETAIL_SIGMA, step) / reached).reshape(
                    len(own), -1
                ),
                places,
                1,
            )
            for each in (np.where(known, own, np.float32(0)), plain, *terms)
        ]
    )
    details /= details[1].std(1, keepdims=True) + TINY
    target, columns = details[0], details[1:]
    ridge = np.diag([1e-3] + [DETAIL_PRESUMPTION] * len(terms))
    weights = np.ones(len(places), np.float32)
    for _ in range(3):
        weighted = (columns * weights).reshape(len(columns), -1)
        gram = weighted @ columns.reshape(len(columns), -1).T
        factors = np.linalg.solve(gram + ridge, weighted @ target.ravel()).astype(np.float32)
        squares = np.square(target - np.tensordot(factors, columns, 1)).mean(0)
        # Pixels that fit badly, such as those under cloud, count for little.
        weights = 0.1 / (0.1 + squares) / (1 + squares / (4 * np.median(squares) + TINY))
    contrast = float(np.interp(factors[0], STRENGTHS, CONTRAST_CHANGES))
    factors = factors[1:] * (1 + contrast) / max(factors[0], LEAST_TRANSMITTANCE)
    mix = np.tensordot(factors[3:], others, 1)
    detail = sum(factor * term for factor, term in zip(factors, terms[:3])) + mix - blur(mix, 6)
    return detail, contrast


def fitted_level(
    plain: np.ndarray, own: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each band's most probable shift, and its variance, given the `variances` before.

    The clearest ground shows the shift plus some haze; the more the residual varies over the
    window, the more haze that is.
    """
    residuals = pooled(own - plain, 2)
    known = ~np.isnan(residuals).any(0)
    if 4 * np.count_nonzero(known) < FEWEST_PIXELS:
        return np.zeros(len(plain)), variances
    ground = plain.std((1, 2)) + TINY
    cells = local_mean(np.where(known, residuals, 0), known, 1.5)[:, known].astype(np.float64)
    distance = ndimage.distance_transform_cdt(np.pad(known, 1, "edge"))[1:-1, 1:-1][known]
    # Haze shows most in the band whose ground varies least. A lone band may fall under it.
    haziness = cells[ground.argmin()]
    if len(cells) == 1:
        rim = haziness[distance <= 3]
        haziness = haziness * np.sign(rim.mean() - np.median(haziness) if len(rim) else 0)
    departure = np.square(cells / ground[:, None]).mean(0)
    shift = sum(
        share * cells[:, rank <= np.quantile(rank, CLEAREST_SHARE)].mean(1)
        for share, rank in ((0.5, haziness), (0.35, departure), (0.15, -distance))
    )
    spread = np.median(np.abs(cells - np.median(cells, 1)[:, None]), 1) + 0.02 * ground
    haze = HAZE_IN_STEP * np.outer(spread, spread) + HAZE_APART * np.diag(spread**2)
    # Bands in other units, such as a temperature, do not share the others' haze.
    alike = np.minimum(spread.mean(), 4 * spread)
    haze += HAZE_ALIKE * np.outer(alike, alike)
    before = np.sqrt(np.outer(variances, variances)) * (1 + np.eye(len(cells))) / 2
    gain = np.linalg.solve(before + haze, before).T
    return gain @ shift, np.diag(before - gain @ before)
