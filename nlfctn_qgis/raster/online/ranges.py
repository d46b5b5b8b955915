"""The parts of a remote file that have been read, on disk, as a file that GDAL can open."""

from __future__ import annotations

import re
from collections.abc import Iterable
from html import escape
from pathlib import Path

from ..gdal_calls import WRITE_CURE, explained, renamed

Span = tuple[int, int]
# Parts that are this near are read as one, up to this size.
SMALL_GAP, LARGEST_PART = 64, 8 * 2**20


class Ranges:
    """Each part is a file that is named by its place and the whole file's size."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.size = folder, 0
        self.parts: dict[Span, Path] = {}
        for path in folder.glob("*.bin"):
            if found := re.fullmatch(r"(\d+)-(\d+)-of-(\d+)", path.stem):
                start, stop, size = map(int, found.groups())
                # A power cut can leave a renamed file without its content.
                if path.stat().st_size == stop - start:
                    self.parts[start, stop], self.size = path, size

    def add(self, start: int, content: bytes, size: int) -> None:
        path = self.folder / f"{start}-{start + len(content)}-of-{size}.bin"
        with explained(f"Cannot write to {self.folder}", WRITE_CURE):
            self.folder.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".part").write_bytes(content)
            renamed(path.with_suffix(".part"), path)
        self.parts[start, start + len(content)], self.size = path, size

    def forget(self) -> None:
        for path in self.parts.values():
            path.unlink(missing_ok=True)
        self.parts, self.size = {}, 0

    def lacking(self, spans: Iterable[Span]) -> list[Span]:
        """What must still be read of them, in few requests."""
        merged: list[list[int]] = []
        for start, stop in sorted(spans):
            stop = min(stop, self.size or stop)
            if merged and start <= merged[-1][1] + SMALL_GAP:
                merged[-1][1] = max(merged[-1][1], stop)
            else:
                merged.append([start, stop])
        holes = []
        for start, stop in merged:
            for first, last in sorted(self.parts):
                if first < stop and last > start:
                    holes.append((start, first))
                    start = last
            holes.append((start, stop))
        return [
            (at, min(at + LARGEST_PART, stop))
            for start, stop in holes
            for at in range(start, stop, LARGEST_PART)
        ]

    def read(self, start: int, stop: int) -> bytes:
        """Zeros where nothing was read."""
        content = bytearray(stop - start)
        for (first, last), path in self.parts.items():
            if (low := max(first, start)) < (high := min(last, stop)):
                with path.open("rb") as file:
                    file.seek(low - first)
                    content[low - start : high - start] = file.read(high - low)
        return bytes(content)

    def as_file(self) -> str:
        """In GDAL's format for sparse files."""
        regions = "".join(
            f'<SubfileRegion><Filename relative="0">{escape(str(path.absolute()))}</Filename>'
            f"<DestinationOffset>{start}</DestinationOffset><SourceOffset>0</SourceOffset>"
            f"<RegionLength>{stop - start}</RegionLength></SubfileRegion>"
            for (start, stop), path in sorted(self.parts.items())
        )
        path = self.folder / "parts.xml"
        with explained(f"Cannot write to {self.folder}", WRITE_CURE):
            path.write_text(
                f"<VSISparseFile><Length>{self.size}</Length>{regions}</VSISparseFile>", "utf-8"
            )
        return f"/vsisparse/{path.absolute().as_posix()}"
