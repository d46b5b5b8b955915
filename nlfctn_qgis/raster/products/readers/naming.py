"""What the names of bands and files give away."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ....core.interpreting.band_names import word_pattern
from ....core.interpreting.products import NUMBERS
from ...reading.dates import without_dates
from ..catalogue import SURFACE, TOP_OF_ATMOSPHERE, role_of

BAND = re.compile(
    r"(?<![a-z\d])b(?:and)?[-_ ]?0*\d{1,2}a?(?![a-z\d])|(?<![a-z])(?:coastal|blue|green"
    r"|red(?:[-_ ]?edge(?:[-_ ]?\d+)?)?|nir\d*|swir(?:[-_ ]?\d\d?(?!\d))?|lwir\d*"
    r"|ndvi|evi2?|m?ndwi|ndmi|nbr2?|ndsi|ndre|m?savi|lai|fa?par|fcover|lst|sst|vv|vh|hh|hv"
    r"|aot|wvp|[sv][az]a)(?![a-z])",
    re.I,
)
ANCILLARY = word_pattern(
    r"aot|wvp|[sv][az]a|\w*(?:angle|zenith|azimuth)\w*|errors?|uncertainty|unc|std|deviation|bias"
    r"|\w*time|\w*day.of.(?:the.)?year|counts?|nobs|emis|sses\w*|wind.speed|dt.analysis|\w*fraction"
)
PICTURE = word_pattern(
    r"(?:true|false|natural).?colou?r|tci|pvi|visual|thumb(?:nail)?|preview|browse|quick.?look|qkl|rgb"
)


def band_names_in(text: str) -> list[str]:
    return BAND.findall(without_dates(text))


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
    if word_pattern(r"(?:MSI)?L2A|L2S[PR]|SR|BOA").search(text):
        return SURFACE
    return TOP_OF_ATMOSPHERE * bool(word_pattern(r"(?:MSI)?L1C|TOA").search(text))
