"""Works out what a mask's values mean, and which way round it is, for every way in."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import InpaintError
from ..interpreting.band_names import OPTICAL_SENSOR, word_pattern
from ..runtime import Feedback
from .kinds import MaskRule, MaskType
from .polarity import MOST_COMPARED_DATES, Beneath, Sense
from .presets import PRESETS
from .rules import DESCRIPTIONS, whole_numbers

# Resampling can leave a few stray values in a quality file.
LEAST_FIT = 0.98
# "Non-zero is a gap" cannot be meant for a quality file of which it hides this share.
NEARLY_ALL = 0.9
# The SCL calls less than this share of an image defective.
MOST_DEFECTIVE = 0.02
# Nearly any small whole numbers fit these, so their values alone prove nothing.
_SMALL_CLASSES = (MaskType.SENTINEL2_SCL, MaskType.FMASK)
_ZERO_IS_NOT_CLEAR = (MaskType.SENTINEL2_SCL, MaskType.LANDSAT_QA_PIXEL, MaskType.LANDSAT_BQA)
_VALIDITY = r"(?<!in)valid(?:ity)?|clear|data.?mask|gm|gap.?mask"
_MARKS_GAPS = r"clouds?|shadows?|gaps|holes?|voids?|invalid"
_OTHER_CONTENT = r"\w*prob\w*|\w*reliability|rank|conf\w*|score|percent\w*|(?:land.?)?cover|lulc"


@dataclass(frozen=True)
class MaskEvidence:
    """A mask's names, and a sample of its values with their counts.

    `band_count` and `nodata` are its file's. `beneath` samples the image under it, on demand.
    """

    name: str
    names: str
    values: np.ndarray
    counts: np.ndarray
    is_its_image: bool = False
    band_count: int = 1
    nodata: tuple[float, ...] = ()
    has_udm2_bands: bool = False
    beneath: Callable[[], Beneath] | None = None

    @classmethod
    def pooled(cls, masks: Sequence[MaskEvidence]) -> MaskEvidence:
        """Joins masks of one kind, so that a date that is all clear cannot be read differently."""
        values, places = np.unique(np.concatenate([m.values for m in masks]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([mask.counts for mask in masks]))
        samplers = [mask.beneath for mask in masks if mask.beneath][
            :: 1 + len(masks) // MOST_COMPARED_DATES
        ]
        return replace(
            masks[0],
            values=values,
            counts=counts,
            has_udm2_bands=any(mask.has_udm2_bands for mask in masks),
            beneath=cache(lambda: Beneath.joined([each() for each in samplers]))
            if samplers
            else None,
        )

    def called(self, name: str) -> MaskEvidence:
        return replace(self, names=f"{self.names} {name}")

    @property
    def shown_values(self) -> str:
        more = ", ..." if len(self.values) > 8 else ""
        return ", ".join(f"{value:g}" for value in self.values[:8]) + more

    def is_called(self, pattern: str) -> bool:
        return bool(word_pattern(pattern).search(self.names))

    def share(self, flags: np.ndarray) -> float:
        return float(self.counts[flags].sum() / self.counts.sum())

    def fits(self, kind: MaskType, least: float = LEAST_FIT) -> bool:
        preset = PRESETS[kind]
        if preset.bands:
            return self.band_count == max(preset.bands)
        possible = preset.possible(whole_numbers(self.values)) & (self.values % 1 == 0)
        return self.share(possible | np.isin(self.values, self.nodata)) >= least

    def _is_made_from(self, kind: MaskType) -> bool:
        """Whether it holds just a yes and a no, which the product itself would not."""
        preset, values = PRESETS[kind], self.values.tolist()
        if preset.bands or preset.binary:
            return False
        return values == [0, 1] or (values == [0, 255] and not self.fits(kind, 1))

    def may_follow(self, kind: MaskType) -> bool:
        """A mask of 0 and 1 beside a product's is more likely drawn, unless it has that name."""
        preset = PRESETS[kind]
        is_drawn = self.values.tolist() in ([0, 1], [0, 255]) and not self.is_called(preset.name)
        return self.fits(kind) and (bool(preset.bands) or not is_drawn)

    def product(self) -> tuple[MaskType, str] | None:
        """Returns the preset that it surely is, and why."""
        fitting = [kind for kind in PRESETS if self.fits(kind)]
        values = set(whole_numbers(self.values).tolist())
        named = [kind for kind in products_named(self.names) if kind in fitting]
        named.sort(key=lambda kind: not PRESETS[kind].likelier(values))
        if MaskType.HLS_FMASK in named and self.is_called("hls(?:[ls]30)?"):
            return MaskType.HLS_FMASK, "its name says so"
        if named and not self._is_made_from(named[0]):
            return named[0], "its name says so, and its values fit"
        if self.has_udm2_bands:
            return MaskType.PLANET_UDM2, "it has that product's eight bands"
        typical = [
            kind for kind in fitting if PRESETS[kind].typical(values) and self._bears_out(kind)
        ]
        return (typical[0], "its values are that product's") if len(typical) == 1 else None

    def _bears_out(self, kind: MaskType) -> bool:
        """Small classes need more than their values: the sensor's name, or clouds that are bright."""
        if kind not in _SMALL_CLASSES:
            return True
        if self.is_called(_OTHER_CONTENT) or not self.fits(kind, 1):
            return False
        if kind == MaskType.SENTINEL2_SCL and self.share(self.values == 1) > MOST_DEFECTIVE:
            return False
        if self.is_its_image or OPTICAL_SENSOR.search(self.names) or self.beneath is None:
            return True
        return self.beneath().marks_bright_pixels(MaskRule(kind))


