"""The report's charts, as inline SVG: the calendar, and a few pixels' curves through time."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

import numpy as np

from ..outcome import MASKED, MISSED, DateSummary
from .pictures import MARK_COLOURS

WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 1000, 150, 70, 24, 22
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
        for value in (self.low, self.high):
            y = self.y(value)
            self.parts.append(f'<path d="M{LEFT} {y:.0f}H{WIDTH}" stroke="#d8dde0"/>')
            self.parts.append(_text(LEFT - 6, y + 4, f"{value:.4g}", "end"))
        last = -np.inf
        for x, label in sorted(zip(self.x, labels)):
            if x - last > 110:
                self.parts.append(_text(x, HEIGHT - 4, label, "middle"))
                last = x

    def y(self, value: float) -> float:
        share = np.clip((value - self.low) / (self.high - self.low), 0, 1)
        return float(HEIGHT - BOTTOM - share * (HEIGHT - BOTTOM - TOP))

    def add_bar(self, date: int, low: float, high: float, ink: str, tip: str) -> None:
        top, height = self.y(high), self.y(low) - self.y(high)
        if height > 0:
            self.parts.append(
                f'<rect x="{self.x[date] - self.bar / 2:.1f}" y="{top:.1f}" width="{self.bar:.1f}" '
                f'height="{height:.1f}" fill="{ink}"><title>{escape(tip)}</title></rect>'
            )

    def add_dot(self, date: int, value: float, ink: str, inside: str = "", tip: str = "") -> None:
        self.parts.append(
            f'<circle cx="{self.x[date]:.1f}" cy="{self.y(value):.1f}" r="3" stroke="{ink}" '
            f'fill="{inside or ink}"><title>{escape(tip)}</title></circle>'
        )

    def add_curve(self, values: np.ndarray, errors: np.ndarray, tips: Sequence[str]) -> None:
        """A line through the values that are finite, over pale bars of twice their errors."""
        shown = np.flatnonzero(np.isfinite(values))
        for date in shown:
            reach = 2 * errors[date]
            self.add_bar(date, values[date] - reach, values[date] + reach, "#ffd8c2", tips[date])
        line = " ".join(f"{self.x[date]:.1f},{self.y(values[date]):.1f}" for date in shown)
        self.parts.append(f'<polyline points="{line}" fill="none" stroke="#9aa5ad"/>')

    def svg(self) -> str:
        head = f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(self.title)}">'
        return head + "".join(self.parts) + "</svg>"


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
    for date, each in enumerate(dates):
        masked, cloudy = 100 * each.masked_share, 100 * (each.masked_share + each.missed_share)
        shares.add_bar(date, 0, masked, MARK_INKS[MASKED], f"{each.label}: {masked:.0f} %")
        shares.add_bar(date, masked, cloudy, MARK_INKS[MISSED], f"{each.label}: {cloudy:.0f} %")
        shares.add_dot(date, 0, INK)
        errors.add_bar(
            date, 0, np.nan_to_num(each.error), FILL_INK, f"{each.label}: {each.error:.3g}"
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
        for date in np.flatnonzero(np.isfinite(values)):
            if views[date].marks[row, column] == MISSED:
                chart.add_dot(date, before[date, row, column], MARK_INKS[MISSED])
            if errors[date] or not views[date].marks[row, column]:
                chart.add_dot(date, values[date], FILL_INK if errors[date] else INK)
        charts.append(chart.svg())
    return "".join(charts)
