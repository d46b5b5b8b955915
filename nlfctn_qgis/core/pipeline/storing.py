"""Fitting filled values into a data type, and choosing a NoData value that no pixel uses."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..scene import HUGE

NODATA_SLACK = 2 * float(np.finfo(np.float32).eps)


def representable(value: float | None, dtype: np.dtype) -> Any:
    """A NoData value as the type stores it, or None if no value of the type can equal it."""
    if value is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(value)
    limits = np.iinfo(dtype)
    whole = value == value and limits.min <= value <= limits.max and value == int(value)
    return dtype.type(int(value)) if whole else None


def equals_nodata(values: np.ndarray, nodata: Any) -> np.ndarray:
    """As GDAL has it: floats of either width count within about two steps of a float32."""
    if values.dtype.kind != "f" or nodata == 0:
        return values == nodata
    with np.errstate(over="ignore", invalid="ignore"):
        return (values == nodata) | (
            np.abs(values - nodata) < NODATA_SLACK * np.abs(values + nodata)
        )


def lacks(values: np.ndarray, missing_values: Iterable[Any]) -> np.ndarray:
    """Flags the values that are NoData: those listed, and floats that are no measurements."""
    missing = np.zeros(values.shape, bool)
    if values.dtype.kind == "f":
        missing = ~(np.abs(values) < min(HUGE, float(np.finfo(values.dtype).max)))
    for value in missing_values:
        missing |= equals_nodata(values, value)
    return missing


def to_stored(
    values: np.ndarray, dtype: np.dtype, forbidden: Sequence[tuple[Any, Any]]
) -> np.ndarray:
    """Round and clip. A value in one of the closed `forbidden` ranges goes to the nearest outside."""
    if dtype.kind == "f":
        high = float(np.finfo(dtype).max) * 0.8
        stored = np.clip(values, -high, high).astype(dtype)
    else:
        limits = np.iinfo(dtype)
        # As a float, the largest 64-bit integer rounds up and out of range.
        high = float(limits.max) if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        stored = np.clip(np.rint(values), limits.min, high).astype(dtype)
    hit = _within(stored, forbidden)
    if hit.any():
        exits = np.array([e for bounds in forbidden for e in _neighbours(*bounds, dtype)], dtype)
        exits = exits[~_within(exits, forbidden)]
        if len(exits):
            stored[hit] = exits[np.abs(values[hit, None] - exits.astype(np.float64)).argmin(1)]
    return stored


def _within(values: np.ndarray, ranges: Sequence[tuple[Any, Any]]) -> np.ndarray:
    hit = np.zeros(values.shape, bool)
    for low, high in ranges:
        hit |= equals_nodata(values, low) if low == high else (values >= low) & (values <= high)
    return hit


def _neighbours(low: Any, high: Any, dtype: np.dtype) -> list[Any]:
    if dtype.kind == "f":
        step = 8 * NODATA_SLACK
        near = [
            float(edge) + side * step * max(abs(float(edge)), 1e-30)
            for edge, side in ((low, -1), (high, 1))
        ]
        return [value for value in near if abs(value) < float(np.finfo(dtype).max)]
    limits, low, high = np.iinfo(dtype), np.asarray(low).item(), np.asarray(high).item()
    below = [math.ceil(low) - 1] if abs(float(low)) < np.inf else []
    above = [math.floor(high) + 1] if abs(float(high)) < np.inf else []
    return [value for value in below + above if limits.min <= value <= limits.max]


def unused_value(dtype: np.dtype, pieces: Iterable[np.ndarray], preferred: Any = None) -> Any:
    """A value of the type that is in none of the pieces, or None if all that would do are."""
    candidates = [] if preferred is None else [preferred]
    if dtype.kind == "f":
        candidates.append(np.nan)
    else:
        limits = np.iinfo(dtype)
        candidates += [limits.min, limits.max] if limits.min else [limits.max, 0]
        candidates += [limits.max - step for step in range(1, 255)]
    free = np.array(candidates, dtype)
    for piece in pieces:
        free = free[~np.isin(free, piece)]
    return free[0] if len(free) else None
