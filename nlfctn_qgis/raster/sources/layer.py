"""One input with its mask: each of its values is known, a gap, or outside."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from ...core.errors import InpaintError
from ...core.prepare.footprint import Footprint
from ...core.runtime import Runtime
from ...core.scene import Window
from ..job import FillNoData, Input, Job, Polygons
from ..masking.cover import Cover, KeepOut, check_mask_band
from ..masking.detection import choose_rules
from ..masking.mask_rules import GAP, NO_DATA
from ..reading.grids import Grid
from ..reading.metadata import band_dates
from ..reading.source import Sources
from ..writing.targets import BandState


class Layer:
    """A `Target`. `open_layers` makes layers that are ready to be read."""

    def __init__(self, spec: Input, job: Job, sources: Sources, runtime: Runtime) -> None:
        self.spec, self.job, self.source = spec, job, sources.open(spec.raster)
        self.name, self.grid, self.rule = self.source.name, self.source.grid, spec.rule or job.rule
        self.band_moments = band_dates(self.source)
        self.period = self._bands_per_date()
        own_mask_bands = self._own_mask_bands()
        self.dates = self._choose_bands(own_mask_bands)
        self.bands = [number for date in self.dates for number in date]
        self.moments: list[datetime | None] = [None] * len(self.dates)
        self.date_origin = ""
        if any(self.source.band(number).GetColorTable() for number in self.bands):
            raise InpaintError(
                f'"{self.name}" has a colour table, so its values are classes and cannot be '
                "interpolated. Convert it with Raster > Conversion > PCT to RGB first."
            )
        if self.source.alpha in job.bands:
            runtime.feedback.warn(
                f'Band {self.source.alpha} of "{self.name}" is an alpha band, so it is not restored.'
            )
        self.cover = Cover(
            self.source,
            self.bands,
            self.period,
            own_mask_bands,
            spec.masks,
            self.rule,
            sources,
            runtime,
        )
        self.keep_out: KeepOut | None = None
        self.footprint: Footprint | None = None
        self.claimed: np.ndarray | None = None

    @property
    def mask_label(self) -> str:
        return self.spec.mask_label or self.cover.describe()

    @property
    def forbids_zero(self) -> bool:
        return self.cover.masks_own_zeros

    @property
    def may_be_empty(self) -> bool:
        return self.cover.zero_is_empty or any(map(self.source.may_lack_values, self.bands))

    def use_footprint(self, footprint: Footprint | None) -> None:
        self.footprint = footprint
        if footprint and self.cover and not self.cover.zero_is_empty:
            sure = self.cover.tells_cloud_from_collar and not self.rule.buffer
            self.claimed = footprint.claimed_by(self._masked_in_any_band, sure)

    def empty(self, window: Window) -> np.ndarray:
        """Where no band holds anything. A cloud is something."""
        empty, masks = np.ones(window.shape, bool), self.cover.reader(window, 0)
        for number in self.bands:
            stored = self.source.stored(number, window)
            lacking = self.source.missing(number, window, stored)
            if self.cover.zero_is_empty:
                lacking |= (stored == 0) & (masks(number) == GAP)
            empty &= lacking
            if not empty.any():
                break
        return empty

    def states(self, window: Window, numbers: Sequence[int]) -> list[BandState]:
        collar = self.footprint.outside if self.footprint else None
        masks, states = self.cover.reader(window, self.rule.buffer, collar), []
        inside = ~collar(window) if collar else None
        allowed = ~self.keep_out(window) if self.keep_out else None
        for number in numbers:
            stored = self.source.stored(number, window)
            missing = self.source.missing(number, window, stored)
            known = ~missing
            gaps = (
                np.zeros_like(known) if self.job.fill_nodata == FillNoData.NONE else missing.copy()
            )
            if self.cover:
                marked = masks(number) == GAP
                gaps |= marked
                known &= ~marked & (masks(number) != NO_DATA)
            if inside is not None and self.footprint and self.claimed is not None:
                gaps &= inside | (marked & self.footprint.enlarged(self.claimed, window))
            elif inside is not None:
                gaps &= inside
            if allowed is not None:
                gaps &= allowed
                known &= allowed
            states.append(BandState(stored, known, gaps, missing))
        return states

    def hides_anything(self) -> bool:
        return any(
            self._masked_in_any_band(cell).any() for cell in self.grid.extent.cells(512, 512)
        )

    def _masked_in_any_band(self, window: Window) -> np.ndarray:
        masks = self.cover.reader(window, 0)
        return np.any([masks(number) == GAP for number in self.bands], 0)

    def _bands_per_date(self) -> int:
        count = self.source.count - (self.source.alpha == self.source.count)
        period = self.job.bands_per_date or self._dated_period(count)
        if period < 1 or (count % period and (self.spec.outputs or count > period)):
            raise InpaintError(
                f'"{self.name}" has {count} bands, which is not a whole number of dates of '
                f"{period} bands. Correct the bands per date, or leave that unset."
            )
        return period

    def _dated_period(self, count: int) -> int:
        """The bands of one date, if the bands carry dates and each date has as many."""
        moments = self.band_moments[:count]
        period = moments.count(moments[0])
        regular = moments == [moment for moment in moments[::period] for _ in range(period)]
        return period if all(moments) and regular else count

    def _own_mask_bands(self) -> list[int]:
        """The file's own QA bands: one for each date of a stack, or one for all."""
        band, mask = self.rule.band, self.spec.mask
        if mask is None or isinstance(mask, Polygons):
            masks = [each for spec in self.job.inputs if spec.outputs for each in spec.masks]
            uses_own = all(isinstance(each, Polygons) for each in masks)
        else:
            uses_own = mask.source == self.spec.raster.source
        if not band or not uses_own or (self.source.count == 1 and mask):
            return []
        if band > self.source.count and (mask or not self.spec.outputs):
            return []
        check_mask_band(self.rule, self.source)
        if band > self.period or band == self.source.alpha:
            return [band]
        return [n for n in self.source.numbers[band - 1 :: self.period] if n != self.source.alpha]

    def _choose_bands(self, own_mask_bands: list[int]) -> list[list[int]]:
        chosen = set(self.job.bands or self.source.numbers) - {self.source.alpha, *own_mask_bands}
        numbers = self.source.numbers
        dates = [
            [number for number in numbers[first : first + self.period] if number in chosen]
            for first in range(0, len(numbers), self.period)
        ]
        if not any(dates):
            raise InpaintError(
                f'"{self.name}" has no band left to use: it has {self.source.count}, less any mask '
                "or alpha band. Check the bands to restore and the mask band."
            )
        return [date for date in dates if date]


def open_layers(job: Job, sources: Sources, runtime: Runtime) -> list[Layer]:
    """The masks are judged together, since one that says little can follow the others."""
    layers = [Layer(spec, job, sources, runtime) for spec in job.inputs]
    sources.keep_in_memory(job.options.memory_bytes // 6)
    evidence = []
    for layer in layers:
        runtime.check()
        evidence += [] if layer.spec.rule else layer.cover.evidence()
    rules = iter(choose_rules(job.rule, evidence, runtime.feedback))
    areas: dict[Grid, KeepOut] = {}
    for layer in layers:
        layer.cover.decide([layer.spec.rule or next(rules) for _ in layer.cover.files])
        if job.keep_out and layer.grid not in areas:
            areas[layer.grid] = KeepOut(job.keep_out, job.keep_in, layer.source, sources, runtime)
        layer.keep_out = areas.get(layer.grid)
    return layers
