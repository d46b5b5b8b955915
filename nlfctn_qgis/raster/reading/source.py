"""One raster file: its grid, its stored values, and which of them are missing."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.errors import InpaintError
from ...core.scene import HUGE, Window
from ..gdal_calls import band_dtype, explained, quietly, read_band
from ..job import RasterFile
from .grids import UNPLACED, Grid

WEB_DRIVERS = ("WMS", "WMTS", "WCS")
READ_CURE = "The file may be truncated or damaged: download or export it again."
# GDAL's block cache belongs to all of QGIS, so its limit is left alone and our blocks are dropped.
MOST_CACHED_BYTES = 192 * 2**20


def representable(value: float | None, dtype: np.dtype) -> Any:
    """A NoData value as the type stores it, or None if no value of the type can equal it."""
    if value is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(value)
    limits = np.iinfo(dtype)
    whole = value == value and limits.min <= value <= limits.max and value == int(value)
    return dtype.type(int(value)) if whole else None


class Source:
    def __init__(self, file: RasterFile) -> None:
        self.file, self.name = file, file.name
        path, *options = file.source.split("|option:")
        with explained(
            f'Cannot open "{self.name}"', "Check that it is a raster file that still exists."
        ):
            self.dataset = gdal.OpenEx(
                path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=options
            )
            self.count = self.dataset.RasterCount
        self._refuse_unusable()
        self.grid = self._grid()
        self.dtypes = {number: band_dtype(self.band(number)) for number in self.numbers}
        self.nodata = {
            number: representable(self.band(number).GetNoDataValue(), self.dtypes[number])
            for number in self.numbers
        }
        alphas = [
            n for n in self.numbers if self.band(n).GetColorInterpretation() == gdal.GCI_AlphaBand
        ]
        self.alpha = alphas[-1] if alphas and self.count > 1 else None
        self.cached_bytes = 0
        self.siblings = [self]
        # A truncated file fails here, and not at the end of a long pass.
        self.stored(
            self.count, Window(self.grid.rows - 1, self.grid.columns - 1, *self.grid.extent.shape)
        )

    @property
    def numbers(self) -> range:
        return range(1, self.count + 1)

    @property
    def files(self) -> list[str]:
        return [path for path in self.dataset.GetFileList() or [] if os.path.exists(path)]

    def band(self, number: int) -> Any:
        return self.dataset.GetRasterBand(number)

    def close(self) -> None:
        self.dataset = None

    def has_mask_band(self, number: int) -> bool:
        return not self.band(number).GetMaskFlags() & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA) and (
            self.band(number).GetMaskFlags() != gdal.GMF_NODATA
        )

    def may_lack_values(self, number: int) -> bool:
        declared = self.nodata[number] is not None or self.file.extra_nodata.get(number)
        return bool(
            declared or self.alpha or self.has_mask_band(number) or self.dtypes[number].kind == "f"
        )

    def stored(self, number: int, window: Window) -> np.ndarray:
        return self._read(self.band(number), window)

    def mask_band(self, number: int, window: Window) -> np.ndarray:
        return self._read(self.band(number).GetMaskBand(), window)

    def missing(self, number: int, window: Window, stored: np.ndarray) -> np.ndarray:
        """Every way in which a file or a layer can say that it has no value."""
        missing = np.zeros(stored.shape, bool)
        if stored.dtype.kind == "f":
            missing = ~(np.abs(stored) < min(HUGE, float(np.finfo(stored.dtype).max)))
        if self.nodata[number] is not None and number not in self.file.ignored_nodata:
            missing |= stored == self.nodata[number]
        for low, high in self.nodata_ranges(number):
            missing |= (stored >= low) & (stored <= high)
        if self.alpha:
            missing |= self.stored(self.alpha, window) == 0
        if self.has_mask_band(number):
            missing |= self.mask_band(number, window) == 0
        return missing

    def nodata_ranges(self, number: int) -> list[tuple[Any, Any]]:
        """From the layer's properties. A typed 0.1 must match the float32 that stands for it."""
        dtype, ranges = self.dtypes[number], self.file.extra_nodata.get(number, ())
        if dtype.kind != "f":
            return list(ranges)
        return [(representable(low, dtype), representable(high, dtype)) for low, high in ranges]

    def _read(self, band: Any, window: Window) -> np.ndarray:
        if sum(source.cached_bytes for source in self.siblings) > MOST_CACHED_BYTES:
            for source in self.siblings:
                source.cached_bytes = 0
                with quietly():
                    source.dataset.FlushCache()
        before = gdal.GetCacheUsed()
        with explained(f'Cannot read "{self.name}"', READ_CURE):
            values = read_band(band, window.top, window.left, *window.shape)
        self.cached_bytes += max(0, gdal.GetCacheUsed() - before)
        return values

    def _refuse_unusable(self) -> None:
        if self.dataset.GetDriver().ShortName in WEB_DRIVERS:
            raise web_layer_error(self.name)
        if self.count == 0:
            raise InpaintError(
                f'"{self.name}" is a container with no bands of its own. '
                "Add one of its subdatasets to the project, and choose that."
            )
        if any(gdal.DataTypeIsComplex(self.band(number).DataType) for number in self.numbers):
            raise InpaintError(
                f'"{self.name}" holds complex numbers. Convert it to amplitude or intensity first.'
            )

    def _grid(self) -> Grid:
        dataset = self.dataset
        transform, wkt = dataset.GetGeoTransform(can_return_null=True), dataset.GetProjection()
        if transform == (0, 1, 0, 0, 0, 1) and not wkt:
            transform = None
        if not transform and dataset.GetGCPCount():
            transform, wkt = gdal.GCPsToGeoTransform(dataset.GetGCPs()), dataset.GetGCPProjection()
        if not transform or not gdal.InvGeoTransform(transform):
            return Grid(dataset.RasterYSize, dataset.RasterXSize, UNPLACED)
        return Grid(
            dataset.RasterYSize, dataset.RasterXSize, tuple(transform), self.file.crs_wkt or wkt
        )


def web_layer_error(name: str) -> InpaintError:
    return InpaintError(
        f'"{name}" is a web or virtual layer, not a raster file. '
        "Save the area that you need as a GeoTIFF (Export > Save As), and use that."
    )


class Sources:
    """The files of one run, each opened once, and all closed at its end."""

    def __init__(self) -> None:
        self.opened: list[Source] = []

    def open(self, file: RasterFile) -> Source:
        for source in self.opened:
            if source.file == file:
                return source
        source = Source(file)
        source.siblings = self.opened
        self.opened.append(source)
        return source

    @property
    def files(self) -> list[str]:
        return [path for source in self.opened for path in source.files]

    def close(self) -> None:
        for source in self.opened:
            source.close()
