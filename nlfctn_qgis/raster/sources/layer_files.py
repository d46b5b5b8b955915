"""One input file with its masks, read as stored values and their states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import cycle

import numpy as np
from scipy import ndimage

from ...core.cube import CLAIMED, DOUBTED, GAP, KNOWN, MASKED, OUTSIDE, Image, states_of
from ...core.errors import InpaintError
from ...core.interpreting.band_names import kind_of_band
from ...core.interpreting.units import typed_units
from ...core.masks.detection import choose_rules
from ...core.masks.kinds import MaskType
from ...core.masks.polarity import cloud_sign
from ...core.masks.presets import QUALITY
from ...core.runtime import Runtime
from ...core.scene import Window
from ..job import FillNoData, Input, Job, Overrides, Polygons, RasterFile
from ..masking.cover import Cover, Marks, check_mask_band
from ..masking.evidence import quality_band
from ..reading.grids import Grid
from ..reading.metadata import band_dates, band_name, units_of
from ..reading.names import pattern_of
from ..reading.source import Source, Sources
from .marking import Marking

# Lossy compression smears NoData this many pixels, within this share of a byte's range of it.
SMEAR_REACH, SMEAR_LEVEL = 16, 0.2


class Layer:
    """`dates` lists for each date the numbers of its bands that are used. `open_layers` makes
    layers that are ready to be read."""

    marking: Marking

    def __init__(self, spec: Input, job: Job, sources: Sources, runtime: Runtime) -> None:
        self.spec, self.job, self.source = spec, job, _opened(spec.raster, job.overrides, sources)
        self.name, self.grid, self.rule = self.source.name, self.source.grid, spec.rule or job.rule
        self.band_moments = band_dates(self.source)
        self.period = self._bands_per_date()
        self.typed_names = self._typed_names()
        self._take_typed_mask_band()
        own_mask_bands = self._own_mask_bands()
        self.dates = self._choose_bands(own_mask_bands)
        self.bands = [number for date in self.dates for number in date]
        self.moments: list[datetime | None] = [None] * len(self.dates)
        self.date_origin = ""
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
        declared = [self.source.nodata[number] for number in self.bands]
        self.is_smeared = self.source.is_lossy and None not in declared

    @property
    def mask_label(self) -> str:
        return self.spec.mask_label or self.cover.describe()

    def band_name(self, number: int) -> str:
        return self.typed_names.get(number) or band_name(self.source, number)

    def units(self, number: int) -> tuple[float, float]:
        """Returns a band's scale and offset. One that is named as no light keeps those it has."""
        declared, typed = units_of(self.source, number), self.job.overrides
        kinds = {n: kind_of_band(self.band_name(n)) for n in (*self.dates[0], number)}
        if "reflectance" in kinds.values() and kinds[number] in ("measurement", "elevation"):
            return declared
        return typed_units(declared, typed.scale, typed.offset)

    def read(self, window: Window, numbers: Sequence[int]) -> Image:
        """Returns some bands with the state of each value. Any thread may ask."""
        return self.marking.marked(partial(self._read, numbers), window)

    def _read(self, numbers: Sequence[int], window: Window) -> Image:
        with self.source.pool.lock:
            values, lacking = self._stored(numbers, window)
            marks = self.cover.marks(window, numbers) if self.cover else None
            classes = self.cover.ground(numbers[0], window)
            smeared = self._smeared(numbers, window) if self.is_smeared else None
        if marks is None:
            state = states_of(lacking, np.zeros((1, *window.shape), bool))
        else:
            state = self._masked_states(values, lacking, marks)
        if smeared is not None:
            state[(state == KNOWN) & smeared] = DOUBTED
        return Image(values, state, classes)

    def _stored(self, numbers: Sequence[int], window: Window) -> tuple[np.ndarray, np.ndarray]:
        planes = [self.source.stored(number, window) for number in numbers]
        if not any(map(self.source.may_lack_values, numbers)):
            return np.array(planes), np.zeros((1, *window.shape), bool)
        lacking = [self.source.missing(n, window, plane) for n, plane in zip(numbers, planes)]
        return np.array(planes), np.array(lacking)

    def _masked_states(self, values: np.ndarray, lacking: np.ndarray, marks: Marks) -> np.ndarray:
        masked, no_data = marks.masked, marks.no_data & ~marks.masked
        if self.cover.zero_is_empty:
            # A validity mask marks the collar too, where the image holds zeros.
            blank = masked & ~marks.drawn & (lacking | (values == 0))
            lacking, masked = lacking | blank, masked & ~blank
            if self.job.fill_nodata == FillNoData.NONE:
                masked = marks.masked
        if no_data.any():
            lacking = lacking | (no_data & (values == 0))
        state = states_of(lacking, masked)
        for where, old, new in (
            (marks.drawn, MASKED, GAP),
            (marks.clouded, CLAIMED, GAP),
            (no_data, KNOWN, OUTSIDE),
        ):
            if where.any():
                state = np.where(where & (state == old), np.uint8(new), state)
        return state

    def _smeared(self, numbers: Sequence[int], window: Window) -> np.ndarray:
        """Flags the rim of nearly NoData that lossy compression leaves round the real one."""
        wider = window.grown(SMEAR_REACH + 2).overlap(self.grid.extent)
        values, lacking = self._stored(numbers, wider)
        rim = lacking.all(0)
        if rim.any():
            apart = np.abs(values - np.float32(self.source.nodata[numbers[0]])).max(0)
            rim = ndimage.binary_dilation(rim, None, SMEAR_REACH, apart < SMEAR_LEVEL * 255)
            rim = ndimage.maximum_filter(rim, 5)
        return rim[window.within(wider)]

    def _typed_names(self) -> dict[int, str]:
        """Gives the names to the bands of each date, with or without its mask band."""
        names, numbers = self.job.overrides.band_names, self.source.value_bands
        for unnamed in ((), (self.rule.band,)):
            named = [n for n in numbers if (n - 1) % self.period + 1 not in unnamed]
            if names and len(names) == sum(number <= self.period for number in named):
                return dict(zip(named, cycle(names)))
        return {}

    def _take_typed_mask_band(self) -> None:
        masks = [number for number, name in self.typed_names.items() if QUALITY.search(name)]
        if masks and not self.rule.band and all(isinstance(m, Polygons) for m in self.spec.masks):
            self.rule = replace(self.rule, band=masks[0])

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
            uses_own = all(
                isinstance(each, Polygons) or each.source == spec.raster.source
                for spec in self.job.inputs
                if spec.outputs
                for each in spec.masks
            )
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


