"""Brings a folder of results up to date: its rasters, their styles, `series.json` and the report."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from ...core.runtime import Feedback
from ..gdal_calls import WRITE_CURE, explained
from ..reading.grids import Grid
from ..writing.workspace import SUFFIX, Workspace, open_workspace, require_replaceable, sidecars_of
from .describing import Entry, items_of
from .ownership import (
    FILES_KEY,
    PUBLISHING_FILE,
    REPORT_FILE,
    SERIES_FILE,
    Record,
    announce_publishing,
    checksum,
)
from .styles import Look, periods_of, style_text

LOOK_KEY, SETTINGS_KEY = "nlfctn:look", "nlfctn:settings"
# Results of release 0.2.0 are moved here, since nothing proves that they are unchanged.
SET_ASIDE = "earlier_results"


class Publication:
    """The earlier entries that are `kept` stay as they are. The others go when the new ones come."""

    def __init__(self, record: Record, kept: Sequence[Entry], workspace: Workspace) -> None:
        self.record, self.kept, self.workspace, self.folder = record, kept, workspace, record.folder

    def announce(self, outputs: Sequence[str], feedback: Feedback) -> None:
        """Says what will go, before any work is done."""
        going = [each for each in self.record.entries if each not in self.kept]
        if removed := [str(each.day) for each in going if each.files.restored not in outputs]:
            feedback.warn(
                f"{len(removed)} earlier results, from {removed[0]} to {removed[-1]}, do not belong to this "
                "series, and will be removed when it is done. To keep them, cancel and choose another folder."
            )
        if len(going) > len(removed):
            feedback.info(f"{len(going) - len(removed)} earlier results will be replaced.")

    def stage_text(self, path: Path | str, text: str) -> None:
        with explained(f"Cannot write {path}", WRITE_CURE):
            self.workspace.stage(str(path)).write_text(text, "utf-8", "replace")

    @property
    def report_path(self) -> Path | None:
        paths = [self.folder / name for name in (REPORT_FILE, f"nlfctn_{REPORT_FILE}")]
        return next(filter(self.record.is_free, paths), None)

    def describe(
        self,
        fresh: Sequence[Entry],
        grid: Grid,
        credits: Sequence[str],
        look: Look,
        settings: Any = None,
    ) -> list[Entry]:
        """Stages the styles and the record, which must come last. Returns all the folder's entries."""
        record, entries = self.record, sorted([*self.kept, *fresh], key=lambda each: each.day)
        if self.kept and LOOK_KEY in record.document:
            look = Look(**record.document[LOOK_KEY])
        self._stage_styles(entries, {each.day for each in fresh}, look)
        staged = {
            record.name_of(output): checksum(self.workspace.stage(output))
            for output in list(self.workspace.staged)
            if not record.name_of(output).startswith("..")
        }
        staying = {record.name_of(p) for each in self.kept for p in _with_styles(each.files.paths)}
        files = {
            name: (record.files or {}).get(name) or checksum(self.folder / name)
            for name in sorted(staying - staged.keys())
            if name in (record.files or ()) or record.is_ours(self.folder / name)
        }
        document = {"type": "FeatureCollection", "features": items_of(entries, grid, credits)}
        files = dict(sorted({**files, **staged}.items()))
        more = {FILES_KEY: files, LOOK_KEY: vars(look), SETTINGS_KEY: settings}
        self.stage_text(
            self.folder / SERIES_FILE, json.dumps({**document, **more}, allow_nan=False)
        )
        self._retire(files)
        announce_publishing(self.folder, {**record.coming, **staged})
        return entries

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

    def _retire(self, staying: Collection[str]) -> None:
        record = self.record
        listed = [path for each in record.entries for path in _with_styles(each.files.paths)]
        listed += [
            self.folder / name
            for name in record.coming
            if ".." not in name and not os.path.isabs(name)
        ]
        for path in dict.fromkeys(listed):
            if record.name_of(path) not in staying and record.is_ours(path):
                self.workspace.outdated += [path, *sidecars_of(path)]
        for path in sorted(self.folder.glob("*.tif")) if not record.document else ():
            if record.is_unlisted_result(path) and not record.is_ours(path):
                self.workspace.set_aside[path] = self.folder / SET_ASIDE / path.name


def _with_styles(paths: Sequence[str]) -> list[Path]:
    return [each for path in map(Path, paths) for each in (path, path.with_suffix(".qml"))]


@contextmanager
def publishing(
    record: Record,
    kept: Sequence[Entry],
    outputs: Sequence[str],
    inputs: Sequence[str],
    feedback: Feedback,
) -> Iterator[Publication]:
    """All appears at once, if the block ends without an error."""
    record.require_free([path for path in outputs if path.endswith(".tif")])
    going = [each for each in record.entries if each not in kept]
    for path in (path for each in going for path in each.files.paths):
        require_replaceable(Path(path))
    try:
        with open_workspace(outputs, inputs, record.folder / f"series{SUFFIX}") as workspace:
            yield Publication(record, kept, workspace)
    except Exception:
        # A failure has put the old files back. One that followed a kill has mended nothing.
        if not record.interrupted:
            (record.folder / PUBLISHING_FILE).unlink(missing_ok=True)
        raise
    (record.folder / PUBLISHING_FILE).unlink(missing_ok=True)
    if workspace.set_aside:
        feedback.info(
            f"The results of release 0.2.0 were moved to {SET_ASIDE}, which may be deleted."
        )
