"""Chooses, from one block's own gaps, which dates are filled in time and which in space."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..blocks import SHORT_SERIES
from ..cube import Image
from ..planes import pooled
from ..simulation import STRIPE_PERIOD

# A block is cloudy if this share of its gaps lie in squares of so many pixels that all bands lack,
# or if screening finds this much for each gap. Stripes and dead lines do neither.
BROAD_SHARE, BROAD_SIDE, MISSED_PER_GAP = 0.15, 12, 0.25
# A date with less than this share of its pixels to learn from needs the other dates.
LEAST_KNOWN = 0.15
# With so few dates, stripes are better filled in space, unless clouds hide more than they do.
FEW_STRIPED = 3
# A date is striped if it has this share of gaps in nearly every square as wide as Landsat 7's
# stripes lie apart, and so many such squares.
STRIPE_SHARE, FEWEST_PERIODS = 0.02, 9


class Choice(NamedTuple):
    """Dates of a block. One that is in both is filled in time wherever the fill in space gives
    nothing. Those that are `guided` could be predicted from the others."""

    in_time: set[int]
    in_space: set[int]
    guided: set[int]


def choose_fills(
    images: Mapping[int, Image],
    suspects: Mapping[int, float],
    is_light: bool,
    is_adaptive: bool,
    may_follow_others: bool,
) -> Choice:
    """`images` are those of the dates that show anything, and `suspects` counts their missed cloud.

    A block that `may_follow_others` is also filled in time, in case most of its region is cloudy.
    """
    dates, shown = set(images), list(images.values())
    if len(dates) < 2:
        return Choice(set(), dates, set())
    seen_bands = np.array(
        [each.known.any((1, 2)) | np.zeros(len(each.values), bool) for each in shown]
    )
    lacking_a_band = set(
        np.compress((seen_bands != seen_bands.any(0)).any(1), list(images)).tolist()
    )
    if not is_adaptive:
        return Choice(lacking_a_band, dates, set())

    ground = np.count_nonzero(
        np.any([each.known.any(0) | ~each.empty & each.gaps.any(0) for each in shown], 0)
    )
    usable = np.array(
        [each.known.sum((1, 2)).max() - suspects.get(n, 0) for n, each in images.items()]
    )
    usable = usable / max(ground, 1)
    has_holes = not is_scattered(shown)
    # A date is predicted only from others that together show half as much ground as it does.
    is_guided = usable.sum() - usable > np.clip(usable / 2, LEAST_KNOWN, None)
    is_guided &= has_holes or usable.max() > 0.5
    guided = set(np.compress(is_guided, list(images)).tolist())
    if is_light and has_holes and len(dates) > SHORT_SERIES:
        return Choice(dates, set(), guided)
    if is_light and has_holes and _is_cloudy(shown, sum(suspects.values())):
        return Choice(guided | lacking_a_band, dates - guided, guided)
    sparse = set(np.compress(is_guided & (usable < LEAST_KNOWN), list(images)).tolist())
    if is_light and has_holes and may_follow_others and not any(map(is_striped, shown)):
        return Choice(guided | lacking_a_band, dates, guided)
    return Choice(sparse | lacking_a_band, dates, guided)


def is_scattered(images: Sequence[Image]) -> bool:
    """Whether most known values stand alone, as in the paper's experiments."""
    paired = known = 0.0
    for image in images:
        flags = image.known
        pairs = np.count_nonzero(flags[:, 1:] & flags[:, :-1]) + np.count_nonzero(flags[:, -1])
        pairs += np.count_nonzero(flags[..., 1:] & flags[..., :-1]) + np.count_nonzero(
            flags[..., -1]
        )
        paired += pairs / 2 / len(flags)
        known += np.count_nonzero(flags) / len(flags)
    return paired < known / 2


def is_striped(image: Image) -> bool:
    """Unlike clouds, stripes and dead lines are all over a date, and hide little of any place."""
    gaps, known = (pooled(each.mean(0), STRIPE_PERIOD) for each in (image.gaps, image.known))
    mostly_known = known > gaps
    crossed = np.count_nonzero(mostly_known & (gaps > STRIPE_SHARE * known))
    return crossed > 0.9 * max(np.count_nonzero(mostly_known), FEWEST_PERIODS)


def _is_cloudy(images: Sequence[Image], missed: float) -> bool:
    gaps = sum(np.count_nonzero(each.gaps) / len(each.state) for each in images)
    if len(images) <= FEW_STRIPED and any(map(is_striped, images)):
        return missed > gaps
    broad = sum(_broad_pixels(each.gaps.any(0) & ~each.known.any(0)) for each in images)
    return broad >= BROAD_SHARE * gaps or missed > MISSED_PER_GAP * gaps


def _broad_pixels(hidden: np.ndarray) -> int:
    """Counts the centres of hidden squares. A gap on the block's edge is taken to go on beyond it."""
    inner = np.pad(hidden, BROAD_SIDE // 2, "edge")
    for _ in range(BROAD_SIDE // 2):
        inner = inner[2:] & inner[1:-1] & inner[:-2]
        inner = inner[:, 2:] & inner[:, 1:-1] & inner[:, :-2]
    return np.count_nonzero(inner)
