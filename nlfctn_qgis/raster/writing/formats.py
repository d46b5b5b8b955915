"""Writing a raster in the format that its extension names, without loss."""

from __future__ import annotations

import os
import re
import shutil
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ...core.scene import Window
from ..gdal_calls import (
    WRITE_CURE,
    band_dtype,
    configured,
    explained,
    gdal_type,
    lacks_int8,
    quietly,
    read_band,
    write_band,
)  # fmt: skip
from ..reading.source import Source
from .descriptions import copy_descriptions, copy_georeference, envi_header, losses, make_good
from .workspace import Workspace

# Where the extension alone does not settle the driver.
DRIVERS = {
    **dict.fromkeys(("tif", "tiff", "gtif"), "GTiff"),
    **dict.fromkeys(("dat", "bsq", "envi"), "ENVI"),
    "img": "HFA",
    "jp2": "JP2OpenJPEG",
    "nc": "netCDF",
}
LOSSLESS = {
    "GTiff": ["TILED=YES", "COMPRESS=DEFLATE", "BIGTIFF=IF_SAFER"],
    "JP2OpenJPEG": ["REVERSIBLE=YES", "QUALITY=100", "YCBCR420=NO"],
    "GPKG": ["TILE_FORMAT=PNG"],
    "WEBP": ["LOSSLESS=YES"],
}
BLOCK = 256
FORMAT_CURE = "Use a GeoTIFF (.tif) with lossless creation options or none."


def parse_creation_options(text: str) -> tuple[str, ...]:
    """NAME=VALUE pairs, separated by bars, as QGIS writes them, or by spaces or commas."""
    text = re.sub(r"\s*=\s*", "=", re.sub(r"(?<!\S)-(?i:co)\s|[\ufeff\u200b]", " ", text))
    text = unicodedata.normalize("NFKC", text).replace('"', "").replace("'", "")
    options = tuple(filter(None, re.split(r"[|\s]+|[,;]\s*(?=\w+=|$)", text)))
    if not all(re.fullmatch(r"\w+=\S+", option) for option in options):
        raise InpaintError(
            f"The creation options {text!r} cannot be read. Type them as COMPRESS=LZW|PREDICTOR=2."
        )
    return options


def block_options(extent: Window) -> list[str]:
    return [
        f"BLOCK{axis}SIZE={min(BLOCK, -(-side // 16) * 16)}"
        for axis, side in zip("YX", extent.shape)
    ]


def _driver_for(path: str) -> Any:
    extension = Path(path).suffix[1:].lower()
    if DRIVERS.get(extension) == "GTiff":
        return gdal.GetDriverByName("GTiff")
    drivers = [gdal.GetDriver(index) for index in range(gdal.GetDriverCount())]
    for driver in drivers:
        about = driver.GetMetadata() or {}
        fits = extension in about.get("DMD_EXTENSIONS", "").split()
        if extension in DRIVERS:
            fits = driver.ShortName == DRIVERS[extension]
        writes = about.get("DCAP_RASTER") and (
            about.get("DCAP_CREATECOPY") or about.get("DCAP_CREATE")
        )
        # A VRT would only point at a work file.
        if fits and writes and driver.ShortName != "VRT":
            return driver
    raise InpaintError(
        f"{path} does not end in the extension of a format that can hold pixels. {FORMAT_CURE}"
    )


