"""Reads the blocks of a remote GeoTIFF that hold an area, and copies them into a local one.

The bytes come through QGIS's network, so that proxies and logins apply, and GDAL only decodes
them: it never sees an address or a token.
"""

from __future__ import annotations

import hashlib
import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.errors import InpaintError
from ...core.scene import Window
from ..gdal_calls import band_dtype, configured, explained, read_band
from ..products.area import Extent, box_of, pixel_metres
from ..products.selection import REACH
from ..reading.grids import Grid
from ..writing.formats import BLOCK
from ..writing.geotiffs import work_geotiff
from .catalogues import Tokens
from .ranges import LARGEST_PART, Ranges, Span
from .web import WORTH_RETRYING, Steps, Web, WebRequest, origin_of

FIRST_BYTES, LARGEST_HEADER, LARGEST_BLOCK, MOST_BANDS = 2**14, 8 * 2**20, 2**26, 64
# The blocks of an area may take this many bytes for each of their values, which no compression needs.
MOST_BYTES_A_VALUE = 10
TOKEN_RENEWALS = 2
# Bytes in each of TIFF's types of field.
_SIZES = {3: 2, 8: 2, 4: 4, 9: 4, 11: 4, 13: 4, 5: 8, 10: 8, 12: 8, 16: 8, 17: 8, 18: 8}
NEEDS_LOGIN, FAILING = "Its files need a login.", "does not answer"


class BadAsset(InpaintError):
    """Its scene is left out, and the others go on."""


@dataclass(frozen=True)
class RemoteAsset:
    """`identity` changes when the scene is processed anew."""

    url: str
    collection: str
    identity: str

    @property
    def key(self) -> str:
        return hashlib.sha256(
            ascii((self.url.partition("?")[0], self.identity)).encode()
        ).hexdigest()[:16]

    @property
    def name(self) -> str:
        return self.url.partition("?")[0].rpartition("/")[2][:100]


