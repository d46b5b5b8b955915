"""The guided start: the most probable gap values under a Gaussian field over the channels.

With L the graph Laplacian of the pixel grid and x the centred image, it minimises

    1/2 x^T (I (x) P_level + L (x) P_slope + L^2 (x) P_curve) x

over the missing values. Each P is a weighted inverse covariance between channels, so texture
flows in from the channels that saw a pixel, and the level from the gap's rim.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...kernels.protocol import Kernels
from ...planes import dilated
from ...runtime import Runtime
from ...scene import any_channel
from .patterns import BlockInverse, Patterns, as_field, as_mixer

# A coarser level is added while it still has this many pixels with a gap.
COARSEST = 4


@dataclass(frozen=True)
class Prior:
    """The three precision matrices. `curve` may be all zeros."""

    level: np.ndarray
    slope: np.ndarray
    curve: np.ndarray


class GapField:
    """The unknowns of one image, with what the solver needs of their geometry.

    Channels without a gap, and pixels away from the gaps, enter only the right-hand side.
    """

    def __init__(self, missing: np.ndarray, domain: np.ndarray, runtime: Runtime) -> None:
        self.runtime, self.kernels = runtime, runtime.kernels
        missing = missing & domain[..., None]
        # Channels with the same gaps go side by side, so that the kernels can skip them together.
        counts = missing.view(np.uint8).sum(0, dtype=np.int32).sum(0)
        self.channels = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        missing = np.take(missing, self.channels, 2)
        self.unknowns = np.count_nonzero(missing)
        # L^2 reaches two pixels from a gap, and a steered one needs their neighbours too.
        self.active = dilated(any_channel(missing), 3) & domain
        self.places = np.flatnonzero(self.active)
        self.patterns = [Patterns(_rows_at(missing, self.active), self.kernels)]
        self.transfers: list[tuple[sparse.csr_matrix, sparse.csr_matrix]] = []
        fine = self.active
        missing = missing | ~domain[..., None]
        while max(fine.shape) > 2:
            missing = _coarsen(missing, np.logical_and)
            coarse = any_channel(missing) & _coarsen(fine, np.logical_or)
            if coarse.sum() < COARSEST:
                break
            spread = _interpolation(fine, coarse)
            self.transfers.append((spread, spread.T.tocsr()))
            self.patterns.append(Patterns(_rows_at(missing, coarse), self.kernels))
            fine = coarse


class GuidedSolver:
    """Preconditioned conjugate gradients for one field and one prior.

    `stiffness` (2, rows, columns) weighs each pixel's link to the next row and the next column.
    In its place, a `diffusion` tensor (3, rows, columns) can steer the links.
    """

    def __init__(
        self,
        field: GapField,
        prior: Prior,
        tolerance: float,
        stiffness: np.ndarray | None = None,
        diffusion: np.ndarray | None = None,
    ) -> None:
        self.field, self.kernels, self.tolerance = field, field.kernels, tolerance
        is_steered = diffusion is not None
        self.laplacian = (
            _steered_laplacian(field.active, diffusion)
            if diffusion is not None
            else _laplacian(field.active, stiffness)
        )
        terms = prior.level, prior.slope, prior.curve
        self.pull = np.array([as_mixer(-term[:, field.channels], self.kernels) for term in terms])
        among_gaps = np.ix_(field.channels, field.channels)
        self.mixers = np.array([as_mixer(term[among_gaps], self.kernels) for term in terms])
        typical = float(self.laplacian.data[4 :: 9 if is_steered else 5].sum()) / max(
            4 * self.laplacian.shape[0], 1
        )
        self.inverses = [
            BlockInverse(patterns, _diagonal_block(prior, depth, typical)[among_gaps])
            for depth, patterns in enumerate(field.patterns)
            if len(field.channels)
        ]

    def solve(self, image: np.ndarray, iterations: int = 100) -> np.ndarray:
        """Improve the gap values of `image`, until a step changes them by less than the tolerance
        in root mean square."""
        field, kernels, result = self.field, self.kernels, image.astype(np.float32, order="C")
        if not self.inverses:
            return result
        values = np.take(image.reshape(-1, image.shape[2]), field.places, 0)
        laplacian, mask = _parts(self.laplacian), field.patterns[0].mask
        residual, response, guess = (np.empty_like(mask) for _ in range(3))
        whole = as_field(values, kernels)
        kernels.energy_product(*laplacian, whole, self.pull, mask, np.empty_like(whole), residual)
        change, direction = np.zeros_like(mask), np.zeros_like(mask)
        previous, small = np.inf, self.tolerance**2 * field.unknowns
        for iteration in range(iterations):
            field.runtime.check()
            self._precondition(residual, 0, guess)
            energy = kernels.dot(residual, guess)
            kernels.combine(direction, energy / previous, guess, 1)
            kernels.energy_product(*laplacian, direction, self.mixers, mask, guess, response)
            curvature = kernels.dot(direction, response)
            if not (energy > 0 and curvature > 0):
                break
            step, previous = energy / curvature, energy
            moved = step**2 * kernels.advance(change, direction, residual, response, step)
            if iteration > 1 and moved < small:
                break
        to_all_channels = as_mixer(np.eye(image.shape[2])[field.channels], kernels)
        kernels.mix(change, to_all_channels, whole, True)
        _as_rows(result.reshape(-1, image.shape[2]))[field.places] = _as_rows(
            np.ascontiguousarray(whole[:, : image.shape[2]])
        )
        return result

    def _precondition(self, residual: np.ndarray, depth: int, out: np.ndarray) -> np.ndarray:
        """Block Jacobi on every level of a pyramid, added up, so wide holes converge quickly."""
        self.inverses[depth].times(residual, out)
        if depth < len(self.field.transfers):
            spread, gather = self.field.transfers[depth]
            coarse, guess = np.empty((2, gather.shape[0], residual.shape[1]), np.float32)
            self.kernels.sparse_product(*_parts(gather), residual, coarse)
            self._precondition(coarse, depth + 1, guess)
            self.kernels.add_spread(*_parts(spread), guess, self.field.patterns[depth].mask, out)
        return out


def _parts(matrix: sparse.csr_matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return matrix.indptr, matrix.indices, matrix.data


def _as_rows(array: np.ndarray) -> np.ndarray:
    """Each row as one item, which NumPy moves much faster."""
    return array.view(f"V{array.shape[1] * array.itemsize}").ravel()


def squared_steps(image: np.ndarray, precision: np.ndarray, kernels: Kernels) -> np.ndarray:
    """d^T P d for each pixel's difference d to the next row and column: (2, rows, columns)."""
    root = np.linalg.cholesky(precision)
    white = kernels.projected(root.T.astype(np.float32), np.moveaxis(image, 2, 0))
    steps = np.zeros((2, *image.shape[:2]), np.float32)
    for axis, out in enumerate((steps[0, :-1], steps[1, :, :-1])):
        differences = np.diff(white, axis=axis + 1)
        np.einsum("kij,kij->ij", differences, differences, out=out)
    return steps


