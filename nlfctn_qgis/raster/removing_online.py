"""From an area and a period to a cloud-free series: searches, reads the area, and goes on as
Remove clouds does with downloads."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from ..core.errors import InpaintError
from ..core.masks.kinds import MaskType
from ..core.runtime import Feedback, PartOfRun, Runtime
from .job import Outputs
from .online.catalogues import Catalogue, Tokens
from .online.offers import Offers
from .online.reading import FAILING, NEEDS_LOGIN, AreaReader, BadAsset
from .online.search import LOGIN_CURE, search, unknown_collections
from .online.web import AT_ONCE, Transport, Web
from .outcome import Outcome
from .products import selection
from .products.area import (
    Extent,
    bounds_of,
    cells_touched,
    coarse_frame,
    common_grid,
    degrees_of,
    grown,
    meets,
    pixel_metres,
    require_resolution,
)
from .products.bands import choose_bands
from .products.catalogue import Band, Download, Skipped
from .products.pixels import Library
from .products.quality import choose_masks, cloud_share
from .products.selection import Selection
from .products.sensors import mark_coarse
from .removing import Request, restore_found, result_days
from .results.ownership import owning
from .sources.summary import counted

CACHE, WORK = "scenes.nlfctn-cache", "areas.nlfctn-work"
MOST_MEGABYTES, MOST_SQUARE_DEGREES = 20_000, 25
# Reading's rough share of a run's time, for the progress bar.
READING_SHARE = 0.4
# Up to this many dates on each side of the period are read to guide the fill.
GUIDING_DATES = 4


@dataclass(frozen=True)
class Online:
    """`max_cloud` is in per cent. A login that the transport has is for the host of `login_for`."""

    catalogue: Catalogue
    max_cloud: float = 95
    login_for: str = ""
    at_once: int = AT_ONCE


def remove_clouds_online(
    request: Request, online: Online, transport: Transport, feedback: Feedback | None = None
) -> tuple[Outcome, list[Outputs]]:
    """The request's input folder is not used."""
    feedback, work = feedback or Feedback(), Path(request.output_folder, WORK)
    if request.areas and not request.extent:
        request = replace(request, extent=bounds_of(request.areas))
    with owning(request.output_folder) as record, closing(Library()) as library:
        found = Selection(library)
        try:
            read_scenes(found, request, online, transport, Runtime(feedback).part(0, READING_SHARE))
            # The bands were chosen before they were read.
            request = replace(request, bands=tuple(found.of_period[0].bands))
            rest = PartOfRun(feedback, READING_SHARE, 1)
            return restore_found(request, found, record, rest, online.max_cloud / 100)
        finally:
            library.close()
            shutil.rmtree(work, ignore_errors=True)


