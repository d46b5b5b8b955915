"""Random numbers and random fields."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.random import Generator

BANK_SIDE, BANK_SIZE = 256, 160


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def by_band(values: object) -> np.ndarray:
    return np.asarray(values, np.float32)[:, None, None]


@lru_cache(None)
def _bank(soft: bool) -> np.ndarray:
    """Fields with power-law spectra, as clouds have."""
    rng = np.random.default_rng(int(soft))
    frequency = np.hypot(np.fft.fftfreq(BANK_SIDE, 1)[:, None], np.fft.rfftfreq(BANK_SIDE, 1))
    slopes = rng.uniform(*((2.1, 3.0) if soft else (1.6, 2.5)), (BANK_SIZE, 1, 1))
    largest = np.exp(rng.uniform(np.log(0.005), np.log(0.03), (BANK_SIZE, 1, 1)))
    white = np.fft.rfft2(rng.standard_normal((BANK_SIZE, BANK_SIDE, BANK_SIDE)))
    fields = np.fft.irfft2(white * np.hypot(frequency, largest) ** -slopes)
    fields -= fields.mean((1, 2), keepdims=True)
    return (fields / fields.std((1, 2), keepdims=True)).astype(np.float32)


def field(rng: Generator, side: int, soft: bool = False) -> np.ndarray:
    """About 0 on average, with a deviation of about 1."""
    step = int(rng.choice([1, 1, 1, 2, 2, 3]))
    top, left = rng.integers(BANK_SIDE - side * step, size=2)
    whole = _bank(soft)[rng.integers(BANK_SIZE)]
    part = whole[top : top + side * step : step, left : left + side * step : step]
    part = np.rot90(part, rng.integers(4))
    return (part - np.float32(0.8) * part.mean()) / np.float32(0.5 + 0.5 * part.std())


def cropped(rng: Generator, side: int, steps: list[int], *arrays: np.ndarray) -> list[np.ndarray]:
    """One random square of all arrays, as means over cells of one of the `steps`."""
    rows, columns = arrays[0].shape[-2:]
    step = int(rng.choice([each for each in steps if each * side <= min(rows, columns)] or [1]))
    size, turns = side * step, rng.integers(4)
    top, left = (rng.integers(max(each - size, 0) + 1) for each in (rows, columns))
    parts = []
    for array in arrays:
        part = array[..., top : top + size, left : left + size].astype(np.float32)
        more = [(0, 0)] * (part.ndim - 2) + [(0, size - each) for each in part.shape[-2:]]
        part = np.pad(part, more, "symmetric") if min(part.shape[-2:]) < size else part
        sums = sum(part[..., i::step, j::step] for i in range(step) for j in range(step))
        parts.append(np.ascontiguousarray(np.rot90(sums / np.float32(step**2), turns, (-2, -1))))
    return parts
