"""The covariances between channels of values, slopes and curvatures, from incomplete samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...runtime import Runtime
from ...scene import Tile
from .guided import GapField, GuidedSolver, Prior
from .patterns import BlockInverse, Patterns, as_field, as_mixer, mixed

# The rows that a covariance is estimated from, and the steps, which bound its cost.
SAMPLE_PIXELS = 20_000
EM_STEPS = 15
# Degrees of freedom of the Student's t that keeps a few edges or odd fields from setting the covariance.
TAIL = 4.0
# With this many whole rows for each channel, they give the first guess. From the variances alone,
# the steps would stop far short where one date's gaps hide a lake that the others show.
WHOLE_ROWS, START_RIDGE = 10, 0.01
# Added to the diagonal, in proportion and outright, so that equal channels can be inverted.
RIDGE, FLOOR = 1e-4, 1e-7
# For scattered gaps: the ridge, as a share of the largest eigenvalue, at each re-estimate.
ANNEALING = 0.3 * 0.25 ** np.arange(1, 7)


@dataclass(frozen=True)
class Covariances:
    """The fill must allow for odd fields, so `level` counts them in full. The error model must
    not expect them everywhere, so `usual_level` plays them down."""

    level: np.ndarray
    slope: np.ndarray
    curve: np.ndarray
    usual_level: np.ndarray

    def prior(self, level: float, slope: float, curve: float) -> Prior:
        inverse = np.linalg.inv
        return Prior(
            level * inverse(self.level), slope * inverse(self.slope), curve * inverse(self.curve)
        )


def _draw(images: Sequence[np.ndarray], order: int) -> np.ndarray:
    """Evenly spread values, first differences or Laplacians, as rows of channels."""
    parts = []
    for image in images:
        rows, columns, channels = image.shape
        step = int(rows * columns * len(images) * (2 if order == 1 else 1) / SAMPLE_PIXELS) | 1
        while np.gcd(step, columns) > 1:
            step += 2
        row, column = np.divmod(np.arange(0, rows * columns, step), columns)
        if order == 0:
            parts.append(image[row, column])
        elif order == 1:
            r, c = row[row > 0], column[row > 0]
            parts.append(image[r, c] - image[r - 1, c])
            r, c = row[column > 0], column[column > 0]
            parts.append(image[r, c] - image[r, c - 1])
        else:
            inner = (row > 0) & (row < rows - 1) & (column > 0) & (column < columns - 1)
            r, c = row[inner], column[inner]
            around = image[r - 1, c] + image[r + 1, c] + image[r, c - 1] + image[r, c + 1]
            parts.append(4 * image[r, c] - around)
    drawn = np.concatenate(parts)
    return drawn[~np.isnan(drawn).all(1)]


def expected_covariance(samples: np.ndarray, robust: bool, runtime: Runtime) -> np.ndarray:
    """The second moments of rows with NaNs, by expectation maximisation."""
    kernels, (count, channels) = runtime.kernels, samples.shape
    missing = np.isnan(samples)
    field, seen = as_field(np.nan_to_num(samples), kernels), (~missing).sum(0)
    variances = (field[:, :channels] ** 2).sum(0, dtype=np.float64) / np.maximum(seen, 1)
    variances[seen < 2] = variances[seen >= 2].mean() if (seen >= 2).any() else 1
    variances += FLOOR
    covariance = np.diag(variances)
    if count < 2:
        return covariance
    whole = field[~missing.any(1)]
    if len(whole) >= WHOLE_ROWS * channels:
        moments = kernels.cross_product(whole)[:channels, :channels] / len(whole)
        covariance = _positive(moments, START_RIDGE * variances)
    patterns, dimensions = Patterns(missing, kernels), (~missing).sum(1).astype(np.float32)
    for step in range(EM_STEPS):
        runtime.check()
        precision = np.linalg.inv(covariance)
        inverse = BlockInverse(patterns, precision)
        filled = inverse.conditional_mean(field)
        if robust and step > 1:
            distance = np.einsum(
                "ij,ij->i", mixed(filled, as_mixer(precision, kernels), kernels), filled
            )
            filled *= np.sqrt((TAIL + dimensions) / (TAIL + np.maximum(distance, 0)))[:, None]
        moments = kernels.cross_product(filled)[:channels, :channels] + inverse.total()
        # With few samples for the channels, a stronger diagonal keeps the inverse sound.
        covariance = (
            moments + 0.1 * np.diag(np.diag(moments)) * min(1, (channels / count) ** 2)
        ) / count
        covariance = _positive(covariance, RIDGE * np.diag(covariance) + FLOOR * (1 + variances))
    return covariance * variances.sum() / np.trace(covariance)


def _positive(covariance: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """Float32 sums can leave small negative eigenvalues."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    return (vectors * np.maximum(values, 0)) @ vectors.T + np.diag(ridge)


def estimate_covariances(tiles: Sequence[Tile], runtime: Runtime) -> Covariances:
    images = [tile.known - tile.trend for tile in tiles]

    def estimate(task: tuple[int, bool]) -> np.ndarray:
        return expected_covariance(_draw(images, task[0]), task[1], runtime)

    return Covariances(*runtime.map(estimate, [(0, False), (1, True), (2, True), (0, True)]))


def anneal_covariances(
    tiles: Sequence[Tile], runtime: Runtime
) -> tuple[Covariances, list[np.ndarray]]:
    """For scattered gaps, where neighbours are too seldom both known: fill, measure the fill,
    and fill again. Also returns the last fills."""
    channels = tiles[0].known.shape[2]
    fields = [GapField(np.isnan(tile.known), tile.domain, runtime) for tile in tiles]
    fills = [np.nan_to_num(tile.known - tile.trend) for tile in tiles]
    outside = [np.where(tile.domain, 0, np.nan).astype(np.float32)[..., None] for tile in tiles]
    identity = np.eye(channels)
    covariances = Covariances(identity, identity, 4 * identity, identity)
    for step, ridge in enumerate(ANNEALING):
        runtime.report(step / len(ANNEALING))
        prior = covariances.prior(1e-4, 1, 1 if step else 0)
        solvers = [GuidedSolver(field, prior, 4e-3) for field in fields]
        fills = list(
            runtime.map(lambda pair: pair[0].solve(pair[1], 10), list(zip(solvers, fills)))
        )
        inside = [fill + blank for fill, blank in zip(fills, outside)]
        moments = []
        for order in range(3):
            samples = as_field(_draw(inside, order), runtime.kernels)
            moment = runtime.kernels.cross_product(samples)[:channels, :channels] / max(
                len(samples), 1
            )
            moments.append(moment + (ridge * np.linalg.eigvalsh(moment)[-1] + FLOOR) * identity)
        covariances = Covariances(moments[0], moments[1], moments[2], moments[0])
    return covariances, [fill + tile.trend for fill, tile in zip(fills, tiles)]
