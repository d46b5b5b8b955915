"""Which dates of a scene form a series, in which order, and in which units."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InpaintError
from ..prepare.scaling import with_overshoot
from ..prepare.survey import Survey
from ..scene import Facts, Scene, Window
from ..work import TileGrid

# A long series is cut into runs that overlap, so that cost grows linearly with the dates. On real
# series cut in two, a margin of ten dates did no better.
LONGEST_RUN, RUN_MARGIN = 96, 6
# Dates that are not known are taken to be this many days apart.
UNDATED_STEP = 10
# A date that shows the same ground with this many times the contrast is in other units.
OTHER_UNITS, SAME_GROUND = 3.0, 0.6
# Values are held within this many spreads, so that their squares fit a float32.
LARGEST = 1e6
# A series is worked in windows of about this many pixels, which fade into each other over that many.
WINDOW_SIDE, WINDOW_FEATHER = 192, 32
# The measured peaks while a window is screened and while it is filled, in bytes for each value.
SCREENING_BYTES, FILLING_BYTES = 30, 36
EPOCH = datetime.datetime(1970, 1, 1)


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


@dataclass(frozen=True)
class Series:
    """Dates with the same bands, in time order. Those that are not `own` only guide.

    `channels`, `gains` and `offsets` are (dates, bands). A value times its gain, plus its offset,
    is in the series' common units: physical ones less the band's middle, over its spread.
    """

    dates: np.ndarray
    own: np.ndarray
    days: np.ndarray
    dated: bool
    channels: np.ndarray
    gains: np.ndarray
    offsets: np.ndarray
    middles: np.ndarray
    spreads: np.ndarray
    has_wild_values: bool

    @property
    def spacing(self) -> np.ndarray:
        return self.days if self.dated else UNDATED_STEP * self.days

    def band_name(self, facts: Facts, band: int) -> str | None:
        """What all dates that name the band call it."""
        names = {facts.bands[c] for c in self.channels[:, band]} - {None} if facts.bands else set()
        return names.pop() if len(names) == 1 else None

    def read(
        self, scene: Scene, window: Window, bands: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Float32 values and the wanted flags: (dates, bands, rows, columns)."""
        values = np.empty((len(self.dates), len(bands), *window.shape), np.float32)
        wanted = np.empty(values.shape, bool)
        for date, channels in enumerate(self.channels[:, bands]):
            stored, wanted[date] = scene.read(window, channels)
            stored *= self.gains[date, bands, None, None]
            stored += self.offsets[date, bands, None, None]
            values[date] = stored.clip(-LARGEST, LARGEST) if self.has_wild_values else stored
        return values, wanted

    def to_caller(self, values: np.ndarray, date: int, band: int) -> np.ndarray:
        return (values.astype(np.float64) - self.offsets[date, band]) / self.gains[date, band]

    def limits(self, survey: Survey) -> np.ndarray:
        """What a fill may reach, going by all dates: (2, dates, bands) in the caller's units."""
        ends = np.array([survey.lowest[self.channels], survey.highest[self.channels]])
        common = (ends * self.gains + self.offsets).reshape(-1, ends.shape[2])
        pooled = np.array([np.fmin.reduce(common), np.fmax.reduce(common)])[:, None]
        low, high = np.sort((pooled - self.offsets) / self.gains, 0)
        return np.array(np.vectorize(with_overshoot)(low, high))