def _opened(file: RasterFile, overrides: Overrides, sources: Sources) -> Source:
    source, value = sources.open(file), overrides.nodata
    if value is None:
        return source
    ranges = {n: (*file.extra_nodata.get(n, ()), (value, value)) for n in source.value_bands}
    return sources.open(replace(file, extra_nodata=ranges))


def open_layers(job: Job, sources: Sources, runtime: Runtime) -> list[Layer]:
    """Opens a job's inputs. The masks are judged together, since one that says little can follow the others."""
    first = job.inputs[0]
    is_own_mask = isinstance(first.mask, RasterFile) and first.mask.source == first.raster.source
    if is_own_mask and job.rule.kind == MaskType.DETECT and not job.rule.band:
        job = replace(job, rule=replace(job.rule, band=quality_band(sources.open(first.raster))))
    layers = [Layer(spec, job, sources, runtime) for spec in job.inputs]
    evidence = []
    for layer in (each for each in layers if not each.spec.rule):
        runtime.check()
        name = layer.band_name(layer.bands[0]) or (layer.name if layer.source.count == 1 else "")
        evidence += layer.cover.evidence(cloud_sign(name, len(layer.dates[0])))
    families = [pattern_of(each.names) for each in evidence]
    rule = replace(job.rule, band=next((each.rule.band for each in layers if each.rule.band), None))
    rules = iter(choose_rules(rule, evidence, families, runtime.feedback))
    markings: dict[Grid, Marking] = {}
    for layer in layers:
        layer.cover.decide([layer.spec.rule or next(rules) for _ in layer.cover.files])
        if layer.grid not in markings:
            markings[layer.grid] = Marking(job, layer.source, sources, runtime)
        layer.marking = markings[layer.grid]
    return layers