@dataclass(frozen=True)
class Product:
    """A raster to write on `like`'s grid. With `inherits`, it also takes its bands' descriptions.
    In one that is `sparse`, what is not written takes no room."""

    path: str
    like: Source
    dtype: np.dtype
    count: int
    nodata: Any = None
    inherits: bool = False
    creation_options: Sequence[str] = ()
    sparse: bool = False

    def check(self, workspace: Workspace) -> None:
        """Write a small sample and read it back: the one sure test of what a format can hold."""
        driver = _driver_for(self.path).ShortName
        self._refuse_losing_layers(driver)
        if driver == "GTiff" and not self.creation_options:
            return
        staged = workspace.stage(self.path)
        folder = staged.parent / "try"
        refusal = (
            f"The format of {self.path} cannot hold {self.count} bands of {self.dtype} exactly"
        )
        size = (self.count, 16, 16)
        sample = np.random.default_rng(0).integers(0, 256, (*size, self.dtype.itemsize), np.uint8)
        sample = (
            sample.view(self.dtype).reshape(size)
            if self.dtype.kind != "f"
            else sample.std(3).astype(self.dtype)
        )
        with explained(refusal, FORMAT_CURE):
            folder.mkdir()
            with self._writing(folder / staged.name, Window(0, 0, 16, 16), None) as writer:
                for number, plane in enumerate(sample, 1):
                    writer.write(number, Window(0, 0, 16, 16), plane)
            intact = _holds(folder / staged.name, sample)
            names = [path.name for path in folder.iterdir()]
            shutil.rmtree(folder)
        if not intact:
            raise InpaintError(f"{refusal}. {FORMAT_CURE}")
        for name in names:
            workspace.refuse_overwriting(Path(self.path).with_name(name))

    def _refuse_losing_layers(self, driver: str) -> None:
        """An output replaces its whole file."""
        if not os.path.isfile(self.path):
            return
        options = dict(option.upper().split("=", 1) for option in self.creation_options)
        shared = options.get("APPEND_SUBDATASET", "NO") not in ("NO", "FALSE", "OFF", "0")
        with quietly():
            if driver == "GPKG" and (held := gdal.OpenEx(self.path)):
                tables = held.ExecuteSQL("SELECT table_name FROM gpkg_contents")
                names = {row.GetField(0) for row in tables or ()} - {"ogr_empty_table"}
                held.ReleaseResultSet(tables)
                shared |= bool(
                    {name.upper() for name in names}
                    - {options.get("RASTER_TABLE", Path(self.path).stem.upper())}
                )
        if shared:
            raise InpaintError(
                f"{self.path} holds other layers, and a result cannot be added to them. Write it "
                "to a new file, and import that."
            )

    @contextmanager
    def writing(self, workspace: Workspace, runtime: Runtime) -> Iterator[Writer]:
        with explained(f"Cannot write {self.path}", WRITE_CURE):
            staged = workspace.stage(self.path)
            with self._writing(staged, self.like.grid.extent, runtime) as writer:
                yield writer

    @contextmanager
    def _writing(self, path: Path, extent: Window, runtime: Runtime | None) -> Iterator[Writer]:
        driver = _driver_for(self.path)
        direct = driver.ShortName == "GTiff" and not self.creation_options
        scratch = path if direct else path.parent / "t" / "t.tif"
        scratch.parent.mkdir(exist_ok=True)
        writer = Writer(self._create(scratch, extent, runtime), self.path)
        try:
            with configured("GDAL_TIFF_INTERNAL_MASK", "YES"):
                yield writer
                writer.flush()
                if not direct:
                    self._convert(writer, driver, path, runtime)
        finally:
            writer.dataset = None
        if not direct:
            shutil.rmtree(scratch.parent)

    def _convert(self, writer: Writer, driver: Any, path: Path, runtime: Runtime | None) -> None:
        """No variable may hold the dataset: an error's traceback would keep its file open."""
        defaults = LOSSLESS.get(driver.ShortName, []) + self._signed_bytes(driver.ShortName)
        if driver.ShortName == "GPKG" and self.dtype.kind == "f":
            defaults = []
        options = dict(option.split("=", 1) for option in (*defaults, *self.creation_options))
        listed = [
            f"{name}={value}" for name, value in {k.upper(): v for k, v in options.items()}.items()
        ]

        def carry_on(*_: object) -> int:
            return int(not (runtime and runtime.feedback.cancelled()))

        try:
            copy = driver.CreateCopy(str(path), writer.dataset, 0, listed, carry_on)
        finally:
            if runtime:
                runtime.check()
        if copy is None:
            raise RuntimeError("GDAL could not create it")
        del copy
        make_good(str(path), writer.dataset, envi_header(self.like) if self.inherits else {})
        if lost := losses(gdal.Open(str(path)), writer.dataset):
            raise InpaintError(
                f"The format of {self.path} would lose {' and '.join(lost)}. {FORMAT_CURE}"
            )

    def _signed_bytes(self, driver_name: str) -> list[str]:
        flagged = self.dtype == np.int8 and lacks_int8() and driver_name == "GTiff"
        return ["PIXELTYPE=SIGNEDBYTE"] if flagged else []

    def _create(self, path: Path, extent: Window, runtime: Runtime | None) -> Any:
        like = self.like
        colours = (
            [like.band(n).GetColorInterpretation() for n in like.numbers] if self.inherits else []
        )
        rgb = self.dtype.kind == "u" and colours[:3] == [
            gdal.GCI_RedBand,
            gdal.GCI_GreenBand,
            gdal.GCI_BlueBand,
        ]
        # Errors do without the floats' own predictor: their small files grow, but are written sooner.
        floats = self.dtype.kind == "f" and self.inherits
        predictor = 3 if floats else 2 if self.dtype.itemsize < 8 else 1
        options = [
            *LOSSLESS["GTiff"], *self._signed_bytes("GTiff"), f"PREDICTOR={predictor}", "ZLEVEL=1",
            *block_options(extent), "INTERLEAVE=BAND", "SPARSE_OK=YES" if self.sparse else "SPARSE_OK=NO",
            f"PHOTOMETRIC={'RGB' if rgb else 'MINISBLACK'}",
            f"NUM_THREADS={runtime.spare_threads if runtime else 1}",
        ]  # fmt: skip
        dataset = gdal.GetDriverByName("GTiff").Create(
            str(path), extent.right, extent.bottom, self.count, gdal_type(self.dtype), options
        )
        copy_georeference(like, dataset)
        if self.inherits:
            copy_descriptions(like, dataset)
        for number in range(1, self.count + 1) if self.nodata is not None else ():
            dataset.GetRasterBand(number).SetNoDataValue(np.asarray(self.nodata).item())
        return dataset


