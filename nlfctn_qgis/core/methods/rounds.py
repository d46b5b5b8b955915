"""The rounds of stage B that the adaptive method tries, sized from the data and the effort."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..fctn.groups import GroupSettings
from ..fctn.matching import MatchSettings
from ..options import Options, parameter_count, ranks_for_order
from ..scene import Tile
from .published import require_group_memory

# (pixel-channel, pixel-member, channel-member), from the simplest model up.
RANK_LADDER = (
    (1, 2, 1), (2, 2, 1), (2, 2, 2), (2, 3, 2), (2, 4, 2), (3, 4, 2), (3, 4, 3),
    (3, 5, 3), (4, 6, 3), (4, 7, 4), (5, 7, 4), (6, 8, 5),
)  # fmt: skip
# For scattered gaps: the parameters for each known value that the groups get, round by round.
GROWTH = {
    "fast": (0.35,),
    "balanced": (0.3, 0.4, 0.5, 0.65),
    "best": (0.3, 0.3, 0.4, 0.5, 0.5, 0.65, 0.65, 0.8, 0.8, 0.65),
}
SCATTERED_SWEEPS = {"fast": 10, "balanced": 18, "best": 20}
# For holes: (extra patch size, members, search radius, sweeps), round by round.
SCHEDULE = {
    "fast": ((2, 16, 16, 5),),
    "balanced": ((1, 56, 56, 8), (0, 56, 56, 10)),
    "best": ((1, 96, 64, 16), (0, 64, 64, 16), (2, 96, 64, 16), (0, 96, 64, 16)),
}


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
    return (4, 4, 6) if channels > 8 else (3, 4, 4)


def propose_rounds(tiles: Sequence[Tile], scattered: bool, options: Options) -> list[Round]:
    channels, smallest = tiles[0].known.shape[2], min(tiles[0].known.shape[:2])
    at_gaps = np.concatenate([~np.isnan(tile.known[tile.wanted.any(2)]) for tile in tiles])
    seen = float(at_gaps.mean()) if at_gaps.size else 1.0
    if scattered:
        seen = float(np.mean([(~np.isnan(tile.known[tile.domain])).mean() for tile in tiles]))
    rounds: list[Round] = []
    for number in range(len((GROWTH if scattered else SCHEDULE)[options.effort])):
        if scattered:
            patch, members, radius, sweeps = 6, 32, 32, SCATTERED_SWEEPS[options.effort]
        else:
            extra, members, radius, sweeps = SCHEDULE[options.effort][number]
            # With no channel to guide it, a patch must reach across to known pixels.
            patch = 3 + extra if seen > 0.2 else (6 if channels > 1 else 8) + 2 * min(extra, 1)
        patch = min(options.patch_size or patch, smallest)
        members = options.group_size or members
        modes = (patch**2, channels) if channels > 1 else (patch, patch)
        names = ["pixel", "channel", "member"] if channels > 1 else ["row", "column", "member"]
        ranks = ranks_for_order(options.group_ranks, names, "group ranks")
        if ranks is None and scattered:
            shape, known = (*modes, members), seen * patch**2 * channels * members
            budget = GROWTH[options.effort][number] * known + 200
            ranks = max(
                [RANK_LADDER[0]] + [r for r in RANK_LADDER if parameter_count(shape, r) <= budget]
            )
        ranks = ranks or _hole_ranks(channels, options.effort)
        solving = GroupSettings(
            patch, modes, ranks, options.iterations or sweeps, options.rho or 0.01,
            ridge=0.0 if scattered else 0.05,
            rescale=True,
            centre=not scattered,
            settling=min(2, (options.iterations or sweeps) - 1),
            relaxation=float(np.clip(0.75 + 0.25 / max(seen, 0.01), 1.5, 6)) if scattered else 1.6,
        )  # fmt: skip
        require_group_memory(solving, members, options)
        # A round that repeats the last one's model adds little.
        if scattered and options.effort != "best" and rounds and rounds[-1].solving == solving:
            continue
        stride = patch if patch < 5 or options.effort == "fast" else patch - 1
        if scattered:
            matching = MatchSettings(patch, members, stride, radius)
        else:
            stride = stride if patch < 6 or options.effort == "fast" else patch // 2
            matching = MatchSettings(patch, members, stride, radius, 0.3, 0.02)
        rounds.append(Round(matching, solving, 2 * number))
    return rounds
