"""Which bands of a series the network looks at, and what it is told of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..prepare.survey import Survey
from ..scene import NOT_OPTICAL, Facts
from ..series.timeline import Series
from .evidence import ROLES

# A cloud shows in all bands, so this many will do.
MOST_BANDS = 6
# What stands in for a role whose own band is absent.
STAND_INS = {"nir08": "nir", "coastal": "blue"}
# Products that do not say so store reflectance and NDVI times this.
USUAL_FACTOR = 10_000
# A band's spread as a share of the widest one's, and its middle in spreads.
LEAST_CONTRAST, MOST_LEVEL = 0.08, 20


@dataclass(frozen=True)
class Optics:
    """`bands` are places in the series. Its values times `gains`, plus `offsets`, are what the
    network sees: reflectance or NDVI if `physical`."""

    bands: np.ndarray
    roles: list[str]
    gains: np.ndarray
    offsets: np.ndarray
    physical: bool


def find_optics(series: Series, survey: Survey, facts: Facts) -> Optics | None:
    """None for what is not light, such as a temperature or an elevation."""
    shown = (survey.known_counts[series.channels] > 0).sum(0)
    varied = (survey.lowest[series.channels] < survey.highest[series.channels]).any(0)
    names = [series.band_name(facts, band) for band in range(len(shown))]
    usable = [
        band
        for band in np.flatnonzero(varied & (shown > 0.8 * shown.max()))
        if names[band] != NOT_OPTICAL and not (names[band] or "").startswith("lwir")
    ]
    if not usable:
        return None
    by_role = {STAND_INS[names[b]]: b for b in usable if names[b] in STAND_INS}  # type: ignore[index]
    by_role.update({names[b]: b for b in usable if names[b] in ROLES})  # type: ignore[misc]
    if len(by_role) > 1:
        by_role.pop("ndvi", None)
    if by_role:
        bands, roles = np.array([*by_role.values()]), [*by_role]
    else:
        bands = np.array(usable[:: math.ceil(len(usable) / MOST_BANDS)])
        roles = ["other" if len(bands) > 1 else "lone"] * len(bands)
    spreads, middles = series.spreads[bands], series.middles[bands]
    factor = _factor(np.abs(middles).max() + spreads.max() / 4)
    if not by_role and not _could_be_light(middles, spreads, factor, len(series.dates)):
        return None
    # Landsat's raw numbers are as large, but far from 0 even in the darkest band.
    raw = factor > 1 and roles != ["ndvi"] and middles.min() > 0.65 * factor
    physical = bool(by_role) and factor > 0 and not raw
    if physical:
        return Optics(bands, roles, spreads / factor, middles / factor, True)
    # Bands in any units are brought within the proportions that light has.
    gains = np.maximum(spreads / spreads.max(), LEAST_CONTRAST)
    return Optics(
        bands, roles, gains, gains * (middles / spreads).clip(-MOST_LEVEL, MOST_LEVEL), False
    )


def _factor(size: float) -> int:
    """What the values seem to be stored times; 0 if they are on neither usual scale."""
    if size < 1.5:
        return 1
    return USUAL_FACTOR if 0.04 < size / USUAL_FACTOR < 1.2 else 0


def _could_be_light(middles: np.ndarray, spreads: np.ndarray, factor: int, dates: int) -> bool:
    """Several unnamed bands are light unless they are negative, as decibels and winds are. A lone
    one must be a series on the scale of an index."""
    if len(middles) == 1:
        return dates > 1 and factor > 0
    return bool(np.median(middles / spreads) > 0.1)
