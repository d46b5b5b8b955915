"""GDAL's errors as ours, without `gdal.UseExceptions()`, which would change every other plugin's."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ..core.errors import InpaintError
from ..redaction import redacted

LONGEST_CAUSE = 400
RENAME_WAITS = (0.05, 0.2, 0.5, 1.0)
WRITE_CURE = (
    "Check that the disk is not full and that the folder can be written to, then run again."
)


@contextmanager
def explained(
    what_failed: str, cure: str, kind: type[InpaintError] = InpaintError
) -> Iterator[None]:
    """Works whether or not someone has switched GDAL's exceptions on."""
    failures: list[str] = []

    def collect(level: int, _number: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(collect)
    try:
        yield
    except OSError as error:
        failures.append(error.strerror or str(error))
    except RuntimeError as error:
        failures.append(str(error))
    except (AttributeError, TypeError):  # A failed call returns None, and the next one trips on it.
        if not failures:
            raise
    finally:
        gdal.PopErrorHandler()
    if failures:
        cause = redacted(failures[0].strip().split("\n")[0])
        raise kind(redacted(f"{what_failed} ({cause[:LONGEST_CAUSE]}). {cure}"))


@contextmanager
def quietly() -> Iterator[None]:
    """For calls whose failure is harmless, or shows in what they return."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    except RuntimeError:
        return
    finally:
        gdal.PopErrorHandler()


@contextmanager
def configured(name: str, value: str) -> Iterator[None]:
    """For this thread alone, except in old releases of GDAL, which cannot."""
    scope = "ThreadLocal" * hasattr(gdal, "GetThreadLocalConfigOption")
    read, write = (getattr(gdal, f"{verb}{scope}ConfigOption") for verb in ("Get", "Set"))
    previous = read(name, None)
    write(name, value)
    try:
        yield
    finally:
        write(name, previous)


def renamed(path: Path, target: Path) -> Path:
    """On Windows a virus scanner may hold a new file for a moment."""
    for wait in RENAME_WAITS:
        with suppress(PermissionError):
            return path.replace(target)
        time.sleep(wait)
    return path.replace(target)


def band_dtype(band: Any) -> np.dtype:
    name = gdal.GetDataTypeName(band.DataType).lower()
    if name == "byte":
        signed = (
            lacks_int8() and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE"
        )
        name = "int8" if signed else "uint8"
    return np.dtype(name)


def lacks_int8() -> bool:
    """Before GDAL 3.7, signed bytes are bytes with a flag."""
    return not hasattr(gdal, "GDT_Int8")


def gdal_type(dtype: np.dtype) -> int:
    if dtype == np.uint8 or (dtype == np.int8 and lacks_int8()):
        return gdal.GDT_Byte
    return gdal.GetDataTypeByName(dtype.name)


def read_band(band: Any, top: int, left: int, rows: int, columns: int) -> np.ndarray:
    raw = band.ReadRaster(left, top, columns, rows)
    if raw is None:
        raise RuntimeError("no data came back")
    return np.frombuffer(raw, band_dtype(band)).reshape(rows, columns)


def write_band(band: Any, top: int, left: int, values: np.ndarray) -> None:
    band.WriteRaster(left, top, values.shape[1], values.shape[0], values.tobytes())


def memory_raster(
    planes: np.ndarray, transform: tuple[float, ...] | None = None, wkt: str = ""
) -> Any:
    count, rows, columns = planes.shape
    dataset = gdal.GetDriverByName("MEM").Create("", columns, rows, count, gdal_type(planes.dtype))
    if transform:
        dataset.SetGeoTransform(transform)
    dataset.SetProjection(wkt)
    for number, plane in enumerate(planes, 1):
        write_band(dataset.GetRasterBand(number), 0, 0, plane)
    return dataset


def read_file(path: str, most: int | None = None) -> bytes:
    """From the disk, an archive or GDAL's memory; at most `most` bytes."""
    file = gdal.VSIFOpenL(path, "rb")
    if file is None:
        raise RuntimeError("it cannot be opened")
    try:
        return bytes(gdal.VSIFReadL(1, most or gdal.VSIStatL(path).size, file) or b"")
    finally:
        gdal.VSIFCloseL(file)
