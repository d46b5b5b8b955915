"""The one table of what the names of bands, files and units say of the data."""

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
    "nir1": "nir08",
    "narrownir": "nir08",
    "nirnarrow": "nir08",
    "nirbroad": "nir",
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
# VIIRS has its imagery bands at 375 m, and its moderate ones at 750 m.
VIIRS = {
    "i1": "red", "i2": "nir08", "i3": "swir16", "m2": "coastal", "m3": "blue", "m4": "green", "m5": "red",
    "m7": "nir08", "m10": "swir16", "m11": "swir22",
}  # fmt: skip
_WORD = re.compile(
    r"(?i)(?<![a-z])(?:coastal|blue|green|red(?:[-_ ]?edge(?:[-_ ]?\d+)?)?|nir\d*"
    r"|swir(?:[-_ ]?\d\d?(?!\d))?|lwir\d*|near[-_ ]?infrared|ndvi)(?![a-z])"
)
# What is said of a band, and is not the band itself.
_ABOUT_A_BAND = re.compile(
    r"(?i)err|unc|std|sigma|count|mask|flag|qa|qual|fraction|angle|ratio|index|filled"
)


def word_pattern(words: str) -> re.Pattern[str]:
    """Returns a pattern for the alternatives `words`, where no other letter touches them."""
    return re.compile(rf"(?<![a-z])(?:{words})(?![a-z])", re.I)


VEGETATION_INDEX = word_pattern(r"[gk]?ndvi|evi|[mo]?savi|ndre|nirv|arvi|wdrvi")
ELEVATION = word_pattern(r"n?d[est]m|dgm|chm|srtm\w*|elev\w*|heights?|altitude|bathy\w*|terrain")
MEASUREMENT = word_pattern(
    r"\w*temp(?:erature)?|thermal|lwir|tirs?|lst|sst|st.b\d+|bt|emis\w*|dnb|ntl|night\w*|avg.rad"
    r"|vv|vh|hh|hv|(?:sigma|gamma|beta)(?:0|.?nought)|backscatter|coherence|sar|grd|rtc"
    r"|chl\w*|salinity|moisture|precip\w*|rain\w*|wind\w*|depth|pressure|humidity|lai|fa?par|fcover"
    r"|m?ndwi|ndmi|nbr|ndsi|aot|aod|wvp|slope|aspect|[sv][az]a|\w*(?:angle|zenith|azimuth)"
)
PHOTO = word_pattern(r"\w*ortho(?:photo|foto|mosaic|image)?s?|naip|dop|aerial|drone|uav")
OPTICAL_SENSOR = word_pattern(
    r"s2[a-d]?|sentinel.?2[a-d]?|msi(?:l[12][ac])?|landsat|l[cteo]0?[45789]|hls|m[oyc]d(?:09|13|43)"
    r"|v(?:np|j1)(?:09|13|43)|planetscope|analyticms|\d{8}T\d{6}_T\d\d[A-Z]{3}|T\d\d[A-Z]{3}_\d{8}T"
)
SAYS_LIGHT = word_pattern(r"\w*refl\w*|rho\w*|sr|toa|boa|nbart?|[fs]re")
# Words that tools put where a band has no name, and those of wavelengths.
_NO_NAME = word_pattern(
    r"b|bands?|layers?|lyr|channel|data|values?|gr[ae]y|image|raster|undefined|[a-z]"
    r"|nm|um|µm|(?:nano|micro)met[er]{2}s?|resize|stack|tiff?"
)
_LENGTH_UNIT = re.compile(r"(?i)met[er]{2}s?|m|f(?:ee|oo)?t|us survey foot")
_OTHER_UNIT = re.compile(
    r"(?i)k|kelvins?|°? ?[cf]|deg.*|celsius|[cmk]m|db|h?pa|m ?/? ?s.*|[mk]g.*|nw.*"
)


def kind_of_band(name: str, unit: str = "") -> str | None:
    """Returns the kind of data that a band's name or unit states, or None if neither does."""
    role = band_role(name)
    if ELEVATION.search(name) or _LENGTH_UNIT.fullmatch(unit):
        return "elevation"
    if _OTHER_UNIT.fullmatch(unit) or (role or "").startswith("lwir") or MEASUREMENT.search(name):
        return "measurement"
    is_light = role or common_name(name) or VEGETATION_INDEX.search(name) or SAYS_LIGHT.search(name)
    return "reflectance" if is_light or unit == "reflectance" else None


def is_a_name(name: str) -> bool:
    """Whether it says more than a band's number, date or wavelength."""
    return bool(re.search(r"[^\W\d_]", _NO_NAME.sub("", name)))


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
    if numbers is VIIRS and (number := re.search(r"(?<![a-z])[im]\d\d?(?!\d)", name.lower())):
        return VIIRS.get(number[0])
    roles = {band_role(word) for word in _WORD.findall(name)} - {None}
    return band_role(name) or (
        roles.pop() if len(roles) == 1 and not _ABOUT_A_BAND.search(name) else None
    )
