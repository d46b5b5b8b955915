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
from ..core.runtime import Feedback, PartOfRun, Runtime
from .job import MaskType, Outputs
from .online.catalogues import Catalogue, Tokens
from .online.offers import Offers
from .online.reading import NEEDS_LOGIN, AreaReader, BadAsset
from .online.search import LOGIN_CURE, search
from .online.web import AT_ONCE, Transport, Web
from .outcome import Outcome
from .products import selection
from .products.area import Extent, degrees_of
from .products.bands import choose_bands
from .products.catalogue import Band, Download
from .products.pixels import Library
from .products.quality import choose_masks, cloud_share
from .products.selection import Selection
from .products.summary import counted
from .removing import Request, restore_found
from .results.ownership import claim_folder

CACHE, WORK = "scenes.nlfctn-cache", "areas.nlfctn-work"
MOST_MEGABYTES, MOST_SQUARE_DEGREES = 20_000, 25
# Reading's rough share of a run's time, for the progress bar.
READING_SHARE = 0.4
# Read round the area, in metres: a result's pixel, or a coarse band's, may reach beyond it.
LEAST_MARGIN = 60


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
    claim_folder(request.output_folder, [])
    try:
        with closing(Library()) as library:
            found = Selection(library)
            read_scenes(found, request, online, transport, Runtime(feedback).part(0, READING_SHARE))
            # The bands were chosen before they were read.
            request = replace(request, bands=tuple(found.scenes[0].bands))
            return restore_found(request, found, PartOfRun(feedback, READING_SHARE, 1))
    finally:
        shutil.rmtree(work, ignore_errors=True)


def read_scenes(
    found: Selection, request: Request, online: Online, transport: Transport, runtime: Runtime
) -> int:
    """Leaves `found` with scenes whose bands are local files. Returns the bytes that it received."""
    extent, start, end = _checked(request)
    web, area = Web(transport, runtime, online.login_for), degrees_of(extent.grid)
    offers = _offered(found, web, request, online, area, (start, end))
    megabytes = offers.megabytes(found.scenes, area)
    if megabytes > MOST_MEGABYTES:
        raise InpaintError(
            f"That would read about {megabytes / 1000:.0f} GB, and the limit is {MOST_MEGABYTES // 1000} GB. "
            "Choose a smaller area, a shorter period or fewer bands."
        )
    runtime.feedback.info(
        f"The catalogue has {counted(len(found.scenes), 'scene')}: about {max(megabytes, 1):.0f} MB to "
        f"read, less those that are clouded or were read before. {online.catalogue.credit}"
    )
    folders = (Path(request.output_folder, name) for name in (CACHE, WORK))
    margin = LEAST_MARGIN + (request.resolution or 0)
    reader = AreaReader(web, Tokens(online.catalogue, web), *folders, extent, margin)  # type: ignore[arg-type,call-arg]
    if request.corrections.rule.kind == MaskType.IGNORE:
        found.change(lambda each: replace(each, layers=()))
    _read(found, offers, reader, online, True, runtime.part(0, 0.2))
    _drop_clouded(found, request, online.max_cloud, runtime.quiet())
    _read(found, offers, reader, online, False, runtime.part(0.2, 1))
    runtime.feedback.info(
        f"Read {web.received / 1e6:.1f} MB. It is kept in {CACHE}, which may be deleted."
    )
    return web.received


def _checked(request: Request) -> tuple[Extent, date, date]:
    extent, start, end = request.extent, request.start, request.end
    if not (extent and extent.wkt and start and end):
        raise InpaintError(
            "A search needs an area with its CRS, a first date and a last date. Set all three."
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
    request: Request,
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
        raise InpaintError(
            f"The catalogue has no scene of {', '.join(online.catalogue.collections)} for this area from "
            f"{start} to {end}. Choose a longer period or another source, and check the area."
        )
    needed = selection.days_needed((each.moment.date() for each in found.scenes), start, end)
    found.scenes = [each for each in found.scenes if each.moment.date() in needed]
    found.skipped = [e for e in found.skipped if not e.scene or e.scene.moment.date() in needed]
    selection.choose_level(found)
    choose_bands(found, request.bands)
    return offers


def _require_some(found: Selection) -> None:
    if not found.scenes and any(each.reason == NEEDS_LOGIN for each in found.skipped):
        raise InpaintError(
            f"The files of these scenes need a login, or refuse the one that is set. {LOGIN_CURE}"
        )
    found.require_some("None of the catalogue's scenes can be read", "Choose another source.")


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
    _require_some(found)
    found.change(
        lambda each: replace(
            each,
            bands={name: local(band) for name, band in each.bands.items()},
            layers=tuple(replace(q, bands=tuple(map(local, q.bands))) for q in each.layers),
        )
    )


def _drop_clouded(found: Selection, request: Request, most: float, runtime: Runtime) -> None:
    """By the masks whose meaning is known without the bands."""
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
            shares[scene.layers[0].bands] = cloud_share(masks, scene, 256)

    def share(scene: Download) -> float:
        return (scene.layers and shares.get(scene.layers[0].bands)) or 0.0

    found.keep(lambda each: not np.isnan(share(each)), "It shows nothing of the area.")
    found.keep(lambda each: 100 * share(each) <= most, f"Over {most:g} % of the area is clouded.")
    if not any(
        (request.start or date.min) <= e.moment.date() <= (request.end or date.max)
        for e in found.scenes
    ):
        raise InpaintError(
            f"In every scene of the period, over {most:g} % of the area is clouded, or none of it is "
            'shown. Choose a longer period, or raise "Most cloud".'
        )
