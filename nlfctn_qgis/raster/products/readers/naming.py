"""What the names of bands and files give away."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ....core.band_names import MODIS, MSI, OLI, TM
from ...masking.presets import PRESETS
from ...reading.dates import without_dates
from ...reading.names import sensor_in
from ..catalogue import SENTINEL_2, SURFACE, TOP_OF_ATMOSPHERE, role_of

UNKNOWN_SENSOR = "unknown sensor"
NEW_LANDSAT, OLD_LANDSAT = "Landsat 8 or 9", "Landsat 4 to 7"
NUMBERS = {
    SENTINEL_2: MSI, NEW_LANDSAT: OLI, OLD_LANDSAT: TM, "HLS S30": MSI, "HLS L30": OLI, "MODIS": MODIS,
}  # fmt: skip


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])", re.I)


QUALITY = _word(
    "|".join(
        [*(preset.name for preset in PRESETS.values())]
        + [r"[a-z]*masks?|msk\w*|cl[dp]|clouds?(?!.?(?:free|less))|shadows?|qa|qc|quality|flags?"]
        + [r"valid(?:ity)?|clear|udm|probability|cs(?:_cdf)?$"]
    )
)
BAND = re.compile(
    r"(?<![a-z\d])b(?:and)?[-_ ]?0*\d{1,2}a?(?![a-z\d])|(?<![a-z])(?:coastal|blue|green"
    r"|red(?:[-_ ]?edge(?:[-_ ]?\d+)?)?|nir\d*|swir(?:[-_ ]?\d\d?(?!\d))?|lwir\d*"
    r"|ndvi|evi2?|m?ndwi|ndmi|nbr2?|ndsi|ndre|m?savi|lai|fa?par|fcover|lst|sst|vv|vh|hh|hv"
    r"|aot|wvp|[sv][az]a)(?![a-z])",
    re.I,
)
ANCILLARY = _word(
    r"aot|wvp|[sv][az]a|\w*(?:angle|zenith|azimuth)\w*|errors?|uncertainty|unc|std|deviation|bias"
    r"|\w*time|day.of.the.year|counts?|nobs|emis|sses\w*|wind.speed|dt.analysis|\w*fraction"
)
PICTURE = _word(
    r"(?:true|false|natural).?colou?r|tci|pvi|visual|thumb(?:nail)?|preview|browse|quick.?look|qkl|rgb"
)


def band_names_in(text: str) -> list[str]:
    return BAND.findall(without_dates(text))


def sensor_of(bands: Sequence[str], file: str, masks: Sequence[str]) -> str:
    """Band numbers mean nothing without their sensor, so it is named only on good evidence."""
    if kind := re.search(r"(?i)HLS.?([LS]30)", file):
        return f"HLS {kind[1].upper()}"
    if re.search(r"(?i)(?<![a-z])M[OYC]D\d\d|MODIS", file):
        return "MODIS"
    landsat = {"oli": NEW_LANDSAT, "tm": OLD_LANDSAT}
    for word in re.split(r"[-_ ./]", file)[::-1]:
        if sensor_in(word) in landsat:
            return landsat[sensor_in(word)]
    if craft := re.search(r"(?i)(?:landsat[-_ ]?|(?<![a-z\d])L(?:ND)?0?)([45789])(?!\d)", file):
        return landsat["oli" if craft[1] in "89" else "tm"]
    numbers = {re.sub(r"(?i)^b0*", "", band).lower() for band in bands}
    named = re.search(
        r"(?i)(?<![a-z])(s2[a-d]?|sen(?:tinel)?.?2[a-d]?|scl|qa60|\d{8}T\d{6}_T\d\d[A-Z]{3}|T\d\d[A-Z]{3}_\d{8}T\d{6})(?![a-z\d])",
        " ".join([file, *masks]),
    )
    # Landsat has no band 8A or 12, and its band 8 is panchromatic and never comes without band 5.
    if named or numbers & {"8a", "12"} or ("8" in numbers and "5" not in numbers):
        return SENTINEL_2
    # Only the thermal band tells Landsat's two numberings apart.
    if "sr_b6" in numbers or "st_b10" in numbers:
        return NEW_LANDSAT
    return OLD_LANDSAT if "st_b6" in numbers else UNKNOWN_SENSOR


def roles_of(bands: Sequence[str], sensor: str) -> list[str]:
    def role(name: str) -> str:
        for each in (name, *band_names_in(name)[-1:]):
            if (found := role_of(each, NUMBERS.get(sensor))) != each:
                return found
        return name.lower() if BAND.fullmatch(name) and not re.match(r"(?i)b\d", name) else name

    roles = list(map(role, bands))
    if len(set(roles)) < len(roles):
        roles = [new if roles.count(new) == 1 else old for old, new in zip(bands, roles)]
    return [each if roles.count(each) == 1 else f"{each} {n}" for n, each in enumerate(roles, 1)]


def level_in(text: str) -> str:
    if _word(r"(?:MSI)?L2A|L2S[PR]|SR|BOA").search(text):
        return SURFACE
    return TOP_OF_ATMOSPHERE * bool(_word(r"(?:MSI)?L1C|TOA").search(text))
