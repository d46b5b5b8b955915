"""STAC's common names of bands, and their other spellings."""

from __future__ import annotations

import re

# From short waves to long.
REFLECTANCES = (
    "blue", "green", "red", "rededge071", "rededge075", "rededge078", "nir", "nir08", "swir16", "swir22",
)  # fmt: skip
OTHER_ROLES = (
    "coastal", "green05", "yellow", "rededge", "pan", "nir09", "cirrus", "lwir", "lwir11", "lwir12",
)  # fmt: skip
COMMON_NAMES = (*REFLECTANCES, *OTHER_ROLES, "ndvi")
ALIASES = {
    "rededge1": "rededge071",
    "rededge2": "rededge075",
    "rededge3": "rededge078",
    "swir1": "swir16",
    "swir2": "swir22",
    "nearinfrared": "nir",
    "broadnir": "nir",
    "coastalblue": "coastal",
    "greeni": "green05",
}


def band_role(name: str) -> str | None:
    plain = re.sub(r"[-_ ]", "", name.lower())
    plain = ALIASES.get(plain, plain)
    return plain if plain in COMMON_NAMES else None
