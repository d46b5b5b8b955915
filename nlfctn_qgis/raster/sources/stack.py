"""Several layers as one scene, on the grid of those that are being restored."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...core.errors import InpaintError
from ...core.prepare.series import day_numbers
from ...core.scene import Facts, Window
from ..reading.alignment import Alignment
from ..reading.metadata import common_name, declared_range, units_of
from .chronology import gather
from .layer import Layer


class Stack:
    """A `core.scene.Scene`. The layers on `lead`'s grid that have outputs are its targets.

    The dates are in time order if all are known, so the order of the inputs does not matter.
    """

    def __init__(self, lead: Layer, layers: Sequence[Layer]) -> None:
        self.grid = lead.grid
        self.alignments: dict[Layer, Alignment] = {}
        for layer in layers:
            alignment = Alignment(layer.grid, lead.grid, layer.name, lead.name)
            if 0 not in alignment.source_window(lead.grid.extent).shape:
                self.alignments[layer] = alignment
            elif not layer.spec.outputs:
                raise InpaintError(
                    f'The reference "{layer.name}" does not overlap "{lead.name}". '
                    "Choose another date of the same place, or check the CRS of both layers."
                )
        self.targets = [
            layer
            for layer, place in self.alignments.items()
            if layer.spec.outputs and place.identical
        ]
        self.dates = gather(list(self.alignments))
        bands = max(len(each.bands) for each in self.dates)
        self.shape = (*lead.grid.extent.shape, bands, len(self.dates))
        self.places = {
            band * len(self.dates) + date: place
            for date, each in enumerate(self.dates)
            for band, place in enumerate(each.bands)
        }
        self.channels: dict[Layer, dict[int, int]] = {layer: {} for layer in self.alignments}
        for channel, (layer, number) in self.places.items():
            self.channels[layer][number] = channel

    def channels_of(self, layer: Layer) -> dict[int, int]:
        """Band number to channel."""
        return self.channels[layer]

    def facts(self) -> Facts:
        moments, count = [each.moment for each in self.dates], self.shape[2] * self.shape[3]
        units, ranges = np.tile([1.0, 0.0], (count, 1)), np.tile([-np.inf, np.inf], (count, 1))
        for channel, (layer, number) in self.places.items():
            units[channel] = units_of(layer.source, number)
            ranges[channel] = declared_range(layer.source, number)
        names = {c: common_name(layer.source, n) for c, (layer, n) in self.places.items()}
        scaled = [tuple(units[channel]) != (1, 0) for channel in self.places]
        return Facts(
            days=day_numbers(moments, len(moments)) if all(moments) else None,
            kinds=[each.kind for each in self.dates],
            guides=np.array(
                [not any(b[0] in self.targets for b in each.bands) for each in self.dates]
            ),
            # A file without a scale may hold stored values or physical ones.
            units=units if all(scaled) or self.targets[0].job.one_outline else None,
            ranges=ranges,
            bands=[names.get(channel) for channel in range(count)],
            classes=self._named_ground,
        )

    def _named_ground(self, date: int, window: Window) -> np.ndarray | None:
        layer, number = self.dates[date].bands[0]
        return layer.cover.ground(number, window) if self.alignments[layer].identical else None

    def name(self, channel: int) -> str:
        layer, number = self.places[channel]
        return f'"{layer.name}", band {number}'

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.empty((len(channels), *window.shape))
        wanted = np.zeros(values.shape, bool)
        asked: dict[Layer, dict[int, int]] = {}
        for row, channel in enumerate(channels):
            if channel in self.places:
                layer, number = self.places[channel]
                asked.setdefault(layer, {})[row] = number
            else:
                values[row] = np.nan
        for layer, rows in asked.items():
            numbers = list(rows.values())
            if self.alignments[layer].identical:
                for row, state in zip(rows, layer.states(window, numbers)):
                    values[row] = state.stored
                    values[row][~state.known] = np.nan
                    if layer in self.targets:
                        wanted[row] = state.gaps
            else:
                read_known = partial(_known_values, layer, numbers)
                blank = np.full((len(rows), *window.shape), np.nan)
                values[list(rows)] = self.alignments[layer].read(window, read_known, blank)
        return values, wanted


def _known_values(layer: Layer, numbers: list[int], window: Window) -> np.ndarray:
    states = layer.states(window, numbers)
    return np.array(
        [np.where(state.known, state.stored.astype(np.float64), np.nan) for state in states]
    )


def build_stacks(layers: Sequence[Layer]) -> list[Stack]:
    """One for each grid that has outputs."""
    stacks, taken = list[Stack](), set[Layer]()
    for layer in layers:
        if layer.spec.outputs and layer not in taken:
            stacks.append(Stack(layer, layers))
            stacks[-1].targets = [each for each in stacks[-1].targets if each not in taken]
            taken.update(stacks[-1].targets)
    return stacks
