"""Writes one layer's outputs: its stored values, with the fills in the gaps."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InpaintError
from ...core.pipeline.restoration import Restoration
from ...core.runtime import Runtime
from ...core.scene import Fills, Window
from ..job import Outputs
from ..outcome import ERROR_ITEM, HAZE_ITEM, OBSERVED_ITEM, LayerOutcome, Tally, total
from ..reading.layer import BandState, Layer
from ..reading.metadata import units_of
from ..reading.source import representable
from ..reporting.views import Viewer
from .formats import Product, Writer
from .storing import to_stored, unused_value
from .workspace import Workspace

BANDS_AT_ONCE = 8
# The variance that rounding to whole numbers adds.
ROUNDING = 1 / 12


def products_of(layer: Layer, outputs: Outputs) -> dict[str, Product]:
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
    return products


def _nodata(layer: Layer) -> Any:
    """The file's own, or else a single value from the layer's properties."""
    source = layer.source
    declared = [value for value in source.nodata.values() if value is not None]
    typed = [low for n in layer.bands for low, high in source.nodata_ranges(n) if low == high]
    if declared or not typed or len({tuple(source.nodata_ranges(n)) for n in layer.bands}) > 1:
        return declared[0] if declared else None
    return representable(typed[0], np.result_type(*source.dtypes.values()))


def _shortened(errors: np.ndarray) -> np.ndarray:
    """Rounded to eight bits. An estimate has no more, and its file is then written far sooner."""
    bits = errors.clip(max=np.finfo(np.float32).max / 2).astype(np.float32).view(np.uint32)
    return ((bits + np.uint32(0x8000)) & np.uint32(0xFFFF0000)).view(np.float32)


def _batches(layer: Layer) -> list[list[int]]:
    firsts = range(0, len(layer.bands), BANDS_AT_ONCE)
    return [layer.bands[first : first + BANDS_AT_ONCE] for first in firsts]


def parts_of(
    layer: Layer, channels: dict[int, int], cells: list[Window]
) -> list[tuple[Window, np.ndarray]]:
    """The windows and channels whose fills an `Assembly` takes, in its order."""
    batches = [np.array([channels[number] for number in each]) for each in _batches(layer)]
    return [(cell, batch) for cell in cells for batch in batches]


class Assembly:
    """`channels` maps band numbers to the restoration's. `leaves_gaps` says that some stay unfilled."""

    def __init__(
        self,
        layer: Layer,
        products: dict[str, Product],
        channels: dict[int, int],
        leaves_gaps: bool,
        viewer: Viewer,
        runtime: Runtime,
    ) -> None:
        self.layer, self.source, self.channels = layer, layer.source, channels
        self.viewer, self.runtime = viewer, runtime
        self.batches = _batches(layer)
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
            layer.spec.mask_label or layer.cover.describe(),
            {number: Tally() for number in layer.bands},
            {number: (number - 1) // layer.period + 1 for number in layer.bands},
            viewer.views,
        )

    def write(
        self, restoration: Restoration, fills: Iterator[dict[int, Fills]], workspace: Workspace
    ) -> LayerOutcome:
        cells = restoration.grid.cells
        # Blocks that match the cells are each compressed once.
        block = restoration.grid.side if len(cells) > 1 and restoration.grid.side % 16 == 0 else 256
        with ExitStack() as stack:
            writers = {
                role: stack.enter_context(product.writing(workspace, block, self.runtime))
                for role, product in self.products.items()
            }
            for role in writers.keys() - {"restored"}:
                for number in self.source.numbers:
                    name = self.source.band(number).GetDescription() or f"band {number}"
                    writers[role].name_band(number, f"{role}: {name}")
            for done, cell in enumerate(cells):
                self.runtime.report(done / len(cells))
                self._write_cell(cell, restoration, fills, writers)
            self._say_what_is_real(writers["restored"], restoration)
        return self.outcome

    def _say_what_is_real(self, writer: Writer, restoration: Restoration) -> None:
        """For the file, and in a stack for each date's bands too."""
        outcome, dates = self.outcome, self.layer.dates
        parts = [([0], self.layer.bands), *((each, each) for each in dates if len(dates) > 1)]
        for holders, numbers in parts:
            observed = total(outcome.tallies[number] for number in numbers).observed
            for holder in holders:
                writer.note(holder, OBSERVED_ITEM, f"{observed:.6g}")
                writer.note(holder, ERROR_ITEM, f"{outcome.error(numbers):.6g}")
        for number, channel in self.channels.items():
            if haze := restoration.haze_left(channel) * abs(units_of(self.source, number)[0]):
                writer.note(number, HAZE_ITEM, f"{haze:.3g}")

    def _write_cell(
        self,
        cell: Window,
        restoration: Restoration,
        coming: Iterator[dict[int, Fills]],
        writers: dict[str, Writer],
    ) -> None:
        source, bands = self.source, self.layer.bands
        any_filled, any_value = np.zeros((2, *cell.shape), bool)
        for numbers, fills in zip(self.batches, coming):
            self.runtime.check()
            for number, state in zip(numbers, self.layer.states(cell, numbers)):
                channel = self.channels[number]
                suspects = restoration.suspects(cell, channel)
                missed = state.known & (False if suspects is None else suspects)
                values, filled, errors = self._restored(number, state, missed, fills.get(channel))
                valid = filled | ~(state.missing | state.gaps)
                any_filled |= filled
                any_value |= valid
                self.viewer.add(number, cell, state, values, missed, valid, errors)
                flags = filled.view(np.uint8) + (filled & missed).view(np.uint8)
                for role, plane in (("restored", values), ("filled", flags), ("error", errors)):
                    if role in writers:
                        writers[role].write(number, cell, plane)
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

    def _restored(
        self, number: int, state: BandState, missed: np.ndarray, fills: Fills | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, errors = state.stored.astype(self.dtype), np.zeros(state.stored.shape, np.float32)
        filled, tally = np.zeros(values.shape, bool), self.outcome.tallies[number]
        if fills:
            wanted = (
                state.gaps | missed if self.layer.job.options.missed == "replace" else state.gaps
            )
            filled = wanted & np.isfinite(fills.values)
            dtype = state.stored.dtype
            values[filled] = to_stored(fills.values[filled], dtype, self._forbidden(number))
            squares = fills.errors[filled] ** 2
            squares += np.minimum(squares, ROUNDING) * (dtype.kind != "f")
            errors[filled] = sizes = _shortened(np.sqrt(squares))
            tally.squared_error += float(np.square(sizes, dtype=np.float64).sum())
            tally.unguided += np.count_nonzero(fills.unguided & filled)
        unfilled = state.gaps & ~filled
        if unfilled.any() and self.nodata is None and not self.writes_validity:
            raise InpaintError(
                f'Some gaps of "{self.layer.name}" cannot be filled, and it has no NoData value to '
                "mark them with. Declare one in the layer's properties, and run again."
            )
        values[unfilled] = 0 if self.nodata is None else self.nodata
        if self.remarks and self.nodata is not None:
            values[state.missing & ~filled] = self.nodata
        replaced = np.count_nonzero(missed & filled)
        tally.missed += np.count_nonzero(missed)
        tally.replaced += replaced
        tally.known += np.count_nonzero(state.known) - replaced
        tally.filled += np.count_nonzero(filled)
        tally.unfilled += np.count_nonzero(unfilled)
        tally.outside += np.count_nonzero(~(state.known | state.gaps))
        return values, filled, errors

    def _forbidden(self, number: int) -> list[tuple[Any, Any]]:
        single = [
            self.nodata,
            self.source.nodata[number],
            0 if self.layer.cover.masks_own_zeros else None,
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