def plan_windows(extent: Window, series: Sequence[Series], memory_bytes: int) -> TileGrid:
    """Small enough to be filled in, with as many workers as can screen them."""
    channels = max([8] + [each.channels.size for each in series])
    roomy = math.isqrt(memory_bytes // (3 * FILLING_BYTES * channels)) - WINDOW_FEATHER
    longest, side = max(extent.shape), int(np.clip(roomy, 48, WINDOW_SIDE))
    side = 4 * math.ceil(longest / max(1, round(longest / side + 0.15)) / 4)
    workers = windows_at_once(side, SCREENING_BYTES * channels, memory_bytes)
    return TileGrid(extent, side, workers, WINDOW_FEATHER)


def windows_at_once(side: int, bytes_per_pixel: int, memory_bytes: int) -> int:
    """One more window is being read meanwhile."""
    return max(1, memory_bytes // (bytes_per_pixel * (side + WINDOW_FEATHER) ** 2) - 1)


def plan_series(survey: Survey, facts: Facts) -> list[Series]:
    bands, count = survey.shape[2:]
    grid = np.arange(bands * count).reshape(bands, count).T
    days = np.arange(count, dtype=float) if facts.days is None else facts.days
    kinds, found = facts.kinds or [0] * count, []
    for kind in dict.fromkeys(kinds):
        dates = np.array([date for date in np.argsort(days, kind="stable") if kinds[date] == kind])
        channels = grid[dates][:, (survey.known_counts[grid[dates]] > 0).any(0)]
        if channels.size == 0:
            continue
        gains, offsets, middles, spreads = _common_units(survey, channels, facts)
        ends = np.array([survey.lowest[channels], survey.highest[channels]]) * gains + offsets
        wild = bool((np.abs(ends) > LARGEST).any())
        for own, run in _runs((survey.known_counts[channels] > 0).any(1)):
            place = dates[run], np.isin(run, own), days[dates[run]], facts.days is not None
            units = gains[run], offsets[run], middles, spreads
            found.append(Series(*place, channels[run], *units, wild))
    return found


def _runs(shown: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each run's own places, and those with the nearest dates that show anything on each side."""
    places, useful = np.arange(len(shown)), np.flatnonzero(shown)
    if len(places) <= LONGEST_RUN:
        return [(places, places)]
    parts = np.array_split(places, math.ceil(len(places) / (LONGEST_RUN - 2 * RUN_MARGIN)))
    return [
        (
            own,
            np.r_[
                useful[useful < own[0]][-RUN_MARGIN:], own, useful[useful > own[-1]][:RUN_MARGIN]
            ],
        )
        for own in parts
    ]


def _common_units(survey: Survey, channels: np.ndarray, facts: Facts) -> tuple[np.ndarray, ...]:
    """The files' own scales where they differ; else a match of the moments where it is plain."""
    declared = np.broadcast_to((1.0, 0.0), (*channels.shape, 2))
    if facts.units is not None:
        declared = facts.units[channels]
    gains, offsets = declared[..., 0].copy(), declared[..., 1].copy()
    step = (1 + survey.sample.shape[1] // 3000) | 1
    sample = survey.sample[:, ::step][channels] * gains[..., None] + offsets[..., None]
    counts = (~np.isnan(sample)).sum(2)
    ranked = np.sort(sample, 2)
    low, middle, high = (
        np.take_along_axis(ranked, (share * counts).astype(int)[..., None], 2)[..., 0]
        for share in (0.1, 0.5, 0.9)
    )
    spreads = np.nan_to_num(high - low)
    full = np.flatnonzero(counts.sum(1) >= 0.5 * counts.sum(1).max())
    model = full[np.argsort(spreads[full].sum(1), kind="stable")[(len(full) - 1) // 2]]
    usable = spreads[model] > 0
    # Units change from one date to the next, whereas a season changes the contrast little by little.
    contrasts = np.log(spreads[(spreads[:, usable] > 0).all(1)].sum(1) + 1e-300)
    abrupt = (np.abs(np.diff(contrasts)) > np.log(OTHER_UNITS) / 1.5).any()
    undeclared = (gains == 1).all() and usable.any() and abrupt
    for date in np.flatnonzero((spreads[:, usable] > 0).all(1) & undeclared):
        ratios = spreads[model, usable] / spreads[date, usable]
        far = (ratios > OTHER_UNITS).all() or (ratios < 1 / OTHER_UNITS).all()
        pair = np.ix_([date, model], usable)
        alike = far and _likeness(*sample[pair]) > SAME_GROUND
        # Cloud on a textured ground can triple its contrast too, but not its fine detail's.
        if alike and _has_other_detail(survey, channels[pair], gains[pair]):
            gains[date, usable] *= ratios
            offsets[date, usable] -= middle[date, usable]
            offsets[date, usable] = offsets[date, usable] * ratios + middle[model, usable]
    scale = np.where(usable, spreads[model], np.abs(np.nan_to_num(middle[model])) + 1e-30)
    scale = np.where(scale > 1e-29, scale, 1)
    centre = np.nan_to_num(middle[model])
    return gains / scale, (offsets - centre) / scale, centre, scale


def _likeness(a: np.ndarray, b: np.ndarray) -> float:
    """The best correlation of any band, over the places that both have."""
    both = ~np.isnan(a + b).any(0)
    if both.sum() < 30:
        return 0.0
    a, b = (each[:, both] - each[:, both].mean(1, keepdims=True) for each in (a, b))
    return float(
        ((a * b).sum(1) / (np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1) + 1e-300)).max()
    )


def _has_other_detail(survey: Survey, channels: np.ndarray, gains: np.ndarray) -> bool:
    steps = np.abs(np.diff(survey.means[channels], axis=3)).reshape(*channels.shape, -1)
    both = ~np.isnan(steps).any((0, 1))
    if both.sum() < 8:
        return False
    sizes = np.median(steps[..., both], 2) * np.abs(gains) + 1e-300
    return bool((np.abs(np.log(sizes[0] / sizes[1])) > np.log(OTHER_UNITS)).all())
