"""Several layers as one scene, on the grid of those that are being restored."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ...core.scene import Window
from .grids import Alignment
from .layer import Layer


class Stack:
    """A `core.scene.Scene`. The layers on `lead`'s grid that have outputs are its targets.

    The order of the channels is that of the job, so equivalent inputs give the same scene.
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
        dates = [(layer, numbers) for layer in self.alignments for numbers in layer.dates]
        self.shape = (
            *lead.grid.extent.shape,
            max(len(numbers) for _, numbers in dates),
            len(dates),
        )
        self.places = {
            band * len(dates) + date: (layer, number)
            for date, (layer, numbers) in enumerate(dates)
            for band, number in enumerate(numbers)
        }

    def channels_of(self, layer: Layer) -> dict[int, int]:
        """Band number to channel."""
        return {
            number: channel for channel, (owner, number) in self.places.items() if owner is layer
        }

    def name(self, channel: int) -> str:
        layer, number = self.places[channel]
        return f'"{layer.name}", band {number}'

    def find_footprints(self, runtime: Runtime) -> None:
        for done, layer in enumerate(self.targets):
            runtime.report(done / len(self.targets))
            layer.find_footprint(runtime)
            if layer.footprint and len(self.alignments) > 1:
                layer.footprint.reclaim_clouds(partial(self._seen_by_others, layer))

    def _seen_by_others(self, layer: Layer, window: Window) -> np.ndarray:
        seen = np.zeros((1, *window.shape), np.uint8)
        for other, alignment in self.alignments.items():
            if other is not layer and not seen.all():
                seen |= alignment.read(window, partial(_occupied, other), np.zeros_like(seen))
        return seen[0] > 0

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.full((len(channels), *window.shape), np.nan)
        wanted = np.zeros(values.shape, bool)
        asked: dict[Layer, dict[int, int]] = {}
        for row, channel in enumerate(channels):
            if channel in self.places:
                layer, number = self.places[channel]
                asked.setdefault(layer, {})[row] = number
        for layer, rows in asked.items():
            numbers = list(rows.values())
            if self.alignments[layer].identical:
                for row, state in zip(rows, layer.states(window, numbers)):
                    np.copyto(values[row], state.stored, where=state.known)
                    wanted[row] = state.gaps & (layer in self.targets)
            else:
                read_known = partial(_known_values, layer, numbers)
                values[list(rows)] = self.alignments[layer].read(
                    window, read_known, values[list(rows)]
                )
        return values, wanted


def _occupied(layer: Layer, window: Window) -> np.ndarray:
    return (~layer.empty(window)).astype(np.uint8)[None]


def _known_values(layer: Layer, numbers: list[int], window: Window) -> np.ndarray:
    states = layer.states(window, numbers)
    return np.array(
        [np.where(state.known, state.stored.astype(np.float64), np.nan) for state in states]
    )


def build_stacks(layers: Sequence[Layer]) -> list[Stack]:
    """One for each grid that has outputs."""
    stacks: list[Stack] = []
    for layer in layers:
        if layer.spec.outputs and not any(layer in stack.targets for stack in stacks):
            stack = Stack(layer, layers)
            stack.targets = [t for t in stack.targets if not any(t in s.targets for s in stacks)]
            stacks.append(stack)
    return stacks
