"""What kind of values each channel holds: their valid range, flag values, classes or a skew."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ..options import Options
from ..runtime import Feedback
from ..scene import Facts, Scene, Window
from .gap_kinds import HOLES
from .survey import Survey

# A flag is one of a few repeated values that lie this share of the other values' range beyond them.
# Zero, the usual undeclared NoData, needs less, but must be common.
FLAG_DISTANCE, ZERO_DISTANCE = 0.5, 0.05
LEAST_ZEROS = 0.004
# At each end of a channel's values; and the other values that it takes to tell.
MOST_FLAGS, FEWEST_OTHER_VALUES = 8, 20
# A high flag holds its place on at least this share of the dates.
LASTING_SHARE = 0.3
# A class map has few whole values, and this share of its neighbouring pixels are equal.
MOST_CLASSES, EQUAL_NEIGHBOURS, FEWEST_CLASS_PIXELS = 48, 0.6, 400
# The nearest known pixel is looked for this far beyond a tile.
CLASS_REACH = 96
# A positive variable is filled in logarithms if it spans this factor, and they take out its skew.
LOG_SPAN, SKEWED, SYMMETRIC = 30.0, 2.0, 0.6
MOST_NAMED = 5


@dataclass
class ValueRules:
    """A `Scene` without the values that are no measurements, and with skewed ones in logarithms.

    `ranges` is (channels, 2). `stray` marks the channels that hold values outside theirs.
    """

    scene: Scene
    ranges: np.ndarray
    stray: np.ndarray
    logarithmic: np.ndarray
    flags: dict[int, np.ndarray] = field(default_factory=dict)
    classes: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.scene.shape

    @property
    def differs(self) -> bool:
        return bool(self.stray.any() or self.logarithmic.any() or self.flags)

    def name(self, channel: int) -> str:
        return self.scene.name(channel)

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, wanted = self.scene.read(window, channels)
        for plane, channel in zip(values, channels):
            if self.stray[channel]:
                low, high = self.ranges[channel]
                np.putmask(plane, (plane < low) | (plane > high), np.nan)
            if channel in self.flags:
                np.putmask(plane, np.isin(plane, self.flags[channel]), np.nan)
            if self.logarithmic[channel]:
                np.log(plane, out=plane)
        return values, wanted

    def to_caller(
        self, window: Window, channel: int, values: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A fill and its error, from the values that `read` gives."""
        if self.logarithmic[channel]:
            values = np.exp(values)
            errors = values * np.expm1(np.minimum(errors, 3))
        if channel in self.classes:
            values = self._nearest_class(window, channel, values)
        return np.clip(values, *self.ranges[channel]), errors

    def _nearest_class(self, window: Window, channel: int, values: np.ndarray) -> np.ndarray:
        """That of the nearest known pixel; far from any, the class nearest to the smooth fill."""
        around = window.grown(CLASS_REACH).overlap(Window(0, 0, *self.shape[:2]))
        known, classes = self.read(around, np.array([channel]))[0][0], self.classes[channel]
        if np.isnan(known).all():
            nearest = classes[np.searchsorted((classes[1:] + classes[:-1]) / 2, values)]
        else:
            places = ndimage.distance_transform_edt(np.isnan(known), None, False, True)
            nearest = known[tuple(places)][window.within(around)]
        return np.where(np.isnan(values), np.nan, nearest)


def find_value_rules(
    scene: Scene, survey: Survey, facts: Facts, options: Options, feedback: Feedback
) -> ValueRules:
    count = len(survey.means)
    limits = options.valid_range or ((-np.inf, np.inf) if facts.ranges is None else facts.ranges)
    ranges = np.broadcast_to(limits, (count, 2))
    stray = (survey.lowest < ranges[:, 0]) | (survey.highest > ranges[:, 1])
    rules, skewed = ValueRules(scene, ranges, stray, np.zeros(count, bool)), np.full(count, np.nan)
    for channel in np.flatnonzero(survey.known_counts):
        sample = survey.sample[channel]
        sample = sample[(sample >= ranges[channel, 0]) & (sample <= ranges[channel, 1])]
        distinct, counts = np.unique(sample, return_counts=True)
        if _is_class_map(scene, survey, channel, distinct, len(sample)):
            rules.classes[int(channel)] = distinct
        elif len(flags := _flag_values(distinct, counts)):
            rules.flags[int(channel)] = flags
        if len(distinct) > 100:
            skewed[channel] = _is_skewed(
                sample[~np.isin(sample, rules.flags.get(int(channel), ()))]
            )
    if options.missed != "trust":
        _leave_saturation_to_screening(rules.flags, survey)
    if survey.gap_kind(np.arange(count)) is HOLES:
        # All dates of a band go together, and then none may hold a zero.
        by_band = np.reshape(skewed, survey.shape[2:])
        positive = ~(survey.lowest <= 0).reshape(by_band.shape).any(1)
        chosen = positive & ((by_band == 1).sum(1) > (by_band == 0).sum(1))
        rules.logarithmic[:] = chosen.repeat(survey.shape[3])
    _announce(rules, survey, feedback)
    return rules


