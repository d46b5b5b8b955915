"""Works out what a mask's values mean, and notices a mask type that does not fit its file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import InpaintError
from ...core.runtime import Feedback
from ...redaction import file_stem
from ..job import MaskRule, MaskType
from ..reading.names import pattern_of
from ..reading.source import Source
from .mask_rules import DESCRIPTIONS, whole_numbers
from .presets import PRESETS

# Resampling can leave a few stray values in a quality file.
LEAST_FIT = 0.98
# "Non-zero is a gap" cannot be meant for a quality file of which it hides this share.
NEARLY_ALL = 0.9
_VALIDITY = r"(?<!in)valid|clear|data.?mask|gm|gap.?mask"


@dataclass(frozen=True)
class Evidence:
    """A mask's names, and a sample of its values with their counts. `band_count` and `nodata` are
    its file's."""

    name: str
    names: str
    values: np.ndarray
    counts: np.ndarray
    is_its_image: bool = False
    band_count: int = 1
    nodata: tuple[float, ...] = ()
    has_udm2_bands: bool = False

    @classmethod
    def of(cls, source: Source, bands: Sequence[int], is_its_image: bool) -> Evidence:
        names = [source.band(number).GetDescription() for number in bands]
        names += [source.band(bands[0]).GetMetadataItem("NETCDF_VARNAME") or ""]
        names += ["hls"] * bool(source.dataset.GetMetadataItem("Fmask description"))
        if not is_its_image:
            names += [source.name, file_stem(source.file.source)]
        sample = np.array([source.sample(number) for number in bands[:: 1 + len(bands) // 12]])
        values, counts = np.unique(np.nan_to_num(sample), return_counts=True)
        nodata = tuple({float(each) for each in source.nodata.values() if each is not None})
        file = source.count, nodata, source.count == 8 and _is_udm2(source)
        return cls(source.name, " ".join(names), values, counts, is_its_image, *file)

    @classmethod
    def pooled(cls, masks: Sequence[Evidence]) -> Evidence:
        """Of masks of one kind, so that a date that is all clear cannot be read differently."""
        values, places = np.unique(np.concatenate([m.values for m in masks]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([mask.counts for mask in masks]))
        udm2 = any(mask.has_udm2_bands for mask in masks)
        return replace(masks[0], values=values, counts=counts, has_udm2_bands=udm2)

    def called(self, name: str) -> Evidence:
        return replace(self, names=f"{self.names} {name}")

    @property
    def shown_values(self) -> str:
        return ", ".join(f"{value:g}" for value in self.values[:8]) + ", ..." * (
            len(self.values) > 8
        )

    def is_called(self, pattern: str) -> bool:
        return bool(re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", self.names, re.I))

    def share(self, flags: np.ndarray) -> float:
        return float(self.counts[flags].sum() / self.counts.sum())

    def fits(self, kind: MaskType) -> bool:
        preset = PRESETS[kind]
        if preset.bands:
            return self.band_count == max(preset.bands)
        possible = preset.possible(whole_numbers(self.values)) & (self.values % 1 == 0)
        possible |= np.isin(self.values, self.nodata)
        return self.share(possible) >= LEAST_FIT

    def may_follow(self, kind: MaskType) -> bool:
        """A mask of 0 and 1 beside a product's is more likely drawn, unless it has that name."""
        drawn = self.values.tolist() == [0, 1] and not self.is_called(PRESETS[kind].name)
        return self.fits(kind) and (bool(PRESETS[kind].bands) or not drawn)

    def product(self) -> tuple[MaskType, str] | None:
        """The preset that it surely is, and why."""
        fitting = [kind for kind in PRESETS if self.fits(kind)]
        named = [kind for kind in fitting if self.is_called(PRESETS[kind].name)]
        values = set(whole_numbers(self.values).tolist())
        named.sort(key=lambda kind: not PRESETS[kind].likelier(values))
        if MaskType.HLS_FMASK in named and self.is_called("hls(?:[ls]30)?"):
            return MaskType.HLS_FMASK, "its name says so"
        # A mask of 0 and 1 that kept a product's name has been made from it.
        if named and (values != {0, 1} or PRESETS[named[0]].bands or PRESETS[named[0]].binary):
            return named[0], "its name says so, and its values fit"
        if self.has_udm2_bands:
            return MaskType.PLANET_UDM2, "it has that product's eight bands"
        typical = [kind for kind in fitting if PRESETS[kind].typical(values)]
        return (typical[0], "its values are that product's") if len(typical) == 1 else None


def _is_udm2(source: Source) -> bool:
    """Six flags of which a pixel has at most one, then a confidence in per cent."""
    flags = np.array([source.sample(number) for number in range(1, 7)])
    return bool(
        np.isin(flags, (0, 1)).all() and flags.sum(0).max() == 1 < source.sample(7).max() <= 100
    )


def choose_rules(rule: MaskRule, masks: Sequence[Evidence], feedback: Feedback) -> list[MaskRule]:
    """The rule to read each mask by."""
    if rule.kind != MaskType.DETECT:
        return [_checked(rule, mask, feedback) for mask in masks]
    kinds: dict[frozenset[str], list[Evidence]] = {}
    for mask in masks:
        kinds.setdefault(pattern_of(mask.names), []).append(mask)
    together = {key: Evidence.pooled(each).product() for key, each in kinds.items()}
    found = [
        (replace(rule, kind=product[0]), product[1])
        if (product := together[pattern_of(mask.names)]) and mask.may_follow(product[0])
        else detected(rule, mask)
        for mask in masks
    ]
    # A date that is all clear or all cloud has too few values to tell, so it follows the others.
    products = {each[0].kind for each in found if each} & PRESETS.keys()
    rules, said = [], set()
    for mask, each in zip(masks, found):
        unnamed = each is None or (len(mask.values) == 1 and each[0].kind not in PRESETS)
        if unnamed and len(products) == 1 and mask.fits(*products):
            each = replace(rule, kind=min(products)), "the other masks are"
        if each is None:
            shown = mask.shown_values
            raise InpaintError(
                f'Cannot tell what the values of the mask "{mask.name}" mean: it holds {shown}. '
                "Choose the mask type, and the mask band if it has several."
            )
        if each not in said:
            said.add(each)
            feedback.info(
                f'Mask type of "{mask.name}": {DESCRIPTIONS[each[0].kind]}, because {each[1]}.'
            )
        rules.append(each[0])
    return rules


def detected(rule: MaskRule, mask: Evidence) -> tuple[MaskRule, str] | None:
    if product := mask.product():
        return replace(rule, kind=product[0]), product[1]
    if mask.is_its_image and not rule.band:
        return replace(rule, kind=MaskType.ZERO), "it is the image itself"
    values = set(mask.values.tolist())
    if values <= {0, 1} or values <= {0, 255}:
        if mask.is_called(_VALIDITY) and not mask.is_called("clouds?"):
            return replace(rule, kind=MaskType.ZERO), "its name says that it marks valid pixels"
        return replace(rule, kind=MaskType.NON_ZERO), "it holds only 0 and one other value"
    if mask.nodata and values <= {0, 1, *mask.nodata}:
        return replace(rule, kind=MaskType.VALUES, values="1"), "it holds only 0, 1 and NoData"
    return None


def _checked(rule: MaskRule, mask: Evidence, feedback: Feedback) -> MaskRule:
    product, name = mask.product(), mask.name
    if rule.kind in PRESETS:
        # Fmask's classes and HLS's bits share a name, and their smallest values.
        twins = {rule.kind, product and product[0]} == {MaskType.FMASK, MaskType.HLS_FMASK}
        wrong = not mask.fits(rule.kind) or (twins and rule.kind == MaskType.FMASK)
    elif rule.kind == MaskType.NON_ZERO and product and product[0] != MaskType.SENTINEL2_QA60:
        packed = bool(PRESETS[product[0]].bands) and not rule.band
        wrong = packed or (
            not PRESETS[product[0]].bands and mask.share(mask.values != 0) > NEARLY_ALL
        )
        wrong |= mask.is_called(PRESETS[product[0]].name) and product[0] in _ZERO_IS_NOT_CLEAR
    else:
        return rule
    if wrong and product and product[0] != rule.kind:
        feedback.warn(
            f'The mask type "{DESCRIPTIONS[rule.kind]}" does not fit "{name}", which is read as '
            f"{DESCRIPTIONS[product[0]]} instead, because {product[1]}."
        )
        return replace(rule, kind=product[0])
    if wrong and rule.kind in PRESETS:
        message = f'The mask "{name}" does not hold the values of {DESCRIPTIONS[rule.kind]}'
        if PRESETS[rule.kind].bands:
            raise InpaintError(f"{message}, which has eight bands. Check the mask type.")
        feedback.warn(
            f"{message}, so clouds may be left and clear ground replaced. Check the mask type."
        )
    return rule


_ZERO_IS_NOT_CLEAR = (MaskType.SENTINEL2_SCL, MaskType.LANDSAT_QA_PIXEL, MaskType.LANDSAT_BQA)
