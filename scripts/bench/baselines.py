"""The fillers that users already have. All take and give (rows, columns, bands, dates)."""

from __future__ import annotations

import numpy as np
from osgeo import gdal
from skimage.restoration import inpaint_biharmonic

from nlfctn_qgis.raster.gdal_calls import memory_raster, read_band

SEARCH_DISTANCE = 200


def gdal_fill(image: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    out, missing = np.empty(image.shape, np.float32), gaps | np.isnan(image)
    for band, date in np.ndindex(image.shape[2:]):
        plane = np.s_[:, :, band, date]
        values = memory_raster(np.where(missing[plane], 0, image[plane]).astype(np.float32)[None])
        valid = memory_raster((~missing[plane]).astype(np.uint8)[None])
        gdal.FillNodata(
            values.GetRasterBand(1),
            valid.GetRasterBand(1),
            SEARCH_DISTANCE,
            0,
            ["TEMP_FILE_DRIVER=MEM"],
        )
        out[plane] = read_band(values.GetRasterBand(1), 0, 0, *image.shape[:2])
    return out


def linear_in_time(
    image: np.ndarray, gaps: np.ndarray, days: np.ndarray | None = None
) -> np.ndarray:
    """Beyond the first or last known date, the nearest is held. With none, the mean."""
    known, count = ~gaps & ~np.isnan(image), image.shape[3]
    dates = np.arange(count)
    before = np.maximum.accumulate(np.where(known, dates, -1), 3)
    after = np.minimum.accumulate(np.where(known, dates, count)[..., ::-1], 3)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
    early, late = (
        np.take_along_axis(image, side.clip(0, count - 1), 3) for side in (before, after)
    )
    days = dates if days is None else days
    start, end = (days[side.clip(0, count - 1)] for side in (before, after))
    filled = early + (late - early.astype(float)) * (days - start) / np.maximum(end - start, 1)
    return np.where(known.any(3, keepdims=True), filled, image[known].mean())


def biharmonic(image: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    out = np.empty(image.shape)
    for band, date in np.ndindex(image.shape[2:]):
        plane = image[:, :, band, date]
        missing = gaps[:, :, band, date] | np.isnan(plane)
        out[:, :, band, date] = (
            inpaint_biharmonic(np.where(missing, 0, plane), missing) if missing.any() else plane
        )
    return out