def products_named(names: str) -> list[MaskType]:
    """Returns the presets whose names are in the text. The longest match comes first."""
    matches = {kind: word_pattern(preset.name).search(names) for kind, preset in PRESETS.items()}
    lengths = {kind: len(match[0]) for kind, match in matches.items() if match}
    return sorted(lengths, key=lambda kind: -lengths[kind])


class Detected(NamedTuple):
    """With `is_turned`, the pixels outranked the usual sense of 0 and 1."""

    rule: MaskRule
    reason: str
    is_turned: bool = False


def detect_rule(rule: MaskRule, mask: MaskEvidence) -> Detected | None:
    """Decides what a mask means: by its name, then its values, and last the pixels under it."""
    if product := mask.product():
        return Detected(replace(rule, kind=product[0]), product[1])
    if mask.is_its_image and not rule.band:
        return Detected(replace(rule, kind=MaskType.ZERO), "it is the image itself")
    values = set(mask.values.tolist())
    if values <= {0, 1} or values <= {0, 255}:
        usual, turned = (replace(rule, kind=kind) for kind in (MaskType.NON_ZERO, MaskType.ZERO))
        reason = "it holds only 0 and one other value"
    elif mask.nodata and values <= {0, 1, *mask.nodata}:
        usual, turned = (replace(rule, kind=MaskType.VALUES, values=value) for value in "10")
        reason = "it holds only 0, 1 and NoData"
    else:
        return None
    if mask.is_called(_VALIDITY) and not mask.is_called("clouds?"):
        return Detected(turned, "its name says that it marks valid pixels")
    sense = mask.beneath().sense(usual, mask.is_called("shadows?")) if mask.beneath else Sense.USUAL
    if sense == Sense.UNSURE and not mask.is_called(_MARKS_GAPS):
        raise InpaintError(
            f'The mask "{mask.name}" may be one that marks the clear ground: what it leaves is far '
            'brighter than what it marks. Choose the mask type: "Zero is a gap" if so, and else '
            '"Non-zero is a gap".'
        )
    if sense == Sense.TURNED:
        return Detected(turned, "it marks the clear ground, going by the pixels", True)
    return Detected(usual, reason)


def turned_warning(name: str) -> str:
    return (
        f'The mask "{name}" and its like mark the clear ground, going by the pixels, so they are '
        'read the other way round. If that is wrong, set "Mask type".'
    )


def choose_rules(
    rule: MaskRule, masks: Sequence[MaskEvidence], families: Sequence[Hashable], feedback: Feedback
) -> list[MaskRule]:
    """Returns the rule to read each mask by. Masks of one family are judged together."""
    if rule.kind != MaskType.DETECT:
        return [_checked(rule, mask, feedback) for mask in masks]
    members: dict[Hashable, list[MaskEvidence]] = {}
    for family, mask in zip(families, masks):
        members.setdefault(family, []).append(mask)
    together = {key: detect_rule(rule, MaskEvidence.pooled(each)) for key, each in members.items()}
    verdicts = [_following(together[family], rule, mask) for family, mask in zip(families, masks)]
    # A date that is all clear or all cloud has too few values to tell, so it follows the others.
    products = {each.rule.kind for each in verdicts if each} & PRESETS.keys()
    rules, said = [], set()
    for mask, verdict in zip(masks, verdicts):
        says_little = verdict is None or (
            len(mask.values) == 1 and verdict.rule.kind not in PRESETS
        )
        if says_little and len(products) == 1 and mask.fits(min(products)):
            verdict = Detected(replace(rule, kind=min(products)), "the other masks are")
        if verdict is None:
            raise InpaintError(
                f'Cannot tell what the values of the mask "{mask.name}" mean: it holds {mask.shown_values}. '
                "Choose the mask type, and the mask band if it has several."
            )
        if verdict not in said:
            said.add(verdict)
            label = DESCRIPTIONS[verdict.rule.kind]
            feedback.info(f'Mask type of "{mask.name}": {label}, because {verdict.reason}.')
            if verdict.is_turned:
                feedback.warn(turned_warning(mask.name))
        rules.append(verdict.rule)
    return rules


def _following(family: Detected | None, rule: MaskRule, mask: MaskEvidence) -> Detected | None:
    if family and (family.rule.kind not in PRESETS or mask.may_follow(family.rule.kind)):
        return family
    return detect_rule(rule, mask)


def _checked(rule: MaskRule, mask: MaskEvidence, feedback: Feedback) -> MaskRule:
    """Returns the rule that the user set, unless the mask is plainly another product's."""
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
