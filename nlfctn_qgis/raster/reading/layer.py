"""One input with its mask: each of its values is known, a gap, or outside."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ...core.scene import Window
from ..job import FillNoData, Input, Job, MaskType, Polygons
from ..masking.mask_rules import DESCRIPTIONS, GAP, NO_DATA, Classifier
from ..masking.masks import Mask, PolygonMask, RasterMask
from .footprint import Footprint
from .source import Source, Sources


class BandState(NamedTuple):
    """`missing` is what the file itself lacks. What is neither known nor a gap is outside."""

    stored: np.ndarray
    known: np.ndarray
    gaps: np.ndarray
    missing: np.ndarray


class Layer:
    """`dates` lists, for each date in the file, the numbers of the bands that are restored."""

    def __init__(self, spec: Input, job: Job, sources: Sources, runtime: Runtime) -> None:
        self.spec, self.job, self.source = spec, job, sources.open(spec.raster)
        self.name, self.grid = self.source.name, self.source.grid
        self.footprint: Footprint | None = None
        self.mask: Mask | None = None
        self.period = self._bands_per_date()
        own_mask_bands = self._own_mask_bands()
        self.dates = self._choose_bands(own_mask_bands)
        self.bands = [number for date in self.dates for number in date]
        if any(self.source.band(number).GetColorTable() for number in self.bands):
            raise InpaintError(
                f'"{self.name}" has a colour table, so its values are classes and cannot be '
                "interpolated. Convert it with Raster > Conversion > PCT to RGB first."
            )
        self.mask_bands = dict.fromkeys(self.bands, 1)
        self.zero_is_empty = self.masks_own_zeros = False
        if isinstance(spec.mask, Polygons):
            self.mask = PolygonMask(spec.mask, self.source, runtime)
        elif spec.mask or own_mask_bands:
            mask_source = sources.open(spec.mask) if spec.mask else self.source
            classify = Classifier(job.rule)
            self.mask_bands = self._pair_bands(mask_source, own_mask_bands)
            for number in set(self.mask_bands.values()):
                classify.check_type(mask_source.dtypes[number], mask_source.name)
            self.mask = RasterMask(mask_source, self.source, classify, runtime)
            self.zero_is_empty = job.rule.kind == MaskType.ZERO
            self.masks_own_zeros = (
                self.zero_is_empty and mask_source.file.source == spec.raster.source
            )

    def describe_mask(self) -> str:
        mask, rule = self.spec.mask, self.job.rule
        if self.mask is None:
            return "no mask"
        if isinstance(mask, Polygons):
            return f'polygon mask "{mask.name}"'
        place = f'mask "{mask.name}"' if mask else f"its own band {rule.band} as mask"
        return f"{place} ({DESCRIPTIONS[rule.kind]})"

    def find_footprint(self, runtime: Runtime) -> None:
        may_be_empty = self.zero_is_empty or any(map(self.source.may_lack_values, self.bands))
        if self.spec.outputs and may_be_empty and self.job.fill_nodata != FillNoData.ALL:
            self.footprint = Footprint(self.grid.extent, self.empty, runtime)
            if self.mask and not self.zero_is_empty:
                self.footprint.reclaim_covered(self._masked_in_any_band)

    def empty(self, window: Window) -> np.ndarray:
        """Where no band holds anything. A cloud is something."""
        empty, masks = np.ones(window.shape, bool), self._mask_reader(window, 0)
        for number in self.bands:
            stored = self.source.stored(number, window)
            lacking = self.source.missing(number, window, stored)
            if self.zero_is_empty:
                lacking |= (stored == 0) & (masks(number) == GAP)
            empty &= lacking
            if not empty.any():
                break
        return empty

    def states(self, window: Window, numbers: Sequence[int]) -> list[BandState]:
        masks, states = self._mask_reader(window, self.job.rule.buffer), []
        outside = self.footprint.outside(window) if self.footprint else None
        for number in numbers:
            stored = self.source.stored(number, window)
            missing = self.source.missing(number, window, stored)
            gaps, known = missing & (self.job.fill_nodata != FillNoData.NONE), ~missing
            if self.mask:
                classes = masks(number)
                gaps |= classes == GAP
                known &= (classes != GAP) & (classes != NO_DATA)
            if outside is not None:
                gaps &= ~outside
            states.append(BandState(stored, known, gaps, missing))
        return states

    def _masked_in_any_band(self, window: Window) -> np.ndarray:
        masks = self._mask_reader(window, 0)
        return np.any([masks(number) == GAP for number in self.bands], 0)

    def _mask_reader(self, window: Window, buffer: int) -> Callable[[int], np.ndarray]:
        """The classes for an image band. Bands that share a mask band share one read."""

        @cache
        def read(mask_band: int) -> np.ndarray:
            if self.mask is None:
                return np.zeros(window.shape, np.uint8)
            wider = window.grown(buffer).overlap(self.grid.extent)
            classes = self.mask.classes(mask_band, wider)
            if buffer and (seeds := self._growing(classes, wider)).any():
                near = ndimage.distance_transform_edt(~seeds) <= buffer + 0.5
                classes = np.where(near & (classes != NO_DATA), np.uint8(GAP), classes)
            return classes[window.within(wider)]

        return lambda number: read(self.mask_bands[number])

    def _growing(self, classes: np.ndarray, window: Window) -> np.ndarray:
        """A validity mask marks the collar too, and that must not eat into the scene."""
        if self.zero_is_empty and self.footprint:
            return (classes == GAP) & ~self.footprint.outside(window)
        return classes == GAP

    def _bands_per_date(self) -> int:
        count = self.source.count - (self.source.alpha == self.source.count)
        period = self.job.bands_per_date or count
        if period < 1 or (count % period and (self.spec.outputs or count > period)):
            raise InpaintError(
                f'"{self.name}" has {count} bands, which is not a whole number of dates of '
                f"{period} bands. Correct the bands per date, or leave that unset."
            )
        return period

    def _own_mask_bands(self) -> list[int]:
        """The file's own QA bands: one for each date of a stack, or one for all."""
        band, mask = self.job.rule.band, self.spec.mask
        if mask is None:
            uses_own = all(spec.mask is None for spec in self.job.inputs if spec.outputs)
        else:
            uses_own = not isinstance(mask, Polygons) and mask.source == self.spec.raster.source
        if not band or not uses_own or (self.source.count == 1 and mask):
            return []
        if band > self.source.count and not self.spec.outputs:
            return []
        self._check_mask_band(self.source)
        if band > self.period or band == self.source.alpha:
            return [band]
        return [n for n in self.source.numbers[band - 1 :: self.period] if n != self.source.alpha]

    def _check_mask_band(self, mask: Source) -> None:
        if not 1 <= (self.job.rule.band or 1) <= mask.count:
            raise InpaintError(
                f'The mask band is {self.job.rule.band}, but "{mask.name}" has {mask.count} bands. '
                "Choose one of them, or leave the mask band unset."
            )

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

    def _pair_bands(self, mask: Source, own: list[int]) -> dict[int, int]:
        """The mask's band for each band of the image."""
        date_of = {number: (number - 1) // self.period for number in self.bands}
        if own:
            return {number: own[min(date, len(own) - 1)] for number, date in date_of.items()}
        self._check_mask_band(mask)
        if self.job.rule.band or mask.count == 1:
            return dict.fromkeys(self.bands, self.job.rule.band or 1)
        if mask.count in (self.source.count, self.source.count - bool(self.source.alpha)):
            return {number: min(number, mask.count) for number in self.bands}
        if mask.count == len(self.bands):
            return {number: place for place, number in enumerate(self.bands, 1)}
        if mask.count == self.source.count // self.period:
            return {number: date + 1 for number, date in date_of.items()}
        raise InpaintError(
            f'The mask "{mask.name}" has {mask.count} bands and "{self.name}" has '
            f"{self.source.count}. Set the mask band to the one that marks the gaps."
        )
