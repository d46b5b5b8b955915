"""Which bands of a series the network looks at, and what it is told of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cube import Optics
from ..scene import NOT_OPTICAL
from .evidence import ROLES

# A cloud shows in all bands, so this many will do.
MOST_BANDS = 6
# What stands in for a role whose own band is absent.
STAND_INS = {"nir08": "nir", "coastal": "blue"}
# Products that do not say so store reflectance and NDVI times this.
USUAL_FACTOR = 10_000
# A band's spread as a share of the widest one's, and its middle in spreads.
LEAST_CONTRAST, MOST_LEVEL = 0.08, 20


def find_optics(
    names: Sequence[str | None],
    varied: np.ndarray,
    middles: np.ndarray,
    spreads: np.ndarray,
    dates: int,
) -> Optics | None:
    """From each band's name and usual physical values. None for what is not light, such as a
    temperature or an elevation."""
    usable = {
        int(band): names[band] or ""
        for band in np.flatnonzero(varied)
        if names[band] != NOT_OPTICAL and not (names[band] or "").startswith("lwir")
    }
    if not usable:
        return None
    by_role = {STAND_INS[name]: band for band, name in usable.items() if name in STAND_INS}
    by_role.update({name: band for band, name in usable.items() if name in ROLES})
    if len(by_role) > 1:
        by_role.pop("ndvi", None)
    bands = np.array([*by_role.values()] or [*usable][:: -(-len(usable) // MOST_BANDS)])
    roles = [*by_role] or ["other" if len(bands) > 1 else "lone"] * len(bands)
    spreads, middles = spreads[bands], middles[bands]
    size = np.abs(middles).max() + spreads.max() / 4
    factor = 1 if size < 1.5 else USUAL_FACTOR if 0.04 < size / USUAL_FACTOR < 1.2 else 0
    if by_role:
        # Landsat's raw numbers are as large, but far from 0 even in the darkest band.
        raw = factor > 1 and roles != ["ndvi"] and middles.min() > 0.65 * factor
        return Optics(bands, roles, 0 if raw else factor)
    # Several unnamed bands are light unless they are negative, as decibels and winds are. A lone
    # one must be a series on the scale of an index.
    light = np.median(middles / spreads) > 0.1 if len(bands) > 1 else dates > 1 and factor
    return Optics(bands, roles, 0) if light else None


def network_units(optics: Optics, middles: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The gains and the offsets from standardised values to what the network sees."""
    middles, spreads = middles[optics.bands], spreads[optics.bands]
    if optics.factor:
        return np.array([spreads, middles]) / optics.factor
    # Bands in any units are brought within the proportions that light has.
    gains = np.maximum(spreads / spreads.max(), LEAST_CONTRAST)
    return np.array([gains, gains * (middles / spreads).clip(-MOST_LEVEL, MOST_LEVEL)])