class Writer:
    """`checksum` adds up those of the planes that were written."""

    def __init__(self, dataset: Any, path: str) -> None:
        self.dataset, self.path, self.checksum = dataset, path, 0

    def write(self, number: int, window: Window, values: np.ndarray) -> None:
        values = np.ascontiguousarray(values)
        self.checksum += zlib.crc32(values.data)
        with explained(f"Cannot write {self.path}", WRITE_CURE):
            write_band(self.dataset.GetRasterBand(number), window.top, window.left, values)
            self.dataset.GetRasterBand(number).FlushCache()

    def write_validity(self, window: Window, valid: np.ndarray) -> None:
        band = self.dataset.GetRasterBand(1)
        if band.GetMaskFlags() != gdal.GMF_PER_DATASET:
            self.dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
        write_band(
            band.GetMaskBand(), window.top, window.left, valid.astype(np.uint8) * np.uint8(255)
        )
        band.GetMaskBand().FlushCache()

    def name_band(self, number: int, name: str) -> None:
        self.dataset.GetRasterBand(number).SetDescription(name)

    def note(self, number: int, key: str, value: str) -> None:
        """A metadata item of a band, or with 0 of the file."""
        (self.dataset.GetRasterBand(number) if number else self.dataset).SetMetadataItem(key, value)

    def flush(self) -> None:
        self.dataset.FlushCache()


def _holds(path: Path, sample: np.ndarray) -> bool:
    dataset = gdal.Open(str(path))
    if dataset is None or dataset.RasterCount != len(sample):
        return False
    for number, plane in enumerate(sample, 1):
        band = dataset.GetRasterBand(number)
        if band_dtype(band) != sample.dtype or not np.array_equal(
            read_band(band, 0, 0, *plane.shape), plane
        ):
            return False
    return True
