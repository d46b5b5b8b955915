"""Finds the scenes in a folder, and chooses those that make one series."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ..reading.grids import Grid
from .area import Extent, coarse_frame, common_grid, meets, places_of, same_ground
from .catalogue import SURFACE, Corrections, Download, Skipped
from .files import list_files
from .pixels import Library
from .readers import READERS, geotiff

# Up to this many dates on each side of the period guide the fill, if they are this near.
GUIDING_DATES, GUIDING_DAYS = 4, 90
MOST_NAMED = 5
# A place with at most this share of another's dates is a stray download.
STRAY_SHARE = 1 / 3
MALFORMED = (ValueError, LookupError, ArithmeticError, AttributeError, TypeError)


@dataclass
class Selection:
    """The scenes that are still in the series, what was left out, and what to tell the user."""

    library: Library
    scenes: list[Download] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    extent: Extent | None = None

    def copy(self) -> Selection:
        lists = (list(each) for each in (self.scenes, self.skipped, self.notes, self.warnings))
        return Selection(self.library, *lists, self.extent)  # type: ignore[arg-type,call-arg]

    def frame(self, scene: Download, side: int = 48) -> Grid:
        """A coarse grid over the scene's part of the area."""
        return coarse_frame(common_grid([self.grid(scene)], self.extent, None), side)

    def grid(self, scene: Download) -> Grid:
        return self.library.plane(scene.first_band).grid

    def keep(self, test: Callable[[Download], object], reason: str, trouble: bool = False) -> None:
        verdicts = [(each, test(each)) for each in self.scenes]
        self.scenes = [each for each, kept in verdicts if kept]
        self.skipped += [Skipped(e.label, reason, trouble, None, e) for e, k in verdicts if not k]

    @contextmanager
    def trying(self, scene: Download) -> Iterator[None]:
        """A scene that cannot be read is left out, and costs the others nothing."""
        try:
            yield
        except InpaintError as error:
            self.keep(lambda each: each is not scene, str(error), trouble=True)

    def change(self, changed: Callable[[Download], Download]) -> None:
        self.scenes = [changed(each) for each in self.scenes]

    def require_some(self, cause: str, cure: str) -> None:
        if not self.scenes:
            telling = sorted(self.skipped, key=lambda each: not each.trouble)[:MOST_NAMED]
            skipped = " ".join(f"{e.name}: {e.reason}" for e in telling if e.trouble or not e.scene)
            raise InpaintError(f"{cause}. {cure}" + f" Skipped: {skipped}" * bool(skipped))


def find_scenes(
    found: Selection, folder: str, skip: str, corrections: Corrections, runtime: Runtime
) -> None:
    if not os.path.exists(folder):
        raise InpaintError(
            f"The folder {folder} does not exist. Choose the one that holds the downloads."
        )
    paths = list_files(folder, skip, found.skipped, runtime)
    read_paths(found, paths, Path(folder).absolute().parent.as_posix(), corrections, runtime)
    found.require_some(
        f"No usable scene was found in {folder}",
        "It should hold Sentinel-2, Landsat or HLS products, netCDF cubes, or GeoTIFFs with a date "
        "in their names, their folders' names or their metadata.",
    )


def read_paths(
    found: Selection, paths: Sequence[str], base: str, corrections: Corrections, runtime: Runtime
) -> None:
    """Each reader gets what those before it left. Names below `base` say what a file is."""
    for reader in READERS:
        candidates = list(reader(paths))
        taken = {path for candidate in candidates for path in candidate.files}
        paths = [path for path in paths if path not in taken]
        for candidate in candidates:
            runtime.check()
            try:
                found.scenes += candidate.describe()
            except InpaintError as error:
                found.skipped.append(Skipped(candidate.name, str(error), True))
            except MALFORMED as error:
                why = f"Its name or metadata is malformed ({str(error)[:200]})."
                found.skipped.append(Skipped(candidate.name, why, True))
    found.scenes += geotiff.scenes_of(
        paths, base, found.library, corrections, found.skipped, runtime
    )
    for path in paths:
        if re.search(r"(?i)\.(zip|tar|gz|7z|rar|hdf|h5|he5|grib2?|img)$", path):
            why = "It cannot be read here. Unpack it, or convert it to GeoTIFF."
            found.skipped.append(Skipped(path.rpartition("/")[2], why, True))


