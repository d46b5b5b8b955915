"""Finds the scenes in a folder, and chooses those that make one series."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from ...core.blocks import BLOCK_SIDE, Run, plan_runs
from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ..reading.grids import Grid
from .area import (
    Extent,
    coarse_frame,
    common_grid,
    grown,
    meets,
    pixel_metres,
    places_of,
    same_ground,
)
from .catalogue import SURFACE, Corrections, Download, Skipped
from .files import list_files
from .pixels import Library
from .readers import READERS, geotiff

# A block reads no farther than this many pixels beyond an area.
REACH = BLOCK_SIDE * 4 // 3
# A period may lie this many days beyond the scenes.
GUIDING_DAYS = 90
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
    # The names of the scenes that only guide the fill, and the grids of all that lie around.
    guiding: set[str] = field(default_factory=set)
    around: list[Grid] = field(default_factory=list)
    period: tuple[date, date] = (date.min, date.max)

    @property
    def of_period(self) -> list[Download]:
        """These decide the level and the bands. Without any, the others do."""
        within = [e for e in self.scenes if self.period[0] <= e.moment.date() <= self.period[1]]
        fine = [each for each in self.scenes if not each.coarse]
        return [each for each in within if not each.coarse] or fine or self.scenes

    def copy(self) -> Selection:
        lists = (list(each) for each in (self.scenes, self.skipped, self.notes, self.warnings))
        return Selection(self.library, *lists, self.extent, {*self.guiding})  # type: ignore[arg-type,call-arg]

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


def find_scenes(found: Selection, folder: str, corrections: Corrections, runtime: Runtime) -> None:
    if not os.path.exists(folder):
        raise InpaintError(
            f"The folder {folder} does not exist. Choose the one that holds the downloads."
        )
    paths = list_files(folder, found.skipped, runtime)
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
    plain = geotiff.scenes_of(paths, base, found.library, corrections, found.skipped, runtime)
    if corrections.band_names and found.scenes and not plain:
        found.warnings.append(
            "Names of bands are set, but these products name their own, so they change nothing."
        )
    found.scenes += plain
    for path in paths:
        if re.search(r"(?i)\.(zip|tar|gz|7z|rar|hdf|h5|he5|grib2?|img)$", path):
            why = "It cannot be read here. Unpack it, or convert it to GeoTIFF."
            found.skipped.append(Skipped(path.rpartition("/")[2], why, True))


def day_number(day: date) -> float:
    """Since 1970."""
    return float((day - date(1970, 1, 1)).days)


def choose_period(found: Selection, start: date | None, end: date | None) -> list[Run]:
    """The runs of dates come from all scenes, so that neither the period nor the area moves them.
    The scenes that stay are those that the period's runs may read."""
    days = sorted(each.moment.date() for each in found.scenes if not each.guide)
    start, end = start or min(days[0], end or days[0]), end or max(days[-1], start or days[-1])
    if start > end:
        raise InpaintError(f"The start, {start}, is after the end, {end}. Swap them.")
    runs, first, last = plan_runs(map(day_number, days)), day_number(start), day_number(end)
    needed = [run for run in runs if run.rise[0] < last and first < run.fall[1]]
    near = (days[0] - end).days <= GUIDING_DAYS >= (start - days[-1]).days
    # By the sun, a scene's day may be the next to its own.
    low, high = min(run.reach[0] for run in needed) - 1, max(run.reach[1] for run in needed) + 1
    found.keep(
        lambda e: near and low <= day_number(e.moment.date()) <= high, "It is outside the period."
    )
    found.require_some(
        f"No scene lies in the period: they run from {days[0]} to {days[-1]}", "Change the dates."
    )
    found.period = start, end
    return runs


def choose_area(
    found: Selection, extent: Extent | None, metres: float | None, runtime: Runtime
) -> None:
    """A scene beside the area stays if a block reads it."""
    for each in found.scenes:
        runtime.check()
        with found.trying(each):
            if not found.grid(each).placed or found.grid(each).curve:
                raise InpaintError("It is not on a map grid. Georeference or warp it first.")
    found.require_some("No scene can be opened", "Download them again.")
    if extent:
        own = [each for each in found.scenes if not each.guide]
        found.extent, grids = extent, list(dict.fromkeys(map(found.grid, own)))
        inside, places = (
            {g for g in grids if meets(g, extent.grid)},
            dict(zip(grids, places_of(grids))),
        )
        found.around = [grid for grid in grids if places[grid] in {places[each] for each in inside}]
        reach = {g: REACH * max(1, (metres or 0) / pixel_metres(g)) for g in found.around}
        near = {
            grid for grid in found.around if meets(grown(grid, reach[grid]), extent.grid)
        } | inside
        found.keep(lambda each: each.guide or found.grid(each) in near, "It is outside the area.")
        found.guiding |= {each.name for each in own if found.grid(each) not in inside}
        found.require_some(
            "The area lies outside all the scenes", "Check the area and its CRS, or leave it unset."
        )


def choose_place(found: Selection, has_area: bool) -> None:
    scenes = [each for each in found.scenes if not each.guide]
    if not scenes:
        raise InpaintError("Only the guides lie in the area. Check the area and its CRS.")
    labels = dict(zip(map(id, scenes), places_of(list(map(found.grid, scenes)))))
    days = Counter(label for label, _ in {(labels[id(e)], e.moment.date()) for e in scenes})
    (main, most), *others = days.most_common()
    if any(count > STRAY_SHARE * most for _, count in others) and not has_area:
        names = list({labels[id(each)]: each.name for each in scenes[::-1]}.values())
        raise InpaintError(
            f"The scenes show {len(names)} different places, which do not touch: "
            f"{', '.join(names[:MOST_NAMED])}. Set the area to one of them, or to all."
        )
    why = "It shows another place than the others. Set the area to it to restore it."
    found.keep(lambda each: each.guide or has_area or labels[id(each)] == main, why, trouble=True)
    grids = {found.grid(each) for each in found.scenes if not each.guide}
    apart = {
        g for g in set(map(found.grid, found.scenes)) - grids if not any(meets(g, e) for e in grids)
    }
    found.keep(lambda each: found.grid(each) not in apart, "This guide shows another place.", True)


def choose_level(found: Selection) -> None:
    days = Counter(
        level for level, _ in {(e.level, e.moment.date()) for e in found.of_period if e.level}
    )
    if days and len({each.level for each in found.scenes if not each.guide} - {""}) > 1:
        best = max(days, key=lambda level: (days[level], level == SURFACE))
        found.keep(
            lambda each: each.level in (best, "") or each.guide,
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
