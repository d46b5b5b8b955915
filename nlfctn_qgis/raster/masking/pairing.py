"""Which mask belongs to which raster."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, timedelta

from ...core.errors import InpaintError

_CALENDAR_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_./]?)(\d\d)\2(\d\d)(?:(?!\d)|(?=\d{6}(?!\d)))"
)
# Year and day of the year, as in LE70220492002106EDC00 and A2020153.
_ORDINAL_DATE = re.compile(r"(?:L[A-Z]\d{7}|(?<!\d))((?:19|20)\d\d)(\d{3})(?!\d)")


def date_in(name: str) -> date | None:
    """The first date, which in product names is that of the acquisition."""
    for found in _CALENDAR_DATE.finditer(name):
        try:
            return date(int(found[1]), int(found[3]), int(found[4]))
        except ValueError:
            continue
    for found in _ORDINAL_DATE.finditer(name):
        if 1 <= int(found[2]) <= 366:
            return date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
    return None


def _words(name: str) -> set[str]:
    return {word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", name.casefold())}


def pair_masks(rasters: Sequence[str], masks: Sequence[str]) -> list[int | None]:
    """For each raster's name, the position of its mask, or None."""
    if len(masks) == len(rasters):
        return list(range(len(rasters)))
    if len(masks) <= 1:
        return [0 if masks else None] * len(rasters)
    if len(masks) > len(rasters):
        raise _ambiguous("There are more masks than rasters", rasters, masks)
    paired: list[int | None] = [None] * len(rasters)
    for position, mask in enumerate(masks):
        owners = _owners(mask, rasters)
        if not owners:
            raise _ambiguous(
                f'The mask "{mask}" fits no one raster by name or date', rasters, masks
            )
        for owner in owners:
            if paired[owner] is not None:
                raise _ambiguous(f'Several masks fit "{rasters[owner]}"', rasters, masks)
            paired[owner] = position
    return paired


def _owners(mask: str, rasters: Sequence[str]) -> list[int]:
    """The one raster whose telling words the mask repeats, or the band files of the mask's date."""
    day, days = date_in(mask), [date_in(name) for name in rasters]
    possible = [n for n, other in enumerate(days) if day is None or other in (None, day)]
    same_day = [n for n in possible if day and days[n] == day]
    if len(same_day) == 1:
        return same_day
    possible = same_day or possible
    words = [_words(name) for name in rasters]
    common = (
        set.intersection(*(words[n] for n in same_day)) if same_day else set.intersection(*words)
    )
    named = [n for n in possible if words[n] - common and words[n] - common <= _words(mask)]
    named = [n for n in named if not any(words[n] < words[other] for other in named)]
    if named:
        return named if len(named) == 1 else []
    scenes = {re.sub(r"(?i)(?<![a-z])b(and)?[-_ ]?\d+a?", "", rasters[n]) for n in same_day}
    distinct = len({rasters[n] for n in same_day}) == len(same_day)
    return same_day if len(scenes) == 1 and distinct else []


def looks_misordered(rasters: Sequence[str], masks: Sequence[str]) -> bool:
    """Whether masks that pair by position carry the rasters' dates in another order."""
    days, mask_days = [date_in(name) for name in rasters], [date_in(name) for name in masks]
    return (
        len(days) == len(mask_days)
        and None not in days
        and days != mask_days
        and set(days) == set(mask_days)
    )


def _ambiguous(cause: str, rasters: Sequence[str], masks: Sequence[str]) -> InpaintError:
    return InpaintError(
        f"{cause}. Rasters: {', '.join(rasters)}. Masks: {', '.join(masks)}. Give one mask for "
        "each raster in the same order, or put each raster's name or date in its mask's name."
    )
