"""Writes one layer's outputs: its stored values, with the fills in the gaps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InpaintError
from ...core.pipeline.in_memory import FILLED_GAP, OTHER_SENSOR, REPLACED
from ...core.runtime import Runtime
from ...core.scene import Fills, Window
from ...core.work.blending import lengthened, shortened
from ..job import Outputs
from ..outcome import (
    DATE_ITEM,
    ERROR_ITEM,
    HAZE_ITEM,
    OBSERVED_ITEM,
    WRITTEN_BY_US,
    LayerOutcome,
    Tally,
    total,
)
from ..reading.metadata import units_of
from ..reading.source import representable
from ..reporting.views import Viewer
from .formats import Product, Writer
from .storing import to_stored, unused_value
from .targets import BandState, Target
from .workspace import Workspace

BANDS_AT_ONCE, NO_DAYS = 12, 2**16 - 1
# The variance that rounding to whole numbers adds.
ROUNDING = 1 / 12


def products_of(layer: Target, outputs: Outputs) -> dict[str, Product]:
    """The filled and error rasters have one band for each band of the input."""
    source, options = layer.source, layer.job.creation_options
    dtype = np.result_type(*source.dtypes.values())
    products = {
        "restored": Product(
            outputs.restored, source, dtype, source.count, _nodata(layer), True, options
        )
    }
    if outputs.filled:
        products["filled"] = Product(outputs.filled, source, np.dtype(np.uint8), source.count)
    if outputs.error:
        products["error"] = Product(outputs.error, source, np.dtype(np.float32), source.count)
    if outputs.days:
        products["days"] = Product(outputs.days, source, np.dtype(np.uint16), 1, NO_DAYS)
    return products


def _nodata(layer: Target) -> Any:
    """The file's own, or else a single value from the layer's properties."""
    source = layer.source
    declared = [value for value in source.nodata.values() if value is not None]
    typed = [low for n in layer.bands for low, high in source.nodata_ranges(n) if low == high]
    if declared or not typed or len({tuple(source.nodata_ranges(n)) for n in layer.bands}) > 1:
        return declared[0] if declared else None
    return representable(typed[0], np.result_type(*source.dtypes.values()))


def batches_of(layer: Target) -> list[list[int]]:
    firsts = range(0, len(layer.bands), BANDS_AT_ONCE)
    return [layer.bands[first : first + BANDS_AT_ONCE] for first in firsts]


def _as_decided(state: BandState, fills: Fills) -> tuple[BandState, np.ndarray]:
    """With what the blocks found out about it, and the known values that they take for cloud."""
    if "ground" in fills.marks:
        given_back = state.gaps & ~state.missing & fills.marks["ground"]
        state = state._replace(known=state.known | given_back, gaps=state.gaps & ~given_back)
    if "outside" in fills.marks:
        state = state._replace(gaps=state.gaps & ~(fills.marks["outside"] & state.missing))
    if "unworked" in fills.marks:
        worked = ~fills.marks["unworked"]
        state = BandState(
            state.stored,
            state.known & worked,
            state.gaps & worked,
            state.missing | ~worked,
            state.pinned,
        )
    return state, state.known & ~state.pinned & fills.marked("suspect")


class Assembly:
    """`channels` maps band numbers to the restoration's. `leaves_gaps` says that some stay unfilled."""

    def __init__(
        self,
        layer: Target,
        products: dict[str, Product],
        channels: dict[int, int],
        leaves_gaps: bool,
        viewer: Viewer,
        runtime: Runtime,
    ) -> None:
        self.layer, self.source, self.channels = layer, layer.source, channels
        self.viewer, self.runtime = viewer, runtime
        self.batches, self.day_counts = batches_of(layer), np.zeros(0, int)
        restored, source = products["restored"], layer.source
        self.dtype, self.nodata = restored.dtype, restored.nodata
        # A GeoTIFF has one NoData value for all bands.
        self.remarks = (
            len({repr(source.nodata[n]) for n in source.numbers if n != source.alpha}) > 1
        )
        if self.remarks or (leaves_gaps and self.nodata is None):
            self.nodata = unused_value(self.dtype, self._kept_values(), self.nodata)
        self.writes_validity = any(map(source.has_mask_band, layer.bands)) or (
            self.nodata is None and (leaves_gaps or self.remarks)
        )
        self.products = {**products, "restored": replace(restored, nodata=self.nodata)}
        self.outcome = LayerOutcome(
            layer.name,
            layer.mask_label,
            {number: Tally() for number in layer.bands},
            {number: (number - 1) // layer.period + 1 for number in layer.bands},
            viewer.views,
        )

    def write(
        self,
        cells: Sequence[Window],
        fills: Iterator[dict[int, Fills]],
        haze_left: Callable[[int], float],
        workspace: Workspace,
    ) -> LayerOutcome:
        """`fills` gives those of each of the `batches_of` the layer, for one cell after another."""
        sparse = sum(math.prod(cell.shape) for cell in cells) < math.prod(
            self.layer.grid.extent.shape
        )
        with ExitStack() as stack:
            writers = {
                role: stack.enter_context(
                    replace(product, sparse=sparse).writing(workspace, self.runtime)
                )
                for role, product in self.products.items()
            }
            if "days" in writers:
                writers["days"].name_band(1, "days to the nearest clear observation")
                writers["days"].note(0, WRITTEN_BY_US, "days")
            for role in writers.keys() & {"filled", "error"}:
                for number in self.source.numbers:
                    name = self.source.band(number).GetDescription() or f"band {number}"
                    writers[role].name_band(number, f"{role}: {name}")
            for done, cell in enumerate(cells):
                self.runtime.report(done / len(cells))
                self._write_cell(cell, fills, writers)
            self._say_what_is_real(writers["restored"], haze_left)
        if self.day_counts.any():
            halfway = self.day_counts.sum() / 2
            self.outcome.days_apart = float(np.searchsorted(self.day_counts.cumsum(), halfway))
        return self.outcome

    def _say_what_is_real(self, writer: Writer, haze_left: Callable[[int], float]) -> None:
        """For the file, and in a stack for each date's bands too."""
        outcome, dates = self.outcome, self.layer.dates
        parts = [([0], self.layer.bands), *((each, each) for each in dates if len(dates) > 1)]
        for holders, numbers in parts:
            observed = total(outcome.tallies[number] for number in numbers).observed
            for holder in holders:
                writer.note(holder, OBSERVED_ITEM, f"{observed:.6g}")
                writer.note(holder, ERROR_ITEM, f"{outcome.error(numbers):.6g}")
        if len(dates) == 1 and (moment := self.layer.moments[0]):
            writer.note(0, DATE_ITEM, moment.date().isoformat())
        for number, channel in self.channels.items():
            if haze := haze_left(channel) * abs(units_of(self.source, number)[0]):
                writer.note(number, HAZE_ITEM, f"{haze:.3g}")

    def _write_cell(
        self,
        cell: Window,
        coming: Iterator[dict[int, Fills]],
        writers: dict[str, Writer],
    ) -> None:
        source, bands = self.source, self.layer.bands
        any_filled, any_value = np.zeros((2, *cell.shape), bool)
        for numbers, fills in zip(self.batches, coming):
            self.runtime.check()
            for number, state in zip(numbers, self.layer.states(cell, numbers)):
                own = fills[self.channels[number]]
                state, missed = _as_decided(state, own)
                values, flags, errors = self._restored(number, state, missed, own)
                valid = (flags > 0) | ~(state.missing | state.gaps)
                any_filled |= flags > 0
                any_value |= valid
                self.viewer.add(number, cell, state, values, missed, valid, errors)
                for role, plane in (("restored", values), ("filled", flags), ("error", errors)):
                    if role in writers:
                        writers[role].write(number, cell, plane)
                if number == bands[0]:
                    self._write_days(cell, own, flags, valid, writers)
        for number in sorted(set(source.numbers) - set(bands)):
            self.runtime.check()
            stored = source.stored(number, cell)
            values = stored.astype(self.dtype)
            if number == source.alpha:
                values[any_filled & (stored == 0)] = 65535 if stored.dtype == np.uint16 else 255
            elif self.remarks and self.nodata is not None:
                values[source.missing(number, cell, stored)] = self.nodata
            writers["restored"].write(number, cell, values)
        if self.writes_validity:
            writers["restored"].write_validity(cell, any_value)

    def _write_days(
        self,
        cell: Window,
        fills: Fills,
        flags: np.ndarray,
        valid: np.ndarray,
        writers: dict[str, Writer],
    ) -> None:
        days = np.where(valid, np.uint16(0), np.uint16(NO_DAYS))
        if fills.days is not None:
            apart = np.where(fills.days < NO_DAYS / 4, fills.days + 0.5, NO_DAYS).astype(np.uint16)
            np.copyto(days, apart, where=(flags > 0) & (flags != OTHER_SENSOR))
        elif flags.any():
            return
        counts = np.bincount(days[days < NO_DAYS], minlength=len(self.day_counts))
        counts[: len(self.day_counts)] += self.day_counts
        self.day_counts = counts
        if "days" in writers:
            writers["days"].write(1, cell, days)

    def _restored(
        self, number: int, state: BandState, missed: np.ndarray, fills: Fills
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, what became of each, and their errors."""
        values, errors = state.stored.astype(self.dtype), np.zeros(state.stored.shape, np.float32)
        filled, tally = np.zeros(values.shape, bool), self.outcome.tallies[number]
        flags = np.zeros(values.shape, np.uint8)
        if fills.values is not None and fills.errors is not None:
            replaced = missed & (self.layer.job.options.missed == "replace")
            adjusted = state.known & ~state.pinned & fills.marked("other_sensor")
            filled = (state.gaps | replaced | adjusted) & np.isfinite(fills.values)
            new, dtype = fills.values, state.stored.dtype
            if replaced.any():
                new = np.where(replaced, fills.towards(state.stored), new)
            places = ... if filled.all() else filled
            values[places] = to_stored(new[places], dtype, self._forbidden(number))
            squares = np.square(fills.errors[places])
            squares += np.minimum(squares, ROUNDING) * (dtype.kind != "f")
            errors[places] = sizes = lengthened(shortened(np.sqrt(squares)))
            tally.squared_error += float(np.square(sizes, dtype=np.float64).sum())
            flags = filled * np.where(replaced, np.uint8(REPLACED), np.uint8(FILLED_GAP))
            flags[filled & fills.marked("other_sensor")] = OTHER_SENSOR
            for name in fills.marks.keys() & {"unguided", "unseen", "other_sensor"}:
                setattr(
                    tally, name, getattr(tally, name) + np.count_nonzero(fills.marks[name] & filled)
                )
        for name in fills.marks.keys() & {"in_doubt", "ground"}:
            setattr(
                tally,
                name,
                getattr(tally, name) + np.count_nonzero(fills.marks[name] & state.known),
            )
        unfilled = state.gaps & ~filled
        if unfilled.any() and self.nodata is None and not self.writes_validity:
            raise InpaintError(
                f'Some gaps of "{self.layer.name}" cannot be filled, and it has no NoData value to '
                "mark them with. Declare one in the layer's properties, and run again."
            )
        values[unfilled] = 0 if self.nodata is None else self.nodata
        if (
            self.remarks or fills.marks.keys() & {"outside", "unworked"}
        ) and self.nodata is not None:
            values[state.missing & ~filled] = self.nodata
        tally.missed += np.count_nonzero(missed)
        tally.replaced += np.count_nonzero(missed & filled)
        tally.known += np.count_nonzero(state.known & ~filled)
        tally.filled += np.count_nonzero(filled)
        tally.unfilled += np.count_nonzero(unfilled)
        tally.outside += np.count_nonzero(~(state.known | state.gaps))
        return values, flags, errors

    def _forbidden(self, number: int) -> list[tuple[Any, Any]]:
        single = [
            self.nodata,
            self.source.nodata[number],
            0 if self.layer.forbids_zero else None,
        ]
        return [(v, v) for v in single if v is not None and v == v] + self.source.nodata_ranges(
            number
        )

    def _kept_values(self) -> Iterator[np.ndarray]:
        for cell in self.layer.grid.extent.cells(1024, 1024):
            for number in self.source.numbers:
                self.runtime.check()
                if number in self.channels:
                    state = self.layer.states(cell, [number])[0]
                    yield state.stored[~(state.gaps | state.missing)]
                elif number != self.source.alpha:
                    stored = self.source.stored(number, cell)
                    yield stored[~self.source.missing(number, cell, stored)]
