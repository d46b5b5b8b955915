"""The rounds of stage B that the adaptive method tries, sized from the data and the effort."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..options import Options, parameter_count, ranks_for_order
from ..scene import Tile
from .gap_kinds import SCATTERED, GapKind
from .groups import GroupSettings
from .matching import MatchSettings
from .published import require_group_memory

# (pixel-channel, pixel-member, channel-member), from the simplest model up.
RANK_LADDER = (
    (1, 2, 1), (2, 2, 1), (2, 2, 2), (2, 3, 2), (2, 4, 2), (3, 4, 2), (3, 4, 3),
    (3, 5, 3), (4, 6, 3), (4, 7, 4), (5, 7, 4), (6, 8, 5),
)  # fmt: skip
# For scattered gaps: the parameters for each known value that the groups get, round by round.
GROWTH = {
    "fast": (0.35,),
    "balanced": (0.3, 0.6),
    "best": (0.3, 0.3, 0.4, 0.5, 0.65, 0.8),
}
SCATTERED_PATCH, SCATTERED_MEMBERS, SCATTERED_RADIUS = 6, 32, 32
SCATTERED_SWEEPS = {"fast": 10, "balanced": 18, "best": 20}
# For holes: (extra patch size, members, search radius, sweeps), round by round.
SCHEDULE = {
    "fast": ((1, 24, 24, 6),),
    "balanced": ((1, 56, 56, 6), (0, 56, 56, 7)),
    "best": ((1, 96, 64, 16), (0, 64, 64, 16), (2, 96, 64, 16), (0, 96, 64, 16)),
}
# Pixels left between key patches where holes are guided, on a small scene and on a large one. Other
# groups' members cover them, so each saves a third of the groups for under 1 % of the accuracy.
KEY_SPACING = {"fast": (1, 2), "balanced": (1, 4), "best": (0, 0)}
# Further sweeps on a small scene, where they cost a fraction of a second and gain about 1 %.
SMALL_SCENE_SWEEPS = {"fast": 0, "balanced": 1, "best": 0}
# Holes are guided if other channels show this share of the values at their pixels.
LEAST_GUIDANCE = 0.2
# For holes, the best on the real cases: the groups' ridge and relaxation, and what matching adds
# for a gap that a candidate shares with its key, and for its distance.
HOLE_RIDGE, HOLE_RELAXATION = 0.05, 1.85
OVERLAP_COST, DISTANCE_COST = 0.1, 0.02


@dataclass(frozen=True)
class Round:
    matching: MatchSettings
    solving: GroupSettings
    phase: int


def _hole_ranks(channels: int, effort: str) -> tuple[int, ...]:
    if channels <= 3:
        return 2, 4, 3
    if effort == "fast":
        return 3, 3, 4
    return (3 + (effort == "best"), 4, 6) if channels > 8 else (3, 4, 4)


def propose_rounds(
    tiles: Sequence[Tile], kind: GapKind, large: bool, options: Options
) -> list[Round]:
    rounds = list(
        _scattered_rounds(tiles, options)
        if kind is SCATTERED
        else _hole_rounds(tiles, large, options)
    )
    for each in rounds:
        require_group_memory(each.solving, each.matching.members, options)
    return rounds


def are_guided(tiles: Sequence[Tile]) -> bool:
    at_gaps = np.concatenate([~np.isnan(tile.known[tile.wanted.any(2)]) for tile in tiles])
    return bool(not at_gaps.size or at_gaps.mean() > LEAST_GUIDANCE)


def is_hurried(large: bool, options: Options) -> bool:
    """Then holes get no groups, which would double the time to lower the error by 1 to 5 %."""
    asked = options.patch_size or options.group_size or options.group_ranks
    return large and options.effort == "fast" and not asked


def _hole_rounds(tiles: Sequence[Tile], large: bool, options: Options) -> Iterator[Round]:
    if is_hurried(large, options):
        return
    channels = tiles[0].known.shape[2]
    guided, extra_sweeps = are_guided(tiles), 0 if large else SMALL_SCENE_SWEEPS[options.effort]
    # On a large scene, a second round would add half of the time to gain under 1 %.
    schedule = SCHEDULE[options.effort][: 1 if large and options.effort == "balanced" else None]
    for number, (extra, members, radius, sweeps) in enumerate(schedule):
        # With no channel to guide it, a patch must reach across to known pixels.
        patch = 3 + extra if guided else (6 if channels > 1 else 8) + 2 * min(extra, 1)
        solving = _settings(tiles[0], patch, sweeps + extra_sweeps, options)
        ranks = solving.ranks or _hole_ranks(channels, options.effort)
        solving = replace(
            solving, ranks=ranks, ridge=HOLE_RIDGE, centre=True, relaxation=HOLE_RELAXATION
        )
        stride = _stride(solving.patch, options)
        stride = stride if solving.patch < 6 or options.effort == "fast" else solving.patch // 2
        stride += KEY_SPACING[options.effort][large] * guided
        members = options.group_size or members
        matching = MatchSettings(
            solving.patch, members, stride, radius, OVERLAP_COST, DISTANCE_COST
        )
        yield Round(matching, solving, 2 * number)


def _scattered_rounds(tiles: Sequence[Tile], options: Options) -> Iterator[Round]:
    seen = float(np.mean([(~np.isnan(tile.known[tile.domain])).mean() for tile in tiles]))
    members, last = options.group_size or SCATTERED_MEMBERS, None
    for number, growth in enumerate(GROWTH[options.effort]):
        solving = _settings(tiles[0], SCATTERED_PATCH, SCATTERED_SWEEPS[options.effort], options)
        shape = (*solving.modes, members)
        budget = growth * (seen * math.prod(shape)) + 200
        fitting = [ranks for ranks in RANK_LADDER if parameter_count(shape, ranks) <= budget]
        # The fewer values are known, the farther each must pull the fit.
        relaxation = float(np.clip(0.75 + 0.25 / max(seen, 0.01), 1.5, 6))
        ranks = solving.ranks or max([RANK_LADDER[0], *fitting])
        solving = replace(solving, ranks=ranks, relaxation=relaxation)
        # A round that repeats the last one's model adds little.
        if solving != last or options.effort == "best":
            stride = _stride(solving.patch, options)
            matching = MatchSettings(solving.patch, members, stride, SCATTERED_RADIUS)
            yield Round(matching, solving, 2 * number)
        last = solving


def _settings(tile: Tile, patch: int, sweeps: int, options: Options) -> GroupSettings:
    """With the user's choices in place of ours. The ranks are empty unless the user gave them."""
    channels, sweeps = tile.known.shape[2], options.iterations or sweeps
    patch = min(options.patch_size or patch, *tile.known.shape[:2])
    modes = (patch**2, channels) if channels > 1 else (patch, patch)
    names = ["pixel", "channel", "member"] if channels > 1 else ["row", "column", "member"]
    ranks = ranks_for_order(options.group_ranks, names, "group ranks") or ()
    rho = options.rho or GroupSettings.rho
    return GroupSettings(
        patch, modes, ranks, sweeps, rho, rescale=True, settling=min(2, sweeps - 1)
    )


def _stride(patch: int, options: Options) -> int:
    return patch if patch < 5 or options.effort == "fast" else patch - 1
