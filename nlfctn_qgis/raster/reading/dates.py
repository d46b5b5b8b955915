"""Dates in names, in typed lists and in time axes. All are naive datetimes, in UTC."""

from __future__ import annotations

import re
import unicodedata
from calendar import monthrange
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from ...core.errors import InpaintError

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_YEAR = r"(?P<year>(?:19[5-9]|20[0-9])\d)"
_MONTH = (
    "(?<![a-z])(?P<word>" + "|".join(f"{m[:3]}(?:{m[3:]})?" for m in MONTHS) + "|sept)(?![a-z])"
)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_TIME = (
    r"(?:(?:T|[-_ ](?=\d\d[-_:]\d\d[-_:]\d\d(?!\d)|\d{6}(?!\d)|\d\d[:_]\d\d(?!\d))|(?=\d{6}(?!\d)))"
    r"(?P<hour>[01]\d|2[0-3])[-_:]?(?P<minute>[0-5]\d)(?:[-_:]?(?P<second>[0-5]\d))?)?(?!\d)"
)
_GAP = r"[-_., ]{0,2}"
# From the plainest spelling down. A date after a "v" is a version.
_SPELLINGS = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"(?<!\d)(?<![-_.]v){_YEAR}(?P<mark>[-_./ ]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d){_TIME}",
        rf"(?<!\d){_YEAR}(?P<mark>[-_./])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)(?!\d)",
        # Year and day of the year, as in LE70220492002106EDC00, A2020153 and doy2020153.
        rf"(?:(?<=L[A-Z]\d{{7}})|(?<!\d)){_YEAR}(?P<ordinal>\d{{3}}){_TIME}",
        rf"(?<!\d){_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}(?!\d)",
        rf"(?<![\da-z]){_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}(?!\d)",
        rf"{_MONTH}{_GAP}{_DAY}[-_., ]{{1,2}}{_YEAR}(?!\d)",
        rf"(?<![\da-z])(?P<first>\d\d?)(?P<mark>[-_./])(?P<next>\d\d?)(?P=mark){_YEAR}(?!\d)",
        rf"(?<!\d)(?P<first>\d\d)(?P<next>\d\d){_YEAR}(?!\d)",
        rf"(?<!\d){_YEAR}(?:[-_]|[-_]?doy[-_]?)(?P<ordinal>\d{{3}})(?!\d)",
        rf"{_MONTH}{_GAP}{_YEAR}(?!\d)",
        rf"(?<!\d){_YEAR}{_GAP}{_MONTH}",
        rf"(?<!\d){_YEAR}[-.](?P<month>\d\d)(?![-_.]?\d)",
    )
]
_UNITS = {
    "w": 604800.0, "d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "mil": 1e-3, "ms": 1e-3,
    "mic": 1e-6, "us": 1e-6, "n": 1e-9,
}  # fmt: skip
_MONTH_DAYS = {
    **dict.fromkeys(("noleap", "365_day"), [monthrange(2001, n)[1] for n in range(1, 13)]),
    **dict.fromkeys(("all_leap", "366_day"), [monthrange(2000, n)[1] for n in range(1, 13)]),
    "360_day": [30] * 12,
}


@dataclass(frozen=True)
class Reading:
    """The date in a text, with the day read first and with the month read first. The two differ
    only in spellings such as 05-06-2023, and one is None if it is no date."""

    day_first: datetime | None
    month_first: datetime | None
    span: tuple[int, int]

    @property
    def certain(self) -> datetime | None:
        either = {self.day_first, self.month_first} - {None}
        return either.pop() if len(either) == 1 else None


def read_date(text: str) -> Reading | None:
    """The first date in the plainest spelling, which in product names is the acquisition's."""
    return next(_readings(text), None)


def _readings(text: str) -> Iterator[Reading]:
    for spelling in _SPELLINGS:
        for found in spelling.finditer(text):
            parts = found.groupdict()
            if "first" in parts:
                pair = parts["first"], parts["next"]
                both = [_date({**parts, "day": d, "month": m}) for d, m in (pair, pair[::-1])]
            else:
                both = [_date(parts)] * 2
            if any(both):
                yield Reading(both[0], both[1], found.span())


def _date(parts: dict[str, str]) -> datetime | None:
    def number(name: str, default: int = 0) -> int:
        return int(parts.get(name) or default)

    month = number("month", 1)
    if "word" in parts:
        month = [name[:3] for name in MONTHS].index(parts["word"][:3].lower()) + 1
    with suppress(ValueError):
        clock = (number(name) for name in ("hour", "minute", "second"))
        start = datetime(number("year"), month, number("day", 1), *clock)  # type: ignore[arg-type]
        moment = start + timedelta(number("ordinal", 1) - 1)
        return moment if moment.year == start.year else None
    return None


def dates_in(texts: Sequence[str]) -> list[datetime | None]:
    """Each text's date. A spelling such as 05-06-2023 counts only if another shows the order."""
    readings = [read_date(text) for text in texts]
    found = [each for each in readings if each]
    orders = [o for o in ("day_first", "month_first") if all(getattr(each, o) for each in found)]
    way = orders[0] if len(orders) == 1 else "certain"
    return [getattr(each, way) if each else None for each in readings]


