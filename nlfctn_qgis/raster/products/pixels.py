"""Opens the bands that readers describe, in raster files and in cubes alike."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
from osgeo import gdal

from ...core.errors import InpaintError
from ...core.masks.detection import MaskEvidence
from ...core.pipeline.storing import equals_nodata, representable
from ...core.scene import Window
from ...redaction import file_stem
from ..gdal_calls import explained
from ..job import RasterFile
from ..masking.evidence import evidence_of
from ..reading.grids import Grid
from ..reading.lookup import Lookup
from ..reading.source import READ_CURE, Source, Sources
from .catalogue import Band, Slice
from .files import AGAIN

MOST_OPEN_CUBES = 16
# What netCDF puts where no float was written.
UNWRITTEN = 9.9e36


class Plane(Protocol):
    """One open band. `nodata` is the value that it or its reader declares."""

    grid: Grid
    dtype: np.dtype
    nodata: Any

    def read(self, window: Window, most: int = 0) -> np.ndarray:
        """With `most`, thinned to about so many values a side."""

    def lacks(self, stored: np.ndarray) -> np.ndarray: ...

    def hidden(self, window: Window) -> np.ndarray | None:
        """What an alpha or a mask band hides, if there is one."""


class _RasterPlane:
    def __init__(self, source: Source, band: Band) -> None:
        if not 1 <= band.number <= source.count:
            raise InpaintError(f'"{source.name}" has no band {band.number}. {AGAIN}')
        self.source, self.number, self.dtype = source, band.number, source.dtypes[band.number]
        shape = source.grid.extent.shape
        self.grid = Grid(*shape, *band.placement) if band.placement else source.grid
        self.given = representable(band.nodata, self.dtype)
        self.nodata = source.nodata[band.number] if self.given is None else self.given

    def read(self, window: Window, most: int = 0) -> np.ndarray:
        if most and max(window.shape) > most:
            rows, columns = (min(size, most) for size in window.shape)
            return self.source.thinned(self.number, window, (rows, columns))
        return self.source.stored(self.number, window)

    def lacks(self, stored: np.ndarray) -> np.ndarray:
        missing = self.source.lacks(self.number, stored)
        return missing if self.given is None else missing | equals_nodata(stored, self.given)

    def hidden(self, window: Window) -> np.ndarray | None:
        source = self.source
        if source.alpha:
            return source.stored(source.alpha, window) == 0
        masked = source.has_mask_band(self.number)
        return source.mask_band(self.number, window) == 0 if masked else None


class _CubePlane:
    def __init__(self, library: Library, band: Band, part: Slice) -> None:
        self.library, self.path, self.part = library, band.path, part
        array = library.variable(band.path, part.variable)
        sizes = [axis.GetSize() for axis in array.GetDimensions()]
        self.grid = Grid(*(sizes[part.places.index(axis)] for axis in "yx"), *band.placement or ())
        name = gdal.GetDataTypeName(array.GetDataType().GetNumericDataType()).lower()
        self.dtype = np.dtype(name.replace("byte", "uint8"))
        about = attributes(array)
        fills = [band.nodata, array.GetNoDataValueAsDouble(), *_numbers(about.get("missing_value"))]
        stored = (representable(each, self.dtype) for each in fills)
        self.fills = [each for each in stored if each is not None]
        self.nodata = self.fills[0] if self.fills else None
        self.valid = _valid_range(about, self.dtype)

    def read(self, window: Window, most: int = 0) -> np.ndarray:
        steps = {a: -(-size // most) if most else 1 for a, size in zip("yx", window.shape)}
        counts = {a: -(-size // steps[a]) for a, size in zip("yx", window.shape)}
        places, firsts = self.part.places, {"y": window.top, "x": window.left}
        with explained(f"Cannot read {file_stem(self.path)}", READ_CURE):
            raw = self.library.variable(self.path, self.part.variable).Read(
                array_start_idx=[firsts.get(str(each), each) for each in places],
                count=[counts.get(str(each), 1) for each in places],
                array_step=[steps.get(str(each), 1) for each in places],
            )
            plane = np.frombuffer(raw, self.dtype)
        if places.index("y") < places.index("x"):
            return plane.reshape(counts["y"], counts["x"])
        return plane.reshape(counts["x"], counts["y"]).T

    def lacks(self, stored: np.ndarray) -> np.ndarray:
        missing = ~((stored >= self.valid[0]) & (stored <= self.valid[1]))
        for fill in self.fills:
            missing |= equals_nodata(stored, fill)
        return missing

    def hidden(self, window: Window) -> None:
        return None


def attributes(holder: Any) -> dict[str, Any]:
    found = {}
    for each in holder.GetAttributes() or ():
        with suppress(RuntimeError, UnicodeError):
            found[each.GetName()] = each.Read()
    return found


def _numbers(value: Any) -> list[float]:
    return [each for each in np.ravel(value).tolist() if isinstance(each, (int, float))]


def _valid_range(about: dict[str, Any], dtype: np.dtype) -> tuple[float, float]:
    """A range in floats beside packed whole numbers is a physical one, and is not used."""
    ends: list[Any] = _numbers(about.get("valid_range"))
    if len(ends) != 2:
        ends = [next(iter(_numbers(about.get(key))), None) for key in ("valid_min", "valid_max")]
    low, high = (
        end if isinstance(end, int) or (end is not None and dtype.kind == "f") else limit
        for end, limit in zip(ends, (-UNWRITTEN, UNWRITTEN))
    )
    return (low, high) if low < high else (-UNWRITTEN, UNWRITTEN)


class Library:
    """The open files of one reading of a folder, which is one of `count` that are open at once."""

    def __init__(self, count: int = 1) -> None:
        self.sources = Sources(count)
        self.cubes: dict[str, tuple[Any, dict[str, Any]]] = {}
        self.planes: dict[Band, Plane] = {}
        self.evidences: dict[tuple[Band, ...], MaskEvidence] = {}

    def close(self) -> None:
        self.sources.close()
        self.cubes.clear()

    def source(self, path: str) -> Source:
        return self.sources.open(RasterFile(path, path.rpartition("/")[2]), probe=False)

    def variable(self, path: str, name: str) -> Any:
        if path not in self.cubes:
            if len(self.cubes) == MOST_OPEN_CUBES:
                del self.cubes[next(iter(self.cubes))]
            self.cubes[path] = open_cube(path), {}
        cube, arrays = self.cubes[path]
        if name not in arrays:
            with explained(f"Cannot open {name}", AGAIN):
                arrays[name] = cube.GetRootGroup().OpenMDArrayFromFullname(name)
        return arrays[name]

    def plane(self, band: Band) -> Plane:
        if band not in self.planes:
            self.planes[band] = (
                _CubePlane(self, band, band.part)
                if band.part
                else _RasterPlane(self.source(band.path), band)
            )
        return self.planes[band]

    def look(self, band: Band, frame: Grid, raw: bool = False) -> np.ndarray:
        """The band on a coarse grid, NaN beyond it, and unless `raw` where it has no value."""
        plane = self.plane(band)
        lookup = Lookup(plane.grid, frame, frame.extent)
        most = 2 * max(frame.extent.shape)
        stored = lookup.taken(lambda window: plane.read(window, most), plane.dtype)
        return np.where(lookup.inside & (raw or ~plane.lacks(stored)), stored.astype(float), np.nan)

    def evidence(self, bands: Sequence[Band]) -> MaskEvidence:
        """What a possible mask holds."""
        key, first = tuple(bands), bands[0]
        if key not in self.evidences and first.part:
            plane = self.plane(first)
            sample = np.nan_to_num(plane.read(plane.grid.extent, 256))
            nodata = () if plane.nodata is None else (float(plane.nodata),)
            name, (values, counts) = first.own_name, np.unique(sample, return_counts=True)
            self.evidences[key] = MaskEvidence(name, name, values, counts, nodata=nodata)
        elif key not in self.evidences:
            source, numbers = self.source(first.path), [band.number for band in bands]
            inside = source.count > len(bands)
            self.evidences[key] = evidence_of(source, numbers, inside).called(first.own_name)
        return self.evidences[key]


def open_cube(path: str) -> Any:
    cure = AGAIN
    if path.startswith("/vsi"):
        cure = "Unpack it: a netCDF file inside an archive can be read only on Linux."
    with explained("It cannot be opened", cure):
        cube = gdal.OpenEx(
            path, gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR, ["netCDF", "HDF5"]
        )
        if cube is None:
            raise RuntimeError("it is no netCDF file")
    return cube
