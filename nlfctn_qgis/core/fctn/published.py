"""Algorithm 1 of the paper, with the authors' settings where they are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.plan import plan_sweep
from ..options import Options, parameter_count, ranks_for_order, require_memory
from ..runtime import Runtime
from ..scene import Tile
from .global_fit import GlobalSettings, complete_tensor
from .groups import GroupSettings, complete_groups
from .matching import (
    MatchSettings,
    find_groups,
    key_patches,
    patches_with,
    principal_features,
)

# The authors' values for multispectral images.
PATCH, MEMBERS = 6, 30
# The whole image at the authors' size; on larger ones, cost then grows with the area alone.
SEARCH_RADIUS = 256
# Stage A's ranks grow until it has this many parameters for each known value, as the authors' has.
PARAMETERS_PER_KNOWN = 0.27
# By tensor order. Order 4 of the groups is the authors'.
GLOBAL_RANK_CAPS = {2: (20,), 3: (12, 7, 7), 4: (12, 2, 3, 2, 3, 2)}
GROUP_RANKS = {3: (3, 3, 3), 4: (6, 2, 4, 2, 4, 2), 5: (3, 2, 2, 3, 2, 2, 3, 2, 2, 2)}


def spectral_modes(bands: int, dates: int) -> dict[str, int]:
    """A mode of size 1 is left out of the network."""
    return {name: size for name, size in (("band", bands), ("date", dates)) if size > 1}


def _capped(ranks: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    pairs = [(a, b) for j, a in enumerate(shape) for b in shape[j + 1 :]]
    return tuple(min(rank, *pair) for rank, pair in zip(ranks, pairs))


def global_stage(
    known: np.ndarray,
    modes: dict[str, int],
    options: Options,
    sweeps: int,
    seed: tuple[int, ...],
    runtime: Runtime,
) -> np.ndarray:
    """Stage A on (rows, columns, channels), for values in about [0, 1]."""
    shape = (*known.shape[:2], *modes.values())
    ranks = ranks_for_order(options.global_ranks, ["row", "column", *modes], "global ranks")
    if ranks is None:
        budget = PARAMETERS_PER_KNOWN * np.count_nonzero(~np.isnan(known))
        caps = _capped(GLOBAL_RANK_CAPS[len(shape)], shape)
        ladder = [tuple(min(cap, level) for cap in caps) for level in range(1, max(caps) + 1)]
        ranks = max(
            [ladder[0]] + [step for step in ladder if parameter_count(shape, step) <= budget]
        )
    require_memory(4 * plan_sweep(shape, ranks).arena_size, options, f"The global ranks {ranks}")
    settings = GlobalSettings(ranks, sweeps=sweeps)
    if options.method == "global":
        settings = GlobalSettings(ranks, options.rho or settings.rho, options.iterations or sweeps)
    result = complete_tensor(known.reshape(shape), settings, np.random.default_rng(seed), runtime)
    return np.nan_to_num(result.reshape(known.shape), posinf=0, neginf=0)


def require_group_memory(settings: GroupSettings, members: int, options: Options) -> None:
    plan = settings.plan(members)
    require_memory(
        4 * 16 * (plan.arena_size + 6 * plan.data.size),
        options,
        f"Groups of {members} patches of size {settings.patch} with ranks {settings.ranks}",
    )


@dataclass(frozen=True)
class PublishedMethod:
    """Stage A, then stage B unless the method is `global`."""

    bands: int
    dates: int
    options: Options

    def group_settings(self, patch: int) -> tuple[GroupSettings, int]:
        options, modes = self.options, spectral_modes(self.bands, self.dates)
        members, shape = options.group_size or MEMBERS, (patch, patch, *modes.values())
        names = ["row", "column", *modes, "member"]
        ranks = ranks_for_order(options.group_ranks, names, "group ranks")
        ranks = ranks or _capped(GROUP_RANKS[len(names)], (*shape, members))
        settings = GroupSettings(
            patch, shape, ranks, options.iterations or 100, options.rho or 0.01
        )
        require_group_memory(settings, members, options)
        return settings, members

    def describe(self) -> list[str]:
        if self.options.method == "global":
            return ["global FCTN with growing ranks"]
        settings, members = self.group_settings(self.options.patch_size or PATCH)
        return ["global FCTN with growing ranks", settings.describe(members)]

    def restore(
        self, tile: Tile, seed: tuple[int, ...], runtime: Runtime
    ) -> tuple[np.ndarray, np.ndarray]:
        """The result, and stage A's."""
        known, modes = tile.known, spectral_modes(self.bands, self.dates)
        alone = self.options.method == "global"
        first = global_stage(
            known, modes, self.options, 1000, seed, runtime.part(0, 1 if alone else 0.4)
        )
        if tile.anchors is not None:
            # A low-rank fit leaves 0 in a channel that the tile never saw.
            first = np.where(np.isnan(known).all((0, 1)), tile.trend, first)
        if alone:
            return first, first
        return self.nonlocal_stage(tile, first, seed, runtime.part(0.4, 1)), first

    def nonlocal_stage(
        self, tile: Tile, start: np.ndarray, seed: tuple[int, ...], runtime: Runtime
    ) -> np.ndarray:
        patch = min(self.options.patch_size or PATCH, *start.shape[:2])
        settings, members = self.group_settings(patch)
        matching = MatchSettings(patch, members, max(1, patch - 1), SEARCH_RADIUS)
        domain = tile.domain
        keys = key_patches(domain, patch, matching.stride)
        features = principal_features(start)
        groups = find_groups(features, None, domain, keys, matching, runtime.part(0, 0.1))
        has_gap = patches_with(tile.worked, patch)
        groups = groups[has_gap[np.divmod(groups, start.shape[1])].any(1)]
        result = complete_groups(start, tile.known, groups, settings, seed, runtime.part(0.1, 1))
        return np.where(np.isnan(tile.known), result, tile.known)