def _flag_values(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    if len(distinct) <= FEWEST_OTHER_VALUES:
        return distinct[:0]
    flags: list[float] = []
    for values, piles in ((distinct, counts), (distinct[::-1], counts[::-1])):
        others = values[MOST_FLAGS:]
        for size in range(MOST_FLAGS, 0, -1):
            span = abs(others[-MOST_FLAGS - 1] - values[size])
            needed = ZERO_DISTANCE if size == 1 and values[0] == 0 else FLAG_DISTANCE
            piled = piles[:size].max() >= max(4, 3 * np.median(piles[size : size + 5]))
            piled &= needed == FLAG_DISTANCE or piles[0] > LEAST_ZEROS * piles.sum()
            if piled and abs(values[size] - values[size - 1]) > needed * span:
                flags += values[:size].tolist()
                break
    return np.array(flags)


def _leave_saturation_to_screening(flags: dict[int, np.ndarray], survey: Survey) -> None:
    """Cloud that saturates a band is one repeated high value too, but it does not stay in place."""
    dates = survey.shape[3]
    for channel in list(flags) if dates > 1 else ():
        sample, first = survey.sample[channel], channel - channel % dates
        high = flags[channel][flags[channel] > np.nanmedian(sample)]
        history = survey.sample[first : first + dates, np.isin(sample, high)]
        if history.size and np.isin(history, high).sum(0).mean() < max(1.5, LASTING_SHARE * dates):
            flags[channel] = np.setdiff1d(flags[channel], high)
            if not len(flags[channel]):
                del flags[channel]


def _is_class_map(
    scene: Scene, survey: Survey, channel: int, distinct: np.ndarray, sampled: int
) -> bool:
    if (
        not 2 <= len(distinct) <= MOST_CLASSES
        or (distinct % 1).any()
        or sampled < FEWEST_CLASS_PIXELS
    ):
        return False
    variety = ndimage.uniform_filter(
        np.abs(np.nan_to_num(np.diff(survey.means[channel], prepend=np.nan))), 9
    )
    row, column = (survey.cell * n for n in np.unravel_index(variety.argmax(), variety.shape))
    window = Window(row, column, row, column).grown(200).overlap(survey.extent)
    plane = scene.read(window, np.array([channel]))[0][0]
    steps = np.abs(np.r_[np.diff(plane, axis=0).ravel(), np.diff(plane, axis=1).ravel()])
    steps = steps[~np.isnan(steps)]
    if not steps.any() or np.mean(steps == 0) < EQUAL_NEIGHBOURS:
        return False
    # A coarsely rounded surface steps only to the next value.
    return len(distinct) == 2 or bool(np.mean(steps[steps > 0] > np.diff(distinct).min()) > 0.15)


def _is_skewed(sample: np.ndarray) -> bool:
    if sample.min() <= 0:
        return False
    sample = sample[:: 1 + len(sample) // 3000]
    low, high = np.quantile(sample, (0.01, 0.99))
    sample = np.minimum(sample / high, 2)
    return bool(
        high > LOG_SPAN * low and _skew(sample) > SKEWED and abs(_skew(np.log(sample))) < SYMMETRIC
    )


def _skew(values: np.ndarray) -> float:
    deviations = values - values.mean()
    return float(np.mean(deviations**3) / deviations.std() ** 3)


def _announce(rules: ValueRules, survey: Survey, feedback: Feedback) -> None:
    def names(channels: list[int]) -> str:
        more = f" and {len(channels) - MOST_NAMED} more" * (len(channels) > MOST_NAMED)
        return "; ".join(map(rules.name, channels[:MOST_NAMED])) + more

    if rules.stray.any():
        low, high = rules.ranges[rules.stray.argmax()]
        feedback.info(
            f"Values outside the valid range, {low:g} to {high:g}, are kept but not learnt from, "
            f"in {names(np.flatnonzero(rules.stray).tolist())}."
        )
    if rules.flags:
        values = np.unique(np.concatenate(list(rules.flags.values())))[:MOST_FLAGS]
        feedback.warn(
            f"Many pixels hold {', '.join(f'{value:g}' for value in values)}, far from all other "
            f"values, in {names(list(rules.flags))}. They look like flags or undeclared NoData, so "
            "they are not learnt from. To have them all filled, declare them as NoData in "
            "the layer's properties, or in Remove clouds as the NoData value."
        )
    if classes := [channel for channel in rules.classes if survey.wanted_counts[channel]]:
        feedback.warn(
            f"The values of {names(classes)} look like classes, so each gap takes the class of "
            "the nearest known pixel. The estimated error does not apply to classes."
        )
    if rules.logarithmic.any():
        feedback.info(
            "The values are positive and strongly skewed, so they are filled in logarithms."
        )
