"""Writes each day's mosaic into the work folder, so that a download is decoded only once."""

from __future__ import annotations

import hashlib
import math
import shutil
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ..gdal_calls import configured, explained
from ..products.area import coarse_frame
from ..products.catalogue import SOURCE_ITEM, WRITTEN_BY_US, Band, Download
from ..products.lookup import Lookup
from ..products.pixels import Library
from ..products.understanding import Series
from ..reading.source import representable
from ..writing.formats import Writer
from ..writing.geotiffs import BLOCK, work_geotiff
from ..writing.workspace import TILE_FORMAT
from .mosaics import Mosaic, blaming

FOLDER = "days.nlfctn-work"
# A larger series is compressed, which takes longer.
MOST_PLAIN_BYTES = 2**30
WINDOW_SIDE = 1024


class Stage:
    """A file's name holds a digest of all that it was made from, so a second run can use it."""

    def __init__(self, output_folder: str, series: Series, library: Library) -> None:
        self.folder, self.series, self.library = Path(output_folder, FOLDER), series, library
        self.grid = series.grid
        size = 2 * self.grid.rows * self.grid.columns * len(series.bands) * len(series.days)
        self.compressed = size > MOST_PLAIN_BYTES
        with explained(f"Cannot write to {output_folder}", "Choose another folder."):
            self.folder.mkdir(parents=True, exist_ok=True)
            free = shutil.disk_usage(self.folder).free
        if free < size / 2:
            raise InpaintError(
                f"There is no room for the results: the job needs over {size / 1e9:.1f} GB, and the "
                "disk has less. Make room, choose another folder, or restore a smaller area."
            )

    def day(self, day: date, model: Download, runtime: Runtime) -> tuple[str, str | None]:
        """The image, and the mask if any scene has one. A day without scenes is empty, like `model`."""
        observations = self.series.days.get(day, [])
        scenes = [scene for versions in observations for scene in versions]
        image = self._path(str(day), [model, *scenes])
        mask = image.with_suffix(".mask.tif") if any(each.quality for each in scenes) else None
        if not image.exists():
            dtype, nodata = self._storage(scenes or [model])
            mosaic = Mosaic(observations, [*model.bands.values()], dtype, self.grid, self.library)
            self._write(mosaic, day, model, nodata, image, mask, runtime)
        return str(image), str(mask) if mask else None

    def _path(self, name: str, scenes: Sequence[Download]) -> Path:
        files = {band.path for each in scenes for band in (*each.bands.values(), *each.quality)}
        stats = [(stat.size, stat.mtime) for path in sorted(files) if (stat := gdal.VSIStatL(path))]
        digest = hashlib.sha256(ascii((TILE_FORMAT, scenes, stats, self.grid)).encode())
        return self.folder / f"{name}-{digest.hexdigest()[:16]}.tif"

    def _storage(self, scenes: Sequence[Download]) -> tuple[np.dtype, Any]:
        """A type that holds all bands, and a NoData value that none of them needs, if it has one."""
        planes = []
        for scene in scenes:
            with blaming(scene):
                planes += [self.library.plane(band) for band in scene.bands.values()]
        dtype = np.result_type(*(plane.dtype for plane in planes))
        declared = {repr(None if p.nodata is None else float(p.nodata)) for p in planes}
        if len(declared) == 1 and planes[0].nodata is not None:
            return dtype, representable(float(planes[0].nodata), dtype)
        if dtype.kind == "f":
            return dtype, dtype.type(math.nan)
        if dtype.itemsize == 1 and declared == {"None"}:
            return dtype, None
        dtype = np.dtype(np.int16) if dtype.itemsize == 1 else dtype
        return dtype, dtype.type(np.iinfo(dtype).min or np.iinfo(dtype).max)

    def _write(
        self,
        mosaic: Mosaic,
        day: date,
        model: Download,
        nodata: Any,
        image: Path,
        mask: Path | None,
        runtime: Runtime,
    ) -> None:
        side = max(1, min(WINDOW_SIDE, 2 * WINDOW_SIDE // max(mosaic.steps.values(), default=1)))
        side = side // BLOCK * BLOCK or side
        cells, validity = self.grid.extent.cells(side, side), False
        units = [(band.scale, band.offset, band.unit) for band in model.bands.values()]
        with ExitStack() as stack:
            values = stack.enter_context(
                self._writing(image, [*model.bands], mosaic.dtype, nodata, units)
            )
            classes = mask and stack.enter_context(self._writing(mask, ["SCL"], np.dtype(np.uint8)))
            for done, cell in enumerate(cells):
                runtime.report(done / len(cells))
                view = mosaic.read(cell)
                np.putmask(view.values, view.missing, 0 if nodata is None else nodata)
                for number, plane in enumerate(view.values, 1):
                    values.write(number, cell, plane)
                if classes:
                    classes.write(1, cell, view.classes)
                # Bytes may use every value, so a mask band says what they lack, once any does.
                if nodata is None and (validity or view.missing.any()):
                    with configured("GDAL_TIFF_INTERNAL_MASK", "YES"):
                        for earlier in () if validity else cells[:done]:
                            values.write_validity(earlier, np.ones(earlier.shape, bool))
                        values.write_validity(cell, ~view.missing.any(0))
                    validity = True
            values.note(0, WRITTEN_BY_US, ", ".join(mosaic.used) or "none")
            values.note(0, "ACQUISITION_DATE", day.isoformat())
            if model.credit:
                values.note(0, SOURCE_ITEM, model.credit)

    def _writing(self, path: Path, *about: Any) -> AbstractContextManager[Writer]:
        return work_geotiff(path, self.grid, *about, compressed=self.compressed)

    def land(self, sea: Band) -> str | None:
        """A raster of where a product has no values on any date: some classes of its land mask."""
        frame, scenes = coarse_frame(self.grid, 128), self.series.scenes
        looks = [self.library.look(e.first_band, frame) for e in scenes[:: 1 + len(scenes) // 24]]
        shown, marks = ~np.isnan(looks).all(0), np.nan_to_num(self.library.look(sea, frame, True))
        shares = {value: shown[marks == value].mean() for value in np.unique(marks)[:32].tolist()}
        empty = [value for value, share in shares.items() if share < 0.2 * max(shares.values())]
        if not empty:
            return None
        path = self._path("land", [replace(scenes[0], quality=(sea,), notes=(str(empty),))])
        plane = self.library.plane(sea)
        with self._writing(path, ["land"], np.dtype(np.uint8)) as writer:
            for cell in self.grid.extent.cells(WINDOW_SIDE, WINDOW_SIDE):
                lookup = Lookup(plane.grid, self.grid, cell)
                marked = np.isin(np.nan_to_num(lookup.taken(plane.read, plane.dtype)), empty)
                writer.write(1, cell, (marked & lookup.inside).view(np.uint8))
        return str(path)

    def keep_only(self, paths: Sequence[str]) -> None:
        """Drops what an earlier run with other settings left."""
        for file in self.folder.iterdir():
            if str(file) not in paths:
                file.unlink(missing_ok=True)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
