"""The screening network, on NumPy. `scripts/training/model.py` is the same in PyTorch.

Each band of each cell is encoded by its role's weights, and the bands are pooled, so any set of
them will do. A small U-Net then gathers context in space, and across dates at its coarsest level.
Planes are (channels, rows, columns).
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..prepare.planes import across_dates, doubled, pooled
from .evidence import Cells, Evidence

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
# Each pass compares with the cells that the one before found clear.
PASSES = 3
# The halvings, and how many of the coarsest cells count as a cell's surroundings on each side.
LEVELS, REACH = 3, 4


@dataclass(frozen=True)
class Verdict:
    """By date and cell: the chance of being clear, and the likely size of the spoiling in
    tolerances. `haze` has the bands too: the share of the change that is the air's."""

    clearness: np.ndarray
    spoiling: np.ndarray
    haze: np.ndarray


@lru_cache(None)
def load_weights() -> dict[str, np.ndarray]:
    """Each layer is a matrix with its bias in the last column."""
    layers = json.loads(WEIGHTS_FILE.read_text("ascii"))
    return {name: np.array(rows, np.float32) for name, rows in layers.items()}


def belief_in(odds: np.ndarray) -> np.ndarray:
    return np.square(expit(-odds))


def judge(cells: Cells, check: Callable[[], None] = lambda: None) -> Verdict:
    rows, columns = cells.known.shape[1:]

    def padded(planes: np.ndarray) -> np.ndarray:
        more = [(0, -size % 2**LEVELS) for size in (rows, columns)]
        return np.pad(planes, [(0, 0)] * (planes.ndim - 2) + more, "symmetric")

    values, known, classes = map(padded, (cells.values, cells.known, cells.classes))
    evidence = Evidence(replace(cells, values=values, known=known, classes=classes))
    belief = evidence.first_belief
    for _ in range(PASSES):
        evidence.compare(belief)
        output = forward(evidence, check)
        belief = belief_in(output[:, :1])
    output = output[..., :rows, :columns]
    spoiling = np.maximum(np.exp(np.minimum(output[:, 1], 5)) - np.float32(0.1), 0)
    return Verdict(expit(-output[:, 0]), spoiling, expit(output[:, 2:]))


def forward(evidence: Evidence, check: Callable[[], None] = lambda: None) -> np.ndarray:
    """(dates, 2 + bands, rows, columns), as logarithms of odds and of the size."""
    weights, shown = load_weights(), np.flatnonzero(evidence.known.any((1, 2, 3)))
    count, bands, rows, columns = evidence.values.shape
    output, skips = np.zeros((count, 2 + bands, rows, columns), np.float32), {}
    coarsest = np.zeros((count, len(weights["last"]), rows >> LEVELS, columns >> LEVELS), "f4")
    for date in shown:
        check()
        *skips[date], coarsest[date] = _encoded(evidence, date, weights)
    verdict = weights["verdict"][np.r_[0, 1, 2 + evidence.roles]]
    for date, context in zip(shown, _surroundings(coarsest, evidence)[shown]):
        check()
        planes = coarsest[date] + _dense(
            weights["context"], _relu(_dense(weights["gather"], context))
        )
        for level, skip in enumerate(skips.pop(date)[::-1]):
            skip += doubled(_dense(weights[f"up{level}"], planes))
            planes = _relu(skip)
        output[date] = _dense(verdict, _relu(_dense(weights["last"], planes)))
    return output


def _encoded(evidence: Evidence, date: int, weights: dict[str, np.ndarray]) -> list[np.ndarray]:
    """One date's planes at each level, the finest first."""
    (bands,), (shared,) = evidence.features(slice(date, date + 1))
    width = weights["band"].shape[1]
    merged = np.zeros((2 * width + len(shared), *shared.shape[1:]), np.float32)
    means, powers, merged[2 * width :] = merged[:width], merged[width : 2 * width], shared
    for role, features in zip(evidence.roles, bands):
        hidden = _relu(_dense(weights["band"][role], features))
        means += hidden
        powers += np.square(hidden, out=hidden)
    merged[: 2 * width] /= np.float32(len(bands))
    np.sqrt(powers + np.float32(1e-4), out=powers)
    levels = [_relu(_dense(weights["merge"], merged))]
    for level in range(LEVELS):
        planes = pooled(levels[-1], 2)
        levels.append(planes + _relu(_dense(weights[f"down{level}"], _neighbours(planes))))
    return levels


def _surroundings(planes: np.ndarray, evidence: Evidence) -> np.ndarray:
    """For all dates: what lies around on the same date, and at the same place on the others."""
    known, belief = (pooled(each, 2**LEVELS) + 1e-3 for each in (evidence.known, evidence.belief))
    square = (1, 1, 2 * REACH + 1, 2 * REACH + 1)
    sums, counts = (
        ndimage.uniform_filter(a, square, mode="constant") for a in (planes * known, known)
    )
    parts = [planes, sums / counts, ndimage.maximum_filter(planes, (1, 1, 5, 5), mode="nearest")]
    for matrix in (evidence.before + evidence.after, evidence.others):
        parts.append(across_dates(matrix, planes * belief) / (across_dates(matrix, belief) + 1e-9))
    return np.concatenate(parts, 1)


def _dense(layer: np.ndarray, planes: np.ndarray) -> np.ndarray:
    out = layer[:, :-1] @ planes.reshape(len(planes), -1)
    out += layer[:, -1:]
    return out.reshape(-1, *planes.shape[1:])


def _relu(planes: np.ndarray) -> np.ndarray:
    return np.maximum(planes, 0, out=planes)


def _neighbours(planes: np.ndarray) -> np.ndarray:
    """Each channel nine times, shifted to each place of a 3x3 square."""
    rows, columns = planes.shape[1:]
    wider = np.pad(planes, ((0, 0), (1, 1), (1, 1)))
    shifted = [wider[:, i : i + rows, j : j + columns] for i in range(3) for j in range(3)]
    return np.stack(shifted, 1).reshape(-1, rows, columns)
