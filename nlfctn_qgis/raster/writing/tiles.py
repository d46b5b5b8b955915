"""Finished tiles, on disk as soon as there are many, so that memory stays bounded and a run can carry on after a crash."""

from __future__ import annotations

import struct
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...core.work.pieces import Arrays
from ..gdal_calls import WRITE_CURE, explained, renamed

# Each date reads from every tile, so this many tiles' lists of contents are remembered.
MOST_INDEXED = 2048
# A crash loses no more than this much work.
SAVING_SECONDS = 10
# The head of a zip's member ends in the lengths of what lies between it and the data.
_MEMBER_HEAD = struct.Struct("<26xHH")


def _reading(path: Path) -> AbstractContextManager[None]:
    return explained(f"Cannot read the work files in {path.parent}", "Delete them, and run again.")


class _StoredArrays(Mapping[str, np.ndarray]):
    """Reads an array only when it is asked for, and holds no file open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _reading(path), zipfile.ZipFile(path) as archive:
            self.places = {each.filename[:-4]: each.header_offset for each in archive.infolist()}

    def __getitem__(self, name: str) -> np.ndarray:
        place = self.places[name]
        with _reading(self.path), self.path.open("rb") as file:
            file.seek(place)
            file.seek(sum(_MEMBER_HEAD.unpack(file.read(_MEMBER_HEAD.size))), 1)
            return np.lib.format.read_array(file)

    def __contains__(self, name: object) -> bool:
        return name in self.places

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


class FolderStore:
    """A `Store` that holds up to `room` bytes in memory, and has a file for each piece.

    The files are written every few seconds, so a short job needs none. Each appears only when it is whole.
    """

    def __init__(self, folder: Path, room: int = 0) -> None:
        self.folder, self.room, self.opened = folder, room, lru_cache(MOST_INDEXED)(_StoredArrays)
        self.keys = {path.stem for path in folder.glob("*.npz") if _is_intact(path)}
        self.held: dict[str, Arrays] = {}
        self.unsaved: dict[str, Arrays] = {}
        self.saved_at = time.monotonic()

    def __contains__(self, key: str) -> bool:
        return key in self.keys

    def __getitem__(self, key: str) -> Arrays:
        return self.held[key] if key in self.held else self.opened(self.folder / f"{key}.npz")

    def __setitem__(self, key: str, result: Arrays) -> None:
        self.held.pop(key, None)
        self.unsaved[key], size = result, sum(array.nbytes for array in result.values())
        if size <= self.room:
            self.held[key], self.room = result, self.room - size
        if key not in self.held or time.monotonic() > self.saved_at + SAVING_SECONDS:
            self.save()
        if key in self.keys:
            self.opened.cache_clear()
        self.keys.add(key)

    def save(self) -> None:
        with explained(f"Cannot write work files in {self.folder}", WRITE_CURE):
            for key in list(self.unsaved):
                self.folder.mkdir(parents=True, exist_ok=True)
                unfinished = self.folder / f"{key}.part"
                with unfinished.open("wb") as file:
                    np.savez(file, **self.unsaved.pop(key))
                renamed(unfinished, self.folder / f"{key}.npz")
        self.saved_at = time.monotonic()


def _is_intact(path: Path) -> bool:
    """A power cut can leave a renamed file without its content."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False
