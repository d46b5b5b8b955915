"""The times of a cube's dates, and which of them are one acquisition."""

from __future__ import annotations

import datetime
from collections.abc import Sequence

import numpy as np

from ..cube import Cube
from ..errors import InpaintError
from .sample import Sample

EPOCH = datetime.datetime(1970, 1, 1)
# The tiles and the versions of one pass are stamped within this many days, which is half an hour.
ONE_PASS = 1 / 48
# Copies differ by less than this share of the ground's spread, over at least so many values.
COPY_DIFFERENCE, FEWEST_SHARED = 0.1, 30


def day_numbers(dates: Sequence[object], count: int) -> np.ndarray:
    """Days since 1970, from dates, `datetime64`, ISO text or numbers."""
    try:
        days = np.array([_day_number(each) for each in dates], float)
    except (TypeError, ValueError) as error:
        raise InpaintError(
            f"The dates cannot be read ({error}). Pass dates, datetime64 values or day numbers."
        ) from error
    if len(days) != count or not np.isfinite(days).all():
        raise InpaintError(
            f"{np.isfinite(days).sum()} dates were given, and the image has {count}. Pass one for "
            "each place on its fourth axis."
        )
    return days


def _day_number(value: object) -> float:
    if isinstance(value, datetime.datetime) and value.tzinfo:
        value = value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    if isinstance(value, (str, datetime.date, np.datetime64)):
        return float((np.datetime64(value, "s") - np.datetime64(EPOCH)) / np.timedelta64(1, "D"))
    return float(value)  # type: ignore[arg-type]


def first_copies(cube: Cube, sample: Sample, units: np.ndarray) -> np.ndarray:
    """Returns for each date the one that stands for it: itself, or an earlier copy of its pass.

    Each copy would vouch for the other's missed cloud. In a series whose steps are all that short,
    as a geostationary one's are, only equal times can be copies.
    """
    firsts, steps = np.arange(len(cube.days)), np.diff(np.unique(cube.days))
    if not cube.dated or len(sample.dates) < 2:
        return firsts
    reach = min(ONE_PASS, np.median(steps) / 4) if len(steps) else 0
    own = ~cube.foreign & ~cube.guides
    values = dict(zip(sample.dates, sample.physical(units)))
    for date in filter(own.__getitem__, values):
        near = np.flatnonzero(own[:date] & (cube.days[:date] >= cube.days[date] - reach))
        for other in near[firsts[near] == near].tolist():
            if other in values and _are_copies(values[other], values[date]):
                firsts[date] = other
                break
    return firsts


def _are_copies(first: np.ndarray, second: np.ndarray) -> bool:
    both = ~np.isnan(first + second).any(0)
    if both.sum() < FEWEST_SHARED:
        return False
    first, second = first[:, both], second[:, both]
    differences = np.abs(first - second).mean(1)
    return bool((differences <= COPY_DIFFERENCE * first.std(1)).all())
