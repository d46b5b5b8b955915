"""An area of whole Sentinel-2 tiles, against the same pixels as small products."""

from __future__ import annotations

import tempfile
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from osgeo import gdal

from ..downloads import sentinel2
from ..rasters import TRANSFORM
from ..shared_data import read_case
from . import heading, timed
from .large import mirrored, seconds_of
from .speed import compare

TILE_SIDE, AREA_SIDE = 10980, 512
# The files are JPEG 2000 in blocks of 1024 pixels. Mirroring gives both areas the same pixels.
CORNERS = {"Within one block": 3328, "Across four blocks": 3840}


def _write_products(folder: str, side: int) -> None:
    truth, gaps = read_case("farmland_clouds")
    for place in range(truth.shape[3]):
        image = mirrored(truth[..., place].astype(np.uint16), side)
        clouds = mirrored(gaps[:, :, 0, place], side)
        sentinel2(Path(folder), date(2023, 6, 1) + timedelta(5 * place), image, clouds)


def _read_area(folder: str, corner: int) -> None:
    for path in Path(folder).rglob("*.jp2"):
        dataset = gdal.Open(str(path))
        step = TILE_SIDE // dataset.RasterXSize
        dataset.ReadRaster(corner // step, corner // step, AREA_SIDE // step, AREA_SIDE // step)


def run() -> None:
    columns = ["512×512 of six products", "Seconds", "Small files'", "Ratio", "Target"]
    heading("An area of whole tiles, fast", columns)
    with tempfile.TemporaryDirectory() as tiles, tempfile.TemporaryDirectory() as small:
        _write_products(tiles, TILE_SIDE)
        _write_products(small, AREA_SIDE)
        other = partial(seconds_of, "removeclouds", {"EFFORT": 0, "INPUT_FOLDER": small})
        for label, corner in CORNERS.items():
            west, north = TRANSFORM[0] + 10 * corner, TRANSFORM[3] - 10 * corner
            extent = f"{west},{west + 10 * AREA_SIDE},{north - 10 * AREA_SIDE},{north} [EPSG:32633]"
            settings = {"EFFORT": 0, "INPUT_FOLDER": tiles, "EXTENT": extent}
            compare(label, partial(seconds_of, "removeclouds", settings), other, 1.5)
        read = partial(_read_area, tiles, CORNERS["Across four blocks"])
        compare("GDAL's read of the four alone", lambda: timed(read)[1], other, "")
