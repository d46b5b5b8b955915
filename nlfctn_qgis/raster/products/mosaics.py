"""Virtual rasters that put the scenes of one day on the series' grid. No pixel is copied."""

from __future__ import annotations

import hashlib
import math
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from html import escape

import numpy as np
from osgeo import gdal

from ..gdal_calls import explained, gdal_type, quietly
from ..job import RasterFile
from ..reading.grids import CRS_CURE, Grid, crs_change
from ..reading.source import Sources
from .area import pixel_metres
from .catalogue import Band

_COLOURS = {"red": "Red", "green": "Green", "blue": "Blue"}


@dataclass(frozen=True)
class Plane:
    """One band of a virtual raster, described by `like`. Each of `bands` lies over those before."""

    name: str
    like: Band
    bands: Sequence[Band]


class Mosaics:
    def __init__(self, sources: Sources) -> None:
        self.sources, self.folder = sources, f"/vsimem/nlfctn-{uuid.uuid4().hex}"
        self.layouts: dict[str, tuple[Grid, np.dtype]] = {}

    def close(self) -> None:
        for name in gdal.ReadDir(self.folder) or ():
            gdal.Unlink(f"{self.folder}/{name}")

    def layout(self, band: Band) -> tuple[Grid, np.dtype]:
        """From the file's header alone."""
        if band.path not in self.layouts:
            name = band.path.rpartition("/")[2]
            source = self.sources.open(RasterFile(band.path, name), probe=False)
            grid = (
                Grid(*source.grid.extent.shape, *band.placement) if band.placement else source.grid
            )
            self.layouts[band.path] = grid, np.result_type(*source.dtypes.values())
        return self.layouts[band.path]

    def raster(
        self,
        planes: Sequence[Plane],
        grid: Grid,
        blank: float | None,
        smooth: bool,
        about: Mapping[str, str],
    ) -> str:
        """The text of a VRT, which GDAL opens as it would a path. `blank` is where no scene lies.

        With `smooth`, much finer pixels are averaged. Otherwise each value is a stored one.
        """
        dtype = np.result_type(
            *(self.layout(b)[1] for plane in planes for b in (plane.like, *plane.bands))
        )
        if blank is None:
            blank = math.nan if dtype.kind == "f" else np.iinfo(dtype).min or np.iinfo(dtype).max
        parts = [_element("MDI", text, key=key) for key, text in about.items()]
        parts = ["<Metadata>", *parts, "</Metadata>"]
        for plane in planes:
            like = plane.like
            described = {
                "Description": plane.name,
                "NoDataValue": repr(float(blank)),
                "Scale": repr(float(like.scale)),
                "Offset": repr(float(like.offset)),
                "UnitType": like.unit,
                "ColorInterp": _COLOURS.get(plane.name, "Undefined"),
            }
            inner = [_element(tag, text) for tag, text in described.items()]
            inner += [self._source(band, like, grid, smooth) for band in plane.bands]
            parts.append(_band(dtype, "".join(inner)))
        return _dataset(grid, "".join(parts))

    def _source(self, band: Band, like: Band, grid: Grid, smooth: bool) -> str:
        own, dtype = self.layout(band)
        path, number = band.path, band.number
        averaged = smooth and pixel_metres(grid) > 1.9 * pixel_metres(own)
        x, across, turn, y, tilt, down = own.transform
        nodata = band.nodata
        if turn or tilt or across < 0 or down > 0 or crs_change(own.wkt, grid.wkt):
            if nodata is None:
                nodata = (
                    math.nan if dtype.kind == "f" else np.iinfo(dtype).min or np.iinfo(dtype).max
                )
            path, number, own = self._warped(band, nodata, grid, averaged), 1, grid
            x, across, turn, y, tilt, down = own.transform
        left, width, _, top, _, height = grid.transform
        place = (
            (x - left) / width,
            (y - top) / height,
            own.columns * across / width,
            own.rows * down / height,
        )
        # In a mosaic, a tile with another offset is brought to the first one's.
        gain, shift = band.scale / like.scale, (band.offset - like.offset) / like.scale
        extras = _element("NODATA", repr(float(nodata))) if nodata is not None else ""
        if (gain, shift) != (1, 0):
            extras += _element("ScaleOffset", repr(shift)) + _element("ScaleRatio", repr(gain))
        return _reference(path, number, own, place, extras, "average" if averaged else "nearest")

    def _warped(self, band: Band, nodata: float, grid: Grid, averaged: bool) -> str:
        own, dtype = self.layout(band)
        whole = _reference(
            band.path, band.number, own, (0, 0, own.columns, own.rows), "", "nearest"
        )
        text = _dataset(own, _band(dtype, whole))
        placed = f"{self.folder}/{hashlib.sha256(text.encode()).hexdigest()[:16]}.vrt"
        left, width, _, top, _, height = grid.transform
        with explained("Cannot bring a scene onto the others' grid", CRS_CURE):
            gdal.FileFromMemBuffer(placed, text.encode())
            gdal.Warp(
                placed + ".warped.vrt",
                placed,
                format="VRT",
                dstSRS=grid.wkt or None,
                outputBounds=(left, top + grid.rows * height, left + grid.columns * width, top),
                width=grid.columns,
                height=grid.rows,
                resampleAlg="average" if averaged else "near",
                srcNodata=band.nodata,
                dstNodata=nodata,
                errorThreshold=0.01,
            )
        return placed + ".warped.vrt"


def _element(tag: str, text: str, **attributes: object) -> str:
    listed = "".join(f' {name}="{escape(str(value))}"' for name, value in attributes.items())
    # A bar would be taken for the start of a layer's options.
    return f"<{tag}{listed}>{escape(text, quote=False).replace('|', '&#124;')}</{tag}>"


def _dataset(grid: Grid, inner: str) -> str:
    placed = _element("GeoTransform", ", ".join(map(repr, grid.transform)))
    placed += _element("SRS", grid.wkt) * bool(grid.wkt)
    return f'<VRTDataset rasterXSize="{grid.columns}" rasterYSize="{grid.rows}">{placed}{inner}</VRTDataset>'


def _band(dtype: np.dtype, inner: str) -> str:
    name = gdal.GetDataTypeName(gdal_type(np.dtype("i2") if dtype == np.int8 else dtype))
    return f'<VRTRasterBand dataType="{name}">{inner}</VRTRasterBand>'


def _reference(
    path: str, number: int, own: Grid, place: Sequence[float], extras: str, resampling: str
) -> str:
    def rectangle(tag: str, sizes: Sequence[float]) -> str:
        return _element(
            tag, "", **dict(zip(("xOff", "yOff", "xSize", "ySize"), (round(n, 6) for n in sizes)))
        )

    # A JPEG 2000 file's overviews would blend a mask's classes.
    hidden = path.lower().endswith(".jp2") and _can_hide_overviews()
    options = '<OpenOptions><OOI key="OVERVIEW_LEVEL">NONE</OOI></OpenOptions>' * hidden
    return (
        f'<ComplexSource resampling="{resampling}">{_element("SourceFilename", path, relativeToVRT=0, shared=0)}'
        f"{options}{_element('SourceBand', str(number))}{rectangle('SrcRect', (0, 0, own.columns, own.rows))}"
        f"{rectangle('DstRect', place)}{extras}</ComplexSource>"
    )


@cache
def _can_hide_overviews() -> bool:
    """Old releases of GDAL read NONE as the first overview."""
    with quietly():
        text = _dataset(Grid(1, 1), _band(np.dtype(np.uint8), ""))
        return gdal.OpenEx(text, open_options=["OVERVIEW_LEVEL=NONE"]) is not None
    return False
