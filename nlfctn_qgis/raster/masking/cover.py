"""All the masks of one image, added up band by band."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ...core.scene import Window
from ..job import MaskRule, MaskSource, MaskType, Polygons
from ..reading.source import Source, Sources
from .detection import Evidence
from .mask_rules import DESCRIPTIONS, GAP, NO_DATA, Classifier
from .masks import Mask, PolygonMask, RasterMask
from .presets import PRESETS


@dataclass
class _Part:
    """`bands` maps the image's bands to the mask's."""

    mask: Mask
    bands: dict[int, int]
    label: str
    kind: MaskType | None = None


class Cover:
    """`period` is the image's bands per date, and `own` lists its own quality bands.

    Raster masks are read once `decide` has been told what their values mean.
    """

    def __init__(
        self,
        image: Source,
        bands: Sequence[int],
        period: int,
        own: Sequence[int],
        masks: Sequence[MaskSource],
        rule: MaskRule,
        sources: Sources,
        runtime: Runtime,
    ) -> None:
        self.image, self.bands, self.period, self.own = image, bands, period, own
        self.rule, self.runtime = rule, runtime
        ignored = rule.kind == MaskType.IGNORE
        masks = () if ignored else masks
        self.parts = [
            _Part(
                PolygonMask(m, image, runtime), dict.fromkeys(bands, 1), f'polygon mask "{m.name}"'
            )
            for m in masks
            if isinstance(m, Polygons)
        ]
        self.files = [sources.open(mask) for mask in masks if not isinstance(mask, Polygons)]
        if own and not self.files and not ignored:
            self.files = [image]
        for file in self.files:
            check_mask_band(rule, file)
        self.zero_is_empty = self.masks_own_zeros = False

    def __bool__(self) -> bool:
        return bool(self.parts or self.files)

    def evidence(self) -> list[Evidence]:
        return [
            Evidence.of(file, self._bands_read(file), self._is_image(file)) for file in self.files
        ]

    def _is_image(self, file: Source) -> bool:
        return file.file.source == self.image.file.source

    def _bands_read(self, file: Source) -> Sequence[int]:
        if self.own and self._is_image(file):
            return self.own
        return [self.rule.band] if self.rule.band else file.numbers

    def decide(self, rules: Sequence[MaskRule]) -> None:
        """Takes a rule for each of `files`."""
        for file, rule in zip(self.files, rules):
            classify = Classifier(rule)
            packed = rule.kind in PRESETS and PRESETS[rule.kind].bands
            bands = dict.fromkeys(self.bands, 1) if packed else self._pair_bands(file)
            for number in set(bands.values()):
                classify.check_type(file.dtypes[number], file.name)
            place = f'mask "{file.name}"'
            if self.own and self._is_image(file):
                place = f"its own band {rule.band} as mask"
            mask = RasterMask(file, self.image, classify, self.runtime)
            self.parts.append(_Part(mask, bands, f"{place} ({DESCRIPTIONS[rule.kind]})", rule.kind))
            self.zero_is_empty |= rule.kind == MaskType.ZERO
            self.masks_own_zeros |= rule.kind == MaskType.ZERO and self._is_image(file)

    def describe(self) -> str:
        return " and ".join(part.label for part in self.parts) or "no mask"

    @property
    def tells_cloud_from_collar(self) -> bool:
        return all(part.kind in PRESETS.keys() - {MaskType.SENTINEL2_QA60} for part in self.parts)

    def reader(
        self, window: Window, buffer: int, collar: Callable[[Window], np.ndarray] | None = None
    ) -> Callable[[int], np.ndarray]:
        """The classes for an image band. Bands that share their mask bands share one read."""

        @cache
        def read(mask_bands: tuple[int, ...]) -> np.ndarray:
            wider = window.grown(buffer).overlap(self.image.grid.extent)
            planes = [part.mask.classes(band, wider) for part, band in zip(self.parts, mask_bands)]
            classes = planes[0] if planes else np.zeros(wider.shape, np.uint8)
            for plane in planes[1:]:
                classes = np.where(
                    (plane == GAP) | ((plane == NO_DATA) & (classes != GAP)), plane, classes
                )
            if buffer and (seeds := classes == GAP).any():
                # A validity mask marks the collar too, and that must not eat into the scene.
                if self.zero_is_empty and collar:
                    seeds &= ~collar(wider)
                near = seeds.any() and ndimage.distance_transform_edt(~seeds) <= buffer + 0.5
                classes = np.where(near & (classes != NO_DATA), np.uint8(GAP), classes)
            return classes[window.within(wider)]

        return lambda number: read(tuple(part.bands[number] for part in self.parts))

    def ground(self, number: int, window: Window) -> np.ndarray | None:
        """The provider's snow and water on a band's date, if a mask tells them."""
        for part in self.parts:
            if isinstance(part.mask, RasterMask) and part.kind in PRESETS:
                return part.mask.ground(part.bands[number], window)
        return None

    def _pair_bands(self, mask: Source) -> dict[int, int]:
        image, own = self.image, self.own
        date_of = {number: (number - 1) // self.period for number in self.bands}
        if own and self._is_image(mask):
            return {number: own[min(date, len(own) - 1)] for number, date in date_of.items()}
        if self.rule.band or mask.count == 1:
            return dict.fromkeys(self.bands, self.rule.band or 1)
        if mask.count in (image.count, image.count - bool(image.alpha)):
            return {number: min(number, mask.count) for number in self.bands}
        if mask.count == len(self.bands):
            return {number: place for place, number in enumerate(self.bands, 1)}
        if mask.count == image.count // self.period:
            return {number: date + 1 for number, date in date_of.items()}
        raise InpaintError(
            f'The mask "{mask.name}" has {mask.count} bands and "{image.name}" has '
            f"{image.count}. Set the mask band to the one that marks the gaps."
        )


def check_mask_band(rule: MaskRule, mask: Source) -> None:
    if not 1 <= (rule.band or 1) <= mask.count:
        raise InpaintError(
            f'The mask band is {rule.band}, but "{mask.name}" has {mask.count} bands. '
            "Choose one of them, or leave the mask band unset."
        )


class KeepOut:
    """What is never filled and never learnt from, on one grid."""

    def __init__(
        self, area: MaskSource, inverted: bool, image: Source, sources: Sources, runtime: Runtime
    ) -> None:
        self.inverted, self.last = inverted, (Window(0, 0, 0, 0), np.zeros((0, 0), bool))
        if isinstance(area, Polygons):
            self.mask: Mask = PolygonMask(area, image, runtime)
            return
        source = sources.open(area)
        values = np.unique(source.sample(1))
        # Its NoData marks nothing, unless the only other value is 0.
        others = values[~source.lacks(1, values) & (values != 0)]
        self.mask = RasterMask(source, image, Classifier(MaskRule()), runtime, bool(len(others)))

    def __call__(self, window: Window) -> np.ndarray:
        if self.last[0] != window:
            self.last = window, (self.mask.classes(1, window) == GAP) != self.inverted
        return self.last[1]