def days_needed(days: Iterable[date], start: date | None, end: date | None) -> set[date]:
    """Those of the period, and a few on each side to guide it."""
    days = sorted(set(days))
    start, end = start or min(days[0], end or days[0]), end or max(days[-1], start or days[-1])
    if start > end:
        raise InpaintError(f"The start, {start}, is after the end, {end}. Swap them.")
    before = [day for day in days if 0 < (start - day).days <= GUIDING_DAYS][-GUIDING_DATES:]
    after = [day for day in days if 0 < (day - end).days <= GUIDING_DAYS][:GUIDING_DATES]
    return {*before, *after, *(day for day in days if start <= day <= end)}


def choose_period(found: Selection, start: date | None, end: date | None) -> None:
    days = sorted(each.moment.date() for each in found.scenes)
    kept = days_needed(days, start, end)
    found.keep(lambda each: each.moment.date() in kept, "It is outside the period.")
    found.require_some(
        f"No scene lies in the period: they run from {days[0]} to {days[-1]}", "Change the dates."
    )


def choose_area(found: Selection, extent: Extent | None, runtime: Runtime) -> None:
    for each in found.scenes:
        runtime.check()
        with found.trying(each):
            if not found.grid(each).placed or found.grid(each).curve:
                raise InpaintError("It is not on a map grid. Georeference or warp it first.")
    found.require_some("No scene can be opened", "Download them again.")
    if extent:
        found.extent = extent
        inside = {grid: meets(grid, extent.grid) for grid in set(map(found.grid, found.scenes))}
        found.keep(lambda each: inside[found.grid(each)], "It is outside the area.")
        found.require_some(
            "The area lies outside all the scenes", "Check the area and its CRS, or leave it unset."
        )


def choose_place(found: Selection, has_area: bool) -> None:
    labels = dict(zip(map(id, found.scenes), places_of(list(map(found.grid, found.scenes)))))
    days = Counter(label for label, _ in {(labels[id(e)], e.moment.date()) for e in found.scenes})
    (main, most), *others = days.most_common()
    if any(count > STRAY_SHARE * most for _, count in others) and not has_area:
        names = list({labels[id(each)]: each.name for each in found.scenes[::-1]}.values())
        raise InpaintError(
            f"The scenes show {len(names)} different places, which do not touch: "
            f"{', '.join(names[:MOST_NAMED])}. Set the area to one of them, or to all."
        )
    why = "It shows another place than the others. Set the area to it to restore it."
    found.keep(lambda each: has_area or labels[id(each)] == main, why, trouble=True)


def choose_level(found: Selection) -> None:
    days = Counter(
        level for level, _ in {(e.level, e.moment.date()) for e in found.scenes if e.level}
    )
    if len(days) > 1:
        best = max(days, key=lambda level: (days[level], level == SURFACE))
        found.keep(
            lambda each: each.level in (best, ""),
            f"It is of another processing level than the others, which hold {best}. The two cannot "
            "be mixed: run it from a folder of its own.",
            trouble=True,
        )


def drop_copies(found: Selection) -> None:
    """A copy has the same observation, version and ground. One that is unpacked is preferred."""
    kept: dict[tuple[str, str], list[Download]] = {}
    for each in sorted(
        found.scenes, key=lambda e: (not e.quality, e.first_band.path[:4] == "/vsi")
    ):
        others = kept.setdefault((each.identity or str(id(each)), each.version), [])
        if not any(same_ground(found.grid(each), found.grid(other), 0) for other in others):
            others.append(each)
    originals = {id(each) for group in kept.values() for each in group}
    found.keep(lambda each: id(each) in originals, "It is there twice, and counts once.")
