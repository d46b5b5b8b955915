"""After FCTN, a patch's gaps take their conditional mean under a Gaussian of its nonlocal group.

A low rank drops the last of the detail, and the group's full covariance brings it back.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..kernels.protocol import Kernels
from ..options import Options
from ..runtime import Runtime
from ..scene import Tile
from .gap_kinds import SCATTERED, GapKind
from .groups import JOB_SIZE
from .matching import (
    MATCHED_COMPONENTS,
    MatchSettings,
    find_groups,
    key_patches,
    principal_features,
)

# A group's covariance gets a share of all groups' mean one, from this many, and this share of white
# noise. They stand in for the variance that the members' own filled values lack.
POOLED_GROUPS, NOISE_SHARE = 200, 1e-3
# A member's weight falls with its distance, to which this share of the mean one is added.
NEAREST, OWN_WEIGHT = 0.2, 0.7
# The most values in a patch, and the fewest of those that must be known.
MOST_VALUES, FEWEST_KNOWN = 512, 12
SCATTERED_STEPS = {"fast": 2, "balanced": 8, "best": 12}
HOLE_STEPS = {"fast": 0, "balanced": 1, "best": 2}


@dataclass(frozen=True)
class GaussianStep:
    """All of a group's members make its Gaussian, and the nearest so many are `filled`."""

    matching: MatchSettings
    filled: int
    pooled_share: float
    phase: int
    # In a hole, the most alike members are those that share its guesses.
    by_likeness: bool = True

    def describe(self) -> str:
        side = self.matching.patch
        return f"Gaussians of {self.matching.members} patches of {side}x{side}"


def propose_steps(
    tiles: Sequence[Tile], kind: GapKind, large: bool, options: Options
) -> Iterator[GaussianStep]:
    """Two sizes of patch take turns, so that a step does not only confirm the one before. In holes
    a patch must reach across to known pixels. A large scene has no time for them."""
    channels, smallest = tiles[0].known.shape[2], min(min(t.known.shape[:2]) for t in tiles)
    known = channels * np.mean([(~np.isnan(tile.known[tile.domain])).mean() for tile in tiles])
    if kind is SCATTERED:
        count, largest, most_known = SCATTERED_STEPS[options.effort], 6, 64
    else:
        count = HOLE_STEPS[options.effort] * (not large or options.effort == "best")
        largest, most_known = 9, 128
    sides = [
        side
        for side in range(min(largest, smallest // 4), 1, -1)
        if side**2 * channels <= MOST_VALUES and side**2 * known <= most_known
    ]
    sides = sides[:1] + [side for side in sides[1:2] if side**2 * known >= FEWEST_KNOWN]
    # The larger size is the more exact, so it comes last.
    for phase, side in enumerate((sides * count)[:count][::-1]):
        if kind is SCATTERED:
            members, stride = 96 if side < 4 else 144, side + 1 + (side > 3)
            yield GaussianStep(MatchSettings(side, members, stride, 64), members // 3, 0.02, phase)
        else:
            matching = MatchSettings(side, 128, min(side, 3), 24)
            yield GaussianStep(matching, 16, 0.4, phase, by_likeness=False)


def _deviations(
    image: np.ndarray, group: np.ndarray, side: int, kernels: Kernels
) -> tuple[np.ndarray, ...]:
    """The members less their mean and over their size, with that mean."""
    members = kernels.cut_groups(image, group[None], side).reshape(len(group), -1)
    return members, kernels.standardise_members(members)


def _member_weights(
    features: np.ndarray, groups: np.ndarray, step: GaussianStep, kernels: Kernels
) -> np.ndarray:
    """How much each member counts in the covariance of each filled one: (groups, filled, members)."""
    if not step.by_likeness:
        others = 1 - np.eye(step.filled, groups.shape[1], dtype=np.float32)
        return np.tile(others, (len(groups), 1, 1))
    members = np.array([_deviations(features, g, step.matching.patch, kernels)[0] for g in groups])
    squares, own = np.einsum("gij,gij->gi", members, members), np.arange(step.filled)
    distances = np.array([kernels.projected(-2 * each[own], each.T) for each in members])
    distances += squares[:, None] + squares[:, own, None]
    distances += NEAREST * distances.mean(2, keepdims=True) + np.float32(1e-6)
    weights = 1 / (distances * np.sqrt(distances))
    # A patch's own filled values would only confirm themselves.
    weights[:, own, own] = 0
    weights /= weights.mean(2, keepdims=True)
    weights[:, own, own] = OWN_WEIGHT
    return weights


def condition_groups(
    image: np.ndarray,
    known: np.ndarray,
    wanted: np.ndarray,
    usable: np.ndarray,
    step: GaussianStep,
    runtime: Runtime,
) -> np.ndarray:
    """The mean of the groups' estimates of each value; `image` where there is none. Both images are
    float32 (rows, columns, channels), and `known` is NaN at the gaps. The flags are by pixel."""
    kernels, matching, side = runtime.kernels, step.matching, step.matching.patch
    keys = key_patches(wanted, side, matching.stride, step.phase)
    if not len(keys):
        return image.copy()
    features = principal_features(image, MATCHED_COMPONENTS)
    groups = find_groups(features, None, usable, keys, matching, runtime.part(0, 0.2))
    sampled = groups[:: 1 + len(groups) // POOLED_GROUPS, ::8].copy()
    rows = np.concatenate([_deviations(image, group, side, kernels)[0] for group in sampled])
    prior = kernels.projected(rows.T * np.float32(step.pooled_share / len(sampled)), rows)
    prior += NOISE_SHARE * np.eye(len(prior), dtype=np.float32)
    nearest = groups[:, : step.filled].copy()

    def solve_job(first: int) -> np.ndarray:
        some = np.s_[first : first + JOB_SIZE]
        estimates = kernels.cut_groups(known, nearest[some], side)
        every = estimates.reshape(len(estimates), -1, len(prior))
        shares = _member_weights(features, groups[some], step, kernels)
        for group, patches, weights in zip(groups[some], every, shares):
            members, mean = _deviations(image, group, side, kernels)
            patches -= mean
            np.add(kernels.conditional_means(members, weights, prior, patches), mean, out=patches)
        return estimates

    sums, counts = np.zeros_like(image), np.zeros(image.shape[:2], np.float32)
    jobs = range(0, len(groups), JOB_SIZE)
    for first, estimates in zip(jobs, runtime.map(solve_job, jobs)):
        sound = np.isfinite(estimates).all(1)
        kernels.add_groups(sums, counts, nearest[first : first + JOB_SIZE], side, estimates, sound)
        runtime.report(0.2 + 0.8 * first / len(groups))
    sums /= np.maximum(counts, 1)[..., None]
    return np.where(np.isnan(known) & (counts > 0)[..., None], sums, image)
