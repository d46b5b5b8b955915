"""STAC's common names of bands, and their other spellings."""

from __future__ import annotations

import re
from collections.abc import Mapping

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
# Each sensor's own band numbers, in its order.
MSI = {
    "1": "coastal", "2": "blue", "3": "green", "4": "red", "5": "rededge071", "6": "rededge075",
    "7": "rededge078", "8": "nir", "8a": "nir08", "9": "nir09", "10": "cirrus", "11": "swir16", "12": "swir22",
}  # fmt: skip
OLI = {
    "1": "coastal", "2": "blue", "3": "green", "4": "red", "5": "nir08", "6": "swir16", "7": "swir22",
    "8": "pan", "9": "cirrus", "10": "lwir11", "11": "lwir12",
}  # fmt: skip
TM = {
    "1": "blue",
    "2": "green",
    "3": "red",
    "4": "nir08",
    "5": "swir16",
    "6": "lwir",
    "7": "swir22",
    "8": "pan",
}
MSS = {"1": "green", "2": "red", "3": "rededge075", "4": "nir09"}
MODIS = {"1": "red", "2": "nir08", "3": "blue", "4": "green", "6": "swir16", "7": "swir22"}
_WORD = re.compile(
    r"(?i)(?<![a-z])(?:coastal|blue|green|red(?:[-_ ]?edge(?:[-_ ]?\d+)?)?|nir\d*"
    r"|swir(?:[-_ ]?\d\d?(?!\d))?|lwir\d*|near[-_ ]?infrared|ndvi)(?![a-z])"
)
# What is said of a band, and is not the band itself.
_ABOUT_A_BAND = re.compile(
    r"(?i)err|unc|std|sigma|count|mask|flag|qa|qual|fraction|angle|ratio|index|filled"
)


def band_role(name: str) -> str | None:
    plain = re.sub(r"[-_ ]", "", name.lower())
    plain = ALIASES.get(plain, plain)
    return plain if plain in COMMON_NAMES else None


def common_name(name: str, numbers: Mapping[str, str] | None = None) -> str | None:
    """Of a file, a band, an asset or a word in a formula: such as B04 on a sensor with these
    `numbers`, or nbart_red. None if it has none."""
    number = re.fullmatch(
        r"(?:sr|st|toa|fre|sre|surrefl)?b(?:and)?0*(\d+a?)", re.sub(r"[-_ ]", "", name.lower())
    )
    if number:
        return (numbers or {}).get(number[1])
    roles = {band_role(word) for word in _WORD.findall(name)} - {None}
    return band_role(name) or (
        roles.pop() if len(roles) == 1 and not _ABOUT_A_BAND.search(name) else None
    )
