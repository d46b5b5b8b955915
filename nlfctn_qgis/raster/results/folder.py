"""Reads a folder of results, of this release or an earlier one, in physical units."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from ...core.errors import InpaintError
from ...core.interpreting.band_names import MSI
from ...core.interpreting.products import NUMBERS, sensor_of
from ...core.scene import Window
from ..outcome import HAZE_ITEM, OBSERVED_ITEM, SOURCE_ITEM
from ..reading.metadata import units_of
from ..reading.source import Source, Sources
from .describing import Entry
from .record import SERIES_FILE, Record, open_raster
from .restored import joined, restored_by_day

AGAIN = "Run Remove clouds again, into an empty folder."


@dataclass(frozen=True)
class Result:
    """One date. The rasters beside the image are there only if the run wrote them."""

    day: date
    image: Source
    filled: Source | None
    error: Source | None
    days: Source | None = None
    entry: Entry | None = None

    @property
    def end(self) -> date:
        """A composite lasts to this day."""
        return (self.entry and self.entry.end) or self.day

    @property
    def wholly_observed(self) -> bool:
        return self.image.dataset.GetMetadataItem(OBSERVED_ITEM) == "1"

    @property
    def has_errors(self) -> bool:
        return bool(self.error) or self.wholly_observed

    @property
    def has_flags(self) -> bool:
        return bool(self.filled) or self.has_errors

    def values(self, number: int, window: Window) -> np.ndarray:
        """NaN where there is none."""
        stored, (scale, offset) = self.image.stored(number, window), units_of(self.image, number)
        values = stored.astype(np.float64) * scale + offset
        return np.where(self.image.missing(number, window, stored), np.nan, values)

    def errors(self, number: int, window: Window) -> np.ndarray:
        if not self.error:
            return np.full(window.shape, 0.0 if self.wholly_observed else np.nan)
        return self.error.stored(number, window) * np.float64(abs(units_of(self.image, number)[0]))

    def errors_with_haze(self, number: int, window: Window) -> np.ndarray:
        """Observed values count with the faint haze that they are likely to hold."""
        errors = self.errors(number, window)
        with suppress(ValueError):
            errors[errors == 0] = float(self.image.band(number).GetMetadataItem(HAZE_ITEM) or 0)
        return errors

    def marks(self, number: int, window: Window) -> np.ndarray:
        """As in the filled raster, and NaN where that is not known."""
        if self.filled:
            return self.filled.stored(number, window).astype(np.float64)
        if self.error:
            return (self.error.stored(number, window) != 0).astype(np.float64)
        return np.full(window.shape, 0.0 if self.wholly_observed else np.nan)

    def observed(self, number: int, window: Window) -> np.ndarray:
        """1 or 0, and NaN where that is not known."""
        return 1 - np.minimum(self.marks(number, window), 1)

    def days_apart(self, window: Window) -> np.ndarray:
        """From the nearest clear observation. Without their raster, the date's median."""
        if self.days:
            stored = self.days.stored(1, window)
            return np.where(self.days.lacks(1, stored), np.nan, stored)
        median = self.entry and self.entry.days_apart
        return np.full(
            window.shape, 0.0 if self.wholly_observed else np.nan if median is None else median
        )


class Results:
    """The dates are in order, and share one grid and the same bands."""

    def __init__(self, folder: Path, sources: Sources) -> None:
        self.folder, self.sources = folder, sources
        self.record = Record(folder)
        _require_whole(self.record)
        self.dates = list(map(self._result, sorted(self.record.entries, key=lambda each: each.day)))
        for day, paths in restored_by_day(folder, sources).items() if not self.dates else ():
            rasters = (
                joined(paths, f"_{role}.tif", sources) for role in ("restored", "filled", "error")
            )
            self.dates.append(Result(day, *rasters))  # type: ignore[arg-type]
        if not self.dates:
            raise InpaintError(
                f"There are no results in {folder}. Choose the folder that Remove clouds wrote its "
                "results to, not that of the downloads."
            )
        first = self.dates[0].image
        self.grid, self.bands = first.grid, _band_names(first)
        self.units = [first.band(number).GetUnitType() or "" for number in first.numbers]
        for each in self.dates:
            if each.image.grid != self.grid or _band_names(each.image) != self.bands:
                raise InpaintError(
                    f"The results in {folder} come from several runs: {each.day} has another area or "
                    f"other bands than {self.dates[0].day}. {AGAIN}"
                )
        credits = {each.image.dataset.GetMetadataItem(SOURCE_ITEM) for each in self.dates}
        self.credits = sorted(filter(None, credits))

    @property
    def days(self) -> list[date]:
        return [each.day for each in self.dates]

    @property
    def files(self) -> list[str]:
        """No output may take the place of any of these."""
        listed = [SERIES_FILE, *(self.record.files or ())]
        return [*self.sources.files, *(str(self.folder / name) for name in listed)]

    @property
    def band_numbers(self) -> Mapping[str, str] | None:
        """Those of the main sensor. Older results do not say, but only Sentinel-2 has a broad infrared."""
        named = Counter(name for each in self.record.entries for name in (each.sensors or ())[:1])
        for name, _ in named.most_common():
            sensor = sensor_of([], name, [])
            if sensor in NUMBERS and ("nir" in self.bands) <= (NUMBERS[sensor] is MSI):
                return NUMBERS[sensor]
        return MSI if "nir" in self.bands else None

    def _result(self, entry: Entry) -> Result:
        def beside(path: str | None, count: int) -> Source | None:
            """A run of 0.2.0 could leave an earlier one's, which then has another shape."""
            if not path or not os.path.isfile(path):
                return None
            listed = (self.record.files or {}).get(Path(path).name)
            if listed and not listed.startswith(f"{os.path.getsize(path)}:"):
                return None
            source = open_raster(self.sources, path)
            return source if (source.grid, source.count) == (image.grid, count) else None

        image, files = open_raster(self.sources, entry.files.restored), entry.files
        filled, error = beside(files.filled, image.count), beside(files.error, image.count)
        return Result(entry.day, image, filled, error, beside(files.days, 1), entry)


def _band_names(source: Source) -> list[str]:
    return [source.band(n).GetDescription() or f"layer {n}" for n in source.numbers]


def _require_whole(record: Record) -> None:
    folder, days = record.folder, [each.day for each in record.entries]
    if record.interrupted:
        raise InpaintError(
            f"A run is moving its results into {folder}, or was stopped while it did, so old and new "
            "ones may be mixed. Let it finish, or run it again."
        )
    if lost := [str(day) for day in days if not (folder / f"{day}.tif").is_file()]:
        raise InpaintError(
            f"{SERIES_FILE} lists {lost[0]}.tif, which is not in {folder}. Put it back, or delete "
            f"{SERIES_FILE} to use the rasters that are left."
        )


@contextmanager
def open_results(folder: str) -> Iterator[Results]:
    """`folder` may also be its `series.json`."""
    path = Path(folder)
    with closing(Sources()) as sources:
        yield Results(
            path.parent if path.name == SERIES_FILE and os.path.isfile(path) else path, sources
        )
