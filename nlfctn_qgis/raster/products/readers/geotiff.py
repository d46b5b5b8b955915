"""GeoTIFFs with a date in their names: one file a date or a band, with a mask inside or beside."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime
from functools import partial

from osgeo import gdal

from ....core.errors import InpaintError
from ....redaction import file_stem
from ...job import MaskRule, RasterFile
from ...masking.detection import Evidence
from ...masking.pairing import masks_of
from ...reading.dates import dates_in
from ...reading.names import band_in, scene_in
from ...reading.source import Source, Sources
from ..catalogue import SURFACE, TOP_OF_ATMOSPHERE, Band, Candidate, Download
from ..plain import WRITTEN_BY_US, band_of, is_quality, roles_of, sensor_of

_COLOURS = {gdal.GCI_RedBand: "red", gdal.GCI_GreenBand: "green", gdal.GCI_BlueBand: "blue"}


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    paths = [path for path in paths if path.lower().endswith((".tif", ".tiff", ".gtif", ".jp2"))]
    days: dict[datetime, list[str]] = {}
    for path, moment in zip(paths, dates_in(list(map(file_stem, paths)))):
        if moment:
            day = moment.replace(hour=0, minute=0, second=0)
            days.setdefault(day, []).append(path)
    for day, files in days.items():
        # An exporter may list its bands in the name, the mask among them.
        masks = [path for path in files if is_quality(file_stem(path)) and not _lists_bands(path)]
        scenes: dict[object, list[str]] = {}
        for path in files:
            stem = file_stem(path)
            if path not in masks:
                key = (path.rpartition("/")[0], scene_in(stem)) if band_in(stem) else path
                scenes.setdefault(key, []).append(path)
        firsts = [file_stem(group[0]) for group in scenes.values()]
        for place, group in enumerate(scenes.values()):
            describe = partial(_describe, group, day, masks, firsts, place)
            yield Candidate(firsts[place], [*group, *masks], describe)


def _lists_bands(path: str) -> bool:
    return len(re.findall(r"(?i)(?<![a-z])b\d", file_stem(path))) > 1


def _describe(
    files: Sequence[str], day: datetime, masks: Sequence[str], scenes: Sequence[str], place: int
) -> list[Download]:
    stem = file_stem(files[0])
    masks = [masks[n] for n in masks_of(scenes, list(map(file_stem, masks)))[place]]
    with closing(Sources()) as sources:
        opened = [sources.open(RasterFile(path, file_stem(path))) for path in files]
        if opened[0].dataset.GetMetadataItem(WRITTEN_BY_US):
            raise InpaintError("It is the result of an earlier run.")
        if not opened[0].grid.wkt or opened[0].grid.curve:
            raise InpaintError("It is not on a map grid. Georeference or warp it first.")
        found = [band for source in opened for band in _bands(source)]
        found += [
            band_of(sources.open(RasterFile(p, file_stem(p))), 1, file_stem(p)) for p in masks
        ]
        evidence = {
            band: Evidence.of(
                sources.open(RasterFile(band.path, file_stem(band.path))),
                [band.number],
                band.path not in masks,
            )
            for band in found
            if band.path in masks
            or is_quality(band.own_name)
            or (band is found[-1] and band.number > 1 and band.own_name.startswith("layer"))
        }
        rules = {
            band: MaskRule(product[0])
            for band, each in evidence.items()
            if (product := each.product())
        }
    # An unnamed last band is a mask only if its values give it away.
    quality = [
        *rules,
        *(b for b in evidence if b not in rules and (b.path in masks or is_quality(b.own_name))),
    ]
    bands = [band for band in found if band not in quality]
    if not bands:
        raise InpaintError("It has no band besides its masks.")
    names, mask_names = [band.own_name for band in bands], [band.own_name for band in quality]
    level = (
        SURFACE
        if re.search(r"(?i)L2A|_SR(?![a-z])", stem)
        else TOP_OF_ATMOSPHERE * bool(re.search(r"(?i)L1C|TOA", stem))
    )
    return [
        Download(
            stem,
            sensor_of(names, stem, mask_names),
            dates_in([stem])[0] or day,
            dict(zip(roles_of(names, stem, mask_names), bands)),
            level,
            tuple(quality[:1]),
            rules.get(quality[0]) if quality else None,
            stem,
        )
    ]


def _bands(source: Source) -> Iterator[Band]:
    for number in source.numbers:
        band = source.band(number)
        name = band.GetDescription() or _COLOURS.get(band.GetColorInterpretation(), "")
        if source.count == 1 and (token := band_in(source.name)):
            name = name or (f"B{token.upper()}" if token[0].isdigit() else token)
        if number != source.alpha:
            yield band_of(source, number, name or f"layer {number}")
