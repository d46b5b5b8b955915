"""The values that are no measurements, and the bands that are classes or strongly skewed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .band_names import COMMON_NAMES, kind_of_band
from .sample import Sample

# A flag is one of a few repeated values that lie this share of the other values' range beyond them.
# In an image, zero is the usual undeclared NoData, so it needs less, but must be common.
FLAG_DISTANCE, ZERO_DISTANCE = 0.5, 0.05
LEAST_ZEROS = 0.004
# At each end of a channel's values; and the other values that it takes to tell.
MOST_FLAGS, FEWEST_OTHER_VALUES = 8, 20
# A high flag holds its place on at least this share of the dates.
LASTING_SHARE = 0.3
# The rim of saturated ground is mostly brighter than this share of the date.
BRIGHT_RIM = 0.75
# A class map has few whole values, and this share of its neighbouring pixels are equal.
MOST_CLASSES, EQUAL_NEIGHBOURS, FEWEST_CLASS_PIXELS = 48, 0.6, 400
# A positive variable is filled in logarithms if it spans this factor, and they take out its skew.
LOG_SPAN, SKEWED, SYMMETRIC = 30.0, 2.0, 0.6
# What exporters write where there is nothing. The first two may be measurements.
FILL_VALUES = (0, 65535, -9999, -10000, -32768)


def blank_pixels(
    bands: Sequence[np.ndarray], names: Sequence[str], has_nodata: bool, kind: str
) -> np.ndarray:
    """Flags the pixels at which all bands hold one fill value that the file does not declare.

    Light is seldom exactly 0 in several bands, but other measurements often are.
    """
    named = all(name in COMMON_NAMES for name in names)
    is_light = kind in ("reflectance", "picture") or (
        kind == "detect"
        and all(kind_of_band(name) == "reflectance" or name.startswith("layer") for name in names)
    )
    few_will_do = not has_nodata and (len(bands) > 1 or (named and "ndvi" not in names))
    fills: Sequence[int] = () if has_nodata else FILL_VALUES[2:]
    if is_light and (len(bands) > 2 or few_will_do):
        fills = FILL_VALUES
    blank = np.zeros(bands[0].shape, bool)
    for fill in fills:
        if (same := bands[0] == np.float64(fill)).any():
            blank |= np.logical_and.reduce([same, *(each == bands[0] for each in bands[1:])])
    return blank


def class_values(windows: np.ndarray, distinct: np.ndarray) -> np.ndarray | None:
    """Returns the classes, if a band's `windows` with these `distinct` values are a class map."""
    is_few = 2 <= len(distinct) <= MOST_CLASSES and not (distinct % 1).any()
    if not is_few or np.count_nonzero(~np.isnan(windows)) < FEWEST_CLASS_PIXELS:
        return None
    steps = _steps(windows)
    if not steps.any() or np.mean(steps == 0) < EQUAL_NEIGHBOURS:
        return None
    # A coarsely rounded surface steps only to the next value.
    jumps = np.mean(steps[steps > 0] > np.diff(distinct).min())
    return distinct if len(distinct) == 2 or jumps > 0.15 else None


def is_surface(windows: np.ndarray) -> bool:
    """Whether neighbours differ by little, as heights do and the places in a palette do not."""
    steps, values = _steps(windows), windows[~np.isnan(windows)]
    if len(np.unique(values)) <= MOST_CLASSES or not steps.any():
        return False
    return bool(steps[steps > 0].mean() < 0.25 * values.std())


def _steps(windows: np.ndarray) -> np.ndarray:
    steps = np.abs(np.r_[np.diff(windows, axis=1).ravel(), np.diff(windows, axis=2).ravel()])
    return steps[~np.isnan(steps)]


