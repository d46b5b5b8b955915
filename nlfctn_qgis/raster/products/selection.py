"""Finds the downloads in a folder, and chooses those that make one series."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ..reading.grids import Grid
from .area import Extent, meets, places_of
from .catalogue import REFLECTANCES, SURFACE, Download, role_of
from .files import list_files
from .mosaics import Mosaics
from .readers import READERS

# Up to this many dates on each side of the period guide the fill, if they are this near.
GUIDING_DATES, GUIDING_DAYS = 4, 90
MOST_NAMED = 5


@dataclass
class Selection:
    """`skipped` holds names and reasons; `troubled` counts those that the user should look into."""

    downloads: list[Download]
    skipped: list[tuple[str, str]] = field(default_factory=list)
    troubled: list[str] = field(default_factory=list)

    def keep(self, test: Callable[[Download], object], reason: str, trouble: bool = False) -> None:
        dropped = list(dict.fromkeys(_label(each) for each in self.downloads if not test(each)))
        self.downloads = [each for each in self.downloads if test(each)]
        self.skipped += [(name, reason) for name in dropped]
        self.troubled += dropped * trouble

    def require_some(self, cause: str, cure: str) -> None:
        if not self.downloads:
            skipped = " ".join(f"{name}: {why}" for name, why in self.skipped[:MOST_NAMED])
            raise InpaintError(f"{cause}. {cure}" + f" Skipped: {skipped}" * bool(self.troubled))


def _label(download: Download) -> str:
    return f"{download.name} ({download.moment:%Y-%m-%d})"


def find_downloads(folder: str, output_folder: str, runtime: Runtime) -> Selection:
    if not os.path.exists(folder):
        raise InpaintError(
            f"The folder {folder} does not exist. Choose the one that holds the downloads."
        )
    found = Selection([])
    paths = list_files(folder, output_folder, found.skipped, runtime)
    for reader in READERS:
        candidates = list(reader(paths))
        taken = {path for candidate in candidates for path in candidate.files}
        paths = [path for path in paths if path not in taken]
        for candidate in candidates:
            runtime.check()
            try:
                found.downloads += candidate.describe()
            except InpaintError as error:
                found.skipped.append((candidate.name, str(error)))
            except (ValueError, LookupError, ArithmeticError) as error:
                found.skipped.append(
                    (candidate.name, f"Its name or metadata is malformed ({error}).")
                )
    found.troubled = [name for name, _ in found.skipped]
    rasters = [path for path in paths if re.search(r"(?i)\.(tiff?|gtif|jp2|zip|tar|hdf|h5)$", path)]
    why = "It is no known product, and is not an image with a date such as 2023-06-05 in its name."
    found.skipped += [(path.rpartition("/")[2], why) for path in rasters]
    found.troubled += [name for name, _ in found.skipped] * (not found.downloads)
    found.require_some(
        f"No usable scene was found in {folder}",
        "It should hold Sentinel-2, Landsat Collection 2 or HLS products, netCDF cubes, or "
        "GeoTIFFs with a date in their names.",
    )
    return found


def choose_period(found: Selection, start: date | None, end: date | None) -> None:
    days = sorted({each.moment.date() for each in found.downloads})
    start, end = start or min(days[0], end or days[0]), end or max(days[-1], start or days[-1])
    if start > end:
        raise InpaintError(f"The start, {start}, is after the end, {end}. Swap them.")
    before = [day for day in days if 0 < (start - day).days <= GUIDING_DAYS][-GUIDING_DATES:]
    after = [day for day in days if 0 < (day - end).days <= GUIDING_DAYS][:GUIDING_DATES]
    kept = {*before, *after, *(day for day in days if start <= day <= end)}
    found.keep(lambda each: each.moment.date() in kept, "It is outside the period.")
    found.require_some(
        f"No scene lies in the period: they run from {days[0]} to {days[-1]}", "Change the dates."
    )


def choose_place(found: Selection, extent: Extent | None, mosaics: Mosaics) -> None:
    grids: dict[int, Grid] = {}
    for each in list(found.downloads):
        try:
            grids[id(each)] = mosaics.layout(next(iter(each.bands.values())))[0]
        except InpaintError as error:
            drop(found, each, str(error))
    found.require_some("No scene can be opened", "Download them again.")
    if extent:
        inside = {grid: meets(grid, extent.grid) for grid in set(grids.values())}
        found.keep(lambda each: inside[grids[id(each)]], "It is outside the area.")
        found.require_some(
            "The area lies outside all the scenes", "Check the area and its CRS, or leave it unset."
        )
    labels = places_of([grids[id(each)] for each in found.downloads])
    if len(set(labels)) > 1:
        names = [found.downloads[labels.index(label)].name for label in sorted(set(labels))]
        raise InpaintError(
            f"The scenes show {len(names)} different places, which do not touch: "
            f"{', '.join(names[:MOST_NAMED])}. Set the area to one of them, or give each place a "
            "folder of its own."
        )


def drop(found: Selection, download: Download, reason: str) -> None:
    found.keep(lambda each: each is not download, reason, trouble=True)


def choose_level(found: Selection) -> None:
    days = Counter(
        level for level, _ in {(e.level, e.moment.date()) for e in found.downloads if e.level}
    )
    if len(days) > 1:
        best = max(days, key=lambda level: (days[level], level == SURFACE))
        found.keep(
            lambda each: each.level in (best, ""),
            f"It is of another processing level than the others, which hold {best}. The two cannot "
            "be mixed: run it from a folder of its own.",
            trouble=True,
        )


def choose_bands(found: Selection, asked: Sequence[str]) -> list[str]:
    """A scene that lacks what most of its sensor's scenes have is incomplete, and is left out."""
    sensors = Counter(each.sensor for each in found.downloads)
    counts = Counter((each.sensor, name) for each in found.downloads for name in each.bands)
    names = list(dict.fromkeys(name for _, name in counts))
    common = [
        n for n in names if all(counts[sensor, n] > total / 2 for sensor, total in sensors.items())
    ]
    chosen = list(dict.fromkeys(_band_called(name, found, names) for name in asked))
    chosen = chosen or [name for name in REFLECTANCES if name in common] or common
    if not chosen:
        raise InpaintError(
            f"The scenes have no band in common: they hold {', '.join(names)}. Name the bands to "
            "restore, or give each kind of product a folder of its own."
        )
    for name in chosen:
        found.keep(partial(_has_band, name), f"It lacks the band {name}.", trouble=True)
    found.require_some(f"No scene has all of the bands {', '.join(chosen)}", "Name fewer bands.")
    return chosen