def read_scenes(
    found: Selection, request: Request, online: Online, transport: Transport, runtime: Runtime
) -> int:
    """Leaves `found` with scenes whose bands are local files. Returns the bytes that it received."""
    extent, start, end = _checked(request)
    web, metres = Web(transport, runtime, online.login_for), request.resolution or 0
    parts = cells_touched(request.areas, extent) if request.areas else [extent]
    # Scenes beside the area show the ground around it.
    fine = all("sentinel-2" in name for name in online.catalogue.collections)
    around = degrees_of(extent.grid, selection.REACH * max(metres, 10 if fine else 30))
    offers = _offered(found, web, online, around, (start, end))
    offered, beforehand = found.scenes, found.skipped
    folders = (Path(request.output_folder, name) for name in (CACHE, WORK))
    shutil.rmtree(Path(request.output_folder, WORK), ignore_errors=True)
    reader = AreaReader(web, Tokens(online.catalogue, web), *folders, parts, metres)  # type: ignore[arg-type,call-arg]
    while True:
        found.scenes, found.skipped = list(offered), list(beforehand)
        mark_coarse(found, lambda e: min(offers.metres[b.path] for b in e.bands.values()), metres)
        selection.choose_level(found)
        choose_bands(found, request.bands)
        if not reader.cells:
            _announce(found, request, offers, parts, online, runtime.feedback)
        if request.corrections.rule.kind == MaskType.IGNORE:
            found.change(lambda each: replace(each, layers=()))
        _read(found, offers, reader, online, True, runtime.part(0, 0.2))
        _drop_clouded(found, request, online.max_cloud, runtime.quiet())
        _read(found, offers, reader, online, False, runtime.part(0.2, 1))
        # A scene that fails gives way to another copy of it, and all is chosen again.
        failed = {each.name: each for each in found.skipped if each.trouble and each.scene}
        spares = {
            e.label: spare for e in offered if e.label in failed and (spare := offers.spare_for(e))
        }
        if not spares:
            break
        offered = [spares.get(each.label, each) for each in offered]
        taken = {each.label for each in spares.values()}
        beforehand = [each for each in beforehand if each.name not in taken]
        beforehand += [Skipped(n, f"{failed[n].reason} Another copy is used.") for n in spares]
    _require_some(found)
    if not any(
        e.name not in found.guiding and start <= e.moment.date() <= end for e in found.scenes
    ):
        raise InpaintError(
            f"In every scene of the period, over {online.max_cloud:g} % of the area is clouded, or none of it is "
            'shown. Choose a longer period, or raise "Most cloud".'
        )
    runtime.feedback.info(
        f"Read {web.received / 1e6:.1f} MB. It is kept in {CACHE}, which may be deleted."
    )
    return web.received


def _announce(
    found: Selection,
    request: Request,
    offers: Offers,
    parts: Sequence[Extent],
    online: Online,
    feedback: Feedback,
) -> None:
    """Refuses what is over a limit, before any pixel is read."""
    days = sorted({each.moment.date() for each in found.scenes})
    result_days(request, found.period, days, len(days), len(found.of_period[0].bands))
    each_part = sum(offers.megabytes(found.scenes, degrees_of(each.grid)) for each in parts)
    megabytes = min(
        each_part, offers.megabytes(found.scenes, degrees_of(_checked(request)[0].grid))
    )
    if megabytes > MOST_MEGABYTES:
        raise InpaintError(
            f"That would read about {megabytes / 1000:.0f} GB, and the limit is {MOST_MEGABYTES // 1000} GB. "
            "Choose a smaller area, a shorter period or fewer bands."
        )
    finest = min(offers.metres[band.path] for band in found.of_period[0].bands.values())
    require_resolution(request.resolution, finest)
    feedback.info(
        f"The catalogue has {counted(len(found.scenes), 'scene')}: about {max(megabytes, 1):.0f} MB to "
        f"read, less those that are clouded or were read before. {online.catalogue.credit}"
    )


def _checked(request: Request) -> tuple[Extent, date, date]:
    extent, start, end = request.extent, request.start, request.end
    if not (extent and extent.wkt and start and end):
        raise InpaintError(
            "A search needs an area with its CRS or polygons, a first date and a last date. Set all three."
        )
    if start > end:
        raise InpaintError(f"The start, {start}, is after the end, {end}. Swap them.")
    west, south, east, north = degrees_of(extent.grid)
    if (
        not 0 <= ((east - west) % 360 or 360) * (north - south) <= MOST_SQUARE_DEGREES
        or south > north
    ):
        raise InpaintError(
            f"The area is not on the globe, or is over the limit of {MOST_SQUARE_DEGREES} square degrees. "
            "Choose a smaller one, and check its CRS."
        )
    return extent, start, end


