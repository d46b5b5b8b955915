"""Small rasters as arrays of (rows, columns, bands), and a generated scene."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr, osr
from scipy import ndimage

from nlfctn_qgis.raster.gdal_calls import gdal_type, lacks_int8, read_band, write_band

TRANSFORM = (500000.0, 10.0, 0.0, 4600000.0, 0.0, -10.0)


def read_raster(path: Path | str, nodata_as_nan: bool = False) -> np.ndarray:
    dataset = gdal.Open(str(path))
    planes = []
    for number in range(1, dataset.RasterCount + 1):
        band = dataset.GetRasterBand(number)
        plane = read_band(band, 0, 0, dataset.RasterYSize, dataset.RasterXSize)
        planes.append(
            np.where(plane == band.GetNoDataValue(), np.nan, plane) if nodata_as_nan else plane
        )
    return np.stack(planes, 2)


def write_raster(
    path: Path,
    values: np.ndarray,
    nodata: float | None = None,
    transform: tuple[float, ...] | None = TRANSFORM,
    epsg: int = 32633,
) -> str:
    planes = np.atleast_3d(values.astype(np.uint8) if values.dtype == bool else values).transpose(
        2, 0, 1
    )
    options = ["PHOTOMETRIC=MINISBLACK"] + ["PIXELTYPE=SIGNEDBYTE"] * (
        planes.dtype == np.int8 and lacks_int8()
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), planes.shape[2], planes.shape[1], len(planes), gdal_type(planes.dtype), options
    )
    if transform:
        reference = osr.SpatialReference()
        reference.ImportFromEPSG(epsg)
        dataset.SetGeoTransform(transform)
        dataset.SetProjection(reference.ExportToWkt())
    for number, plane in enumerate(planes, 1):
        if nodata is not None:
            dataset.GetRasterBand(number).SetNoDataValue(nodata)
        write_band(dataset.GetRasterBand(number), 0, 0, plane)
    return str(path)


def farmland(rows: int, columns: int, dates: int = 1, seed: int = 0) -> np.ndarray:
    """Fields of five crops that change in their own ways: (rows, columns, 4 bands, dates)."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((rows, columns))
    strip, along = (0.94 * x + 0.34 * y) // 22, 0.94 * y - 0.34 * x
    field = (strip * 31 + (along + 13 * strip**2) // (18 + strip % 3 * 9)).astype(int) % 997
    crop = rng.integers(5, size=997)[field]
    texture = (
        ndimage.gaussian_filter(rng.standard_normal((rows, columns)), 1.2)
        + rng.normal(0, 0.3, 997)[field]
    )
    soil, leaf = np.array([900, 1250, 1600, 2300]), np.array([300, 750, 350, 4300])
    image = np.empty((rows, columns, 4, dates))
    for date in range(dates):
        growth = rng.permutation(np.linspace(0.15, 0.85, 5))[crop] + 0.12 * texture
        image[..., date] = (
            soil * (1 + 0.12 * crop[..., None]) * (1 - growth[..., None]) + leaf * growth[..., None]
        )
    return np.round(image + rng.normal(0, 12, image.shape)).clip(1)


def square(row: int, column: int, side: int) -> bytes:
    """WKB, on the grid of the generated files."""
    west, north, size = TRANSFORM[0] + 10 * column, TRANSFORM[3] - 10 * row, 10 * side
    ring = [(0, 0), (size, 0), (size, size), (0, size), (0, 0)]
    text = ", ".join(f"{west + x} {north - y}" for x, y in ring)
    return bytes(ogr.CreateGeometryFromWkt(f"POLYGON(({text}))").ExportToWkb())


def write_squares(path: Path, corners: Iterable[Sequence[int]], side: int) -> None:
    file = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = file.CreateLayer(
        "fields", osr.SpatialReference(osr.GetUserInputAsWKT("EPSG:32633")), ogr.wkbPolygon
    )
    layer.StartTransaction()
    for top, left in corners:
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkb(square(top, left, side)))
        layer.CreateFeature(feature)
    layer.CommitTransaction()
