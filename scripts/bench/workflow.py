"""The steps around the fill: listing a folder, reading from a catalogue, and curves for fields."""

from __future__ import annotations

import itertools
import shutil
import tempfile
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from osgeo import gdal, osr

from nlfctn_qgis.core.runtime import Runtime
from nlfctn_qgis.raster.job import Job
from nlfctn_qgis.raster.online.catalogues import choose_catalogue
from nlfctn_qgis.raster.online.web import AT_ONCE
from nlfctn_qgis.raster.outcome import WRITTEN_BY_US
from nlfctn_qgis.raster.products.area import Extent
from nlfctn_qgis.raster.products.pixels import Library
from nlfctn_qgis.raster.products.selection import Selection
from nlfctn_qgis.raster.removing import Request
from nlfctn_qgis.raster.removing_online import Online, read_scenes

from .. import headless, servers
from ..downloads import sentinel2
from ..rasters import TRANSFORM, write_raster, write_squares
from ..shared_data import read_case
from . import heading, row, timed
from .large import mirrored

TILE_SIDE, AREA_SIDE, BLOCK, DATES, DELAY = 10980, 512, 1024, 30, 0.1
FIRST = date(2023, 4, 1)
UTM = osr.GetUserInputAsWKT("EPSG:32633")


def _farmland(side: int) -> tuple[np.ndarray, np.ndarray]:
    truth, gaps = read_case("farmland_clouds")
    return mirrored(truth[..., 1].astype(np.uint16), side), mirrored(gaps[:, :, 0, 1], side)


def run_listing() -> None:
    heading("Listing a folder", ["Job", "Seconds", "Target"])
    with tempfile.TemporaryDirectory() as folder:
        for number in range(200):
            sentinel2(Path(folder), FIRST + timedelta(number), *_farmland(128))
        headless.provider()
        seconds = timed(headless.run, "nlfctn:listscenes", INPUT_FOLDER=folder, OUTPUT="memory:")[1]
        row("200 small Sentinel-2 products", seconds, 10)


def _read_online(server: servers.FileServer, corner: int, at_once: int) -> tuple[int, float]:
    from nlfctn_qgis.algorithms.downloads.network import QgisTransport

    west, north, size = TRANSFORM[0] + 10 * corner, TRANSFORM[3] - 10 * corner, 10 * AREA_SIDE
    period = Extent((west, north - size, west + size, north), UTM), FIRST, FIRST + timedelta(DATES)
    online, server.sent = Online(choose_catalogue(0, server.url), at_once=at_once), 0
    with tempfile.TemporaryDirectory() as folder, closing(Library()) as library:
        request = Request("", folder, Job(()), *period)
        seconds = timed(
            read_scenes, Selection(library), request, online, QgisTransport(), Runtime()
        )[1]
    return server.sent, seconds


def _block_bytes(folder: Path, corner: int) -> int:
    total = 0
    for path in folder.glob("*/*.tif"):
        file = gdal.Open(str(path))
        step = TILE_SIDE // file.RasterXSize * BLOCK
        blocks = range(corner // step, (corner + AREA_SIDE - 1) // step + 1)
        for x, y in itertools.product(blocks, blocks):
            total += int(file.GetRasterBand(1).GetMetadataItem(f"BLOCK_SIZE_{x}_{y}", "TIFF"))
    return total


def run_online() -> None:
    """All dates are served from one full-size tile's files."""
    heading(
        "Reading 512×512 pixels of 30 dates and four bands",
        ["Measure", "Ours", "The other", "Ratio", "Target"],
    )
    headless.provider()
    with tempfile.TemporaryDirectory() as folder, servers.file_server(Path(folder)) as server:
        item = servers.linked(
            servers.write_item(Path(folder), FIRST, *_farmland(TILE_SIDE), BLOCK), server.url
        )
        for day in (FIRST + timedelta(n) for n in range(DATES)):
            assets = {k: {**a, "href": f"{a['href']}?{day}"} for k, a in item["assets"].items()}
            about = {"datetime": f"{day}T10:00:31Z", "platform": "sentinel-2a"}
            server.items.append({**item, "id": str(day), "assets": assets, "properties": about})
        for label, corner in (("within one block", 3328), ("across four", 3840)):
            sent, blocks = (
                _read_online(server, corner, AT_ONCE)[0],
                DATES * _block_bytes(Path(folder), corner),
            )
            row(f"MB against its blocks', {label}", sent / 1e6, blocks / 1e6, sent / blocks, 1.5)
        server.delay = DELAY
        seconds = [_read_online(server, 3328, at_once)[1] for at_once in (AT_ONCE, 1)]
        row("Seconds against one request at a time", *seconds, seconds[0] / seconds[1], 0.25)


def run_curves() -> None:
    from qgis.analysis import QgsNativeAlgorithms
    from qgis.core import QgsApplication

    heading(
        "Curves for 5,000 fields, 1024×1024 pixels, 30 dates",
        ["Seconds", "Zonal statistics'", "Ratio", "Target"],
    )
    headless.provider()
    QgsApplication.processingRegistry().addProvider(native := QgsNativeAlgorithms())
    with tempfile.TemporaryDirectory() as folder:
        image, clouds = _farmland(1024)
        stem, fields = Path(folder, str(FIRST)), Path(folder, "fields.gpkg")
        file = gdal.Open(write_raster(Path(f"{stem}.tif"), image[..., 2:]), gdal.GA_Update)
        file.SetMetadataItem(WRITTEN_BY_US, "generated")
        for number, name in enumerate(("red", "nir"), 1):
            file.GetRasterBand(number).SetDescription(name)
        del file
        write_raster(Path(f"{stem}_error.tif"), np.dstack([clouds, clouds]) * np.float32(50))
        days = [FIRST + timedelta(n) for n in range(DATES)]
        for day, ending in itertools.product(days[1:], (".tif", "_error.tif")):
            shutil.copy(f"{stem}{ending}", Path(folder, f"{day}{ending}"))
        write_squares(fields, ((n // 71 * 14, n % 71 * 14) for n in range(5000)), 13)
        ours = timed(
            headless.run,
            "nlfctn:curves",
            INPUT_FOLDER=folder,
            FEATURES=str(fields),
            OUTPUT="memory:",
        )[1]
        zonal = {"INPUT": str(fields), "RASTER_BAND": 1, "STATISTICS": [2], "OUTPUT": "memory:"}
        theirs = sum(
            timed(
                headless.run,
                "native:zonalstatisticsfb",
                INPUT_RASTER=f"{folder}/{day}.tif",
                **zonal,
            )[1]
            for day in days
        )
        row(ours, theirs, ours / theirs, 1)
    del native