def without_dates(text: str) -> str:
    while reading := read_date(text):
        text = f"{text[: reading.span[0]]} {text[reading.span[1] :]}"
    return text


def parse_dates(text: str) -> tuple[datetime, ...]:
    """A typed list, such as 2023-06-05, 2023-06-13."""
    plain = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
    plain = re.sub(r"(?<=:\d\d)(\.\d+)?(z|\+00:?00)?", "", plain, flags=re.I)
    rest, pieces = re.sub("[\ufeff\u200b\x00]", "", plain), []
    while rest := rest.lstrip(" \t\r\n,;|\"'()[]"):
        spans = [each.span for each in _readings(rest) if each.span[0] == 0]
        if not spans:
            raise InpaintError(
                f"The dates cannot be read at {rest[:24]!r}. Type them as year-month-day, "
                "separated by commas, such as 2023-06-05, 2023-06-13."
            )
        pieces.append(rest[: spans[0][1]])
        rest = rest[spans[0][1] :]
    dates = dates_in(pieces)
    if None in dates:
        raise InpaintError(
            f"The date {pieces[dates.index(None)]!r} could have its day or its month first. Type "
            "the dates as year-month-day, such as 2023-06-05."
        )
    return tuple(date for date in dates if date)


def days_of_fields(texts: Sequence[str], layer: str) -> list[list[date | None]]:
    """Returns the days in each value of a layer's field. They are read together, so that one can
    show the order of day and month in the others. A time and its zone are left out, and an empty
    value gives None."""
    plain = [
        re.sub(r"(?i)[T ]\d\d?:\d\d[\d:.]*\s*(?:z|utc|[-+]\d\d(?::?\d\d)?)?", "", text)
        for text in texts
    ]
    pieces = [
        [piece for piece in re.split(r"[;|]|,(?!\s*\d{4}\s*(?:[,;]|$))", text) if piece.strip()]
        for text in plain
    ]
    moments = iter(dates_in([piece for each in pieces for piece in each]))
    days = [[next(moments) for _ in each] for each in pieces]
    for text, own in zip(texts, days):
        if None in own:
            raise InpaintError(
                f'The field "date" of "{layer}" holds {text!r}, which is no date, or could have its day or '
                "its month first. Write it as year-month-day, such as 2023-06-05."
            )
    return [[moment.date() for moment in own if moment] or [None] for own in days]


def on_time_axis(value: float, units: str, calendar: str = "") -> datetime | None:
    """A value of a CF time axis, with units such as `days since 2015-08-01 00:00 +10:00`."""
    found = re.match(
        r"\s*(\w+) +since +(\d{1,4})-(\d\d?)(?:-(\d\d?))?(?:[ T]+(\d\d?)(?::(\d\d?))?(?::(\d\d?)(?:\.\d*)?)?)?"
        r"\s*(?:UTC)?(?:([-+])(\d\d?):?(\d\d)?)?",
        units,
        re.I,
    )
    if not found:
        return None
    unit, calendar = found[1].lower(), calendar.lower()
    year, month, day, *clock = (int(part or 0) for part in found.groups()[1:7])
    zone = (60 * int(found[9] or 0) + int(found[10] or 0)) * (-60 if found[8] == "-" else 60)
    with suppress(ValueError, OverflowError, StopIteration):
        if unit.startswith(("month", "year")):
            year, month = divmod(
                year * 12 + month - 1 + int(value * (12 if "y" in unit else 1)), 12
            )
            return datetime(year, month + 1, day or 1, *clock)  # type: ignore[arg-type]
        seconds = value * next(size for name, size in _UNITS.items() if unit.startswith(name))
        seconds += 3600 * clock[0] + 60 * clock[1] + clock[2] - zone
        if calendar in _MONTH_DAYS:
            return _in_even_years(_MONTH_DAYS[calendar], year, month, day or 1, seconds)
        start = datetime(year, month, day or 1)
        # The standard calendar is Julian before 1582, which puts the year 1 two days earlier.
        if calendar == "julian" or (year < 1583 and calendar != "proleptic_gregorian"):
            century = (year - (month < 3)) // 100
            seconds += 86400 * (century - century // 4 - 2)
        return start + timedelta(seconds=round(seconds))
    return None


def _in_even_years(
    lengths: Sequence[int], year: int, month: int, day: int, seconds: float
) -> datetime:
    """For a model's calendar. A day that the real month lacks counts as its last."""
    days, seconds = divmod(round(seconds), 86400)
    years, days = divmod(sum(lengths[: month - 1]) + day - 1 + days, sum(lengths))
    month = next(n for n in range(1, 13) if days < sum(lengths[:n]))
    day = min(days - sum(lengths[: month - 1]) + 1, monthrange(year + years, month)[1])
    return datetime(year + years, month, day) + timedelta(seconds=seconds)
