"""Writes one raster's outputs: its stored values, with the fills in the gaps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.cube import ABSENT, DOUBTED, MASKED, OUTSIDE
from ...core.errors import InpaintError
from ...core.pipeline.compose import OTHER_SENSOR, Composed, Storage, compose
from ...core.pipeline.fills import Restoration
from ...core.pipeline.storing import unused_value
from ...core.runtime import Runtime
from ...core.scene import Fills, Window
from ..outcome import (
    CHECKSUM_ITEM,
    DATE_ITEM,
    ERROR_ITEM,
    HAZE_ITEM,
    OBSERVED_ITEM,
    WRITTEN_BY_US,
    LayerOutcome,
)
from ..reading.metadata import units_of
from ..reporting.views import Viewer
from ..tally import Tally, tally_of, total
from .destination import NO_DAYS, Destination
from .formats import Writer
from .workspace import Workspace

# A cell is composed for so many bands at once.
BANDS_AT_ONCE = 12


class _Band(NamedTuple):
    """One band of one cell. `missing` flags what the input lacks."""

    number: int
    stored: np.ndarray
    composed: Composed
    missing: np.ndarray
    tally: Tally
    days: np.ndarray | None


class Assembly:
    """Writes the `cells` of a destination. The rest of it stays NoData."""

    def __init__(
        self,
        destination: Destination,
        restoration: Restoration,
        cells: Sequence[Window],
        viewer: Viewer,
        runtime: Runtime,
    ) -> None:
        self.destination, self.restoration, self.cells = destination, restoration, cells
        self.source, self.viewer, self.runtime = destination.source, viewer, runtime
        source, restored = self.source, destination.products["restored"]
        self.dtype, self.nodata, self.day_counts = restored.dtype, restored.nodata, np.zeros(0, int)
        self.is_sparse = sum(math.prod(c.shape) for c in cells) < math.prod(
            source.grid.extent.shape
        )
        dates = {date for date, _ in destination.places.values()}
        leaves_gaps = self.is_sparse or any(map(restoration.may_leave_gaps, dates))
        # A GeoTIFF has one NoData value for all bands.
        self.unifies_nodata = len({repr(source.nodata[n]) for n in source.value_bands}) > 1
        if self.unifies_nodata or (leaves_gaps and self.nodata is None):
            self.nodata = unused_value(self.dtype, self._kept_values(), self.nodata)
        self.writes_validity = any(map(source.has_mask_band, destination.bands)) or (
            self.nodata is None and (leaves_gaps or self.unifies_nodata)
        )
        self.products = {**destination.products, "restored": replace(restored, nodata=self.nodata)}
        self.outcome = LayerOutcome(
            name=destination.name,
            mask=destination.mask_label,
            tallies={number: Tally() for number in destination.bands},
            dates={number: (number - 1) // destination.period + 1 for number in destination.bands},
            views=viewer.views,
        )

    def write(self, workspace: Workspace) -> LayerOutcome:
        batches = [
            date[first : first + BANDS_AT_ONCE]
            for date in self.destination.dates
            for first in range(0, len(date), BANDS_AT_ONCE)
        ]
        parts = [(cell, batch) for cell in self.cells for batch in batches]
        coming = self.runtime.map(lambda part: self._composed(*part), parts)
        with ExitStack() as stack:
            with self.source.pool.lock:
                writers = {
                    role: stack.enter_context(
                        replace(product, sparse=self.is_sparse).writing(workspace, self.runtime)
                    )
                    for role, product in self.products.items()
                }
                self._name_bands(writers)
            for done, cell in enumerate(self.cells):
                self.runtime.report(done / len(self.cells))
                self._write_cell(cell, (band for _ in batches for band in next(coming)), writers)
            self._say_what_is_real(writers["restored"])
            for writer in writers.values():
                writer.note(0, CHECKSUM_ITEM, f"{writers['restored'].checksum:x}")
        if self.day_counts.any():
            halfway = self.day_counts.sum() / 2
            self.outcome.days_apart = float(np.searchsorted(self.day_counts.cumsum(), halfway))
        return self.outcome

    def _name_bands(self, writers: dict[str, Writer]) -> None:
        if "days" in writers:
            writers["days"].name_band(1, "days to the nearest clear observation")
            writers["days"].note(0, WRITTEN_BY_US, "days")
        for role in writers.keys() & {"filled", "error"}:
            for number in self.source.numbers:
                name = self.source.band(number).GetDescription() or f"band {number}"
                writers[role].name_band(number, f"{role}: {name}")

    def _say_what_is_real(self, writer: Writer) -> None:
        """Notes the observed share and the error of the file, and in a stack of each date's bands."""
        outcome, destination, dates = self.outcome, self.destination, self.destination.dates
        parts = [([0], destination.bands), *((each, each) for each in dates if len(dates) > 1)]
        for holders, numbers in parts:
            observed = total(outcome.tallies[number] for number in numbers).observed
            for holder in holders:
                writer.note(holder, OBSERVED_ITEM, f"{observed:.6g}")
                writer.note(holder, ERROR_ITEM, f"{outcome.error(numbers):.6g}")
        if len(dates) == 1 and (moment := destination.moments[0]):
            writer.note(0, DATE_ITEM, moment.date().isoformat())
        for number, place in destination.places.items():
            if haze := self.restoration.haze[place] * abs(units_of(self.source, number)[0]):
                writer.note(number, HAZE_ITEM, f"{haze:.3g}")

    def _stored(
        self, cell: Window, numbers: Sequence[int]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yields, for bands of one date, the stored values, their states, and which are missing."""
        places, source = self.destination.places, self.source
        image = self.restoration.cube.read(
            places[numbers[0]][0], cell.moved(*self.destination.corner)
        )
        for number in numbers:
            stored = image.values[places[number][1]].astype(source.dtypes[number], copy=False)
            state, missing = image.state_of(places[number][1]), np.zeros(cell.shape, bool)
            if state.any():
                with source.pool.lock:
                    missing = source.missing(number, cell, stored)
                if source.is_template:
                    missing |= state == ABSENT
            yield stored, state, missing

    def _composed(self, cell: Window, numbers: Sequence[int]) -> list[_Band]:
        places, replaces = self.destination.places, self.restoration.options.missed == "replace"
        window = cell.moved(*self.destination.corner)
        fills = self.restoration.fills(
            places[numbers[0]][0], window, [places[n][1] for n in numbers]
        )
        bands = []
        for number, own, (stored, state, missing) in zip(
            numbers, fills.values(), self._stored(cell, numbers)
        ):
            composed = compose(
                stored, state, own, replaces, Storage(stored.dtype, None, self._forbidden(number))
            )
            values = composed.values.astype(self.dtype, copy=False)
            if not composed.is_untouched:
                missing = missing | composed.empty
                self._mark_nodata(values, composed, missing, own)
            composed = composed._replace(values=values)
            bands.append(
                _Band(number, stored, composed, missing, tally_of(composed, own), own.days)
            )
        return bands

    def _mark_nodata(
        self, values: np.ndarray, composed: Composed, missing: np.ndarray, fills: Fills
    ) -> None:
        unfilled = composed.unfilled
        if self.nodata is None and not self.writes_validity and unfilled.any():
            raise InpaintError(
                f'Some gaps of "{self.destination.name}" cannot be filled, and it has no NoData value to '
                'mark them with. Set "NoData value", and run again.'
            )
        values[unfilled | fills.marked("unworked")] = 0 if self.nodata is None else self.nodata
        if self.nodata is not None and (self.unifies_nodata or self.source.is_template):
            values[missing & (composed.flags == 0)] = self.nodata

    def _write_cell(self, cell: Window, bands: Iterable[_Band], writers: dict[str, Writer]) -> None:
        any_filled, any_value = np.zeros((2, *cell.shape), bool)
        for band in bands:
            self.runtime.check()
            composed, valid = band.composed, np.ones(cell.shape, bool)
            if not composed.is_untouched:
                any_filled |= composed.flags > 0
                valid = (composed.flags > 0) | ~(band.missing | composed.gaps)
            any_value |= valid
            self.outcome.tallies[band.number] = total(
                [self.outcome.tallies[band.number], band.tally]
            )
            self.viewer.add(band.number, cell, band.stored, band.missing, composed, valid)
            planes = {
                "restored": composed.values,
                "filled": composed.flags,
                "error": composed.errors,
            }
            for role in planes.keys() & writers.keys():
                writers[role].write(band.number, cell, planes[role])
            if band.number == self.destination.bands[0] and self.restoration.filled.counts_days:
                self._write_days(cell, band, valid, writers)
        self._copy_other_bands(cell, any_filled, writers["restored"])
        if self.writes_validity:
            writers["restored"].write_validity(cell, any_value)

    def _copy_other_bands(self, cell: Window, filled: np.ndarray, writer: Writer) -> None:
        source = self.source
        for number in sorted(set(source.numbers) - self.destination.places.keys()):
            self.runtime.check()
            with source.pool.lock:
                stored = source.stored(number, cell)
                values = stored.astype(self.dtype)
                if number == source.alpha:
                    is_hidden = ~(stored > 0) | (
                        source.lacks(number, stored) & (stored != source.opaque)
                    )
                    values[filled & is_hidden] = source.opaque
                elif self.unifies_nodata and self.nodata is not None:
                    values[source.missing(number, cell, stored)] = self.nodata
            writer.write(number, cell, values)

    def _write_days(
        self, cell: Window, band: _Band, valid: np.ndarray, writers: dict[str, Writer]
    ) -> None:
        days, flags = np.where(valid, np.uint16(0), np.uint16(NO_DAYS)), band.composed.flags
        if band.days is not None:
            apart = np.where(band.days < NO_DAYS / 4, band.days + 0.5, NO_DAYS).astype(np.uint16)
            np.copyto(days, apart, where=(flags > 0) & (flags != OTHER_SENSOR))
        elif flags.any():
            return
        counts = np.bincount(days[days < NO_DAYS], minlength=len(self.day_counts))
        counts[: len(self.day_counts)] += self.day_counts
        self.day_counts = counts
        if "days" in writers:
            writers["days"].write(1, cell, days)

    def _forbidden(self, number: int) -> list[tuple[Any, Any]]:
        """Returns the ranges that would make a fill count as NoData."""
        single = [
            self.nodata,
            self.source.nodata[number],
            0 if self.destination.forbids_zero else None,
        ]
        return [(v, v) for v in single if v is not None and v == v] + self.source.nodata_ranges(
            number
        )

    def _kept_values(self) -> Iterator[np.ndarray]:
        for cell in self.cells:
            for numbers in self.destination.dates:
                self.runtime.check()
                for stored, state, missing in self._stored(cell, numbers):
                    yield stored[
                        ~missing & ((state < MASKED) | (state == DOUBTED) | (state == OUTSIDE))
                    ]
            for number in set(self.source.value_bands) - self.destination.places.keys():
                stored = self.source.stored(number, cell)
                yield stored[~self.source.missing(number, cell, stored)]
