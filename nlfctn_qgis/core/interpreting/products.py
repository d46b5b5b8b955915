"""The one table of sensors: how each is known by its names, and how it numbers its bands."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .band_names import MODIS, MSI, OLI, TM, VIIRS

UNKNOWN_SENSOR, SENTINEL_2 = "unknown sensor", "Sentinel-2"
NEW_LANDSAT, OLD_LANDSAT = "Landsat 8 or 9", "Landsat 4 to 7"
NUMBERS = {
    SENTINEL_2: MSI,
    NEW_LANDSAT: OLI,
    OLD_LANDSAT: TM,
    "HLS S30": MSI,
    "HLS L30": OLI,
    "MODIS": MODIS,
    "VIIRS": VIIRS,
}
_SENSORS = (
    ("tm", r"L[TE]0?[457]"),
    ("oli", r"L[CO]0?[89]|HLS\.L30"),
    ("msi", r"HLS\.S30"),
)


def sensor_in(name: str) -> str:
    """Tells apart the sensors that number their bands differently, and is empty for the rest."""
    return next((kind for kind, start in _SENSORS if re.match(start, name, re.I)), "")


def sensor_of(bands: Sequence[str], file: str, masks: Sequence[str]) -> str:
    """Band numbers mean nothing without their sensor, so it is named only on good evidence."""
    if kind := re.search(r"(?i)HLS.?([LS]30)", file):
        return f"HLS {kind[1].upper()}"
    if re.search(r"(?i)(?<![a-z])M[OYC]D\d\d|MODIS", file):
        return "MODIS"
    if re.search(r"(?i)(?<![a-z])V(?:NP|J[12])(?:09|13|43)|VIIRS", file):
        return "VIIRS"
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
