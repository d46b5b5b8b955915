"""Which files in a folder are our results: those that its record lists, and that are unchanged since.

No other file is ever replaced or removed. One run at a time owns a folder.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from osgeo import gdal

from ...core.errors import InpaintError
from ...style_mark import STYLE_MARK
from ..gdal_calls import WRITE_CURE, explained, quietly, renamed
from ..outcome import WRITTEN_BY_US
from ..products.readers.stac import OUR_PROPERTY
from ..products.selection import MALFORMED
from ..reporting.report import TITLE
from ..writing.workspace import SUFFIX
from .describing import Entry, entry_of

SERIES_FILE, REPORT_FILE = "series.json", "report.html"
# The first is there while a run owns the folder. The second lists the new files while they are
# moved in, so it outlasts only a run that was killed just then.
LOCK_FILE, PUBLISHING_FILE = "series.nlfctn-lock", "series.nlfctn-publishing"
FILES_KEY = "nlfctn:files"
RESULT_NAME = re.compile(r"(\d{4}-\d\d-\d\d)(_filled|_error|_days|_observed)?\.tif")
_MARKS = {".qml": STYLE_MARK, ".json": OUR_PROPERTY, ".html": f"<title>{TITLE}"}
# Release 0.3.0 kept no checksums. It wrote `series.json` last, so a file that is newer by this
# many seconds has been changed.
LATER_SECONDS = 5
ANOTHER_FOLDER = "Move it away, or choose another folder for the results."


def checksum(path: Path) -> str:
    total = 0
    with path.open("rb") as file:
        while part := file.read(2**22):
            total = zlib.crc32(part, total)
    return f"{path.stat().st_size}:{total:08x}"


def has_our_mark(path: Path) -> bool:
    """A copy or a clip has it too."""
    if path.suffix in _MARKS:
        with suppress(OSError), path.open("rb") as file:
            return _MARKS[path.suffix].encode() in file.read(20_000)
        return False
    with quietly():
        if dataset := gdal.OpenEx(str(path), gdal.OF_RASTER, ["GTiff"]):
            beside = dataset.GetRasterBand(1).GetDescription().startswith(("filled: ", "error: "))
            return beside or dataset.GetMetadataItem(WRITTEN_BY_US) is not None
    return False


def _is_laid_out_as_ours(path: Path) -> bool:
    """GDAL's tools write strips without compression, unless they are told otherwise."""
    with quietly():
        if dataset := gdal.OpenEx(str(path), gdal.OF_RASTER, ["GTiff"]):
            width, height = dataset.GetRasterBand(1).GetBlockSize()
            layout = dataset.GetMetadata("IMAGE_STRUCTURE")
            banded = layout.get("COMPRESSION") == "DEFLATE" and layout.get("INTERLEAVE") == "BAND"
            return bool(banded and width % 16 == 0 == height % 16)
    return False


class Record:
    """What a folder's `series.json` says. `files` is None if that has no checksums."""

    def __init__(self, folder: Path) -> None:
        self.folder, path = folder, folder / SERIES_FILE
        self.document: dict[str, Any] = {}
        self.entries: list[Entry] = []
        self.files: dict[str, str] | None = None
        self.coming: dict[str, str] = {}
        self.interrupted = (folder / PUBLISHING_FILE).exists()
        with suppress(OSError, *MALFORMED):
            self.coming = dict(json.loads((folder / PUBLISHING_FILE).read_bytes()))
        if has_our_mark(path):
            try:
                self.document = json.loads(path.read_bytes())
                self.files = dict(self.document[FILES_KEY]) if FILES_KEY in self.document else None
                listed = list(self.files or ())
                self.entries = [
                    entry_of(item, folder, listed) for item in self.document["features"]
                ]
            except (RecursionError, *MALFORMED):
                raise InpaintError(
                    f"{path} is damaged. Delete it to use the rasters as they are."
                ) from None

    def name_of(self, path: Path | str) -> str:
        return Path(os.path.relpath(path, self.folder)).as_posix()

    def is_ours(self, path: Path) -> bool:
        name = self.name_of(path)
        if path.is_symlink() or not path.is_file():
            return False
        if name == SERIES_FILE:
            return has_our_mark(path)
        if name in self.coming and checksum(path) == self.coming[name]:
            return True
        if self.files is not None:
            return name in self.files and checksum(path) == self.files[name]
        stems = {Path(each).stem for entry in self.entries for each in entry.files.paths}
        if not self.entries or not (path.stem in stems or path.suffix == ".html"):
            return False
        later = path.stat().st_mtime - (self.folder / SERIES_FILE).stat().st_mtime
        return (
            later < LATER_SECONDS
            and has_our_mark(path)
            and (path.suffix != ".tif" or _is_laid_out_as_ours(path))
        )

    def seems_unchanged(self, path: Path) -> bool:
        """Quick, for a file that is to stay. Only one that is newer than the record is read."""
        later = path.stat().st_mtime > (self.folder / SERIES_FILE).stat().st_mtime
        return not later or self.is_ours(path)

    def is_unlisted_result(self, path: Path) -> bool:
        """Release 0.2.0 kept no record, so its rasters can only be told by their look."""
        named = RESULT_NAME.fullmatch(path.name) and not self.document and not path.is_symlink()
        return bool(named and has_our_mark(path) and _is_laid_out_as_ours(path))

    def is_free(self, path: Path) -> bool:
        return not os.path.lexists(path) or self.is_ours(path)

    def require_free(self, paths: Sequence[str]) -> None:
        """Refuses now what could not be replaced at the end."""
        for path in (*map(Path, paths), self.folder / SERIES_FILE):
            if not self.is_free(path) and not self.is_unlisted_result(path):
                listed = self.name_of(path) in (self.files or ())
                why = (
                    "has been changed since it was written" if listed else "is not a result of ours"
                )
                raise InpaintError(
                    f"The output would overwrite {path}, which {why}. {ANOTHER_FOLDER}"
                )


@contextmanager
def owning(folder: str) -> Iterator[Record]:
    """The system drops the lock when its process ends, so a dead run holds nothing."""
    home, lock = Path(folder), Path(folder, LOCK_FILE)
    created = not home.exists()
    with ExitStack() as stack:
        with explained(f"Cannot write to {folder}", "Choose another folder for the results."):
            home.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(lock.open("ab"))
        if not (
            _locked(file)
            and lock.exists()
            and os.path.samestat(os.fstat(file.fileno()), lock.stat())
        ):
            raise InpaintError(
                f"Another run is writing to {folder}. Wait until it has finished, or choose another folder."
            )
        try:
            for unfinished in home.glob(f"*{SUFFIX}/unfinished-*"):
                if RESULT_NAME.fullmatch(name := unfinished.parent.stem) or name == "series":
                    shutil.rmtree(
                        unfinished.parent if name != "series" else unfinished, ignore_errors=True
                    )
            yield Record(home)
        finally:
            # Windows cannot remove a file that is open.
            if sys.platform == "win32":
                file.close()
            with suppress(OSError):
                lock.unlink()
                if created:
                    home.rmdir()


def _locked(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # Some network drives have no locks.
        return True
    return True


def announce_publishing(folder: Path, files: dict[str, str]) -> None:
    path = folder / PUBLISHING_FILE
    with explained(f"Cannot write {path}", WRITE_CURE):
        Path(f"{path}.part").write_text(json.dumps(files), "ascii")
        renamed(Path(f"{path}.part"), path)
