"""The report's charts, as inline SVG: the calendar, and a few pixels' curves through time."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from html import escape

import numpy as np

from ..outcome import SHOWN_MASKED, SHOWN_MISSED, DateSummary
from .pictures import MARK_COLOURS

WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 1000, 180, 70, 24, 22
CURVES = 3
INK, FILL_INK = "#1d2429", "#d9480f"
MARK_INKS = {mark: "#{:02x}{:02x}{:02x}".format(*colour) for mark, colour in MARK_COLOURS.items()}


class Chart:
    """Dates lie along it by their `days`, and are called by their `labels`."""

    def __init__(
        self, title: str, days: Sequence[int], labels: Sequence[str], low: float, high: float
    ) -> None:
        self.x = (
            LEFT + 15 + (np.array(days) - min(days)) / max(np.ptp(days), 1) * (WIDTH - LEFT - 60)
        )
        self.bar = float(np.clip(np.diff(np.unique(self.x)).min(initial=18) * 0.8, 2, 14))
        self.low, self.high = low, high if high > low else low + 1
        self.title, self.parts = title, [_text(LEFT, 14, title, "start")]
        for value in _round_ticks(self.low, self.high):
            y = self.y(value)
            self.parts.append(f'<path d="M{LEFT} {y:.0f}H{WIDTH}" stroke="#e6eaec"/>')
            self.parts.append(_text(LEFT - 6, y + 4, f"{value:.4g}", "end"))
        self.parts.append(
            f'<path d="M{LEFT} {TOP}V{HEIGHT - BOTTOM}H{WIDTH}" fill="none" stroke="#9aa5ad"/>'
        )
        last, months = -np.inf, _month_starts(min(days), max(days))
        places = np.interp([day.toordinal() for day in months], np.sort(days), np.sort(self.x))
        for x, label in (
            zip(places, (f"{day:%Y-%m}" for day in months))
            if len(months) > 2
            else sorted(zip(self.x, labels))
        ):
            if x - last > 8 * len(label) + 16:
                self.parts.append(f'<path d="M{x:.0f} {HEIGHT - BOTTOM}v4" stroke="#9aa5ad"/>')
                self.parts.append(_text(x, HEIGHT - 4, label, "middle"))
                last = x

    def y(self, value: float) -> float:
        share = np.clip((value - self.low) / (self.high - self.low), 0, 1)
        return float(HEIGHT - BOTTOM - share * (HEIGHT - BOTTOM - TOP))

    def add_bar(self, place: int, low: float, high: float, ink: str, tip: str) -> None:
        top, height = self.y(high), self.y(low) - self.y(high)
        if height > 0:
            self.parts.append(
                f'<rect x="{self.x[place] - self.bar / 2:.1f}" y="{top:.1f}" width="{self.bar:.1f}" '
                f'height="{height:.1f}" fill="{ink}"><title>{escape(tip)}</title></rect>'
            )

    def add_dot(self, place: int, value: float, ink: str, inside: str = "", tip: str = "") -> None:
        self.parts.append(
            f'<circle cx="{self.x[place]:.1f}" cy="{self.y(value):.1f}" r="3" stroke="{ink}" '
            f'fill="{inside or ink}"><title>{escape(tip)}</title></circle>'
        )

    def add_curve(self, values: np.ndarray, errors: np.ndarray, tips: Sequence[str]) -> None:
        """A line through the values that are finite, over pale bars of twice their errors."""
        shown = np.flatnonzero(np.isfinite(values))
        for place in shown:
            reach = 2 * errors[place]
            self.add_bar(
                place, values[place] - reach, values[place] + reach, "#ffd8c2", tips[place]
            )
        self.add_line(values, "#9aa5ad")

    def add_line(self, values: np.ndarray, ink: str) -> None:
        points = (f"{x:.1f},{self.y(y):.1f}" for x, y in zip(self.x, values) if np.isfinite(y))
        self.parts.append(f'<polyline points="{" ".join(points)}" fill="none" stroke="{ink}"/>')

    def svg(self) -> str:
        head = f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(self.title)}">'
        return head + "".join(self.parts) + "</svg>"


def _round_ticks(low: float, high: float) -> np.ndarray:
    power = 10 ** np.floor(np.log10((high - low) / 5))
    step = next(power * n for n in (1, 2, 5, 10) if (high - low) / (power * n) <= 5)
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0


def _month_starts(first: int, last: int) -> list[date]:
    """Up to a dozen round ones between two ordinals of dates; none between plain numbers."""
    if first < 365:
        return []
    start, end = (date.fromordinal(day) for day in (first - 1, last))
    months = range(start.year * 12 + start.month, end.year * 12 + end.month)
    step = next((n for n in (1, 2, 3, 6, 12, 24) if len(months) <= 12 * n), 60)
    return [date(n // 12, n % 12 + 1, 1) for n in months if n % step == 0]


def _chart(title: str, dates: Sequence[DateSummary], low: float, high: float) -> Chart:
    moments = [each.view.moment for each in dates]
    days = [m.toordinal() if m and all(moments) else n for n, m in enumerate(moments)]
    return Chart(title, days, [e.label[: 10 if all(moments) else 14] for e in dates], low, high)


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(text)}</text>'


def calendar(dates: Sequence[DateSummary]) -> str:
    shares = _chart("Masked (blue) and missed (pink) cloud, in per cent", dates, 0, 100)
    errors = _chart(
        "Expected error of the fill", dates, 0, max(np.nan_to_num([e.error for e in dates]))
    )
    for place, each in enumerate(dates):
        masked, cloudy = 100 * each.masked_share, 100 * (each.masked_share + each.missed_share)
        shares.add_bar(place, 0, masked, MARK_INKS[SHOWN_MASKED], f"{each.label}: {masked:.0f} %")
        shares.add_bar(
            place, masked, cloudy, MARK_INKS[SHOWN_MISSED], f"{each.label}: {cloudy:.0f} %"
        )
        shares.add_dot(place, 0, INK)
        errors.add_bar(
            place, 0, np.nan_to_num(each.error), FILL_INK, f"{each.label}: {each.error:.3g}"
        )
    return shares.svg() + errors.svg()


def curves(dates: Sequence[DateSummary]) -> str:
    """Of a dark, a middling and a bright pixel among those that were filled most often."""
    views = [each.view for each in dates]
    after, before = (
        np.array([getattr(v, n)[v.traced] for v in views]) for n in ("after", "before")
    )
    often = np.sum([view.error > 0 for view in views], 0) * (np.isfinite(after).mean(0) > 0.5)
    places = np.argwhere(often >= max(1, np.median(often)))
    if not len(places):
        return ""
    places = places[np.argsort(np.nanmean(after[:, places[:, 0], places[:, 1]], 0), kind="stable")]
    charts = []
    for row, column in places[np.linspace(0.1, 0.9, CURVES).dot(len(places) - 1).astype(int)]:
        values, errors = (
            after[:, row, column],
            np.array([v.traced_error[row, column] for v in views]),
        )
        south, east = row / often.shape[0], column / often.shape[1]
        title = f"{views[0].bands[views[0].traced]}, {east:.0%} from the left and {south:.0%} from the top"
        chart = _chart(title, dates, np.nanmin(values - 2 * errors), np.nanmax(values + 2 * errors))
        chart.add_curve(values, errors, [each.label for each in dates])
        for place in np.flatnonzero(np.isfinite(values)):
            if views[place].marks[row, column] == SHOWN_MISSED:
                chart.add_dot(place, before[place, row, column], MARK_INKS[SHOWN_MISSED])
            if errors[place] or not views[place].marks[row, column]:
                chart.add_dot(place, values[place], FILL_INK if errors[place] else INK)
        charts.append(chart.svg())
    return "".join(charts)
