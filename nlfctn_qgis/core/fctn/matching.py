"""Block matching. A patch is named by the flat index of its top-left pixel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime import Runtime

# Value comparisons in one job, few enough for cancelling to be quick.
JOB_WORK = 1_000_000_000
# Each distinct mask costs as much to compare as a channel, so a sample stands for many.
MOST_GAP_PLANES = 12
# The adaptive method matches on this many principal components; twice as many do no better.
MATCHED_COMPONENTS = 6


@dataclass(frozen=True)
class MatchSettings:
    """With the defaults, the distance is Euclidean.

    `overlap_cost` is added for each value that both the key and the candidate lack.
    `distance_cost` is added for each value of a patch at
    the edge of the search window, and falls with the square of the offset.
    """

    patch: int
    members: int
    stride: int
    radius: int
    overlap_cost: float = 0.0
    distance_cost: float = 0.0


def patches_with(pixels: np.ndarray, patch: int) -> np.ndarray:
    """For each place where a patch fits, whether it holds a True pixel."""
    height, width = pixels.shape
    lines = np.logical_or.reduce([pixels[i : height - patch + 1 + i] for i in range(patch)])
    return np.logical_or.reduce([lines[:, i : width - patch + 1 + i] for i in range(patch)])


def key_patches(wanted: np.ndarray, patch: int, stride: int, phase: int = 0) -> np.ndarray:
    """The patches on a grid that hold a wanted pixel. The grid covers every pixel."""
    useful = patches_with(wanted, patch)
    rows, columns = (
        np.unique(np.r_[0, np.arange(phase % stride, size, stride), size - 1])
        for size in useful.shape
    )
    places = rows[:, None].astype(np.int64) * wanted.shape[1] + columns
    return places[useful[np.ix_(rows, columns)]]


def find_groups(
    features: np.ndarray,
    gaps: np.ndarray | None,
    usable: np.ndarray,
    keys: np.ndarray,
    settings: MatchSettings,
    runtime: Runtime,
) -> np.ndarray:
    """Each key and its nearest patches, at every pixel offset within the radius: (keys, members).

    Candidates lie wholly on `usable` pixels. Where there are too few, the key is repeated.
    Put the features that vary most first: they rule candidates out early.
    """
    height, width, channels = features.shape
    patch, padded = settings.patch, width + runtime.kernels.RUN
    planes = np.zeros((channels, height, padded), np.float32)
    planes[:, :, :width] = features.transpose(2, 0, 1)
    gap_planes = np.zeros((0, height, padded), np.float32)
    if gaps is not None:
        gap_planes = np.pad(_overlap_costs(gaps), ((0, 0), (0, 0), (0, padded - width)))
        gap_planes *= settings.overlap_cost
    barred = np.full((height, padded), np.inf, np.float32)
    barred[: height - patch + 1, : width - patch + 1][~patches_with(~usable, patch)] = 0
    values = channels * patch**2
    distance_cost = (
        settings.distance_cost
        * (gaps.shape[2] * patch**2 if gaps is not None else values)
        / settings.radius**2
    )
    window = min(2 * settings.radius + 1, height) * min(2 * settings.radius + 1, width)
    job_size = int(np.clip(JOB_WORK // (values * window), 1, 256))

    def match(first: int) -> np.ndarray:
        some = keys[first : first + job_size]
        some = some // width * padded + some % width
        found = runtime.kernels.match_patches(
            planes,
            gap_planes,
            barred,
            some,
            patch,
            settings.members,
            settings.radius,
            distance_cost,
        )
        return found // padded * width + found % padded

    groups = np.empty((len(keys), settings.members), np.int64)
    jobs = range(0, len(keys), job_size)
    for first, found in zip(jobs, runtime.map(match, jobs)):
        groups[first : first + job_size] = found
        runtime.report(first / len(keys))
    return groups


def _overlap_costs(gaps: np.ndarray) -> np.ndarray:
    """One plane for each distinct mask, or a few that stand for all, times its channels."""
    masks: dict[bytes, list[np.ndarray]] = {}
    for plane in np.ascontiguousarray(gaps.transpose(2, 0, 1)):
        if plane.any():
            masks.setdefault(np.packbits(plane).tobytes(), []).append(plane)
    step = max(1, -(-len(masks) // MOST_GAP_PLANES))
    costs = [same[0] * np.float32(len(same) * step) for same in list(masks.values())[::step]]
    return np.array(costs, np.float32).reshape(-1, *gaps.shape[:2])


def principal_features(image: np.ndarray, count: int | None = None) -> np.ndarray:
    """The channels turned to their principal axes, largest first. Distances do not change."""
    pixels = image.reshape(-1, image.shape[2])
    sample = pixels[:: max(1, len(pixels) // 4096) | 1].astype(np.float64)
    sample -= sample.mean(0)
    axes = np.linalg.eigh(sample.T @ sample)[1][:, ::-1][:, :count]
    return (pixels @ axes.astype(np.float32)).reshape(*image.shape[:2], -1)