class AreaReader:
    """`cache` keeps the bytes for later runs, and `work` the copies of this one. It reads the
    `extents`, and as far around as a block of a result with pixels of `metres` may reach."""

    def __init__(
        self,
        web: Web,
        tokens: Tokens,
        cache: Path,
        work: Path,
        extents: Sequence[Extent],
        metres: float,
    ) -> None:
        self.web, self.tokens, self.cache, self.work = web, tokens, cache, work
        self.extents, self.metres = extents, metres
        self.cells: dict[Grid, list[Window]] = {}

    def copy(self, asset: RemoteAsset) -> Steps[str | BadAsset]:
        """A file on the asset's whole grid, which holds only the area."""
        path, ranges = self.work / f"{asset.key}.tif", Ranges(self.cache / asset.key)
        try:
            if not path.exists():
                yield from self._read_header(asset, ranges)
                grid, spans = self._blocks(asset, ranges)
                yield from self._read(asset, ranges, spans)
                self._decode(asset, ranges, grid, path)
        except BadAsset as error:
            return error
        return str(path)

    def _read(self, asset: RemoteAsset, ranges: Ranges, spans: list[Span]) -> Steps[None]:
        while lacking := ranges.lacking(spans):
            (start, stop), url = lacking[0], ""
            headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
            for _ in range(1 + TOKEN_RENEWALS * self.tokens.are_for(asset.url)):
                url = yield from self.tokens.signed(asset.url, asset.collection, url)
                reply = yield from self.web.fetch(WebRequest(url, LARGEST_PART, None, headers))
                if reply.status not in (401, 403, 409):
                    break
            page = reply.status == 200 and "html" in reply.headers.get("content-type", "")
            if reply.status in (401, 403, 407, 409) or page:
                raise BadAsset(NEEDS_LOGIN)
            if reply.too_long:
                raise BadAsset(
                    f"{origin_of(asset.url)[1]} sends only whole files, not parts of them."
                )
            told = re.fullmatch(
                r"bytes (\d+)-(\d+)/(\d{1,15})", reply.headers.get("content-range", "")
            )
            first, size = (int(told[1]), int(told[3])) if told else (0, len(reply.content))
            if reply.status != (206 if told else 200) or not first <= start < first + len(
                reply.content
            ):
                state = FAILING if reply.status in WORTH_RETRYING else "is missing"
                why = reply.failure or f"HTTP {reply.status}"
                raise BadAsset(f"Its file {asset.name} {state} ({why}).")
            if ranges.size not in (0, size):
                ranges.forget()
                raise BadAsset(
                    f"Its file {asset.name} has changed since it was first read. Run again."
                )
            if first + len(reply.content) < min(stop, size) and len(reply.content) < FIRST_BYTES:
                raise BadAsset(f"Its file {asset.name} comes only in scraps.")
            ranges.add(first, reply.content, size)

    def _read_header(self, asset: RemoteAsset, ranges: Ranges) -> Steps[None]:
        """The first directory of a TIFF and its fields, wherever they lie."""
        yield from self._read(asset, ranges, [(0, FIRST_BYTES)])
        head = ranges.read(0, 16)
        if head[:4] not in (b"II*\0", b"II+\0", b"MM\0*", b"MM\0+"):
            ranges.forget()
            raise BadAsset(
                f"Its file {asset.name} is not a GeoTIFF, so an area cannot be read from it."
            )
        order, big = "<>"[head[:1] == b"M"], b"+" in head[2:4]
        count, place = (struct.Struct(order + code) for code in ("QQ" if big else "HI"))
        entry = struct.Struct(order + ("HHQQ" if big else "HHII"))
        (start,) = place.unpack_from(head, place.size)
        yield from self._read(asset, ranges, [(start, start + FIRST_BYTES // 4)])
        first = start + count.size
        last = first + entry.size * min(count.unpack(ranges.read(start, first))[0], 1000)
        yield from self._read(asset, ranges, [(first, last + place.size)])
        fields = [
            (at, n * _SIZES.get(kind, 1))
            for _, kind, n, at in entry.iter_unpack(ranges.read(first, last))
        ]
        spans = [(at, at + size) for at, size in fields if size > place.size]
        if sum(stop - at for at, stop in spans) > LARGEST_HEADER:
            raise BadAsset(f"Its file {asset.name} has a far larger header than any image's.")
        yield from self._read(asset, ranges, spans)

    def _opened(self, ranges: Ranges) -> Any:
        with configured("GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR"):
            dataset = gdal.OpenEx(
                ranges.as_file(), gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, ["GTiff"]
            )
        if dataset is None:
            raise RuntimeError("it is no GeoTIFF")
        return dataset

    def _blocks(self, asset: RemoteAsset, ranges: Ranges) -> tuple[Grid, list[Span]]:
        with explained(
            f"Its file {asset.name} cannot be opened", "The provider may mend it.", BadAsset
        ):
            dataset = self._opened(ranges)
            size = dataset.RasterYSize, dataset.RasterXSize
            grid = Grid(*size, tuple(dataset.GetGeoTransform()), dataset.GetProjection())
            width, height = dataset.GetRasterBand(1).GetBlockSize()
            odd = width * height * dataset.RasterCount > LARGEST_BLOCK or max(size) > 10**6
            if (
                odd
                or not grid.wkt
                or dataset.RasterCount > MOST_BANDS
                or not gdal.InvGeoTransform(grid.transform)
            ):
                raise BadAsset(
                    f"Its file {asset.name} is not on a map grid, or is not cut into blocks of a usual size."
                )
            if grid not in self.cells:
                windows = (self._window(grid, extent) for extent in self.extents)
                self.cells[grid] = sorted(
                    {cell for each in windows for cell in _cells_of(each, grid)}
                )
            spans = {
                span for cell in self.cells[grid] for span in _spans(dataset, cell, width, height)
            }
        if sum(b - a for a, b in spans) > len(spans) * (
            1024 + MOST_BYTES_A_VALUE * width * height * dataset.RasterCount
        ):
            raise BadAsset(f"Its file {asset.name} has far larger blocks than its pixels need.")
        return grid, sorted(spans)

    def _window(self, grid: Grid, extent: Extent) -> Window:
        west, south, east, north = box_of(extent.grid, grid)
        corners = grid.to_pixels(
            np.array([(x, y) for x in (west, east) for y in (south, north)]), False
        )
        if not np.isfinite(corners).all():
            return Window(0, 0, 0, 0)
        reach = REACH * max(1, self.metres / pixel_metres(grid))
        (left, top), (right, bottom) = corners.min(0) - reach + 1e-3, corners.max(0) + reach - 1e-3
        return Window(
            math.floor(top), math.floor(left), math.ceil(bottom), math.ceil(right)
        ).overlap(grid.extent)

    def _decode(self, asset: RemoteAsset, ranges: Ranges, grid: Grid, path: Path) -> None:
        self.work.mkdir(parents=True, exist_ok=True)
        dataset = self._opened(ranges)
        bands = [dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount)]
        units = [(band.GetScale() or 1, band.GetOffset() or 0, "") for band in bands]
        about = [""] * len(bands), band_dtype(bands[0]), bands[0].GetNoDataValue(), units
        with work_geotiff(path, grid, *about, compressed=len(self.cells[grid]) > 64) as writer:
            for cell in self.cells[grid]:
                for number, band in enumerate(bands, 1):
                    self.web.runtime.check()
                    try:
                        with explained(
                            f"Its file {asset.name} is damaged",
                            "The provider may mend it.",
                            BadAsset,
                        ):
                            values = read_band(band, cell.top, cell.left, *cell.shape)
                    except BadAsset:
                        dataset = bands = band = None  # type: ignore[assignment]
                        ranges.forget()
                        raise
                    writer.write(number, cell, values)


def _cells_of(window: Window, grid: Grid) -> list[Window]:
    """The blocks of a copy that hold it."""
    first = Window(window.top // BLOCK * BLOCK, window.left // BLOCK * BLOCK, *window[2:])
    corners = first.cells(BLOCK, BLOCK) if 0 not in window.shape else []
    return [Window(0, 0, BLOCK, BLOCK).moved(*each[:2]).overlap(grid.extent) for each in corners]


def _spans(dataset: Any, window: Window, width: int, height: int) -> Iterator[Span]:
    for band in (
        dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount * (0 not in window.shape))
    ):
        for y in range(window.top // height, -(-window.bottom // height)):
            for x in range(window.left // width, -(-window.right // width)):
                start, size = (
                    int(band.GetMetadataItem(f"BLOCK_{key}_{x}_{y}", "TIFF") or 0)
                    for key in ("OFFSET", "SIZE")
                )
                if size:
                    yield start, start + size
