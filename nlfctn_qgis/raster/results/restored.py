"""The rasters that Inpaint several rasters together leaves in a folder, by their dates."""

from __future__ import annotations

import os
import zlib
from collections.abc import Sequence
from contextlib import closing, suppress
from datetime import date
from pathlib import Path

from osgeo import gdal

from ...core.errors import InpaintError
from ...core.interpreting.products import sensor_of
from ...core.runtime import Runtime
from ...core.scene import CELL_SIDE
from ..gdal_calls import explained
from ..job import RasterFile
from ..outcome import CHECKSUM_ITEM, DATE_ITEM
from ..products.readers.naming import band_names_in, roles_of
from ..reading.dates import dates_in
from ..reading.metadata import file_date
from ..reading.source import Source, Sources
from ..writing.destination import Destination
from .record import open_raster

ENDING = "_restored.tif"


def restored_by_day(folder: Path, sources: Sources) -> dict[date, list[Path]]:
    paths, found = sorted(folder.glob(f"*{ENDING}")), dict[date, list[Path]]()
    for path, named in zip(paths, dates_in([each.name for each in paths])):
        source = sources.open(RasterFile(str(path), path.name))
        told = dates_in([source.dataset.GetMetadataItem(DATE_ITEM) or ""])[0]
        if not (moment := told or named or file_date(source)):
            raise InpaintError(
                f"{path.name} has no one date. Restore it again with its date in its name or typed "
                "under Dates, or move it out of the folder."
            )
        found.setdefault(moment.date(), []).append(path)
    return dict(sorted(found.items()))


def joined(paths: Sequence[Path], ending: str, sources: Sources) -> Source | None:
    """The rasters of one date that end so, as one. None if any is missing or an earlier run's."""
    files = [path.with_name(path.name.removesuffix(ENDING) + ending) for path in paths]
    if not all(each.is_file() for each in files):
        return None
    opened = [sources.open(RasterFile(str(each), each.name)) for each in files]
    results = [sources.open(RasterFile(str(each), each.name)) for each in paths]
    if list(map(_stated_checksum, opened)) != list(map(_stated_checksum, results)):
        return None
    if len(opened) == 1:
        return opened[0]
    if any(each.count > 1 or each.grid != opened[0].grid for each in opened):
        raise InpaintError(
            f"{files[0].name} and {files[1].name} have one date, but are not bands on one grid. Keep one "
            "of them in the folder."
        )
    names = [e.band(1).GetDescription() or (band_names_in(e.name) or [e.name])[-1] for e in opened]
    with explained(f"Cannot join the bands of {files[0].name}", "Check that they are whole."):
        stack = gdal.BuildVRT("", list(map(str, files)), separate=True)
        for number, role in enumerate(roles_of(names, sensor_of(names, files[0].name, [])), 1):
            stack.GetRasterBand(number).SetDescription(role)
    return Source(RasterFile("", files[0].name), probe=False, handle=stack)


def _stated_checksum(source: Source) -> str | None:
    return source.dataset.GetMetadataItem(CHECKSUM_ITEM)


def in_the_way(destination: Destination, runtime: Runtime) -> list[Path]:
    """Returns the files that a new result may not simply replace: all but its own unchanged forerunner."""
    paths = [Path(path) for path in destination.outputs.paths if os.path.isfile(path)]
    with suppress(InpaintError), closing(Sources()) as sources:
        old, moment = open_raster(sources, destination.outputs.restored), destination.moments[0]
        day = moment.date().isoformat() if moment and len(destination.dates) == 1 else None
        is_alike = (
            old.grid.is_same(destination.source.grid)
            and old.dataset.GetMetadataItem(DATE_ITEM) == day
        )
        if is_alike and _stated_checksum(old) == _checksum(old, runtime):
            return [
                path
                for path in paths
                if _stated_checksum(open_raster(sources, path)) != _stated_checksum(old)
            ]
    return paths


def _checksum(source: Source, runtime: Runtime) -> str:
    total = 0
    for cell in source.grid.extent.cells(CELL_SIDE, CELL_SIDE):
        runtime.check()
        total += sum(zlib.crc32(source.stored(number, cell).data) for number in source.numbers)
    return f"{total:x}"