def _diagonal_block(prior: Prior, depth: int, stiffness: float) -> np.ndarray:
    """Roughly the energy of one tent-shaped bump that is 2^depth pixels wide."""
    level, slope, curve = (1, 4, 20) if depth == 0 else (0.75 * 4**depth, 3.75, 9 / 2**depth)
    return level * prior.level + stiffness * (slope * prior.slope + stiffness * curve * prior.curve)


def _rows_at(array: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    return np.compress(pixels.ravel(), array.reshape(pixels.size, -1), 0)


def _coarsen(array: np.ndarray, merge: np.ufunc) -> np.ndarray:
    padding = [(0, size % 2) for size in array.shape[:2]] + [(0, 0)] * (array.ndim - 2)
    array = np.pad(array, padding, "edge")
    array = merge(array[::2], array[1::2])
    return merge(array[:, ::2], array[:, 1::2])


def _numbering(pixels: np.ndarray, border: str) -> np.ndarray:
    """Each pixel's row in a field, or -1, with a border of one pixel."""
    numbers = np.full(pixels.shape, -1, np.int32)
    numbers[pixels] = np.arange(np.count_nonzero(pixels))
    return (
        np.pad(numbers, 1, "edge") if border == "edge" else np.pad(numbers, 1, constant_values=-1)
    )


def _sparse_rows(columns: np.ndarray, weights: np.ndarray, width: int) -> sparse.csr_matrix:
    """A matrix with the same number of entries in each row. A column of -1 is no entry."""
    weights = np.where(columns < 0, 0, weights).astype(np.float32)
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    entries = weights.ravel(), np.maximum(columns, 0).ravel(), starts
    return sparse.csr_matrix(entries, (len(columns), width))


def _laplacian(active: np.ndarray, stiffness: np.ndarray | None) -> sparse.csr_matrix:
    numbers = _numbering(active, "none")
    here, above, below = np.s_[1:-1, 1:-1], np.s_[:-2, 1:-1], np.s_[2:, 1:-1]
    left, right = np.s_[1:-1, :-2], np.s_[1:-1, 2:]
    columns = np.stack([numbers[side][active] for side in (above, below, left, right, here)], 1)
    weights = -(columns >= 0).astype(np.float32)
    if stiffness is not None:
        down, across = np.pad(stiffness, ((0, 0), (1, 1), (1, 1)))
        for side, links in enumerate((down[above], down[here], across[left], across[here])):
            weights[:, side] *= links[active]
    weights[:, 4] = -(weights[:, 0] + weights[:, 1] + weights[:, 2] + weights[:, 3])
    return _sparse_rows(columns, weights, len(columns))


def _steered_laplacian(active: np.ndarray, diffusion: np.ndarray) -> sparse.csr_matrix:
    """The mean of the four one-sided schemes, which links each pixel to its eight neighbours."""
    width = active.shape[1] + 2
    numbers, places = _numbering(active, "none").ravel(), np.flatnonzero(np.pad(active, 1))
    down, mixed, across = np.pad(diffusion, ((0, 0), (1, 1), (1, 1))).reshape(3, -1)
    # Without all four neighbours, a pixel's mixed term could make the energy negative.
    mixed[places] *= np.logical_and.reduce(
        [numbers[places + step] >= 0 for step in (-width, width, -1, 1)]
    )
    steps = [(row, column) for row in (-1, 0, 1) for column in (-1, 0, 1)]
    columns = np.stack([numbers[places + row * width + column] for row, column in steps], 1)
    mixed[numbers < 0], weights = 0, np.zeros(columns.shape, np.float32)
    for side, (row, column) in enumerate(steps):
        if row and column:
            weights[:, side] = (mixed[places + row * width] + mixed[places + column]) * (
                -row * column / 4
            )
        elif row or column:
            along = down if row else across
            weights[:, side] = (along[places] + along[places + row * width + column]) / -2
    weights *= columns >= 0
    weights[:, 4] = -weights.sum(1)
    return _sparse_rows(columns, weights, len(columns))


def _interpolation(fine: np.ndarray, coarse: np.ndarray) -> sparse.csr_matrix:
    """Bilinear, from the coarse level's pixels to the fine level's."""
    numbers = _numbering(coarse, "edge")
    rows, columns = np.nonzero(fine)
    near_row, near_column = rows // 2 + 1, columns // 2 + 1
    far_row, far_column = near_row + rows % 2 * 2 - 1, near_column + columns % 2 * 2 - 1
    sources = [numbers[r, c] for r in (near_row, far_row) for c in (near_column, far_column)]
    weights = np.array([9, 3, 3, 1], np.float32) / 16
    return _sparse_rows(np.stack(sources, 1), weights, np.count_nonzero(coarse))
