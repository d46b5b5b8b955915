"""What a back end offers. The modules `jit` and `numpy_kernels` both meet `Kernels`.

A field is float32 (pixels, channels), padded with zeros to whole vectors unless it has one
channel. A sparse matrix is three arrays in compressed rows: `starts`, `columns` and `weights`. Blocks
are square submatrices: block b covers `channels[starts[b]:starts[b + 1]]`, and its inverse lies at
`offsets[b]`.
Planes are (channels, rows, columns), and the filters take any stack of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from .plan import Plan

Array = np.ndarray
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Batch(Protocol):
    """Up to `width` groups of one shape, fitted side by side. Arrays have one row a group."""

    width: int
    plan: Plan

    def load(self, start: Array, known: Array, factors: Array) -> None:
        """`known` is NaN at the gaps."""

    def fit(self, rho: float, ridge: float = 0.0) -> None:
        """Update every factor once: equation 5 of the paper."""

    def impute(self, rho: float, relaxation: float = 1.0) -> None:
        """Move the gaps to the model. At known values, the residual is scaled by `relaxation`."""

    def read(self, span: slice) -> Array: ...


class Problem(Protocol):
    """One large tensor. Set the data and the factors in `arena`, then call `prepare`."""

    plan: Plan
    arena: Array

    def prepare(self) -> None: ...

    def fit(self, rho: float) -> None: ...

    def impute(self, known: Array, rho: float) -> float:
        """Move the gaps (NaN in the flat `known`) to the model. Returns the relative change."""


class Kernels(Protocol):
    # The floats in one vector, and the columns of padding that `match_patches` needs.
    LANES: int
    RUN: int

    @property
    def GroupBatch(self) -> Callable[[Plan], Batch]: ...

    @property
    def DenseProblem(self) -> Callable[[Plan, Mapper, int], Problem]: ...

    def match_patches(
        self, planes: Array, gaps: Array, barred: Array, keys: Array,
        patch: int, members: int, radius: int, distance_cost: float,
    ) -> Array:  # fmt: skip
        """See `matching.find_groups`."""

    def cut_groups(self, image: Array, groups: Array, patch: int) -> Array:
        """One row a group, laid out as (member, row, column, channel)."""

    def add_groups(
        self, sums: Array, counts: Array, groups: Array, patch: int, estimates: Array, sound: Array
    ) -> None:
        """Add the estimates of the sound groups, and count them for each pixel."""

    def standardise_groups(
        self, values: Array, known: Array, channels: int, centre: bool
    ) -> tuple[Array, Array]:
        """Centre each group by channel and scale it to unit power. Returns what undoes it."""

    def unstandardise_groups(self, values: Array, means: Array, scales: Array) -> None: ...

    def mean_square_difference(self, a: Array, b: Array) -> Array:
        """For each row, over the entries where b is not NaN; 0 where there is none."""

    def standardise_members(self, members: Array) -> Array:
        """Centre the rows, and scale them so that a column's squares add up to 1 on average.
        Returns their mean."""

    def conditional_means(
        self, members: Array, weights: Array, prior: Array, patches: Array
    ) -> Array:
        """Of each patch, which is NaN at its gaps, under a Gaussian with a mean of 0. Its covariance
        is members.T @ diag(its row of weights) @ members + prior."""

    def mix(self, field: Array, matrix: Array, out: Array, accumulate: bool) -> None:
        """out (+)= field @ matrix"""

    def cross_product(self, field: Array) -> Array:
        """field.T @ field, in float64."""

    def dot(self, a: Array, b: Array) -> float: ...

    def combine(self, target: Array, keep: float, other: Array, gain: float) -> None:
        """target = keep * target + gain * other"""

    def advance(
        self, change: Array, direction: Array, residual: Array, response: Array, step: float
    ) -> float:
        """change += step * direction, and residual -= step * response. Returns |direction|^2."""

    def sparse_product(
        self, starts: Array, columns: Array, weights: Array, field: Array, out: Array
    ) -> None:
        """out = A @ field"""

    def add_spread(
        self, starts: Array, columns: Array, weights: Array, field: Array, mask: Array, out: Array
    ) -> None:
        """out += mask * (A @ field)"""

    def energy_product(
        self, starts: Array, columns: Array, weights: Array,
        field: Array, mixers: Array, mask: Array, scratch: Array, out: Array,
    ) -> None:  # fmt: skip
        """out = mask * sum over k of A^k @ field @ mixers[k], for k up to 2."""

    def invert_blocks(
        self, matrix: Array, starts: Array, channels: Array, offsets: Array, out: Array
    ) -> None:
        """The matrix must be positive definite."""

    def apply_blocks(
        self, blocks: Array, starts: Array, channels: Array, offsets: Array,
        inverses: Array, field: Array, out: Array,
    ) -> None:  # fmt: skip
        """out[p] = the inverse of block blocks[p] times field[p] on its channels; 0 elsewhere."""

    def sum_blocks(
        self, width: int, starts: Array, channels: Array, offsets: Array,
        inverses: Array, weights: Array,
    ) -> Array:  # fmt: skip
        """The weighted sum of the blocks' inverses, each on its own channels."""

    def blur(self, planes: Array, sigma: float) -> Array:
        """A Gaussian blur, with mirror images beyond the edges."""

    def box_mean(self, planes: Array) -> Array:
        """Of each 3x3 square, with zeros beyond the edges."""

    def limited(self, planes: Array, low: Any, high: Any, reuse: bool = False) -> Array:
        """Clipped, with 0 for NaN. The limits are numbers, or one for each plane.
        With `reuse` it may overwrite the planes."""

    def halved(self, planes: Array) -> Array:
        """The means of 2x2 cells. A cell on the far edge repeats the pixels that it has."""

    def doubled(self, planes: Array) -> Array:
        """Twice the rows and columns, straight between the centres of the cells."""

    def joined(self, fine: Array, coarse: Array) -> Array:
        """max(fine + doubled(coarse), 0), in the place of `fine`."""

    def projected(self, layer: Array, planes: Array, relu: bool = False) -> Array:
        """The product of a matrix with the first axis. A column more is a bias."""

    def convolved(self, layer: Array, planes: Array) -> Array:
        """The planes, plus a layer with ReLU on each channel's 3x3 square."""

    def encoded(self, layers: Array, merge: Array, features: Array, shared: Array) -> Array:
        """Each band's layer on its squashed features, which are (features, bands, rows, columns).
        Then `merge` on their means and powers over the bands, and on `shared`. All with ReLU."""

    def bumps(self, centres: Array, points: Array, factors: Array | None = None) -> Array:
        """A bell around each centre at each point, or `factors` times that. Both are columns."""

    def gram(self, parts: Sequence[Array], weights: Array) -> Array:
        """The weighted products of all the parts' rows with each other, in float64."""
