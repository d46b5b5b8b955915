"""The screening network. `scripts/training/model.py` is the same in PyTorch.

Each band of each cell is encoded by its role's weights, and the bands are pooled, so any set of
them will do. A small U-Net then gathers context in space, and across dates at its coarsest level.
Planes are (channels, rows, columns).
"""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..kernels.protocol import Kernels
from ..planes import pooled
from ..runtime import Runtime
from .evidence import Cells, Evidence

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
# Each pass compares with the cells that the one before found clear.
PASSES = 3
# The halvings, and how many of the coarsest cells count as a cell's surroundings on each side.
LEVELS, REACH = 3, 4


@dataclass(frozen=True)
class Verdict:
    """By date and cell: the clear-sky probability, and the likely contamination in tolerances.
    `haze` has the bands too: the share of the change that is the air's. `support` is the lesser
    weight of clear ground on the earlier and on the later dates; 1 is a clear view the same day."""

    clear_sky: np.ndarray
    contamination: np.ndarray
    haze: np.ndarray
    support: np.ndarray


@lru_cache(None)
def load_weights() -> dict[str, np.ndarray]:
    """Each layer is a matrix with its bias in the last column."""
    layers = json.loads(WEIGHTS_FILE.read_text("ascii"))["layers"]
    return {name: np.array(rows, np.float32) for name, rows in layers.items()}


def weight_from(odds: np.ndarray) -> np.ndarray:
    return np.square(_chance(-odds))


def judge(cells: Cells, runtime: Runtime, passes: int = PASSES) -> Verdict:
    rows, columns = cells.known.shape[1:]

    def padded(planes: np.ndarray) -> np.ndarray:
        more = [(0, -size % 2**LEVELS) for size in (rows, columns)]
        return np.pad(planes, [(0, 0)] * (planes.ndim - 2) + more, "symmetric")

    values, known, classes = map(padded, (cells.values, cells.known, cells.classes))
    whole = replace(cells, values=values, known=known, classes=classes)
    evidence = Evidence(whole, runtime.kernels)
    clear = evidence.first_weights
    for _ in range(passes):
        evidence.compare(clear)
        output = forward(evidence, runtime)
        clear = weight_from(output[:, :1])
    output = output[..., :rows, :columns]
    contamination = np.maximum(np.exp(np.minimum(output[:, 1], 5)) - np.float32(0.1), 0)
    support = np.minimum(*evidence.support[:2])[:, 0, :rows, :columns]
    return Verdict(_chance(-output[:, 0]), contamination, _chance(output[:, 2:]), support)


def forward(evidence: Evidence, runtime: Runtime) -> np.ndarray:
    """(dates, 2 + bands, rows, columns), as logarithms of odds and of the size."""
    weights, shown = load_weights(), np.flatnonzero(evidence.known.any((1, 2, 3)))
    kernels, (count, bands, rows, columns) = runtime.kernels, evidence.values.shape
    output = np.zeros((count, 2 + bands, rows, columns), np.float32)
    coarsest = np.zeros((count, len(weights["last"]), rows >> LEVELS, columns >> LEVELS), "f4")
    by_band, verdict = (
        weights["band"][evidence.roles],
        weights["verdict"][np.r_[0, 1, 2 + evidence.roles]],
    )

    def down(date: int) -> list[np.ndarray]:
        levels = [kernels.encoded(by_band, weights["merge"], *evidence.features(date))]
        for level in range(LEVELS):
            levels.append(kernels.convolved(weights[f"down{level}"], kernels.halved(levels[-1])))
        coarsest[date] = levels.pop()
        return levels

    def up(date: int) -> None:
        gathered = kernels.projected(weights["gather"], contexts[date], True)
        planes = coarsest[date] + kernels.projected(weights["context"], gathered)
        for level, skip in enumerate(skips.pop(date)[::-1]):
            planes = kernels.joined(skip, kernels.projected(weights[f"up{level}"], planes))
        output[date] = kernels.projected(verdict, kernels.projected(weights["last"], planes, True))

    skips = dict(zip(shown, runtime.map(down, shown)))
    contexts = _surroundings(coarsest, evidence, kernels)
    list(runtime.map(up, shown))
    return output


def _surroundings(planes: np.ndarray, evidence: Evidence, kernels: Kernels) -> np.ndarray:
    """For all dates: what lies around on the same date, and at the same place on the others."""
    known, clear = (pooled(each, 2**LEVELS) + 1e-3 for each in (evidence.known, evidence.weights))
    square = (1, 1, 2 * REACH + 1, 2 * REACH + 1)
    sums, counts = (
        ndimage.uniform_filter(a, square, mode="constant") for a in (planes * known, known)
    )
    parts = [planes, sums / counts, ndimage.maximum_filter(planes, (1, 1, 5, 5), mode="nearest")]
    for matrix in (evidence.before + evidence.after, evidence.others):
        sums, counts = (kernels.projected(matrix, each) for each in (planes * clear, clear))
        parts.append(sums / (counts + 1e-9))
    return np.concatenate(parts, 1)


def _chance(odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-odds.clip(-40, 40)))
