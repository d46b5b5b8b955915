"""One sweep of FCTN fitting as data: a list of pairwise contractions and solves.

A sweep updates each factor in turn (equation 5 of the paper):

    G_k <- (X_(k) M_k^T + rho G_k) (M_k M_k^T + rho I)^-1

M_k is never formed. X_(k) M_k^T and M_k M_k^T are both small tensor networks, so their
contraction order is found by dynamic programming over subsets, and an intermediate is reused
for as long as none of its factors changes. All tensors live in one flat arena.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from math import prod
from typing import Union, cast

# ("mode", k, k) is an axis of the data. ("rank", j, k) links two factors, and ("twin", j, k)
# links their second copies in a Gram matrix.
Label = tuple[str, int, int]
# ("factor", k), ("square", k) for G_k^T G_k, or the data.
Node = tuple[str, int]
DATA: Node = ("data", -1)
# Writing a value costs about as much as this many multiply-adds.
STORE_COST = 4
# Added to rho, times the Gram matrix's diagonal, so that float32 Cholesky holds. As a proximal
# term it slows a step without moving the fixed points.
JITTER = 1e-5


@dataclass(frozen=True)
class Tensor:
    """A row-major block of the arena."""

    offset: int
    labels: tuple[Label, ...]
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)


@dataclass(frozen=True)
class Contraction:
    """out = left x right, summed over the labels that they share."""

    left: Tensor
    right: Tensor
    out: Tensor

    @property
    def summed(self) -> tuple[Label, ...]:
        return tuple(label for label in self.left.labels if label in self.right.labels)

    @property
    def multiply_adds(self) -> int:
        sizes = dict(zip(self.left.labels, self.left.shape))
        return self.out.size * prod(sizes[label] for label in self.summed)


@dataclass(frozen=True)
class Solve:
    """The proximal update of one factor. It may overwrite gram and rhs."""

    factor: Tensor
    gram: Tensor
    rhs: Tensor

    @property
    def multiply_adds(self) -> int:
        rank = self.factor.size // self.factor.shape[0]
        return rank**3 // 6 + self.factor.size * rank


Step = Union[Contraction, Solve]


@dataclass(frozen=True, eq=False)
class Plan:
    """`prologue` runs once after the factors are set; `sweep` ends by writing `model`.

    A factor's axes are its mode, then its ranks in the order of the other factors.
    """

    data: Tensor
    model: Tensor
    factors: tuple[Tensor, ...]
    prologue: tuple[Step, ...]
    sweep: tuple[Step, ...]
    arena_size: int

    @property
    def multiply_adds(self) -> int:
        return sum(step.multiply_adds for step in self.sweep)

    @property
    def factor_span(self) -> slice:
        return slice(self.factors[0].offset, self.factors[-1].span.stop)


def rank_count(order: int) -> int:
    return order * (order - 1) // 2


@lru_cache(maxsize=64)
def plan_sweep(
    shape: tuple[int, ...], ranks: tuple[int, ...], layout: tuple[int, ...] | None = None
) -> Plan:
    """Plan for `ranks` = (R12, R13, ..., R1N, R23, ...). `layout` is the modes' order in memory."""
    if len(ranks) != rank_count(len(shape)):
        raise ValueError(f"{len(shape)} modes need {rank_count(len(shape))} ranks.")
    layout = layout or tuple(range(len(shape)))
    plans = [_Planner(shape, ranks, layout, foresight).plan() for foresight in (False, True)]
    return min(plans, key=lambda plan: plan.multiply_adds)


