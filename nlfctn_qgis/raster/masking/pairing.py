"""Which masks belong to which raster. Dates and scene names outrank position."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from ...core.errors import InpaintError
from ..reading.dates import dates_in
from ..reading.names import band_in, scene_in, words_in

MOST_LISTED = 40


def date_in(name: str) -> date | None:
    moment = dates_in([name])[0]
    return moment.date() if moment else None


def masks_of(rasters: Sequence[str], masks: Sequence[str]) -> list[list[int]]:
    """For each raster's name, the positions of its masks."""
    if len(rasters) == 1 or not masks:
        return [list(range(len(masks))) for _ in rasters]
    names = _Names(rasters, masks)
    owners = [names.owners(position) for position in range(len(masks))]
    if len(masks) == len(rasters) and not all(owners):
        contradicting = [n for n, found in enumerate(owners) if names.contradicts(n, found)]
        if not contradicting:
            return [[position] for position in range(len(masks))]
        raise _ambiguous(
            f'The name of the mask "{masks[contradicting[0]]}" contradicts its place in the list',
            rasters,
            masks,
        )
    if len(masks) == len(rasters) and all(n in found for n, found in enumerate(owners)):
        # Files of one scene, each with a mask of its own.
        return [[position] for position in range(len(masks))]
    if len(masks) == 1 and not names.is_dated(0):
        named = [n for n in owners[0] if words_in(rasters[n]) <= words_in(masks[0])]
        return [[0] * (n in named or not named) for n in range(len(rasters))]
    for mask, found in zip(masks, owners):
        if not found:
            raise _ambiguous(
                f'The mask "{mask}" fits no one raster by name or date', rasters, masks
            )
    return [[m for m, found in enumerate(owners) if n in found] for n in range(len(rasters))]


class _Names:
    def __init__(self, rasters: Sequence[str], masks: Sequence[str]) -> None:
        self.rasters, self.masks = rasters, masks
        moments = dates_in([*rasters, *masks])
        self.moments, self.mask_moments = moments[: len(rasters)], moments[len(rasters) :]
        self.scenes = [scene_in(name) for name in rasters]
        self.bands = [band_in(name) for name in rasters]
        self.by_day: dict[date | None, list[int]] = {}
        for position, moment in enumerate(self.moments):
            self.by_day.setdefault(moment.date() if moment else None, []).append(position)

    def is_dated(self, mask: int) -> bool:
        return self.mask_moments[mask] is not None and any(self.moments)

    def owners(self, mask: int) -> list[int]:
        """The rasters of the one scene that the mask's name points to, if there is one."""
        name, moment = self.masks[mask], self.mask_moments[mask]
        same_day = self.by_day.get(moment.date(), []) if moment else []
        possible = [n for n in same_day if self.moments[n] == moment] or same_day
        if not possible:
            possible = self.by_day.get(None, []) if moment else list(range(len(self.rasters)))
        scenes, band = {self.scenes[n] for n in possible}, band_in(name)
        if len(scenes) > 1 or (scenes and not same_day and len(set(self.scenes)) > 1):
            among = scenes if same_day else set(self.scenes)
            common = frozenset.intersection(*among)
            named = [s for s in scenes if s - common and s - common <= scene_in(name)]
            named = [s for s in named if not any(s < other for other in named)]
            possible = [n for n in possible if [self.scenes[n]] == named]
        elif not same_day and band not in {self.bands[n] for n in possible} - {""}:
            return []
        possible = [n for n in possible if band and self.bands[n] == band] or possible
        files = {(self.bands[n], self.rasters[n]) for n in possible}
        one_date = len({self.moments[n] for n in possible}) == 1
        return possible if len(files) == len(possible) and one_date else []

    def contradicts(self, mask: int, owners: list[int]) -> bool:
        """Whether its name speaks against the raster in its own place. Bare numbers say too little."""
        own, other = self.mask_moments[mask], self.moments[mask]
        if own and other:
            return own.date() != other.date()
        if not owners or mask in owners:
            return False
        telling = self.scenes[owners[0]] - self.scenes[mask]
        return bool(own) or not all(word.isdigit() for word in telling)


def pair_masks(rasters: Sequence[str], masks: Sequence[str]) -> list[int | None]:
    """As `masks_of`, for callers that take one mask for each raster: its position, or None."""
    paired = masks_of(rasters, masks)
    for raster, found in zip(rasters, paired):
        if len(found) > 1:
            raise _ambiguous(f'Several masks fit "{raster}"', rasters, masks)
    return [found[0] if found else None for found in paired]


def looks_misordered(rasters: Sequence[str], masks: Sequence[str]) -> bool:
    """Whether as many masks as rasters pair in another order than the one given."""
    in_order = [[position] for position in range(len(masks))]
    return len(rasters) == len(masks) and masks_of(rasters, masks) != in_order


def _ambiguous(cause: str, rasters: Sequence[str], masks: Sequence[str]) -> InpaintError:
    def listed(names: Sequence[str]) -> str:
        return ", ".join(names[:MOST_LISTED]) + ", ..." * (len(names) > MOST_LISTED)

    return InpaintError(
        f"{cause}. Rasters: {listed(rasters)}. Masks: {listed(masks)}. Put its raster's date or "
        "name in each mask's name; or take the dates out, and give one mask for all or one for "
        "each raster in the same order."
    )
