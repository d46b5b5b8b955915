"""Refines the filled dates of a window by FCTN on groups of patches with a like history."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..fctn.groups import complete_groups
from ..fctn.matching import find_groups, key_patches, principal_features
from ..gap_kinds import HOLES
from ..kernels.protocol import Kernels
from ..methods.adaptive import MATCHED_COMPONENTS
from ..methods.rounds import Round, propose_rounds
from ..options import Options
from ..planes import TINY, enlarged
from ..runtime import Runtime
from ..scene import Tile
from .fill import DateFill, SeriesFill
from .regression import spread_from_rim

# A group's tensor holds this many neighbouring dates, or fewer if they have many bands.
DATES, MOST_CHANNELS = 6, 48
# Values that are believed less are the group's gaps.
LEAST_BELIEF = 0.4
# Groups gain only where a share of the ground within about REACH pixels is clear. With more
# witnesses than a group holds, the start has seen more than it does. It must then miss that ground by
# a share of the fine detail, in squares, since low ranks lose some. Each pair is (miss, clear).
REACH, GAINS_IF_SHORT, GAINS_IF_LONG = 16.0, (0.0, 0.1), (2.0, 0.3)
# The fill moves half way to the groups' estimate where its misses are this many times theirs.
HALVING_MISS = 1.5
# At balanced effort: the members and their reach on a large scene, and the sweeps on a small one.
LARGE_MEMBERS, LARGE_RADIUS, SMALL_SWEEPS = 28, 36, 14


def misses_nearby(fill: SeriesFill, date: int, found: DateFill) -> np.ndarray:
    """The start's mean square miss around each pixel, or 0 where groups would not gain."""
    kernels, weights = fill.kernels, fill.belief.as_witness[date] * found.weights.min(0)
    least, least_support = GAINS_IF_SHORT if len(fill.witnesses) <= DATES else GAINS_IF_LONG
    if weights.max() < least_support:
        return np.zeros(weights.shape, np.float16)
    misses, support = _around(found.clean - found.predicted, weights, kernels)
    misses *= support > least_support
    if least:
        detail = found.predicted - kernels.blur(found.predicted, 1)
        misses *= misses > least * _around(detail, np.ones_like(weights), kernels)[0]
    return enlarged(misses.clip(max=1e4).astype(np.float16), 4, weights.shape)


def _around(planes: np.ndarray, weights: np.ndarray, kernels: Kernels) -> tuple[np.ndarray, ...]:
    """The weighted mean square nearby, and the mean weight, for cells of four pixels a side."""
    squares = np.einsum("bij,bij->ij", planes, planes) * weights / np.float32(len(planes))
    cells = kernels.halved(kernels.halved(np.array([squares, weights])))
    sums, support = kernels.blur(cells, REACH / 4)
    return sums / (support + np.float32(0.03)), support


def refine(
    fill: SeriesFill,
    filled: dict[int, np.ndarray],
    misses: dict[int, np.ndarray],
    large: bool,
    options: Options,
    seed: tuple[int, ...],
    runtime: Runtime,
) -> None:
    """Changes `filled`, the dates' values, where they have `misses`. A `large` scene gets fewer
    groups."""
    waiting = {date for date in misses if misses[date].any()}
    usable = np.union1d(fill.witnesses, [*waiting]).astype(int)
    count = int(np.clip(MOST_CHANNELS // len(fill.units), 2, DATES))
    while waiting and min(fill.belief.shape) > 8:
        first = min(waiting)
        # The block leans forward, to serve as many waiting dates as it can.
        apart = np.abs(np.arange(len(usable)) - np.searchsorted(usable, first) - (count - 2) / 2)
        block = usable[np.argsort(apart, kind="stable")[:count]].tolist()
        targets = {place: misses[date] for place, date in enumerate(block) if date in waiting}
        waiting -= set(block)
        image = np.array([filled.get(d, fill.complete[fill.witnesses == d].sum(0)) for d in block])
        weights = fill.belief.on_own_date[block, None] * fill.known[block]
        _refine_block(image, weights, targets, large, options, (*seed, first), runtime)
        for place in targets:
            filled[block[place]] = image[place].copy()


def _sized(usual: Round, large: bool, options: Options) -> Round:
    """Half the usual work on a large scene loses 1 %, and more on a small one gains 3 %."""
    matching, solving = usual.matching, usual.solving
    if options.effort != "balanced" or options.group_size or options.iterations:
        return usual
    if large:
        return replace(
            usual, matching=replace(matching, members=LARGE_MEMBERS, radius=LARGE_RADIUS)
        )
    matching = replace(matching, stride=min(matching.stride, matching.patch))
    return Round(matching, replace(solving, sweeps=SMALL_SWEEPS), usual.phase)


def _refine_block(
    image: np.ndarray,
    weights: np.ndarray,
    targets: dict[int, np.ndarray],
    large: bool,
    options: Options,
    seed: tuple[int, ...],
    runtime: Runtime,
) -> None:
    def by_channel(planes: np.ndarray) -> np.ndarray:
        planes = np.broadcast_to(planes, image.shape).reshape(-1, *worked.shape)
        return np.ascontiguousarray(planes.transpose(1, 2, 0))

    believed, worked, kernels = (
        weights >= LEAST_BELIEF,
        np.any([*targets.values()], 0),
        runtime.kernels,
    )
    gaps = by_channel(~believed)
    known = np.where(gaps, np.float32(np.nan), by_channel(image))
    for proposed in propose_rounds([Tile(known, gaps, known)], HOLES, large, options):
        each = _sized(proposed, large, options)
        start, matching = by_channel(image), each.matching
        keys = key_patches(worked, matching.patch, matching.stride, each.phase)
        features = principal_features(start, MATCHED_COMPONENTS)
        groups = find_groups(features, gaps, np.ones_like(worked), keys, matching, runtime)
        estimate = complete_groups(start, known, groups, each.solving, (*seed, each.phase), runtime)
        changes = (estimate - start).transpose(2, 0, 1).reshape(image.shape)
        for place, misses in targets.items():
            change = np.ascontiguousarray(changes[place])
            seen = weights[place] * believed[place] * (change != 0)
            own = enlarged(_around(change, seen.min(0), kernels)[0], 4, worked.shape)
            change -= spread_from_rim(change, seen, kernels)
            step = misses / (misses + np.float32(HALVING_MISS) * own + TINY)
            image[place] += step * change * ~believed[place]
