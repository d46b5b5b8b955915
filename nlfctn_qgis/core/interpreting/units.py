"""The units of a cube's dates, and the factor between its values and reflectance."""

from __future__ import annotations

import math
import warnings
from numbers import Real

import numpy as np

from ..cube import levels_of
from ..errors import InpaintError
from ..planes import pooled
from .sample import Sample

# Products that do not say so store reflectance and NDVI times this.
USUAL_FACTOR = 10_000
LANDSAT_LEVEL_2 = (2.75e-5, -0.2)
# A date that shows the same ground with this many times the contrast is in other units.
OTHER_UNITS, SAME_GROUND = 3.0, 0.6
# Reflectance varies by more than this over any ground, and its middle lies between these.
LEAST_SPREAD, POSSIBLE_MIDDLES = 1e-4, (-0.5, 3.0)
LARGEST_OFFSET = 1000


def check_typed_units(scale: float | None, offset: float | None) -> None:
    """Refuses a divisor in the place of the scale, and an offset in stored units."""
    if scale is not None and not (isinstance(scale, Real) and 0 < scale <= 1):
        raise InpaintError(
            f"The scale to reflectance is {scale!r}. Give what the values are multiplied by, which "
            "is a positive number such as 0.0001."
        )
    if offset is not None and not abs(offset) < LARGEST_OFFSET:
        raise InpaintError(
            f"The offset is {offset:g}. Give what is added after the scale, such as -0.1 for "
            "Sentinel-2's 1000."
        )


def typed_units(
    declared: tuple[float, float], scale: float | None, offset: float | None
) -> tuple[float, float]:
    """Returns the units with the user's over them. Landsat's scale never lacks its offset."""
    if offset is None and scale and math.isclose(scale, LANDSAT_LEVEL_2[0], rel_tol=0.01):
        offset = LANDSAT_LEVEL_2[1]
    return scale or declared[0], declared[1] if offset is None else offset


def reflectance_factor(middles: np.ndarray, spreads: np.ndarray) -> int:
    """Returns what bands of these levels are divided by to give reflectance, or 0 if nothing fits."""
    size = np.abs(middles).max() + spreads.max() / 4
    return 1 if size < 1.5 else USUAL_FACTOR if 0.04 < size / USUAL_FACTOR < 1.2 else 0


def require_reflectance(middles: np.ndarray, spreads: np.ndarray) -> None:
    """Refuses a typed scale or offset that makes nonsense of the bands of light."""
    middle = float(np.median(middles))
    flat = spreads.max() < LEAST_SPREAD and middle < LEAST_SPREAD
    if flat or not POSSIBLE_MIDDLES[0] < middle < POSSIBLE_MIDDLES[1]:
        raise InpaintError(
            f"With the scale and the offset that are set, the values come to about {middle:.2g}, "
            "which is no reflectance. If they are scaled already, leave both unset."
        )


def common_units(declared: np.ndarray, sample: Sample, comparable: np.ndarray) -> np.ndarray:
    """Returns the units, (dates, bands, 2), that put all `comparable` dates on one scale.

    What a file declares holds. One that declares nothing takes the others' units if its stored
    values are like theirs. If none does, dates are matched by their contrast where that is plain.
    """
    units, places = declared.copy(), np.flatnonzero(comparable[list(sample.dates)])
    if len(places) < 2:
        return units
    dates, stored = np.take(sample.dates, places), sample.pixels[places]
    stored = stored[..., :: (stored.shape[2] // 3000) | 1]
    scaled = (declared[dates] != (1, 0)).any(2)
    if not scaled.any():
        units[dates] = _matched_by_contrast(stored, sample.values[places])
        return units
    sizes = np.abs(levels_of(stored)[0]) + 1e-300
    for band in np.flatnonzero(scaled.any(0) & ~scaled.all(0)):
        model = np.flatnonzero(scaled[:, band])[np.isfinite(sizes[scaled[:, band], band]).argmax()]
        scale, offset = declared[dates[model], band]
        with np.errstate(invalid="ignore"):
            apart = np.abs(np.log(sizes[:, band] / sizes[model, band]))
            still_stored = apart < abs(math.log(abs(scale))) / 2
        units[dates[~scaled[:, band] & still_stored], band] = scale, offset
    return units


def _matched_by_contrast(pixels: np.ndarray, windows: np.ndarray) -> np.ndarray:
    units = np.tile([1.0, 0.0], (*pixels.shape[:2], 1))
    middles, spreads, model = levels_of(pixels)
    usable = spreads[model] > 0
    varied = (spreads[:, usable] > 0).all(1)
    # Units change from one date to the next, whereas a season changes the contrast little by little.
    contrasts = np.log(spreads[varied].sum(1) + 1e-300)
    if not usable.any() or not (np.abs(np.diff(contrasts)) > np.log(OTHER_UNITS) / 1.5).any():
        return units
    for date in np.flatnonzero(varied):
        ratios = spreads[model, usable] / spreads[date, usable]
        far = (ratios > OTHER_UNITS).all() or (ratios < 1 / OTHER_UNITS).all()
        pair = np.ix_([date, model], usable)
        # Cloud on a textured ground can triple its contrast too, but not its fine detail's.
        if far and _likeness(*pixels[pair]) > SAME_GROUND and _has_other_detail(windows[pair]):
            units[date, usable, 0] = ratios
            units[date, usable, 1] = middles[model, usable] - middles[date, usable] * ratios
    return units


def _likeness(a: np.ndarray, b: np.ndarray) -> float:
    """The best correlation of any band, over the places that both have."""
    both = ~np.isnan(a + b).any(0)
    if both.sum() < 30:
        return 0.0
    a, b = (each[:, both] - each[:, both].mean(1, keepdims=True) for each in (a, b))
    return float(
        ((a * b).sum(1) / (np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1) + 1e-300)).max()
    )


def _has_other_detail(pair: np.ndarray) -> bool:
    """Whether the steps between cells of 4 pixels differ as much between the two dates."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        centred = pair - np.nanmean(pair, (2, 3, 4), keepdims=True)
        steps = np.abs(np.diff(pooled(centred, 4))).reshape(*pair.shape[:2], -1)
    both = ~np.isnan(steps).any((0, 1))
    if both.sum() < 8:
        return False
    sizes = np.median(steps[..., both], 2).astype(float) + 1e-300
    return bool((np.abs(np.log(sizes[0] / sizes[1])) > np.log(OTHER_UNITS)).all())
