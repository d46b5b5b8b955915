"""The fillers that users already have. All take and give (rows, columns, bands, dates)."""

from __future__ import annotations

import numpy as np
from osgeo import gdal
from scipy import sparse
from scipy.sparse.linalg import splu

from ...core.planes import spread_into_holes
from ..gdal_calls import memory_raster, read_band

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


def spline_fill(image: np.ndarray, gaps: np.ndarray, order: int = 2) -> np.ndarray:
    """Solves for a thin plate, or with an `order` of 1 for a membrane."""
    rows, columns = image.shape[:2]
    steps = [sparse.diags([-1.0, 1.0], [0, 1], (size - 1, size)) for size in (rows, columns)]
    laplacian = sparse.kronsum(steps[1].T @ steps[1], steps[0].T @ steps[0], "csr")
    energy = laplacian if order == 1 else laplacian @ laplacian
    out = image.reshape(rows * columns, -1).astype(float)
    unknown = (gaps | np.isnan(image)).reshape(out.shape)
    for pattern in np.unique(unknown, axis=1).T:
        planes, system = (unknown == pattern[:, None]).all(0), energy[pattern]
        if pattern.any() and not pattern.all():
            pull = system[:, ~pattern] @ out[~pattern][:, planes]
            out[np.ix_(pattern, planes)] = splu(system[:, pattern].tocsc()).solve(-pull)
    return out.reshape(image.shape)


def regression_fill(image: np.ndarray, gaps: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Fits each band to the channels of the `references`, (rows, columns, channels), and spreads
    what is left into the gaps as a membrane."""
    channels = np.moveaxis(references, 2, 0)
    closed = spread_into_holes(
        np.nan_to_num(channels - np.nanmean(channels, (1, 2), keepdims=True)), ~np.isnan(channels)
    )
    terms, trend = np.dstack([*closed, np.ones(image.shape[:2])]), np.zeros(image.shape)
    for band, date in np.ndindex(image.shape[2:]):
        known = ~(gaps | np.isnan(image))[:, :, band, date]
        trend[:, :, band, date] = (
            terms @ np.linalg.lstsq(terms[known], image[known, band, date], rcond=None)[0]
        )
    return trend + spline_fill(image - trend, gaps, order=1)


def neighbours_in_time(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last known date and the next, along the last axis. Beyond the ends, both are the nearest."""
    count = known.shape[-1]
    dates = np.arange(count, dtype=np.int16)
    before = np.maximum.accumulate(np.where(known, dates, -1), -1)
    after = np.minimum.accumulate(np.where(known, dates, count)[..., ::-1], -1)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
    return before.clip(0, count - 1), after.clip(0, count - 1)


def linear_in_time(
    image: np.ndarray, gaps: np.ndarray, days: np.ndarray | None = None, nearest: bool = False
) -> np.ndarray:
    """Or the `nearest` known date, the earlier of two. A pixel that is never known gets the mean."""
    known = ~gaps & ~np.isnan(image)
    sides, days = neighbours_in_time(known), np.arange(image.shape[3]) if days is None else days
    early, late = (np.take_along_axis(image, side, 3).astype(np.float32) for side in sides)
    start, end = ((days - days[0]).astype(np.float32)[side] for side in sides)
    share = ((days - days[0]).astype(np.float32) - start) / np.maximum(end - start, 1)
    filled = early + (late - early) * (share > 0.5 if nearest else share)
    return np.where(known.any(3, keepdims=True), filled, image[known].mean())
