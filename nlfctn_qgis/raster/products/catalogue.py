"""What a reader finds: scenes, with their bands and quality files. And the bands' common names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from ..job import MaskRule

SURFACE, TOP_OF_ATMOSPHERE = "surface reflectance", "top-of-atmosphere reflectance"
# STAC's common names for what is restored unless the user chooses, from short waves to long.
REFLECTANCES = (
    "blue", "green", "red", "rededge071", "rededge075", "rededge078", "nir", "nir08", "swir16", "swir22",
)  # fmt: skip
OTHER_ROLES = ("coastal", "pan", "nir09", "cirrus", "lwir", "lwir11", "lwir12")
ALIASES = {
    "rededge1": "rededge071",
    "rededge2": "rededge075",
    "rededge3": "rededge078",
    "swir1": "swir16",
    "swir2": "swir22",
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


@dataclass(frozen=True)
class Band:
    """One band of a file that GDAL opens. A value times `scale`, plus `offset`, is physical.

    `nodata` is for files that do not declare theirs, and `placement`, a geotransform and a CRS,
    for those that GDAL cannot place.
    """

    path: str
    number: int = 1
    own_name: str = ""
    scale: float = 1.0
    offset: float = 0.0
    nodata: float | None = None
    unit: str = ""
    placement: tuple[tuple[float, ...], str] | None = None


@dataclass(frozen=True)
class Download:
    """One scene. Those with the same `identity` are the same observation; the one with the latest
    `version` is used. The `quality` bands are laid over each other and read by `rule`, or else
    by detection. `sea` marks with 1 or 0 where the product has values at all."""

    name: str
    sensor: str
    moment: datetime
    bands: dict[str, Band]
    level: str = ""
    quality: tuple[Band, ...] = ()
    rule: MaskRule | None = None
    identity: str = ""
    version: str = ""
    sea: Band | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Candidate:
    """Files that look like a product. `describe` raises an `InpaintError` if they are not whole."""

    name: str
    files: Sequence[str]
    describe: Callable[[], list[Download]]


# A reader picks its own from a list of paths. It must not open them: `describe` does.
Reader = Callable[[Sequence[str]], Iterator[Candidate]]


def role_of(name: str, numbers: dict[str, str] | None = None) -> str:
    """The common name of a band that is called `name` on a sensor; else its own."""
    plain = re.sub(r"[-_ ]", "", name.lower())
    number = re.fullmatch(r"(?:sr|st|toa)?b(?:and)?0*(\d+a?)", plain)
    if number and numbers:
        return numbers.get(number[1], name)
    plain = ALIASES.get(plain, plain)
    return plain if plain in REFLECTANCES + OTHER_ROLES else name


def grouped(paths: Sequence[str], pattern: str) -> Iterator[tuple[re.Match[str], dict[str, str]]]:
    """Files in one folder whose names match with the same group `scene`, by their group `part`."""
    groups: dict[tuple[str, str], tuple[re.Match[str], dict[str, str]]] = {}
    for path in paths:
        folder, _, name = path.rpartition("/")
        if found := re.fullmatch(pattern, name, re.I):
            groups.setdefault((folder, found["scene"]), (found, {}))[1][found["part"].upper()] = (
                path
            )
    yield from groups.values()
