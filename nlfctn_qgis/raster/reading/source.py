"""One raster file: its grid, its stored values, and which of them are missing."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ...core.errors import InpaintError
from ...core.pipeline.storing import lacks, representable
from ...core.scene import Window
from ..gdal_calls import band_dtype, explained, quietly, read_band
from ..job import RasterFile
from .grids import IDENTITY, UNPLACED, Curve, Grid

WEB_DRIVERS = ("WMS", "WMTS", "WCS")
READ_CURE = "The file may be truncated or damaged: download or export it again."
# GDAL's block cache belongs to all of QGIS, so its limit is left alone and our blocks are dropped.
MOST_CACHED_BYTES = 192 * 2**20
# Well under the 256 files that macOS allows a process.
MOST_OPEN_FILES = 48
SAMPLED_LINES = 256


class Unreadable(InpaintError):
    """A file cannot be opened or read. `file` says which."""

    file: RasterFile


class Source:
    """`pool` may close the file at any time between reads; it is opened again on demand."""

    def __init__(
        self, file: RasterFile, pool: Sources | None = None, probe: bool = True, handle: Any = None
    ) -> None:
        self.file, self.name, self.pool = file, file.name, pool or Sources()
        self.handle, self.is_template = handle, handle is not None
        self.cached_bytes = 0
        self.count = self.dataset.RasterCount
        self._refuse_unusable()
        self.grid = self._grid()
        listed = [*(self.dataset.GetFileList() or []), file.source.partition("|")[0]]
        self.files = [path for path in dict.fromkeys(listed) if os.path.isfile(path)]
        self.dtypes = {number: band_dtype(self.band(number)) for number in self.numbers}
        self.nodata = {
            number: None
            if number in file.ignored_nodata
            else representable(self.band(number).GetNoDataValue(), self.dtypes[number])
            for number in self.numbers
        }
        flags = {number: self.band(number).GetMaskFlags() for number in self.numbers}
        self.with_mask_band = {
            number
            for number, each in flags.items()
            if not each & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA) and each != gdal.GMF_NODATA
        }
        if probe:
            # A truncated file fails here, and not at the end of a long pass.
            self.stored(
                self.count,
                Window(self.grid.rows - 1, self.grid.columns - 1, *self.grid.extent.shape),
            )
        self.alpha = self._alpha()

    @property
    def dataset(self) -> Any:
        if self.handle is None:
            # QGIS has given a source's credentials to GDAL already.
            path, *options = re.sub(r"\|credential:[^|]*", "", self.file.source).split("|option:")
            with self._explained("open", "Check that it is a raster file that still exists."):
                self.handle = gdal.OpenEx(
                    _within_archive(path),
                    gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR,
                    open_options=options,
                )
                if self.handle is None:
                    raise RuntimeError("GDAL does not know its format")
        if not self.is_template:
            self.pool.used(self)
        return self.handle

    @contextmanager
    def _explained(self, verb: str, cure: str) -> Iterator[None]:
        try:
            with explained(f'Cannot {verb} "{self.name}"', cure, Unreadable):
                yield
        except Unreadable as error:
            error.file = self.file
            raise

    @property
    def numbers(self) -> range:
        return range(1, self.count + 1)

    @property
    def value_bands(self) -> list[int]:
        """The numbers of all bands but the alpha."""
        return [number for number in self.numbers if number != self.alpha]

    @property
    def is_lossy(self) -> bool:
        structure = self.dataset.GetMetadata("IMAGE_STRUCTURE") or {}
        coding = f"{structure.get('COMPRESSION', '')} {self.dataset.GetDriver().ShortName}"
        reversibility = structure.get("COMPRESSION_REVERSIBILITY", "")
        is_exact = reversibility.startswith("LOSSLESS") or "JPEG2000" in coding
        return reversibility == "LOSSY" or (
            bool(re.search("JPEG|WEBP|ECW|MrSID", coding)) and not is_exact
        )

    def band(self, number: int) -> Any:
        return self.dataset.GetRasterBand(number)

    def close(self) -> None:
        self.handle, self.cached_bytes = None, 0

    def sample(self, number: int) -> np.ndarray:
        """Values from all over the band. Never from overviews, which blur a mask's classes."""
        rows, columns = self.grid.extent.shape
        lines = np.unique(np.linspace(0, rows - 1, SAMPLED_LINES).astype(int))
        if rows * columns <= 2048**2:
            return self.stored(number, self.grid.extent)[lines, :: 1 + columns // 1024].ravel()
        return np.ravel(
            [
                self.stored(number, Window(n, 0, n + 1, columns))[0, ::4]
                for n in lines[4::8].tolist()
            ]
        )

    def _alpha(self) -> int | None:
        """GDAL tags the fourth of four byte bands as alpha by default, so the values must agree."""
        tagged = [
            n for n in self.numbers if self.band(n).GetColorInterpretation() == gdal.GCI_AlphaBand
        ]
        if not tagged or self.count == 1:
            return None
        values, counts = np.unique(self.sample(tagged[-1]), return_counts=True)
        shown = values > 0
        opaque = counts[-1] >= 0.6 * counts[shown].sum() and values[-1] in (1, 255, 32767, 65535)
        return tagged[-1] if opaque or len(values) <= 3 else None

    @cached_property
    def opaque(self) -> Any:
        """The value of its alpha band where there is ground."""
        number = self.alpha or self.count
        values = self.sample(number)
        values = values[~self.lacks(number, values) & (values > 0)]
        return values.max() if values.size else 65535 if values.dtype == np.uint16 else 255

    def has_mask_band(self, number: int) -> bool:
        return number in self.with_mask_band

    def may_lack_values(self, number: int) -> bool:
        declared = self.nodata[number] is not None or self.file.extra_nodata.get(number)
        return bool(
            declared or self.alpha or self.has_mask_band(number) or self.dtypes[number].kind == "f"
        )

    def stored(self, number: int, window: Window) -> np.ndarray:
        """Read-only."""
        return self._read(lambda: self.band(number), window)

    def thinned(self, number: int, window: Window, shape: tuple[int, int]) -> np.ndarray:
        """A quick look at a window, from an overview if there is one."""
        band, (rows, columns) = self.band(number), window.shape
        with self._explained("read", READ_CURE):
            raw = band.ReadRaster(window.left, window.top, columns, rows, shape[1], shape[0])
            return np.frombuffer(raw, self.dtypes[number]).reshape(shape)

    def mask_band(self, number: int, window: Window) -> np.ndarray:
        return self._read(lambda: self.band(number).GetMaskBand(), window)

    def lacks(self, number: int, stored: np.ndarray) -> np.ndarray:
        """Which values are NoData."""
        nodata = self.nodata[number]
        missing = lacks(stored, [] if nodata is None else [nodata])
        for low, high in self.nodata_ranges(number):
            missing |= (stored >= low) & (stored <= high)
        return missing

    def missing(self, number: int, window: Window, stored: np.ndarray) -> np.ndarray:
        """Every way in which a file or a layer can say that it has no value."""
        missing = self.lacks(number, stored)
        if self.alpha:
            missing |= ~(self.stored(self.alpha, window) > 0)
        if self.has_mask_band(number):
            missing |= self.mask_band(number, window) == 0
        return missing

    def nodata_ranges(self, number: int) -> list[tuple[Any, Any]]:
        """From the layer's properties. A typed 0.1 must match the float32 that stands for it."""
        dtype, ranges = self.dtypes[number], self.file.extra_nodata.get(number, ())
        if dtype.kind != "f":
            return list(ranges)
        return [(representable(low, dtype), representable(high, dtype)) for low, high in ranges]

    def _read(self, band: Callable[[], Any], window: Window) -> np.ndarray:
        self.pool.trim_cache()
        opened, before = band(), gdal.GetCacheUsed()
        with self._explained("read", READ_CURE):
            values = read_band(opened, window.top, window.left, *window.shape)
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
        dataset, file = self.dataset, self.file
        transform, wkt = dataset.GetGeoTransform(can_return_null=True), dataset.GetProjection()
        is_plain = not transform or (transform == IDENTITY and not wkt)
        if is_plain and (curved := _curved_grid(dataset)):
            return replace(curved, wkt=file.crs_wkt or curved.wkt, operations=file.operations)
        size = dataset.RasterYSize, dataset.RasterXSize
        if not transform or not gdal.InvGeoTransform(transform):
            return Grid(*size, UNPLACED)
        return Grid(*size, tuple(transform), file.crs_wkt or wkt, operations=file.operations)


def _within_archive(path: str) -> str:
    """Returns the one raster in an archive, which QGIS opens by the archive's own name."""
    ending = re.search(r"(?i)\.(zip|tar|tar\.gz|tgz|gz)$", path)
    if not ending:
        return path
    with quietly():
        if gdal.IdentifyDriverEx(path, gdal.OF_RASTER):
            return path
        handler = {"zip": "/vsizip/", "gz": "/vsigzip/"}.get(ending[1].lower(), "/vsitar/")
        inside = path if path.startswith("/vsi") else handler + path
        members = [f"{inside}/{name}" for name in gdal.ReadDirRecursive(inside) or ()]
        own = [each for each in members if not each.lower().endswith((".xml", ".ovr", ".msk", "/"))]
        rasters = [each for each in own if gdal.IdentifyDriverEx(each, gdal.OF_RASTER)]
        return rasters[0] if len(rasters) == 1 else inside
    return path


def _curved_grid(dataset: Any) -> Grid | None:
    points = [(p.GCPPixel, p.GCPLine, p.GCPX, p.GCPY) for p in dataset.GetGCPs()]
    rpcs, grid = dataset.GetMetadata("RPC"), None
    if points or rpcs:
        with quietly():
            wkt = dataset.GetGCPProjection() if points else osr.GetUserInputAsWKT("EPSG:4326")
            exact = gdal.GCPsToGeoTransform(dataset.GetGCPs(), False) if points else None
            size = dataset.RasterYSize, dataset.RasterXSize
            if exact and gdal.InvGeoTransform(exact):
                return Grid(*size, tuple(exact), wkt)
            # QGIS draws an image with RPCs at their own mean height.
            height = [f"RPC_HEIGHT={rpcs['HEIGHT_OFF']}"] if "HEIGHT_OFF" in (rpcs or ()) else []
            if transformer := gdal.Transformer(dataset, None, height):
                grid = Grid(*size, UNPLACED, wkt, Curve(ascii((points, rpcs)), transformer))
    return grid


def web_layer_error(name: str) -> InpaintError:
    return InpaintError(
        f'"{name}" is a web or virtual layer, not a raster file. '
        "Save the area that you need as a GeoTIFF (Export > Save As), and use that."
    )


class Sources:
    """The files of one run. Only the last few used are open, and all are closed at its end.

    Where several threads read them, each holds the `lock`.
    """

    def __init__(self, count: int = 1) -> None:
        """`count` of them share the limits on open files and on the cache."""
        self.most_open, self.most_cached = (
            max(MOST_OPEN_FILES // count, 2),
            MOST_CACHED_BYTES // count,
        )
        self.known: dict[str, Source] = {}
        self.opened: dict[Source, None] = {}
        self.lock = threading.RLock()

    def open(self, file: RasterFile, probe: bool = True) -> Source:
        if ascii(file) not in self.known:
            self.known[ascii(file)] = Source(file, self, probe)
        return self.known[ascii(file)]

    def used(self, source: Source) -> None:
        self.opened.pop(source, None)
        self.opened[source] = None
        if len(self.opened) > self.most_open:
            oldest = next(iter(self.opened))
            del self.opened[oldest]
            oldest.close()

    def trim_cache(self) -> None:
        if sum(source.cached_bytes for source in self.opened) > self.most_cached:
            for source in self.opened:
                source.cached_bytes = 0
                with quietly():
                    source.handle.FlushCache()

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(path for source in self.known.values() for path in source.files))

    def close(self) -> None:
        for source in self.opened:
            source.close()
        self.opened.clear()
