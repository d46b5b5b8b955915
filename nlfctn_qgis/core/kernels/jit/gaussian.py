"""Conditional means under a Gaussian, with one patch's small solve in each vector lane."""

from __future__ import annotations

import numpy as np

from .batch import _solve
from .layers import projected
from .vectors import LANES, at, fma, inline, kernel, load, splat, store, total


def conditional_means(
    members: np.ndarray, weights: np.ndarray, prior: np.ndarray, patches: np.ndarray
) -> np.ndarray:
    from_prior, mixes = _condition(members, weights, prior, patches)
    from_prior += projected(mixes[:, : len(members)], members)
    return from_prior


@inline
def _add_row(gain: float, source: np.ndarray, row: int, out: np.ndarray, to: int) -> None:
    length = source.shape[1]
    whole = length // LANES * LANES
    for index in range(0, whole, LANES):
        place = to * length + index
        store(out, place, fma(splat(gain), load(source, row * length + index), load(out, place)))
    for index in range(whole, length):
        out[to, index] += gain * source[row, index]


@kernel("f4[::1](f4[:, ::1])")
def standardise_members(members: np.ndarray) -> np.ndarray:
    (count, size), squares = members.shape, splat(0)
    sums, whole, rest = np.zeros((1, size), np.float32), size // LANES * LANES, 0.0
    for member in range(count):
        _add_row(1 / count, members, member, sums, 0)
    for member in range(count):
        _add_row(-1, sums, 0, members, member)
        for index in range(member * size, member * size + whole, LANES):
            squares = fma(load(members, index), load(members, index), squares)
        for index in range(whole, size):
            rest += members[member, index] ** 2
    flat, scale = members.reshape(-1), np.sqrt((total(squares) + rest) / size) + 1e-12
    flat *= np.float32(1 / scale)
    return sums[0]


@inline
def _covary(
    weighted: np.ndarray, columns: np.ndarray, others: np.ndarray, prior: np.ndarray,
    arena: np.ndarray, target: int,
) -> None:  # fmt: skip
    """One row of a patch's system, into its lane. Four sums at a time keep the CPU busy."""
    width, last = len(weighted), len(others) - 1
    for j in range(0, last + 1, 4):
        some = j, min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a, b, c, d = at(others, j), at(others, some[1]), at(others, some[2]), at(others, some[3])
        sum_a = sum_b = sum_c = sum_d = splat(0)
        for m in range(0, width, LANES):
            value = load(weighted, m)
            sum_a = fma(value, load(columns, a * width + m), sum_a)
            sum_b = fma(value, load(columns, b * width + m), sum_b)
            sum_c = fma(value, load(columns, c * width + m), sum_c)
            sum_d = fma(value, load(columns, d * width + m), sum_d)
        arena[np.uint64(target + some[0] * LANES)] = at(prior, a) + total(sum_a)
        arena[np.uint64(target + some[1] * LANES)] = at(prior, b) + total(sum_b)
        arena[np.uint64(target + some[2] * LANES)] = at(prior, c) + total(sum_c)
        arena[np.uint64(target + some[3] * LANES)] = at(prior, d) + total(sum_d)


@kernel("UniTuple(f4[:, ::1], 2)(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def _condition(
    members: np.ndarray, weights: np.ndarray, prior: np.ndarray, patches: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The prior's part of each mean, and the mix of members that is the rest. Only the covariances
    between a patch's known values are formed, which are few."""
    (count, size), width = patches.shape, -(-len(members) // LANES) * LANES
    columns, shares = np.zeros((size, width), np.float32), np.zeros((count, width), np.float32)
    shares[:, : len(members)] = weights
    for first in range(0, len(members), LANES):
        for index in range(size):
            for member in range(first, min(first + LANES, len(members))):
                columns[np.uint64(index), np.uint64(member)] = at(members, member * size + index)
    places, counts = np.empty((count, size), np.int64), np.zeros(count, np.int64)
    for patch in range(count):
        for index in range(size):
            places[patch, counts[patch]] = index
            counts[patch] += not np.isnan(patches[patch, index])
    out, mixes = np.zeros((count, size), np.float32), np.zeros((count, width), np.float32)
    arena = np.empty((counts.max() + 2) * counts.max() * LANES, np.float32)
    weighted = np.empty(width, np.float32)
    # Patches with as many known values go together. The smaller systems are padded with ones.
    order = np.argsort(counts)
    for first in range(0, count, LANES):
        some = order[first : first + LANES]
        rank = counts[some[-1]]
        factor, rhs, gram = 0, rank * LANES, 2 * rank * LANES
        for i in range(rank):
            store(arena, factor + i * LANES, splat(0))
            store(arena, rhs + i * LANES, splat(0))
            for j in range(i + 1):
                store(arena, gram + (i * rank + j) * LANES, splat(i == j))
        for lane, patch in enumerate(some):
            own = places[patch]
            for i in range(counts[patch]):
                arena[rhs + i * LANES + lane] = patches[patch, own[i]]
                for m in range(0, width, LANES):
                    value = load(columns, own[i] * width + m) * load(shares, patch * width + m)
                    store(weighted, m, value)
                target = gram + i * rank * LANES + lane
                _covary(weighted, columns, own[: i + 1], prior[own[i]], arena, target)
        if rank:
            _solve(arena, factor, gram, rhs, 1, rank, 0.0, 0.0)
        for lane, patch in enumerate(some):
            for i in range(counts[patch]):
                gain = arena[factor + i * LANES + lane]
                _add_row(gain, columns, places[patch, i], mixes, patch)
                _add_row(gain, prior, places[patch, i], out, patch)
    return out, mixes * shares