def _offered(
    found: Selection,
    web: Web,
    online: Online,
    area: Sequence[float],
    period: tuple[date, date],
) -> Offers:
    (start, end), beyond, offers = period, timedelta(selection.GUIDING_DAYS), Offers()
    items = web.run(
        search(web, online.catalogue, area, start - beyond, end + beyond, found.warnings)
    )
    offers.add(found, items, online.catalogue, bool(online.login_for))
    if found.skipped:
        _require_some(found)
    if not any(start <= each.moment.date() <= end for each in found.scenes):
        cure = "Choose a longer period or another source, and check the area."
        if not items and (unknown := web.run(unknown_collections(web, online.catalogue))):
            cure = f'It may have no collection called {", ".join(unknown)}: check "Collections". {cure}'
        raise InpaintError(
            f"The catalogue has no scene of {', '.join(online.catalogue.collections)} for this area from "
            f"{start} to {end}. {cure}"
        )
    days, found.period = sorted({each.moment.date() for each in found.scenes}), period
    before, after = sum(day < start for day in days), sum(day <= end for day in days)
    needed = days[max(0, before - GUIDING_DATES) : after + GUIDING_DATES]
    found.scenes = [each for each in found.scenes if each.moment.date() in needed]
    found.skipped = [e for e in found.skipped if not e.scene or e.scene.moment.date() in needed]
    return offers


def _require_some(found: Selection) -> None:
    if not found.scenes and any(each.reason == NEEDS_LOGIN for each in found.skipped):
        raise InpaintError(
            f"The files of these scenes need a login, or refuse the one that is set. {LOGIN_CURE}"
        )
    cure = "Choose another source."
    if failing := next((each.reason for each in found.skipped if FAILING in each.reason), ""):
        cure = f"{failing} Run again later: what was read so far is kept."
    found.require_some("None of the catalogue's scenes can be read", cure)


def _read(
    found: Selection,
    offers: Offers,
    reader: AreaReader,
    online: Online,
    masks: bool,
    runtime: Runtime,
) -> None:
    """The scenes' `masks`, or else their bands."""

    def addresses(scene: Download) -> list[str]:
        bands = (
            [b for layer in scene.layers for b in layer.bands] if masks else scene.bands.values()
        )
        return [band.path for band in bands if band.path in offers.assets]

    def local(band: Band) -> Band:
        return replace(band, path=str(copies.get(band.path, band.path)))

    urls = list(dict.fromkeys(url for scene in found.scenes for url in addresses(scene)))
    jobs = [reader.copy(offers.assets[url]) for url in urls]
    copies = dict(zip(urls, reader.web.run_all(jobs, runtime, online.at_once)))
    for scene in found.scenes:
        with found.trying(scene):
            for copy in map(copies.get, addresses(scene)):
                if isinstance(copy, BadAsset):
                    raise copy
    found.change(
        lambda each: replace(
            each,
            bands={name: local(band) for name, band in each.bands.items()},
            layers=tuple(replace(q, bands=tuple(map(local, q.bands))) for q in each.layers),
        )
    )


def _drop_clouded(found: Selection, request: Request, most: float, runtime: Runtime) -> None:
    """By the masks whose meaning is known without the bands. A scene that shows only the ground
    around the area gives no result, but guides the fill."""
    known = [
        replace(each, bands={"mask": each.layers[0].bands[0]}, layers=each.layers[:1])
        for each in found.scenes
        if each.layers and each.layers[0].rule
    ]
    masks = Selection(found.library, known, extent=request.extent)
    choose_masks(masks, request.corrections, runtime)
    shares = {}
    for scene in masks.scenes:
        with masks.trying(scene):
            inside = request.extent and meets(masks.grid(scene), request.extent.grid)
            area = masks.frame(scene, 256) if inside else None
            reach = (
                selection.REACH
                // 2
                * max(request.resolution or 0, min(pixel_metres(masks.grid(scene)), 30))
            )
            around = common_grid([masks.grid(scene)], request.extent, None)
            around = coarse_frame(grown(around, reach / pixel_metres(around) / 2), 256)
            shares[scene.layers[0].bands] = [
                cloud_share(masks, scene, f) if f else np.nan for f in (area, around)
            ]

    def share(scene: Download) -> np.ndarray:
        """In per cent, of the area and of its surroundings."""
        return 100 * np.array(
            shares.get(scene.layers[0].bands, [0, 0]) if scene.layers else [0, 0], float
        )

    found.keep(lambda each: not np.isnan(share(each)).all(), "It shows nothing of the area.")
    found.keep(lambda each: (share(each) <= most).any(), f"Over {most:g} % of the area is clouded.")
    found.guiding = {each.name for each in found.scenes if not share(each)[0] <= most}
