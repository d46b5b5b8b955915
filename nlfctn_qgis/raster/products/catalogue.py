"""What a reader finds: scenes, with their bands and quality files. And the bands' common names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from ...core.interpreting.band_names import common_name
from ...core.masks.kinds import MaskRule, MaskType
from ..reading.grids import Grid

SURFACE, TOP_OF_ATMOSPHERE = "surface reflectance", "top-of-atmosphere reflectance"

# How much a reader knows of a scene's scale and offset.
DECLARED, OFFSET_IN_DOUBT, UNDECLARED = "declared", "offset in doubt", "undeclared"


@dataclass(frozen=True)
class Slice:
    """A plane of a cube's `variable`: the place on each of its axes, "y" and "x" on those in space."""

    variable: str
    places: tuple[int | str, ...]


@dataclass(frozen=True)
class Band:
    """One band of a file that GDAL opens. A value times `scale`, plus `offset`, is physical.

    `nodata` is for files that do not declare theirs, and `placement`, a geotransform and a CRS,
    for those that GDAL cannot place. In a cube, `part` stands for `number`.
    """

    path: str
    number: int = 1
    own_name: str = ""
    scale: float = 1.0
    offset: float = 0.0
    nodata: float | None = None
    unit: str = ""
    placement: tuple[tuple[float, ...], str] | None = None
    part: Slice | None = None


@dataclass(frozen=True)
class Quality:
    """A layer that may be a scene's mask. Those of one `family` are judged together."""

    bands: tuple[Band, ...]
    family: str
    rule: MaskRule | None = None


@dataclass(frozen=True)
class Download:
    """One scene. Those with the same `identity` are the same observation: the latest `version` is
    used, and the others only where it is empty. The `quality` bands are laid over each other and
    read by `rule`, or else by detection; a reader that is unsure which layer is the mask lists
    `layers` instead. `sea` tells where the product has values at all. Bands that are `ancillary`
    are restored only if they are asked for. A scene that is `coarse` has pixels of so many metres,
    which the results' are finer than, and a `guide` gives no date of its own."""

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
    layers: tuple[Quality, ...] = ()
    units: str = DECLARED
    ancillary: tuple[str, ...] = ()
    credit: str = ""
    coarse: float = 0
    guide: bool = False
    from_catalogue: bool = False

    @property
    def label(self) -> str:
        return f"{self.name} ({self.moment:%Y-%m-%d})"

    @property
    def first_band(self) -> Band:
        return next(iter(self.bands.values()))


@dataclass(frozen=True)
class Skipped:
    """A file or a scene that is left out. It is `trouble` if the user should look into it."""

    name: str
    reason: str
    trouble: bool = False
    grid: Grid | None = None
    scene: Download | None = None


@dataclass(frozen=True)
class Corrections:
    """What the user knows better. `sentinel2_offset` is a position of the dialog's choice."""

    band_names: tuple[str, ...] = ()
    rule: MaskRule = MaskRule(MaskType.DETECT)
    nodata: float | None = None
    scale: float | None = None
    sentinel2_offset: int = 0
    offset: float | None = None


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
    return common_name(name, numbers) or name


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
