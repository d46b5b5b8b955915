"""What a file's name says besides its date: its band, and its scene."""

from __future__ import annotations

import re

from .dates import without_dates

_BAND = re.compile(
    r"(?<![a-z])(?:b(?:and)?[-_ ]?0*(\d{1,3}(?:a(?![a-z]))?(?:_vcid_\d)?)(?!\d)"
    r"|(coastal|blue|green|red(?:[-_]?edge\d*)?|nir\d*|swir\d*)(?![a-z]))",
    re.I,
)
_RESOLUTION = re.compile(r"(?<![a-z\d])r?\d{1,4}\s?k?m(?![a-z\d])", re.I)
_TILE_OR_UNIT = re.compile(r"(?<![a-z\d])T?\d\d[A-Z]{3}(?![a-z])|(?<=[SL-]2)[A-D](?![a-z])", re.I)
# Words by which a scene's files differ that are neither band nor scene.
_KINDS_OF_FILE = {"sr", "st", "toa", "gm"}


def band_in(name: str) -> str:
    """Such as `4`, `8a` or `red`; empty if the name has none."""
    found = list(_BAND.finditer(without_dates(name)))
    return (found[-1][1] or found[-1][2]).lower() if found else ""


def words_in(name: str) -> frozenset[str]:
    words = re.findall(r"\d+|[^\W\d_]+", name.casefold())
    return frozenset(word.lstrip("0") or "0" for word in words)


def pattern_of(name: str) -> frozenset[str]:
    """The words that a kind of file has on every date, tile and satellite."""
    rest = _TILE_OR_UNIT.sub(" ", without_dates(name))
    return frozenset(re.findall(r"[^\W\d_]+", rest.casefold())) | {band_in(name)}


def scene_in(name: str) -> frozenset[str]:
    """The words that the files of one scene share, apart from its date."""
    rest = _RESOLUTION.sub(" ", _BAND.sub(" ", without_dates(name)))
    return words_in(rest) - _KINDS_OF_FILE
