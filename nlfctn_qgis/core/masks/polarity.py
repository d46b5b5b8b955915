"""What the pixels under a mask say of its sense."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ..interpreting.band_names import SAYS_LIGHT, common_name, is_a_name
from .kinds import MaskRule
from .rules import MARKED, Classifier

MOST_COMPARED_DATES = 24
# Cloud is at least this many times as bright as the ground, in the shortest band. Shadow is seldom
# that much darker.
CLOUD_BRIGHTNESS = 1.8
# A product's cloud classes, shadows and all, reach this many times the brightness of the rest.
CLASS_BRIGHTNESS = 1.25
# Two sides are compared on at least so many places.
FEWEST_PLACES = 20
# On one date, a mask over less than this share is taken to mark something dark.
LEAST_CLEAR_SHARE = 0.1


class Sense(Enum):
    USUAL, TURNED, UNSURE = range(3)


class Beneath(NamedTuple):
    """The first band of some dates and their raw masks, as (dates, places), NaN where they lack.

    Cloud is brighter than the ground where `cloud_sign` is 1, and darker where it is -1. With 0,
    the band says nothing of cloud.
    """

    images: np.ndarray
    masks: np.ndarray
    cloud_sign: int

    @classmethod
    def joined(cls, samples: Sequence[Beneath]) -> Beneath:
        alike = [each for each in samples if each.images.shape[1:] == samples[0].images.shape[1:]]
        images, masks, signs = zip(*alike)
        return cls(np.concatenate(images), np.concatenate(masks), signs[0])

    def _sides(self, rule: MaskRule) -> tuple[np.ndarray, np.ndarray]:
        gaps, covered = Classifier(rule)(self.masks) == MARKED, ~np.isnan(self.masks)
        return gaps & covered, ~gaps & covered

    def marks_bright_pixels(self, rule: MaskRule) -> bool:
        """Whether what the rule marks is brighter than the rest, or blanked."""
        marked, unmarked = (
            self.images[side & ~np.isnan(self.images)] for side in self._sides(rule)
        )
        if not (marked.size and unmarked.size):
            return True
        return bool(np.quantile(marked, 0.9) > CLASS_BRIGHTNESS * np.median(unmarked))

    def sense(self, rule: MaskRule, marks_shadow: bool) -> Sense:
        """Says whether the side that the rule calls clear is the empty one, or the cloudy one."""
        sides = self._sides(rule)
        marked, unmarked = (side & ~np.isnan(self.images) for side in sides)
        if not unmarked.any():
            # It would leave nothing. One overcast date may do that, but hardly a series.
            is_turned = marked.any() and (sides[1].any() or len(self.images) > 2)
            return Sense.TURNED if is_turned else Sense.USUAL
        if marks_shadow or not self.cloud_sign or marked.sum() < FEWEST_PLACES:
            return Sense.USUAL
        both = marked.any(0) & unmarked.any(0)
        if both.sum() < FEWEST_PLACES:
            levels = [np.median(self.images[side]) for side in (marked, unmarked)]
            is_large = marked.sum() > LEAST_CLEAR_SHARE * (marked | unmarked).sum()
            return Sense.UNSURE if is_large and self._is_cloud(*levels) else Sense.USUAL
        levels = [
            np.median(np.where(side, self.images, 0).sum(0)[both] / side.sum(0)[both])
            for side in (marked, unmarked)
        ]
        # Snowy dates are bright and unmasked too, so the dates that have both sides must agree.
        steps = [
            self.cloud_sign * (np.median(image[left]) - np.median(image[taken]))
            for image, taken, left in zip(self.images, marked, unmarked)
            if taken.any() and left.any()
        ]
        agree = 4 * np.count_nonzero(np.greater(steps, 0)) >= 3 * len(steps)
        return Sense.TURNED if agree and self._is_cloud(*levels) else Sense.USUAL

    def _is_cloud(self, ground: Any, other: Any) -> bool:
        low, high = (ground, other) if self.cloud_sign > 0 else (other, ground)
        return bool(high > max(CLOUD_BRIGHTNESS * low, 0))


def cloud_sign(first_band: str, band_count: int) -> int:
    """Returns 1 if cloud is bright in a band of this name, -1 if it is dark, and else 0."""
    role = common_name(first_band)
    if role == "ndvi":
        return -1
    is_unnamed_light = not is_a_name(first_band) or (not role and SAYS_LIGHT.search(first_band))
    return int(
        role in ("coastal", "blue", "green", "red") or bool(is_unnamed_light and band_count > 2)
    )
