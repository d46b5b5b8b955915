"""CF netCDF cubes, with a time axis and one variable for each band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ....core.errors import InpaintError
from ...gdal_calls import explained
from ...job import RasterFile
from ...reading.dates import dates_in
from ...reading.metadata import band_dates, file_date
from ...reading.source import Source, Sources
from ..catalogue import Band, Candidate, Download
from ..files import AGAIN
from ..plain import band_of, is_quality, roles_of, sensor_of


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    for path in paths:
        if path.lower().endswith((".nc", ".nc4")):
            yield Candidate(path.rpartition("/")[2], [path], partial(_describe, path))


def _describe(path: str) -> list[Download]:
    name = path.rpartition("/")[2]
    with explained("It cannot be opened", AGAIN), closing(Sources()) as sources:
        cube = gdal.OpenEx(path, gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR)
        root = cube.GetRootGroup()
        arrays = {key: root.OpenMDArray(key) for key in root.GetMDArrayNames()}
        numeric = {
            k: a for k, a in arrays.items() if a.GetDataType().GetClass() == gdal.GEDTC_NUMERIC
        }
        maps = {k: a for k, a in numeric.items() if len(a.GetDimensions()) >= 2 and _is_a_map(k, a)}
        most = max((len(array.GetDimensions()) for array in maps.values()), default=0)
        timed = [key for key, array in maps.items() if len(array.GetDimensions()) == most]
        names = [key for key in timed if not is_quality(key)]
        if not names:
            raise InpaintError("It has no variable with two axes in space.")
        opened = {key: sources.open(RasterFile(f'NETCDF:"{path}":{key}', name)) for key in maps}
        first = opened[names[0]]
        moments, placement = _moments(first, name), _placement(first, maps[names[0]], arrays)

        def band(key: str, number: int) -> Band:
            return replace(band_of(opened[key], number, key), placement=placement)

        masks = sorted(
            (key for key in timed if is_quality(key)), key=lambda key: "scl" not in key.lower()
        )
        still = [key for key in maps if key not in timed and is_quality(key)]
        roles = roles_of(names, name, masks)
        return [
            Download(
                name,
                sensor_of(names, name, masks),
                moment,
                {role: band(key, number) for role, key in zip(roles, names)},
                quality=tuple(band(key, number) for key in masks[:1]),
                identity=f"{name} {moment}",
                sea=band(still[0], 1) if still else None,
            )
            for number, moment in enumerate(moments, 1)
        ]


def _is_a_map(key: str, array: Any) -> bool:
    bounds = key.endswith(("_bnds", "_bounds")) or array.GetDimensions()[-1].GetSize() < 3
    return not bounds and key.lower() not in ("lat", "lon", "latitude", "longitude")


def _moments(source: Source, name: str) -> list[datetime]:
    moments = band_dates(source)
    if source.count == 1 and not moments[0]:
        moments = [file_date(source) or dates_in([name])[0]]
    if not all(moments) or len(set(moments)) < len(moments):
        raise InpaintError(
            'It has no time axis with units such as "days since 2020-01-01", or has other axes '
            "besides time and space. Export it with one variable for each band."
        )
    return [moment for moment in moments if moment]


def _placement(source: Source, array: Any, arrays: dict[str, Any]) -> tuple[tuple[float, ...], str]:
    """GDAL places a cube only if its axes carry CF's attributes, and xarray writes none."""
    about, wkt = source.dataset.GetMetadata(), source.dataset.GetProjection()
    wkt = wkt or next((v for k, v in about.items() if k.endswith(("#crs_wkt", "#spatial_ref"))), "")
    transform = source.dataset.GetGeoTransform(can_return_null=True)
    axes = [axis.GetName() for axis in array.GetDimensions()[-2:]]
    if axes[0].lower() in ("x", "lon", "longitude"):
        raise InpaintError("Its axes are in the order x, y. Export it with y before x.")
    if transform in (None, (0, 1, 0, 0, 0, 1)):
        if not all(axis in arrays for axis in axes):
            raise InpaintError("Its axes have no coordinates. Export it with them.")
        y, x = (_values(arrays[axis]) for axis in axes)
        y = y[::-1] if _is_read_upside_down(source, array) else y
        across, down = ((each[-1] - each[0]) / (len(each) - 1) for each in (x, y))
        if not (np.allclose(np.diff(x), across, 0.05) and np.allclose(np.diff(y), down, 0.05)):
            raise InpaintError(
                "Its coordinates are not evenly spaced. Resample it to a regular grid."
            )
        transform = (x[0] - across / 2, across, 0, y[0] - down / 2, 0, down)
    if not wkt and axes[1].lower().startswith("lon"):
        wkt = osr.GetUserInputAsWKT("EPSG:4326")
    return tuple(map(float, transform)), wkt


def _values(array: Any, **window: list[int]) -> np.ndarray:
    doubles = gdal.ExtendedDataType.Create(gdal.GDT_Float64)
    return np.frombuffer(array.Read(buffer_datatype=doubles, **window))


def _is_read_upside_down(source: Source, array: Any) -> bool:
    """Without CF's attributes GDAL guesses, so its rows are compared with the stored ones."""
    rows, columns = source.grid.extent.shape
    leading, votes = len(array.GetDimensions()) - 2, 0
    for row in range(0, rows, 1 + rows // 16):
        for date in range(0, source.count, 1 + source.count // 4):
            start = ([0] * leading + [row, 0]) if leading != 1 else [date, row, 0]
            stored = _values(array, array_start_idx=start, count=[1] * (leading + 1) + [columns])
            for line, vote in ((row, -1), (rows - 1 - row, 1)):
                read = source.stored(
                    date + 1, source.grid.extent._replace(top=line, bottom=line + 1)
                )
                votes += vote * np.count_nonzero(read[0] == stored)
    return votes > 0
