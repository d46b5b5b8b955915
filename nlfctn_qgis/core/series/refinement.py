"""Refines the filled dates of a window by FCTN on groups of patches with a like history."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..fctn.groups import complete_groups
from ..fctn.matching import find_groups, key_patches, principal_features
from ..gap_kinds import HOLES
from ..methods.adaptive import MATCHED_COMPONENTS
from ..methods.rounds import propose_rounds
from ..options import Options
from ..runtime import Runtime
from ..scene import Tile
from .fill import SeriesFill
from .regression import spread_from_rim

# A group's tensor holds this many neighbouring dates, or fewer if they have many bands.
DATES, MOST_CHANNELS = 6, 48
# Values that are believed less are the group's gaps.
LEAST_BELIEF = 0.4
# Groups gain only within this many pixels of ground that is believed on at least this share.
REACH, LEAST_SUPPORT = 24, 0.2
# The groups' estimate and the start err in different ways, so their mean beats both.
STEP = 0.5


def refine(
    fill: SeriesFill,
    filled: dict[int, np.ndarray],
    wanted: np.ndarray,
    options: Options,
    seed: tuple[int, ...],
    runtime: Runtime,
) -> None:
    """Changes `filled`, the dates' values, where they are `wanted`: (dates, rows, columns)."""
    focus = {date: wanted[date] & _supported(fill.belief.as_witness[date]) for date in filled}
    waiting = {date for date in filled if focus[date].any()}
    usable = np.union1d(fill.witnesses, [*waiting]).astype(int)
    count = int(np.clip(MOST_CHANNELS // len(fill.units), 2, DATES))
    while waiting and min(wanted.shape[1:]) > 8:
        first = min(waiting)
        # The block leans forward, to serve as many waiting dates as it can.
        apart = np.abs(np.arange(len(usable)) - np.searchsorted(usable, first) - (count - 2) / 2)
        block = usable[np.argsort(apart, kind="stable")[:count]].tolist()
        targets = waiting.intersection(block)
        waiting -= targets
        image = np.array([filled.get(d, fill.complete[fill.witnesses == d].sum(0)) for d in block])
        weights = fill.belief.on_own_date[block, None] * fill.known[block]
        worked = np.any([focus[date] for date in targets], 0)
        _refine_block(image, weights, worked, options, (*seed, first), runtime)
        for date in targets:
            filled[date] = image[block.index(date)].copy()


def _supported(belief: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter(belief, 2 * REACH + 1) > LEAST_SUPPORT


def _refine_block(
    image: np.ndarray,
    weights: np.ndarray,
    worked: np.ndarray,
    options: Options,
    seed: tuple[int, ...],
    runtime: Runtime,
) -> None:
    def by_channel(planes: np.ndarray) -> np.ndarray:
        planes = np.broadcast_to(planes, image.shape).reshape(-1, *worked.shape)
        return np.ascontiguousarray(planes.transpose(1, 2, 0))

    believed = weights >= LEAST_BELIEF
    gaps = by_channel(~believed)
    known = np.where(gaps, np.float32(np.nan), by_channel(image))
    for each in propose_rounds([Tile(known, gaps, known)], HOLES, False, options):
        start, matching = by_channel(image), each.matching
        keys = key_patches(worked, matching.patch, matching.stride, each.phase)
        features = principal_features(start, MATCHED_COMPONENTS)
        groups = find_groups(features, gaps, np.ones_like(worked), keys, matching, runtime)
        estimate = complete_groups(start, known, groups, each.solving, (*seed, each.phase), runtime)
        change = (estimate - start).transpose(2, 0, 1).reshape(image.shape)
        change -= spread_from_rim(change, weights * believed, runtime.kernels)
        image += np.float32(STEP) * change * ~believed
