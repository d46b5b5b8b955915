"""Small copies of each date, gathered while it is written, for the report and the map's stretch."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from osgeo import gdal

from ...core.pipeline.compose import Composed
from ...core.scene import Window
from ..outcome import SHOWN_MASKED, SHOWN_MISSED, DateView
from ..reading.metadata import units_of
from ..writing.destination import Destination

# The pictures of all dates share this many pixels, within these sides.
PICTURE_PIXELS, SMALLEST_SIDE, LARGEST_SIDE = 2_000_000, 16, 480
CLEAR_SAMPLE = 3000
_TRUE_COLOUR = (
    ("red", "green", "blue"),
    ("b4", "b3", "b2"),
    ("b04", "b03", "b02"),
    ("sr_b4", "sr_b3", "sr_b2"),
)
_INFRARED = ("nir", "nir08", "b8", "b08")


class Viewer:
    """`dates` is the number of dates in the whole run."""

    def __init__(self, layer: Destination, dates: int) -> None:
        side = np.clip(math.isqrt(PICTURE_PIXELS // dates), SMALLEST_SIDE, LARGEST_SIDE)
        self.sampled = min(CLEAR_SAMPLE, 1 + 100 * CLEAR_SAMPLE // dates)
        self.step = math.ceil(max(layer.source.grid.extent.shape) / side)
        size = tuple(-(-each // self.step) for each in layer.source.grid.extent.shape)
        self.views = [_blank_view(layer, date, size) for date in range(len(layer.dates))]
        self.view_of = {number: view for view in self.views for number in view.bands}

    def add(
        self,
        number: int,
        cell: Window,
        stored: np.ndarray,
        missing: np.ndarray,
        composed: Composed,
        valid: np.ndarray,
    ) -> None:
        view, step, values = self.view_of[number], self.step, composed.values
        thinned = tuple(slice(-part.start % step, None, step) for part in cell.slices)
        place = tuple(slice(-(-part.start // step), -(-part.stop // step)) for part in cell.slices)
        scale, offset = view.units[number]
        error = composed.errors[thinned] * np.float32(abs(scale))
        np.maximum(view.error[place], error, out=view.error[place])
        marks = np.where(
            composed.gaps[thinned], SHOWN_MASKED, SHOWN_MISSED * composed.missed[thinned]
        ).astype(np.uint8)
        np.maximum(view.marks[place], marks, out=view.marks[place])
        clear = values[thinned][
            valid[thinned] & ((marks == 0) | (not composed.known[thinned].any()))
        ]
        view.clear[number].append(
            clear[:: 1 + view.marks.size // self.sampled].astype(np.float64) * scale + offset
        )
        if number in view.after:
            with np.errstate(over="ignore", invalid="ignore"):
                before = np.where(missing[thinned], np.nan, stored[thinned])
                view.before[number][place] = before * scale + offset
                view.after[number][place] = (
                    np.where(valid[thinned], values[thinned], np.nan) * scale + offset
                )
        if number == view.traced:
            view.traced_error[place] = error


def _blank_view(layer: Destination, date: int, size: Sequence[int]) -> DateView:
    bands, source = layer.dates[date], layer.source
    names = {number: source.band(number).GetDescription() for number in bands}
    by_name = {name.lower(): number for number, name in names.items()}
    by_colour = {source.band(number).GetColorInterpretation(): number for number in bands}
    colours = [
        by_colour.get(c, 0) for c in (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)
    ]
    choices = [colours, *([by_name.get(name, 0) for name in three] for three in _TRUE_COLOUR)]
    true_colour = next((three for three in choices if all(three)), None)
    # Unnamed bands are shown as if they ran from blue upwards.
    shown = true_colour or (
        bands[:1] if len(bands) < 3 else bands[:: max(1, len(bands) // 8)][2::-1]
    )
    traced = next((by_name[name] for name in _INFRARED if name in by_name), shown[0])
    before, after = (
        {n: np.full(size, np.nan, np.float32) for n in {*shown, traced}} for _ in range(2)
    )
    return DateView(
        layer.moments[date],
        {number: name or f"band {number}" for number, name in names.items()},
        {number: units_of(source, number) for number in bands},
        source.band(traced).GetUnitType() or "",
        shown,
        true_colour is not None,
        traced,
        before,
        after,
        np.zeros(size, np.float32),
        np.zeros(size, np.float32),
        np.zeros(size, np.uint8),
        band_units={number: source.band(number).GetUnitType() or "" for number in bands},
    )
