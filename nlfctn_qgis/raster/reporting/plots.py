"""The page of curves: a plot for each feature and index."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..outcome import observed_words
from .charts import FILL_INK, INK, Chart
from .pages import element, page

if TYPE_CHECKING:
    from ..derived.curves import IndexCurves

MOST_PLOTTED, OTHER_INK = 200, "#00897b"
# A date counts as observed, or as filled, if no more than this share of its pixels is otherwise.
NEARLY = 0.05


def render_plots(each_index: Sequence[IndexCurves]) -> str:
    key = (
        "A black dot is observed, a green dot mostly seen by another sensor, an orange dot partly "
        "filled, and an orange ring predicted. The pale bars reach twice the expected error. The "
        "plots of one index share their scale."
    )
    ids, parts = each_index[0].ids, [element("p", key)]
    count = min(len(ids), max(1, MOST_PLOTTED // len(each_index)))
    if count < len(ids):
        parts.append(
            element(
                "p",
                f"These are the first {count} of {len(ids)} features. The table has them all.",
                "warning",
            )
        )
    limits = []
    for curves in each_index:
        shown = curves.values[:count][np.isfinite(curves.values[:count])]
        low, high = (shown.min(), shown.max()) if shown.size else (0, 1)
        limits.append((low - 0.05 * (high - low), high + 0.05 * (high - low)))
    parts += [
        _plot(curves, place, own)
        for place in range(count)
        for curves, own in zip(each_index, limits)
    ]
    parts += [element("footer", each) for each in each_index[0].credits]
    return page(f"Curves of {', '.join(each.index for each in each_index)}", parts)


def _plot(curves: IndexCurves, place: int, limits: tuple[float, float]) -> str:
    values, observed, other = (
        a[place] for a in (curves.values, curves.observed, curves.other_sensor)
    )
    labels = list(map(str, curves.days))
    tips = [
        f"{day}: {value:.4g}"
        + (
            ", seen by another sensor"
            if seen > 0.5
            else f", {observed_words(share)}"
            if share == share
            else ""
        )
        for day, value, share, seen in zip(labels, values, observed, other)
    ]
    days = [day.toordinal() for day in curves.days]
    chart = Chart(f"{curves.ids[place]}: {curves.index}", days, labels, *limits)
    chart.add_curve(values, np.nan_to_num(curves.errors[place]), tips)
    for day in np.flatnonzero(np.isfinite(values)):
        ink = INK if observed[day] >= 1 - NEARLY else FILL_INK if observed[day] >= 0 else "#9aa5ad"
        hollow = observed[day] <= NEARLY and not other[day] > 0.5
        chart.add_dot(
            day,
            values[day],
            OTHER_INK if other[day] > 0.5 else ink,
            "#fff" * bool(hollow),
            tips[day],
        )
    return chart.svg()
