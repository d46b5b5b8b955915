"""The expected error of each filled value, learnt from the errors at hidden values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...kernels.protocol import Kernels
from ...planes import dilated
from ...scene import Tile, any_channel, any_pixel
from ..start.covariance import Covariances
from ..start.guided import squared_steps
from ..start.patterns import as_field, as_mixer, conditional_variances, mixed
from .holdout import Fold

LEVEL, SLOPE, DEPTH, RAMP = 0, 1, 2, -1
# The exponents that hold before any evidence, for the features of `describe_gaps`, and how many
# hidden values that belief is worth.
PRESUMED = np.array([0.5, 0.5, 0.5, 0.2, 0.2, 0.2, 0.2, 0.2])
PRESUMPTION = 100.0
# Errors count as at most this many times the expected one, or one odd field would set them all.
LARGEST_SURPRISE = 3.2
# However deep, the variance stays under this many times what the other channels leave.
CEILING = 4.0
# Plenty for eight exponents and an offset for each channel.
MOST_TRAINING_VALUES = 100_000
# How oddly a channel behaves is taken from every so many pixels, over a square this wide.
ODDNESS_STEP, ODDNESS_REACH = 3, 33
# Beyond this many pixels from a known value, the depth comes from the scene's overview.
LOCAL_DEPTH = 32
# A fill whose squared slope is this many times the usual one around it hides a step, such as a wall,
# whose place is uncertain by so many pixels. Hidden values seldom lie along walls, as real voids do.
STEEP, STEP_PLACE = 8.0, 2.5


def gap_depths(tile: Tile) -> np.ndarray:
    """Each unknown value's distance to a known one of its channel, in pixels."""
    planes = np.ascontiguousarray(np.isnan(tile.known).transpose(2, 0, 1))
    depths, cache = np.zeros(planes.shape, np.float32), {}
    for channel in np.flatnonzero(any_pixel(tile.wanted)):
        plane = planes[channel]
        key = np.packbits(plane).tobytes()
        if key not in cache:
            cache[key] = max(plane.shape) if plane.all() else ndimage.distance_transform_cdt(plane)
        depths[channel] = cache[key]
    depths = depths.transpose(1, 2, 0)
    if tile.depth is None:
        return depths
    return np.where(depths < LOCAL_DEPTH, depths, np.maximum(tile.depth, LOCAL_DEPTH))