def flags_of_band(
    sample: Sample, band: int, places: Sequence[int], kind: str, screens: bool
) -> dict[int, np.ndarray]:
    """Returns the stored values that are flags, by the places in the sample that have any."""
    flags, pixels = {}, sample.pixels[list(places), band]
    for place, values in zip(places, pixels):
        known = values[~np.isnan(values)]
        distinct, counts = np.unique(known, return_counts=True)
        found = _flag_values(distinct, counts, kind in ("reflectance", "picture"))
        if 0 in found and _zero_is_measured(sample, place, band, kind):
            found = found[found != 0]
        if len(found) and screens and len(places) > 1:
            # Cloud that saturates a band is one repeated high value too, but it moves.
            high = found[found > np.median(known)]
            history = np.isin(pixels[:, np.isin(values, high)], high)
            moves = history.size and history.sum(0).mean() < max(1.5, LASTING_SHARE * len(places))
            if moves or _lies_among_bright(sample.values[place, band], high):
                found = np.setdiff1d(found, high)
        if len(found):
            flags[place] = found
    return flags


def _lies_among_bright(windows: np.ndarray, values: np.ndarray) -> bool:
    """Snow that saturates a band stays in its place, but its rim is bright too, as a flag's is not."""
    held = np.isin(windows, values)
    others = ~held & ~np.isnan(windows)
    rim = others & ndimage.maximum_filter(held, (1, 3, 3))
    return bool(rim.any() and np.median(windows[rim]) > np.quantile(windows[others], BRIGHT_RIM))


def _zero_is_measured(sample: Sample, place: int, band: int, kind: str) -> bool:
    """A producer that marks voids among the zeros does not mean the zeros as voids."""
    if kind in ("reflectance", "picture", "elevation"):
        return kind == "elevation"
    for values, gaps in zip(sample.values[place, band], sample.gaps[place, band]):
        voids, count = ndimage.label(gaps)
        beside_others = voids[ndimage.binary_dilation(np.abs(values) > 0)]
        beside_zeros = voids[ndimage.binary_dilation(values == 0)]
        if count and np.setdiff1d(beside_zeros, [0, *beside_others]).size:
            return True
    return False


def _flag_values(distinct: np.ndarray, counts: np.ndarray, is_image: bool) -> np.ndarray:
    if len(distinct) <= FEWEST_OTHER_VALUES:
        return distinct[:0]
    flags: list[float] = []
    for values, piles in ((distinct, counts), (distinct[::-1], counts[::-1])):
        others = values[MOST_FLAGS:]
        for size in range(MOST_FLAGS, 0, -1):
            span = abs(others[-MOST_FLAGS - 1] - values[size])
            needed = ZERO_DISTANCE if is_image and size == 1 and values[0] == 0 else FLAG_DISTANCE
            piled = piles[:size].max() >= max(4, 3 * np.median(piles[size : size + 5]))
            piled &= needed == FLAG_DISTANCE or piles[0] > LEAST_ZEROS * piles.sum()
            if piled and abs(values[size] - values[size - 1]) > needed * span:
                flags += values[:size].tolist()
                break
    return np.array(flags)


def is_skewed_band(physical: np.ndarray) -> bool:
    """Whether a band, as (dates, pixels), is positive throughout and skewed on most dates."""
    dates = [values[~np.isnan(values)] for values in physical]
    if any((values <= 0).any() for values in dates):
        return False
    votes = [_is_skewed(values) for values in dates if len(np.unique(values)) > 100]
    return 2 * sum(votes) > len(votes)


def _is_skewed(sample: np.ndarray) -> bool:
    sample = sample[:: 1 + len(sample) // 3000]
    low, high = np.quantile(sample, (0.01, 0.99))
    sample = np.minimum(sample / high, 2)
    return bool(
        high > LOG_SPAN * low and _skew(sample) > SKEWED and abs(_skew(np.log(sample))) < SYMMETRIC
    )


def _skew(values: np.ndarray) -> float:
    deviations = values - values.mean()
    return float(np.mean(deviations**3) / deviations.std() ** 3)
