"""Removes the clouds from an xarray cube. It needs neither QGIS nor GDAL; the plugin never imports it."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .core.options import Options
from .labelled.chunks import NO_VALUE, restore_eagerly
from .labelled.graph import restore_lazily
from .labelled.reading import read_cube
from .version import VERSION

__all__ = ["remove_clouds"]
FLAGS = {
    "flag_values": [0, 1, 2, NO_VALUE],
    "flag_meanings": "observed filled_gap replaced_missed_cloud no_value",
}


def remove_clouds(
    cube: xr.Dataset | xr.DataArray,
    mask: Any = None,
    *,
    scale: Any = None,
    offset: Any = None,
    missed: str = "replace",
    effort: str = "balanced",
    seed: int = 0,
    threads: int | None = None,
    kind: str = "detect",
    max_days: float | None = None,
) -> xr.Dataset:
    """Fill a series' gaps, and replace the cloud that its mask missed.

    Parameters
    ----------
    cube : as odc-stac, stackstac or rioxarray give it, with its axes in any order. Bands are known
        by their common or their providers' names. NaN and a band's `nodata`, `_FillValue` and
        `missing_value` are gaps.
    mask : the name of a quality variable or band, such as "scl", "qa_pixel" or "fmask"; or a
        boolean array that is True for a gap. Unset means the quality band, if there is just one.
    scale, offset : from the values to reflectance, as numbers, or as DataArrays over time or the
        bands. Unset means the attributes `scale_factor` and `add_offset`, or else a look at the values.
    missed : "replace" unmasked cloud, "keep" it but do not learn from it, or "trust" the mask.
    effort : "fast", "balanced" or "best".
    threads : for a cube in memory. On Dask, each block takes one.
    kind : "detect", or what the data is: "reflectance" (or a vegetation index), "picture",
        "elevation", "measurement" or "classes". Only reflectance is screened for missed clouds.
    max_days : a value whose pixel has no clear observation within so many days is left unfilled.

    Returns
    -------
    A Dataset on the same coordinates: each band in its own type and units, its expected error as
    `BAND_error`, and `filled`. A cube on Dask gives a lazy result, which no chunking changes.
    """
    options = Options(
        effort=effort,
        seed=seed,
        missed=missed,
        empty_dates="fill",
        threads=threads,
        kind=kind,
        max_days=max_days,
    )
    given = read_cube(cube, mask, scale, offset, options)
    lazy = any(hasattr(each, "dask") for each in given.planes)
    *planes, filled = (restore_lazily if lazy else restore_eagerly)(given.plan, given.planes)
    back = np.argsort(given.order)
    in_order = slice(None) if (back == np.arange(len(back))).all() else back

    def labelled(values: Any, like: xr.DataArray, attributes: dict) -> xr.DataArray:
        array = xr.DataArray(values[in_order], like.coords, given.axes, attrs=attributes)
        if "grid_mapping" in like.encoding:
            array.encoding["grid_mapping"] = like.encoding["grid_mapping"]
        return array.transpose(*like.dims)

    result, count = {}, len(given.bands)
    for (name, band), values, errors in zip(given.bands.items(), planes, planes[count:]):
        shared = {
            k: v
            for k, v in band.attrs.items()
            if k in ("units", "crs", "grid_mapping", "scale_factor")
        }
        result[name] = labelled(values, band, dict(band.attrs))
        result[f"{name}_error"] = labelled(errors, band, shared)
    result["filled"] = labelled(filled, band, FLAGS)
    mapping = band.attrs.get("grid_mapping") or band.encoding.get("grid_mapping")
    if isinstance(cube, xr.Dataset) and mapping in cube.data_vars:
        result[mapping] = cube[mapping]
    return xr.Dataset(result, attrs={**cube.attrs, "nlfctn_version": VERSION})
