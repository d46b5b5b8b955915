"""Which bands of a series the network looks at, and what it is told of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cube import Optics
from .evidence import ROLES

# A cloud shows in all bands, so this many will do.
MOST_BANDS = 6
# What stands in for a role whose own band is absent.
STAND_INS = {"nir08": "nir", "coastal": "blue"}
# A band's spread as a share of the widest one's, and its middle in spreads.
LEAST_CONTRAST, MOST_LEVEL = 0.08, 20


def optics_of(names: Sequence[str | None], light: np.ndarray) -> Optics:
    """Chooses among the bands that are `light`, by their common names. It leaves the units open."""
    usable = {int(band): names[band] or "" for band in np.flatnonzero(light)}
    by_role = {STAND_INS[name]: band for band, name in usable.items() if name in STAND_INS}
    by_role.update({name: band for band, name in usable.items() if name in ROLES})
    if len(by_role) > 1:
        by_role.pop("ndvi", None)
    if by_role:
        roles = [role for role in ROLES if role in by_role]
        return Optics(np.array([by_role[role] for role in roles]), roles, 0)
    bands = np.array([*usable][:: -(-len(usable) // MOST_BANDS)])
    return Optics(bands, ["other" if len(bands) > 1 else "lone"] * len(bands), 0)


def network_units(optics: Optics, middles: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The gains and the offsets from standardised values to what the network sees."""
    middles, spreads = middles[optics.bands], spreads[optics.bands]
    if optics.factor:
        return np.array([spreads, middles]) / optics.factor
    # Bands in any units are brought within the proportions that light has.
    gains = np.maximum(spreads / spreads.max(), LEAST_CONTRAST)
    return np.array([gains, gains * (middles / spreads).clip(-MOST_LEVEL, MOST_LEVEL)])