class _Planner:
    def __init__(
        self, shape: Sequence[int], ranks: Sequence[int], layout: Sequence[int], foresight: bool
    ) -> None:
        self.order = len(shape)
        self.foresight = foresight
        self.sizes: dict[Label, int] = {("mode", k, k): size for k, size in enumerate(shape)}
        for (j, k), rank in zip(combinations(range(self.order), 2), ranks):
            self.sizes["rank", j, k] = self.sizes["twin", j, k] = rank
        self.arena_size = 0
        self.steps: list[Step] = []
        self.data = self._allocate(("mode", k, k) for k in layout)
        modes = range(self.order)
        self.factors = [self._allocate([("mode", k, k), *self._links("rank", k)]) for k in modes]
        self.squares = [self._allocate(self._gram_labels(k)) for k in modes]
        self.leaves = {DATA: self.data}
        for k in modes:
            self.leaves["factor", k] = self.factors[k]
            self.leaves["square", k] = self.squares[k]
        self.kept: dict[frozenset[Node], Tensor] = {}

    def plan(self) -> Plan:
        prologue = tuple(self._square(k) for k in range(1, self.order))
        for k, factor in enumerate(self.factors):
            others = [j for j in range(self.order) if j != k]
            rhs = self._allocate(factor.labels)
            self._contract([DATA, *(("factor", j) for j in others)], rhs, k)
            # With two factors, the other's square is the Gram matrix, and is made anew before use.
            gram = self.squares[others[0]]
            if self.order > 2:
                gram = self._allocate(self._gram_labels(k))
                self._contract([("square", j) for j in others], gram, k)
            self.steps += [Solve(factor, gram, rhs), self._square(k)]
            self.kept = {
                nodes: tensor
                for nodes, tensor in self.kept.items()
                if all(index != k for _, index in nodes)
            }
        self._contract([("factor", k) for k in range(self.order)], self.data, self.order)
        # It comes last, so that a solver that never stores it can leave its room out.
        model = self._allocate(self.data.labels)
        sweep = *self.steps[:-1], replace(cast(Contraction, self.steps[-1]), out=model)
        return Plan(self.data, model, tuple(self.factors), prologue, sweep, self.arena_size)

    def _links(self, kind: str, k: int) -> list[Label]:
        return [(kind, min(j, k), max(j, k)) for j in range(self.order) if j != k]

    def _gram_labels(self, k: int) -> list[Label]:
        return self._links("rank", k) + self._links("twin", k)

    def _allocate(self, labels: Iterable[Label]) -> Tensor:
        labels = tuple(labels)
        tensor = Tensor(self.arena_size, labels, tuple(self.sizes[label] for label in labels))
        self.arena_size += tensor.size
        return tensor

    def _square(self, k: int) -> Contraction:
        factor = self.factors[k]
        twin = Tensor(factor.offset, (("mode", k, k), *self._links("twin", k)), factor.shape)
        return Contraction(factor, twin, self.squares[k])

    def _volume(self, labels: Iterable[Label]) -> int:
        return prod(self.sizes[label] for label in labels)

    def _uses(self, nodes: frozenset[Node], updating: int) -> int:
        """How many updates, from this one on, could share the product of these nodes."""
        if not self.foresight:
            return 1
        changes = min((index for _, index in nodes if index > updating), default=self.order)
        return max(1, changes - updating)

    def _contract(self, nodes: list[Node], out: Tensor, updating: int) -> None:
        cost: dict[frozenset[Node], float] = {}
        free: dict[frozenset[Node], frozenset[Label]] = {}
        split: dict[frozenset[Node], frozenset[Node]] = {}
        for node in nodes:
            single = frozenset([node])
            cost[single], free[single] = 0, frozenset(self.leaves[node].labels)
            self.kept[single] = self.leaves[node]
        for count in range(2, len(nodes) + 1):
            for first, *rest in combinations(nodes, count):
                whole = frozenset([first, *rest])
                free[whole] = free[frozenset([first])] ^ free[frozenset(rest)]
                cost[whole] = 0 if whole in self.kept else float("inf")
                stores = STORE_COST * self._volume(free[whole])
                uses = 1 if count == len(nodes) else self._uses(whole, updating)
                for size in range(1, count):
                    for part in map(frozenset, combinations(rest, size)):
                        other = whole - part
                        work = (self._volume(free[part] | free[other]) + stores) / uses
                        if cost[part] + cost[other] + work < cost[whole]:
                            cost[whole], split[whole] = cost[part] + cost[other] + work, part

        def emit(whole: frozenset[Node], target: Tensor | None) -> Tensor:
            if whole in self.kept:
                return self.kept[whole]
            pair = emit(split[whole], None), emit(whole - split[whole], None)
            left, right = sorted(pair, key=lambda tensor: -tensor.size)
            if target is None:
                labels = (label for label in right.labels + left.labels if label in free[whole])
                target = self.kept[whole] = self._allocate(labels)
            self.steps.append(Contraction(left, right, target))
            return target

        emit(frozenset(nodes), out)
