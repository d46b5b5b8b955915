"""All the masks of one image, added up band by band."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from osgeo import gdal

from ...core.errors import InpaintError
from ...core.masks.detection import MaskEvidence
from ...core.masks.kinds import MaskRule, MaskType
from ...core.masks.polarity import Beneath
from ...core.masks.presets import PRESETS
from ...core.masks.rules import (
    DESCRIPTIONS,
    MARKED,
    NO_DATA,
    Classifier,
    is_optical_product,
    tells_collar,
)
from ...core.runtime import Runtime
from ...core.scene import Window
from ..job import MaskSource, Polygons
from ..reading.source import Source, Sources
from .evidence import evidence_of, sample_beneath
from .masks import Mask, PolygonMask, RasterMask


class Marks(NamedTuple):
    """Flags by band. Of what is `masked`, polygons mark what is `drawn`, and a product's quality
    layer what is `clouded`. Such a layer also says where there is `no_data`."""

    masked: np.ndarray
    drawn: np.ndarray
    clouded: np.ndarray
    no_data: np.ndarray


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
        self.zero_is_empty = self.masks_own_zeros = self.hides_anything = False

    def __bool__(self) -> bool:
        return bool(self.parts or self.files)

    def evidence(self, cloud_sign: int) -> list[MaskEvidence]:
        """Returns what each of `files` holds. `cloud_sign` is that of the image's first band."""
        evidence = []
        for file in self.files:
            own = evidence_of(file, self._bands_read(file), self._is_image(file))
            evidence.append(replace(own, beneath=cache(partial(self._beneath, file, cloud_sign))))
        return evidence

    def _beneath(self, file: Source, cloud_sign: int) -> Beneath:
        paired, firsts = (
            self._pair_bands(file),
            {(n - 1) // self.period: n for n in self.bands[::-1]},
        )
        pairs = [(number, paired[number]) for number in sorted(firsts.values())]
        return sample_beneath(self.image, file, pairs, cloud_sign)

    def _is_image(self, file: Source) -> bool:
        return file.file.source == self.image.file.source

    def _bands_read(self, file: Source) -> Sequence[int]:
        if self.own and self._is_image(file):
            return self.own
        return [self.rule.band] if self.rule.band else file.value_bands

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

    @property
    def is_optical_product(self) -> bool:
        """Whether a mask is the quality layer of a product of reflectance."""
        return any(part.kind is not None and is_optical_product(part.kind) for part in self.parts)

    def describe(self) -> str:
        return " and ".join(part.label for part in self.parts) or "no mask"

    def marks(self, window: Window, numbers: Sequence[int]) -> Marks:
        """Returns what the masks say of some bands. Bands that share their mask bands share a read."""
        keys = [tuple(part.bands[number] for part in self.parts) for number in numbers]
        planes = {key: self._marks(key, window) for key in set(keys)}
        if len(planes) == 1:
            return Marks(*(each[None] for each in planes[keys[0]]))
        return Marks(*map(np.array, zip(*(planes[key] for key in keys))))

    def _marks(self, mask_bands: Sequence[int], window: Window) -> Marks:
        marks = Marks(*np.zeros((4, *window.shape), bool))
        for part, band in zip(self.parts, mask_bands):
            classes = part.mask.classes(band, window)
            marked = classes == MARKED
            marks.masked[...] |= marked
            self.hides_anything |= bool(marked.any())
            if part.kind is None:
                marks.drawn[...] |= marked
            elif tells_collar(part.kind):
                marks.clouded[...] |= marked
                marks.no_data[...] |= classes == NO_DATA
        return marks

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
        planes = mask.value_bands
        if self.rule.band or len(planes) == 1 or _is_grey_picture(mask):
            return dict.fromkeys(self.bands, self.rule.band or planes[0])
        if len(planes) in (image.count, len(image.value_bands)):
            return {number: planes[min(number, len(planes)) - 1] for number in self.bands}
        if len(planes) == len(self.bands):
            return dict(zip(self.bands, planes))
        if len(planes) == image.count // self.period:
            return {number: planes[date] for number, date in date_of.items()}
        raise InpaintError(
            f'The mask "{mask.name}" has {mask.count} bands and "{image.name}" has '
            f"{image.count}. Set the mask band to the one that marks the gaps."
        )


def _is_grey_picture(mask: Source) -> bool:
    """Whether it was painted: three equal colours, with an alpha band or the names of colours."""
    planes = mask.value_bands
    is_red = mask.band(1).GetColorInterpretation() == gdal.GCI_RedBand
    if len(planes) != 3 or not (mask.alpha or is_red):
        return False
    return all(
        np.array_equal(mask.stored(planes[0], cell), mask.stored(number, cell))
        for cell in mask.grid.extent.cells(1024, 1024)
        for number in planes[1:]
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
        self.inverted = inverted
        if isinstance(area, Polygons):
            self.mask: Mask = PolygonMask(area, image, runtime)
            return
        source = sources.open(area)
        values = np.unique(source.sample(1))
        # Its NoData marks nothing, unless the only other value is 0.
        others = values[~source.lacks(1, values) & (values != 0)]
        self.mask = RasterMask(source, image, Classifier(MaskRule()), runtime, bool(len(others)))

    def __call__(self, window: Window) -> np.ndarray:
        return (self.mask.classes(1, window) == MARKED) != self.inverted
