"""Refines the filled dates of a window by FCTN on groups of patches with a like history."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..fctn.gap_kinds import HOLES
from ..fctn.gaussian import condition_groups, propose_steps
from ..fctn.groups import complete_groups
from ..fctn.matching import MATCHED_COMPONENTS, find_groups, key_patches, principal_features
from ..fctn.rounds import Round, propose_rounds
from ..kernels.protocol import Kernels
from ..options import Options
from ..planes import TINY, enlarged
from ..runtime import Runtime
from ..scene import Tile
from .fill import DateFill, SeriesFill
from .regression import spread_from_rim

# A group's tensor holds this many neighbouring dates, or fewer if they have many bands. With more
# reference dates than that, the estimate has seen more than a group does, and groups gain nothing.
DATES, MOST_CHANNELS = 6, 48
# Values that weigh less are the group's gaps.
LEAST_WEIGHT = 0.4
# Groups gain only where this share of the ground within about REACH pixels is clear.
REACH, LEAST_SUPPORT = 16.0, 0.1
# The fill moves half way to the groups' estimate where its residuals are this many times theirs.
HALVING_RATIO = 1.5
# At balanced effort: the members and their reach on a large scene, and the sweeps on a small one.
LARGE_MEMBERS, LARGE_RADIUS, SMALL_SWEEPS = 28, 36, 14


def residuals_nearby(fill: SeriesFill, date: int, found: DateFill) -> np.ndarray:
    """The estimate's mean square residual around each pixel, or 0 where groups would not gain."""
    kernels, weights = fill.kernels, fill.weights.as_reference[date] * found.weights.min(0)
    residuals, support = _around(found.clean - found.predicted, weights, kernels)
    residuals *= support > LEAST_SUPPORT
    return enlarged(residuals.clip(max=1e4).astype(np.float16), 4, weights.shape)


def _around(planes: np.ndarray, weights: np.ndarray, kernels: Kernels) -> tuple[np.ndarray, ...]:
    """The weighted mean square nearby, and the mean weight, for cells of four pixels a side."""
    squares = np.einsum("bij,bij->ij", planes, planes) * weights / np.float32(len(planes))
    cells = kernels.halved(kernels.halved(np.array([squares, weights])))
    sums, support = kernels.blur(cells, REACH / 4)
    return sums / (support + np.float32(0.03)), support


def refine(
    fill: SeriesFill,
    filled: dict[int, np.ndarray],
    residuals: dict[int, np.ndarray],
    large: bool,
    options: Options,
    seed: tuple[int, ...],
    runtime: Runtime,
) -> bool:
    """Changes `filled`, the dates' values, where they have `residuals`. A `large` scene gets fewer
    groups. Returns whether any were solved."""
    waiting = {date for date in residuals if residuals[date].any()}
    usable = np.union1d(fill.references, [*waiting]).astype(int)
    count = int(np.clip(MOST_CHANNELS // len(fill.units), 2, DATES))
    grouped = bool(waiting) and min(fill.weights.shape) > 8
    while waiting and grouped:
        first = min(waiting)
        # The stack leans forward, to serve as many waiting dates as it can.
        apart = np.abs(np.arange(len(usable)) - np.searchsorted(usable, first) - (count - 2) / 2)
        stack = usable[np.argsort(apart, kind="stable")[:count]].tolist()
        targets = {place: residuals[date] for place, date in enumerate(stack) if date in waiting}
        waiting -= set(stack)
        image = np.array([filled.get(d, fill.complete[fill.references == d].sum(0)) for d in stack])
        weights = fill.weights.on_own_date[stack, None] * fill.known[stack]
        _refine_stack(image, weights, targets, large, options, (*seed, first), runtime)
        for place in targets:
            filled[stack[place]] = image[place].copy()
    return grouped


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


def _refine_stack(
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

    clear, worked, kernels = (
        weights >= LEAST_WEIGHT,
        np.any([*targets.values()], 0),
        runtime.kernels,
    )
    gaps = by_channel(~clear)
    known = np.where(gaps, np.float32(np.nan), by_channel(image))
    for proposed in propose_rounds([Tile(known, gaps, known)], HOLES, large, options):
        each = _sized(proposed, large, options)
        start, matching = by_channel(image), each.matching
        keys = key_patches(worked, matching.patch, matching.stride, each.phase)
        features = principal_features(start, MATCHED_COMPONENTS)
        groups = find_groups(features, gaps, np.ones_like(worked), keys, matching, runtime)
        estimate = complete_groups(start, known, groups, each.solving, (*seed, each.phase), runtime)
        changes = (estimate - start).transpose(2, 0, 1).reshape(image.shape)
        for place, residuals in targets.items():
            change = np.ascontiguousarray(changes[place])
            seen = weights[place] * clear[place] * (change != 0)
            own = enlarged(_around(change, seen.min(0), kernels)[0], 4, worked.shape)
            change -= spread_from_rim(change, seen, kernels)
            step = residuals / (residuals + np.float32(HALVING_RATIO) * own + TINY)
            image[place] += step * change * ~clear[place]
    for gaussian in propose_steps([Tile(known, gaps, known)], HOLES, large, options):
        start = by_channel(image)
        estimate = condition_groups(start, known, worked, np.ones_like(worked), gaussian, runtime)
        changes = (estimate - start).transpose(2, 0, 1).reshape(image.shape)
        for place, residuals in targets.items():
            image[place] += changes[place] * (residuals > 0)