def describe_gaps(
    tile: Tile,
    result: tuple[np.ndarray, np.ndarray],
    where: np.ndarray,
    covariances: Covariances,
    kernels: Kernels,
) -> tuple[np.ndarray, np.ndarray]:
    """Each value's channel, and the logarithms of what its error depends on: (features, values).

    They are: the variance that the pixel's other channels leave, in value and in slope; the depth
    in the gap; the texture of the fill, close by and farther off; the texture of the known
    pixels around; how far the stages moved the fill from its start; and how oddly the channel
    behaves nearby, given the others. The last row is the least variance that a `RAMP` leaves.
    """
    image, start = result
    missing, pixels = np.isnan(tile.known), any_channel(where)
    number, channel = np.nonzero(where[pixels])
    precisions = [np.linalg.inv(covariances.usual_level), np.linalg.inv(covariances.slope)]
    pattern, variances = conditional_variances(missing[pixels], precisions, kernels)
    cell = pattern[number] * where.shape[2] + channel
    features = np.empty((len(PRESUMED) + 1, len(channel)), np.float32)
    features[LEVEL], features[SLOPE] = (np.log(table).ravel()[cell] for table in variances)
    features[DEPTH] = np.log(gap_depths(tile)[where])

    count = image.shape[2]
    texture = squared_steps(image, np.diag(1 / np.diag(covariances.slope)), kernels).sum(0) / (
        2 * count
    )
    inside = (~dilated(~tile.domain, 1)).astype(np.float32)
    lacking = np.einsum("ijk->ij", missing.view(np.uint8), dtype=np.float32)
    seen = inside * (count - lacking) / count
    moved = image - start
    moved = np.einsum("ijk,ijk->ij", moved, moved) / np.maximum(lacking, 1)
    unknown, floor = (lacking > 0).astype(np.float32), 1e-3 * np.diag(covariances.slope).mean()
    rows, columns = np.nonzero(pixels)
    # Wide means are smooth enough to be taken on cells.
    cells = kernels.halved(np.array([texture * inside, inside, texture * seen, seen]))
    near = kernels.box_mean(np.array([texture * inside, inside, moved * unknown, unknown]))[
        :, rows, columns
    ]
    wider, widest = (
        kernels.blur(pair, sigma)[:, rows // 2, columns // 2]
        for pair, sigma in ((cells[:2], 1.2), (cells[2:], 3.6))
    )
    means = (near[:2], 0.01), (wider, 0.01), (widest, 0.01), (near[2:], floor)
    for row, ((sums, weights), least) in enumerate(means, DEPTH + 1):
        features[row] = np.log((sums + 1e-3) / (weights + 1e-3) + least)[number]
    some = np.s_[::ODDNESS_STEP, ::ODDNESS_STEP]
    flat = as_field((image[some] - tile.trend[some]).reshape(-1, count), kernels)
    surprises = mixed(
        flat, as_mixer(precisions[0] / np.sqrt(np.diag(precisions[0])), kernels), kernels
    )
    planes = np.square(surprises.T[:count]).reshape(count, *inside[some].shape)
    oddness = np.log(_local_mean(planes, inside[some], ODDNESS_REACH // ODDNESS_STEP) + 0.05)
    features[RAMP - 1] = oddness[
        channel, rows[number] // ODDNESS_STEP, columns[number] // ODDNESS_STEP
    ]
    # The mean of logarithms is that of the ground between the walls.
    logs = kernels.blur(kernels.halved(np.log(texture + np.float32(1e-6)) * seen), 3.6)
    usual = np.exp(logs[rows // 2, columns // 2] / (widest[1] + 1e-3))
    in_void = kernels.box_mean((lacking == count).astype(np.float32)[None])[0, rows, columns] > 0.6
    steep = (wider[0] / (wider[1] + 1e-3) - STEEP * usual).clip(0) * in_void
    features[RAMP] = STEP_PLACE**2 * steep[number] * np.diag(covariances.slope)[channel]
    return channel, features


def _local_mean(values: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Where the weights give out, it fades to 1, the scene's typical texture."""
    sums, counts = (
        np.maximum(ndimage.uniform_filter(each, (1, size, size)[-each.ndim :]), 0)
        for each in (values * weights, weights)
    )
    return (sums + 1e-3) / (counts + 1e-3)


@dataclass(frozen=True)
class ErrorModel:
    """log E[error^2] = offsets[channel] + exponents . features"""

    covariances: Covariances
    offsets: np.ndarray
    exponents: np.ndarray
    bounds: np.ndarray

    def predict(self, channel: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Root mean square errors, in the solver's units."""
        logs = self.offsets[channel].astype(np.float32)
        for row, (exponent, (low, high)) in enumerate(zip(self.exponents, self.bounds)):
            logs += np.float32(exponent) * (
                features[row] if row < DEPTH else features[row].clip(low, high)
            )
        # Deeper than anything that was hidden, the error grows on, up to what the channels leave.
        beyond = np.maximum(features[DEPTH] - np.float32(self.bounds[DEPTH, 1]), 0)
        ceiling = np.maximum(logs, features[LEVEL] + np.float32(np.log(CEILING)))
        logs = np.minimum(logs + np.float32(max(self.exponents[DEPTH], 0.5)) * beyond, ceiling)
        return np.sqrt(np.maximum(np.exp(logs), features[RAMP]))


def fit_error_model(
    folds: Sequence[Fold],
    results: Sequence[tuple[np.ndarray, np.ndarray]],
    covariances: Covariances,
    kernels: Kernels,
) -> ErrorModel:
    """A gamma regression of the squared errors, which gets their mean right despite heavy tails."""
    count = len(covariances.level)
    tested = [(fold, result) for fold, result in zip(folds, results) if len(fold.truth)]
    if not tested:
        return ErrorModel(
            covariances,
            np.zeros(count),
            PRESUMED * (np.arange(len(PRESUMED)) <= DEPTH),
            np.zeros((len(PRESUMED), 2)),
        )
    parts = [describe_gaps(f.tile, result, f.hidden, covariances, kernels) for f, result in tested]
    squares = np.concatenate([(result[0][f.hidden] - f.truth) ** 2 for f, result in tested])
    some = np.random.default_rng(0).permutation(len(squares))[:MOST_TRAINING_VALUES]
    channel = np.concatenate([part[0] for part in parts])[some]
    features = np.concatenate([part[1] for part in parts], 1)[:RAMP, some].astype(np.float64)
    squares = squares[some].astype(np.float64) + 1e-12

    bounds = np.percentile(features, (0.5, 99.5), 1).T
    features[DEPTH:] = features[DEPTH:].clip(bounds[DEPTH:, :1], bounds[DEPTH:, 1:])
    centre = features.mean(1)
    features -= centre[:, None]
    # Neighbouring errors are alike, so many hidden values are less evidence than their number.
    presumption = PRESUMPTION + 0.02 * len(squares)
    curvature = np.einsum("in,jn->ij", features, features) + presumption * np.eye(len(PRESUMED))
    exponents, offsets, counts = (
        PRESUMED.copy(),
        np.zeros(count),
        np.bincount(channel, minlength=count),
    )
    for iteration in range(25):
        ratios = squares * np.exp(-np.einsum("i,in->n", exponents, features))
        if iteration:
            ratios = np.minimum(ratios, LARGEST_SURPRISE**2 * np.exp(offsets[channel]))
        overall = (ratios / np.exp(offsets[channel] - offsets.mean())).mean()
        sums = np.bincount(channel, ratios, count) + presumption * overall
        offsets = np.log(sums / (counts + presumption))
        excess = ratios / np.exp(offsets[channel]) - 1
        slope = np.einsum("in,n->i", features, excess) - presumption * (exponents - PRESUMED)
        step = np.linalg.solve(curvature, slope)
        exponents += 0.5 * step / max(1, 4 * np.abs(step).max())
    return ErrorModel(covariances, offsets - exponents @ centre, exponents, bounds)
