"""The `protocol.Kernels` in plain NumPy, for where Numba is missing."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from .numpy_field import (
    add_spread,
    advance,
    apply_blocks,
    combine,
    cross_product,
    dot,
    energy_product,
    invert_blocks,
    mix,
    sparse_product,
    sum_blocks,
)
from .numpy_planes import (
    blur,
    box_mean,
    bumps,
    convolved,
    doubled,
    encoded,
    gram,
    halved,
    joined,
    limited,
    projected,
)
from .plan import JITTER, Contraction, Label, Plan, Solve, Step, Tensor

LANES = 1
RUN = 0


def _view(arena: np.ndarray, tensor: Tensor) -> np.ndarray:
    return arena[:, tensor.span].reshape(len(arena), *tensor.shape)


def _matrices(
    arena: np.ndarray, tensor: Tensor, rows: Sequence[Label], columns: Sequence[Label]
) -> np.ndarray:
    axes = [tensor.labels.index(label) + 1 for label in (*rows, *columns)]
    moved = _view(arena, tensor).transpose(0, *axes)
    return moved.reshape(len(arena), prod(moved.shape[1 : len(rows) + 1]), -1)


def _contract(arena: np.ndarray, step: Contraction) -> None:
    rows = [label for label in step.out.labels if label in step.left.labels]
    columns = [label for label in step.out.labels if label in step.right.labels]
    left = _matrices(arena, step.left, rows, step.summed)
    right = _matrices(arena, step.right, step.summed, columns)
    axes = [step.out.labels.index(label) + 1 for label in rows + columns]
    out = _view(arena, step.out).transpose(0, *axes)
    out[...] = (left @ right).reshape(out.shape)


def _solve(arena: np.ndarray, step: Solve, rho: float, ridge: float) -> None:
    count, rows = len(arena), step.factor.shape[0]
    factor = arena[:, step.factor.span].reshape(count, rows, -1)
    rank = factor.shape[2]
    normal = arena[:, step.gram.span].reshape(count, rank, rank).astype(np.float64)
    diagonal = np.arange(rank)
    # One diverged group must not make LAPACK refuse the whole batch.
    broken = ~np.isfinite(normal).all((1, 2))
    normal[broken] = 0
    proximal = rho + JITTER * normal[:, diagonal, diagonal]
    normal[:, diagonal, diagonal] += proximal + ridge
    rhs = arena[:, step.rhs.span].reshape(factor.shape) + proximal[:, None] * factor
    factor[...] = np.linalg.solve(normal, rhs.transpose(0, 2, 1)).transpose(0, 2, 1)
    factor[broken] = np.nan


def _run(arena: np.ndarray, steps: Sequence[Step], rho: float, ridge: float) -> None:
    with np.errstate(all="ignore"):
        for step in steps:
            if isinstance(step, Solve):
                _solve(arena, step, rho, ridge)
            else:
                _contract(arena, step)


class NumpyBatch:
    width = 16

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def load(self, start: np.ndarray, known: np.ndarray, factors: np.ndarray) -> None:
        self.arena = np.zeros((len(start), self.plan.arena_size), np.float32)
        self.arena[:, self.plan.data.span] = start
        self.arena[:, self.plan.factor_span] = factors
        self.gaps = np.isnan(known).astype(np.float32)
        self.seen = 1 - self.gaps
        self.known = np.nan_to_num(known)
        _run(self.arena, self.plan.prologue, 0.0, 0.0)

    def fit(self, rho: float, ridge: float = 0.0) -> None:
        _run(self.arena, self.plan.sweep, rho, ridge)

    def impute(self, rho: float, relaxation: float = 1.0) -> None:
        data, model = self.arena[:, self.plan.data.span], self.arena[:, self.plan.model.span]
        with np.errstate(all="ignore"):
            data *= rho
            data += model
            data *= self.gaps
            data /= 1 + rho
            data += self.known
            if relaxation != 1:
                data += (relaxation - 1) * self.seen * (self.known - model)

    def read(self, span: slice) -> np.ndarray:
        return self.arena[:, span].copy()


class NumpyProblem:
    def __init__(self, plan: Plan, mapper: object = map, threads: int = 1) -> None:
        self.plan = plan
        self.arena = np.zeros(plan.arena_size, np.float32)

    def prepare(self) -> None:
        _run(self.arena[None], self.plan.prologue, 0.0, 0.0)

    def fit(self, rho: float) -> None:
        _run(self.arena[None], self.plan.sweep, rho, 0.0)

    def impute(self, known: np.ndarray, rho: float) -> float:
        data = self.arena[self.plan.data.span]
        step = (self.arena[self.plan.model.span] - data) * np.isnan(known) / np.float32(1 + rho)
        change = np.linalg.norm(step) / max(float(np.linalg.norm(data)), 1e-15)
        data += step
        return float(change)


def match_patches(
    planes: np.ndarray,
    gaps: np.ndarray,
    barred: np.ndarray,
    keys: np.ndarray,
    patch: int,
    members: int,
    radius: int,
    distance_cost: float,
) -> np.ndarray:
    channels, height, width = planes.shape
    groups = np.repeat(keys[:, None], members, 1)
    for group in groups:
        row, column = divmod(int(group[0]), width)
        rows = np.arange(max(0, row - radius), min(height - patch, row + radius) + 1)
        columns = np.arange(max(0, column - radius), min(width - patch, column + radius) + 1)
        around = np.s_[:, rows[0] : rows[-1] + patch, columns[0] : columns[-1] + patch]
        here = np.s_[:, row : row + patch, column : column + patch]
        # For each pixel of the key, its distance to every pixel of the window, less a constant.
        window = planes[around].reshape(channels, -1)
        terms = (window**2).sum(0) - 2 * planes[here].reshape(channels, -1).T @ window
        if len(gaps):
            terms += (gaps[here] > 0).reshape(len(gaps), -1).T @ gaps[around].reshape(len(gaps), -1)
        terms = terms.reshape(patch, patch, len(rows) + patch - 1, -1)
        distances = barred[np.ix_(rows, columns)] + distance_cost * (
            (rows[:, None] - row) ** 2 + (columns - column) ** 2
        )
        for i, j in np.ndindex(patch, patch):
            distances += terms[i, j, i : i + len(rows), j : j + len(columns)]
        distances[row - rows[0], column - columns[0]] = np.inf
        flat = distances.ravel()
        best = np.argpartition(flat, min(members, flat.size) - 1)[:members]
        best = best[np.argsort(flat[best], kind="stable")][: members - 1]
        best = best[np.isfinite(flat[best])]
        group[1 : len(best) + 1] = rows[best // len(columns)] * width + columns[best % len(columns)]
    return groups


def cut_groups(image: np.ndarray, groups: np.ndarray, patch: int) -> np.ndarray:
    rows, columns, channels = image.shape
    shape = rows - patch + 1, columns - patch + 1, patch, patch, channels
    patches = as_strided(image, shape, image.strides[:2] + image.strides, writeable=False)
    return patches[np.divmod(groups, image.shape[1])].reshape(len(groups), -1)


def add_groups(
    sums: np.ndarray,
    counts: np.ndarray,
    groups: np.ndarray,
    patch: int,
    estimates: np.ndarray,
    sound: np.ndarray,
) -> None:
    _, width, channels = sums.shape
    within = (np.arange(patch)[:, None] * width + np.arange(patch)).ravel()
    places = (groups[sound].reshape(-1, 1) + within).ravel()
    pixels, slots, repeats = np.unique(places, return_inverse=True, return_counts=True)
    ones = np.ones(len(slots), np.float32)
    adder = sparse.csr_matrix((ones, (slots, np.arange(len(slots)))), (len(pixels), len(slots)))
    sums.reshape(-1, channels)[pixels] += adder @ estimates[sound].reshape(-1, channels)
    counts.reshape(-1)[pixels] += repeats


def standardise_members(members: np.ndarray) -> np.ndarray:
    members -= (mean := members.mean(0))
    members /= np.sqrt(np.einsum("ij,ij", members, members) / len(mean)) + np.float32(1e-12)
    return mean


def conditional_means(
    members: np.ndarray, weights: np.ndarray, prior: np.ndarray, patches: np.ndarray
) -> np.ndarray:
    """The smaller systems are padded with ones, so that all are solved at once."""
    gaps = np.isnan(patches)
    places = np.argsort(gaps, 1, "stable")[:, : max(1, (~gaps).sum(1).max())]
    known, ones = ~np.take_along_axis(gaps, places, 1), np.eye(places.shape[1], dtype=np.float32)
    columns = np.ascontiguousarray(members.T)[places]
    grams = columns * weights[:, None] @ columns.transpose(0, 2, 1)
    grams += prior[places[:, :, None], places[:, None]]
    grams = np.where(known[:, :, None] & known[:, None], grams * (1 + JITTER * ones), ones)
    values, gains = np.nan_to_num(np.take_along_axis(patches, places, 1)), np.zeros_like(patches)
    np.put_along_axis(gains, places, np.linalg.solve(grams, values[..., None])[..., 0], 1)
    return gains @ members.T * weights @ members + gains @ prior


def standardise_groups(
    values: np.ndarray, known: np.ndarray, channels: int, centre: bool
) -> tuple[np.ndarray, np.ndarray]:
    values, known = (array.reshape(len(array), -1, channels) for array in (values, known))
    means = values.mean(1, keepdims=True) * np.float32(centre)
    scales = np.sqrt(((values - means) ** 2).mean((1, 2), keepdims=True)) + np.float32(1e-6)
    for array in (values, known):
        array -= means
        array /= scales
    return means, scales


def unstandardise_groups(values: np.ndarray, means: np.ndarray, scales: np.ndarray) -> None:
    values = values.reshape(len(values), -1, means.shape[2])
    with np.errstate(all="ignore"):
        values *= scales
        values += means


def mean_square_difference(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(b)
    with np.errstate(all="ignore"):
        return (np.where(seen, a - b, 0) ** 2).sum(1) / np.maximum(seen.sum(1), 1).astype(
            np.float32
        )


# The names that the protocol of the kernels has for them.
GroupBatch, DenseProblem = NumpyBatch, NumpyProblem
