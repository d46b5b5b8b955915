"""What a folder's `series.json` says: its results, their grid, and which files are unchanged."""

from __future__ import annotations

import json
import os
import re
import zlib
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.errors import InpaintError
from ...style_mark import STYLE_MARK
from ..gdal_calls import quietly
from ..job import RasterFile
from ..outcome import OBSERVED_ITEM, WRITTEN_BY_US
from ..products.readers.stac import OUR_PROPERTY
from ..products.selection import MALFORMED
from ..reading.grids import Grid
from ..reading.source import Source, Sources
from ..reporting.report import TITLE
from .describing import BESIDE, Entry, entry_of, is_our_item, outputs_of, storage_of

SERIES_FILE, REPORT_FILE = "series.json", "report.html"
# It lists the new files while they are moved in, so it outlasts only a run that was killed just then.
PUBLISHING_FILE = "series.nlfctn-publishing"
FILES_KEY, LOOK_KEY, SETTINGS_KEY, ASKED_KEY = (
    "nlfctn:files",
    "nlfctn:look",
    "nlfctn:settings",
    "nlfctn:asked",
)
RESULT_NAME = re.compile(r"(\d{4}-\d\d-\d\d)(_filled|_error|_days|_observed)?\.tif")
_MARKS = {".qml": STYLE_MARK, ".json": OUR_PROPERTY, ".html": f"<title>{TITLE}"}


def checksum(path: Path) -> str:
    total = 0
    with path.open("rb") as file:
        while part := file.read(2**22):
            total = zlib.crc32(part, total)
    return f"{path.stat().st_size}:{total:08x}"


def has_our_mark(path: Path) -> bool:
    """Whether it was written by this plugin, or is a copy or a clip of such a file."""
    if path.suffix in _MARKS:
        with suppress(OSError), path.open("rb") as file:
            return _MARKS[path.suffix].encode() in file.read(
                -1 if path.suffix == ".json" else 20_000
            )
        return False
    with quietly():
        if dataset := gdal.OpenEx(str(path), gdal.OF_RASTER, ["GTiff"]):
            beside = dataset.GetRasterBand(1).GetDescription().startswith(("filled: ", "error: "))
            return beside or dataset.GetMetadataItem(WRITTEN_BY_US) is not None
    return False


def is_from_before_records(path: Path) -> bool:
    """Whether a marked raster is as release 0.2.0 wrote it, and so no clip or later copy."""
    with quietly():
        dataset = gdal.OpenEx(str(path), gdal.OF_RASTER, ["GTiff"])
    is_compressed = dataset and dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE")
    return bool(is_compressed and dataset.GetMetadataItem(OBSERVED_ITEM) is None)


def open_raster(sources: Sources, path: Path | str) -> Source:
    return sources.open(RasterFile(str(path), Path(path).name))


def inspected(entry: Entry) -> tuple[Entry, Grid] | None:
    """Returns the entry with what its raster says of its bands, and its grid, if it can be read."""
    with suppress(InpaintError), closing(Sources()) as sources:
        image = open_raster(sources, entry.files.restored)
        return replace(entry, **storage_of(image)), image.grid
    return None


class Record:
    """`files` has the checksums, and is None for a folder of release 0.3.0 or earlier.

    Release 0.2.0 kept no record, so the `entries` of its folders are found by their marks.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, path = folder, folder / SERIES_FILE
        self.document: dict[str, Any] = {}
        self.files: dict[str, str] | None = None
        self.coming: dict[str, list[str]] = {}
        self.interrupted = (folder / PUBLISHING_FILE).exists()
        self._checksum = cache(checksum)
        with suppress(OSError, *MALFORMED):
            listed = json.loads((folder / PUBLISHING_FILE).read_bytes()).items()
            self.coming = {
                name: np.ravel(sums).tolist() for name, sums in listed if name == Path(name).name
            }
        if not has_our_mark(path):
            self.entries = self._marked_entries()
            return
        try:
            self.document = json.loads(path.read_bytes())
            self.files = dict(self.document[FILES_KEY]) if FILES_KEY in self.document else None
            items = filter(is_our_item, self.document["features"])
            self.entries = [entry_of(item, folder, list(self.files or ())) for item in items]
        except (RecursionError, *MALFORMED):
            raise InpaintError(
                f"{path} is damaged. Delete it to use the rasters as they are."
            ) from None

    def _marked_entries(self) -> list[Entry]:
        entries = []
        for path in sorted(self.folder.glob("????-??-??.tif")):
            with suppress(ValueError):
                day = date.fromisoformat(path.stem)
                if path.name not in self.coming and has_our_mark(path):
                    roles = [r for r in BESIDE if has_our_mark(path.with_name(f"{day}_{r}.tif"))]
                    entries.append(
                        Entry(
                            day,
                            outputs_of(self.folder, day, roles),
                            [],
                            None,
                            None,
                            version="0.2.0",
                        )
                    )
        return entries

    @cached_property
    def grid(self) -> Grid | None:
        """That of its results, if it has a record and any of them is still there."""
        for entry in self.entries if self.document else ():
            is_sound = self.files is None or self.is_recorded(Path(entry.files.restored))
            if is_sound and (found := inspected(entry)):
                return found[1]
        return None

    def name_of(self, path: Path | str) -> str | None:
        """Returns None for a file that is not in the folder itself."""
        is_inside = os.path.realpath(Path(path).parent) == os.path.realpath(self.folder)
        return Path(path).name if is_inside else None

    def is_recorded(self, path: Path) -> bool:
        """Whether it is whole, and just as the record lists it."""
        return self._matches(path, [(self.files or {}).get(path.name)])

    def is_left_over(self, path: Path) -> bool:
        """Whether a run that was killed put it there."""
        return self._matches(path, self.coming.get(path.name, [])) and not self.is_recorded(path)

    def _matches(self, path: Path, checksums: Sequence[object]) -> bool:
        if not any(checksums) or not self.name_of(path) or path.is_symlink() or not path.is_file():
            return False
        return self._checksum(path) in checksums

    def is_ours(self, path: Path) -> bool:
        """Whether a style or a report is the plugin's. Without checksums, its mark has to tell."""
        is_older = self.files is None and bool(self.document) and not path.is_symlink()
        return (
            self.is_recorded(path) or self.is_left_over(path) or (is_older and has_our_mark(path))
        )

    def is_free(self, path: Path) -> bool:
        return not os.path.lexists(path) or self.is_ours(path)
