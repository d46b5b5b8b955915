"""Brings a folder of results up to date: its rasters, their styles, `series.json` and the report.

A result is written over only if it is unchanged, and the new one has its date, grid and bands.
Whatever else gives way is moved aside. A file that the record does not list is never touched.
"""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from ...core.errors import InpaintError
from ...core.runtime import Feedback
from ..gdal_calls import WRITE_CURE, explained, renamed
from ..reading.grids import Grid
from ..writing.earlier import announce_set_aside, earlier_folder, set_aside
from ..writing.workspace import SUFFIX, Workspace, open_workspace
from .describing import Entry, is_our_item, items_of, with_additions
from .record import (
    FILES_KEY,
    LOOK_KEY,
    PUBLISHING_FILE,
    REPORT_FILE,
    SERIES_FILE,
    Record,
    checksum,
    is_from_before_records,
)
from .styles import Look, periods_of, style_text

ANOTHER_FOLDER = "Move it away, or choose another folder for the results."


class Successor(NamedTuple):
    """The results that a run is going to write. `ends` has the last day of each composite."""

    outputs: Sequence[str]
    grid: Grid
    bands: Sequence[str]
    ends: Mapping[date, date] = {}


class Publication:
    """The earlier entries that are `kept` stay as they are."""

    def __init__(
        self, record: Record, kept: Sequence[Entry], successor: Successor, workspace: Workspace
    ) -> None:
        self.record, self.kept, self.successor, self.workspace = record, kept, successor, workspace
        self.folder, self.earlier = record.folder, earlier_folder(record.folder)
        self.names = {name for name in map(record.name_of, successor.outputs) if name}
        self.displaced: list[Entry] = []
        self._make_way()

    def _make_way(self) -> None:
        record, days = self.record, {entry.day for entry in self.kept}
        for entry in record.entries:
            paths = list(map(Path, entry.files.paths))
            is_in_the_way = any(path.name in self.names for path in paths)
            # Nothing but its marks speaks for a raster of 0.2.0, so it stays unless it is in the way.
            is_ours = record.document or (
                is_in_the_way and is_from_before_records(Path(entry.files.restored))
            )
            if entry.day in days or not is_ours:
                continue
            if self._is_succeeded(entry):
                paths = [
                    path
                    for path in paths
                    if path.name not in self.names or not self._is_unchanged(path)
                ]
            if Path(entry.files.restored) in paths and os.path.lexists(entry.files.restored):
                self.displaced.append(entry)
            styles = [path.with_suffix(".qml") for path in paths]
            set_aside([*paths, *filter(record.is_ours, styles)], self.earlier, self.workspace)
        staying = {
            *self.names,
            *(Path(name).with_suffix(".qml").name for name in self.names),
            REPORT_FILE,
        }
        left_over = (self.folder / name for name in record.coming if name not in staying)
        set_aside(filter(record.is_left_over, left_over), self.earlier, self.workspace)
        for path in [self.folder / name for name in sorted(self.names) if name.endswith(".tif")]:
            if os.path.lexists(path) and not (
                path in self.workspace.set_aside or self._is_unchanged(path)
            ):
                raise InpaintError(
                    f"The output would overwrite {path}, which is not a result of ours. {ANOTHER_FOLDER}"
                )
        if os.path.lexists(self.folder / SERIES_FILE) and not record.document:
            raise InpaintError(
                f"The output would overwrite {self.folder / SERIES_FILE}, which is not ours. {ANOTHER_FOLDER}"
            )

    def _is_unchanged(self, path: Path) -> bool:
        return self.record.is_recorded(path) or self.record.is_left_over(path)

    def _is_succeeded(self, entry: Entry) -> bool:
        """Whether a new result of the same date, grid and bands takes its place."""
        new, grid = self.successor, self.record.grid
        is_alike = [band[0] for band in entry.bands] == list(
            new.bands
        ) and entry.end == new.ends.get(entry.day)
        return (
            is_alike
            and Path(entry.files.restored).name in self.names
            and bool(grid and grid.is_same(new.grid))
        )

    def announce(self, feedback: Feedback) -> None:
        """Says what will be moved, before any work is done."""
        announce_set_aside(self.workspace, len(self.displaced), feedback)

    def stage_text(self, path: Path | str, text: str) -> None:
        if (
            self.record.name_of(path)
            and self.record.files is None
            and self.record.is_ours(Path(path))
        ):
            # Without a checksum, it may hold the user's changes.
            set_aside(
                [Path(path)] if Path(path).name != SERIES_FILE else [], self.earlier, self.workspace
            )
        with explained(f"Cannot write {path}", WRITE_CURE):
            self.workspace.stage(str(path)).write_text(text, "utf-8", "replace")

    @property
    def report_path(self) -> Path | None:
        paths = [self.folder / name for name in (REPORT_FILE, f"nlfctn_{REPORT_FILE}")]
        return next(filter(self.record.is_free, paths), None)

    def describe(
        self, fresh: Sequence[Entry], credits: Sequence[str], look: Look, about: Mapping[str, Any]
    ) -> list[Entry]:
        """Stages the styles and the record, which must come last. Returns all the folder's entries."""
        record, entries = self.record, sorted([*self.kept, *fresh], key=lambda each: each.day)
        if self.kept and LOOK_KEY in record.document:
            look = Look(**record.document[LOOK_KEY])
        self._stage_styles(entries, {each.day for each in fresh}, look)
        staged = {
            name: checksum(self.workspace.stage(output))
            for output in list(self.workspace.staged)
            if (name := record.name_of(output))
        }
        files = dict(sorted({**self._kept_files(), **staged}.items()))
        items = items_of(entries, self.successor.grid, credits)
        document = {
            "type": "FeatureCollection",
            "features": items,
            FILES_KEY: files,
            LOOK_KEY: vars(look),
            **about,
        }
        self._stage_earlier_record()
        self.stage_text(
            self.folder / SERIES_FILE, json.dumps(with_additions(document, record.document))
        )
        path = self.folder / PUBLISHING_FILE
        with explained(f"Cannot write {path}", WRITE_CURE):
            # What a killed run left must stay known until it has been replaced.
            listed = {
                name: [*record.coming.get(name, ()), *filter(None, [staged.get(name)])]
                for name in {*record.coming, *staged}
            }
            part = self.workspace.scratch("publishing")
            part.mkdir(parents=True, exist_ok=True)
            (part / "list").write_text(json.dumps(listed), "ascii")
            renamed(part / "list", path)
        return entries

    def _kept_files(self) -> dict[str, str]:
        record, files = self.record, {}
        for raster in (Path(path) for entry in self.kept for path in entry.files.paths):
            for path in (raster, raster.with_suffix(".qml")):
                if path.name in (record.files or ()):
                    files[path.name] = (record.files or {})[path.name]
                elif record.files is None and (path == raster or record.is_ours(path)):
                    files[path.name] = checksum(path)
        return files

    def _stage_earlier_record(self) -> None:
        """The results that are moved take their items along, with what the user added to them."""
        ids = {str(entry.day) for entry in self.displaced}
        items = [
            item
            for item in self.record.document.get("features", ())
            if is_our_item(item) and item["id"] in ids
        ]
        if items:
            self.stage_text(
                self.earlier / SERIES_FILE, json.dumps({**self.record.document, "features": items})
            )

    def _stage_styles(
        self, entries: Sequence[Entry], fresh: Collection[object], look: Look
    ) -> None:
        """A style that the user saved stays, and so does one whose date lasts as long as before."""
        earlier, end = self.record.entries, entries[-1].end and entries[-1].end + timedelta(1)
        before = dict(
            zip((e.day for e in earlier), periods_of([e.day for e in earlier]) if earlier else ())
        )
        for entry, period in zip(entries, periods_of([each.day for each in entries], end)):
            if entry.day in fresh or before.get(entry.day) != period:
                for path, renderer in look.renderers(entry.files, entry.bands):
                    if self.record.is_free(style := Path(path).with_suffix(".qml")):
                        self.stage_text(style, style_text(renderer, [period]))


@contextmanager
def publishing(
    record: Record, kept: Sequence[Entry], successor: Successor, inputs: Sequence[str]
) -> Iterator[Publication]:
    """All appears at once, if the block ends without an error."""
    try:
        with open_workspace(
            successor.outputs, inputs, record.folder / f"series{SUFFIX}"
        ) as workspace:
            yield Publication(record, kept, successor, workspace)
    except Exception:
        # A failure has put the old files back. One that followed a kill has mended nothing.
        if not record.interrupted:
            (record.folder / PUBLISHING_FILE).unlink(missing_ok=True)
        raise
    (record.folder / PUBLISHING_FILE).unlink(missing_ok=True)
