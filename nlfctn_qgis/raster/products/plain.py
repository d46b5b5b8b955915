"""For files that follow no product's layout: what their bands' names give away."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..masking.presets import PRESETS
from ..reading.metadata import units_of
from ..reading.names import sensor_in
from ..reading.source import Source
from .catalogue import MSI, OLI, TM, Band, role_of

# A metadata item of our results, so that a later run does not take them for downloads.
WRITTEN_BY_US = "NLFCTN_SCENES"
_QUALITY = "|".join(
    [r"\w*mask|clm|clouds?(?!.?(?:free|less))|qa|qc|quality", *(p.name for p in PRESETS.values())]
)
_NUMBERS = {"Sentinel-2": MSI, "Landsat 8 or 9": OLI, "Landsat 4 to 7": TM}


def is_quality(name: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{_QUALITY})(?![a-z])", name, re.I))


def band_of(source: Source, number: int, name: str) -> Band:
    nodata = source.nodata[number]
    return Band(
        source.file.source,
        number,
        name,
        *units_of(source, number),
        None if nodata is None else float(nodata),
        source.band(number).GetUnitType() or "",
    )


def sensor_of(bands: Sequence[str], file: str, masks: Sequence[str]) -> str:
    """Band numbers mean nothing without their sensor, so it is named only on good evidence."""
    landsat = {"oli": "Landsat 8 or 9", "tm": "Landsat 4 to 7"}
    for word in re.split(r"[-_ .]", file):
        if sensor_in(word) in landsat:
            return landsat[sensor_in(word)]
    if craft := re.search(r"(?i)(?:landsat[-_ ]?|(?<![a-z\d])L)([45789])(?!\d)", file):
        return landsat["oli" if craft[1] in "89" else "tm"]
    numbers = {re.sub(r"(?i)^b0*", "", band).lower() for band in bands}
    named = re.search(
        r"(?i)(?<![a-z])(s2[a-d]?|sentinel.?2|scl|qa60)(?![a-z\d])", " ".join([file, *masks])
    )
    # Landsat has no band 8A or 12, and its band 8 is panchromatic and never comes without band 5.
    return (
        "Sentinel-2"
        if named or numbers & {"8a", "12"} or ("8" in numbers and "5" not in numbers)
        else "unknown sensor"
    )


def roles_of(bands: Sequence[str], file: str, masks: Sequence[str]) -> list[str]:
    roles = [role_of(band, _NUMBERS.get(sensor_of(bands, file, masks))) for band in bands]
    return [role if roles.count(role) == 1 else f"{role} {n}" for n, role in enumerate(roles, 1)]