def _has_band(name: str, download: Download) -> bool:
    return name in download.bands


def _band_called(typed: str, found: Selection, names: Sequence[str]) -> str:
    def plain(name: str) -> str:
        return re.sub(r"^(?:sr_|st_)?b?0*(?=\d)", "", role_of(name).casefold())

    matches = {name for name in names if plain(name) == plain(typed)} or {
        name
        for each in found.downloads
        for name, band in each.bands.items()
        if plain(band.own_name) == plain(typed)
    }
    # Landsat and HLS L30 have only the narrow near infrared.
    if not matches and plain(typed) == "nir" and "nir08" in names:
        return "nir08"
    if len(matches) != 1:
        cause = (
            "means different bands on these sensors" if matches else "is not a band of these scenes"
        )
        raise InpaintError(f'"{typed}" {cause}. Choose among: {", ".join(names)}.')
    return matches.pop()


def one_of_each(found: Selection) -> list[Download]:
    """The latest version of each scene. The others stay in `found`, in case it proves broken."""
    best: dict[str, Download] = {}
    for each in sorted(
        found.downloads,
        key=lambda each: (
            each.version,
            bool(each.quality),
            not next(iter(each.bands.values())).path.startswith("/vsi"),
        ),
    ):
        best[each.identity] = each
    return sorted(best.values(), key=lambda each: (each.moment, each.name))
