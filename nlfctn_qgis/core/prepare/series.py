"""Which layers or dates of an array form a series, in which order and units, and its cube."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cube import GAP, KNOWN, OUTSIDE, UNDATED_STEP, Cube, Image, Optics, levels_of
from ..errors import InpaintError
from ..planes import with_overshoot
from ..scene import Facts, Scene, Window
from .survey import Survey

# A date that shows the same ground with this many times the contrast is in other units.
OTHER_UNITS, SAME_GROUND = 3.0, 0.6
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
    """Dates with the same bands, in time order.

    `channels`, `gains` and `offsets` are (dates, bands). A value times its gain, plus its offset,
    is in the series' common units: physical ones less the band's middle, over its spread.
    """

    dates: np.ndarray
    days: np.ndarray
    names: list[str | None]
    channels: np.ndarray
    gains: np.ndarray
    offsets: np.ndarray
    middles: np.ndarray
    spreads: np.ndarray

    def cube(
        self,
        scene: Scene,
        facts: Facts,
        optics: Optics | None,
        in_time: np.ndarray,
        guides: np.ndarray,
    ) -> Cube:
        """Its stored values are in the common units."""

        def read(date: int, window: Window) -> Image:
            values, wanted = scene.read(window, self.channels[date])
            values *= self.gains[date, :, None, None]
            values += self.offsets[date, :, None, None]
            lacking = np.isnan(values)
            alike = (lacking == lacking[:1]).all() and (wanted == wanted[:1]).all()
            state = np.where(wanted[: 1 if alike else None], np.uint8(GAP), np.uint8(OUTSIDE))
            state[~lacking[: len(state)]] = KNOWN
            classes = facts.classes and facts.classes(int(self.dates[date]), window)
            return Image(values.clip(-1e30, 1e30, values).astype(np.float32), state, classes)

        units = np.broadcast_to(np.c_[self.spreads, self.middles], (*self.channels.shape, 2))
        about = self.names, optics, self.days, units, np.ones_like(guides), guides, in_time
        return Cube(Window(0, 0, *scene.shape[:2]), read, *about, dated=facts.days is not None)

    def limits(self, survey: Survey) -> np.ndarray:
        """What a fill may reach, going by all dates: (2, dates, bands) in the caller's units."""
        ends = np.array([survey.lowest[self.channels], survey.highest[self.channels]])
        common = (ends * self.gains + self.offsets).reshape(-1, ends.shape[2])
        pooled = np.array([np.fmin.reduce(common), np.fmax.reduce(common)])[:, None]
        low, high = np.sort((pooled - self.offsets) / self.gains, 0)
        return np.array(np.vectorize(with_overshoot)(low, high))


def plan_series(survey: Survey, facts: Facts) -> list[Series]:
    bands, count = survey.shape[2:]
    grid = np.arange(bands * count).reshape(bands, count).T
    days = UNDATED_STEP * np.arange(count, dtype=float) if facts.days is None else facts.days
    kinds, found = facts.kinds or [0] * count, []
    for kind in dict.fromkeys(kinds):
        dates = np.array([date for date in np.argsort(days, kind="stable") if kinds[date] == kind])
        channels = grid[dates][:, (survey.known_counts[grid[dates]] > 0).any(0)]
        if channels.size == 0:
            continue
        called = [
            {facts.bands[c] for c in band} - {None} if facts.bands else {*()} for band in channels.T
        ]
        names = [each.pop() if len(each) == 1 else None for each in called]
        found.append(
            Series(dates, days[dates], names, channels, *_common_units(survey, channels, facts))
        )
    return found


def _common_units(survey: Survey, channels: np.ndarray, facts: Facts) -> tuple[np.ndarray, ...]:
    """The files' own scales where they differ; else a match of the moments where it is plain."""
    declared = np.broadcast_to((1.0, 0.0), (*channels.shape, 2))
    if facts.units is not None:
        declared = facts.units[channels]
    gains, offsets = declared[..., 0].copy(), declared[..., 1].copy()
    step = (1 + survey.sample.shape[1] // 3000) | 1
    sample = survey.sample[:, ::step][channels] * gains[..., None] + offsets[..., None]
    middle, spreads, model = levels_of(sample)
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
