"""An index's mean through time for each field or point, with its observed share and its error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ...core.errors import InpaintError
from ...core.runtime import Feedback, Runtime
from ..gdal_calls import WRITE_CURE, explained
from ..outcome import observed_words
from ..reporting.charts import FILL_INK, INK, Chart
from ..reporting.pages import element, page
from ..writing.workspace import open_workspace
from .folder import open_results
from .indices import NO_ERRORS, WINDOW_SIDE, Index
from .zones import Zones

MOST_PLOTTED = 200
# A date counts as observed, or as filled, if no more than this share of its pixels is otherwise.
NEARLY = 0.05


@dataclass(frozen=True)
class Curves:
    """Of the features that lie in the area. The arrays are (features, dates), NaN if unknown."""

    index: str
    ids: list[str]
    days: list[date]
    values: np.ndarray
    observed: np.ndarray
    errors: np.ndarray
    credits: Sequence[str] = ()


def measure_curves(
    folder: str,
    text: str,
    ids: Sequence[str],
    shapes: Sequence[bytes],
    wkt: str,
    feedback: Feedback | None = None,
) -> Curves:
    """`shapes` are WKB in the CRS `wkt`. The errors of neighbouring pixels are alike, so a field's
    is the mean of its pixels', and does not shrink with its size."""
    runtime = Runtime(feedback or Feedback())
    with open_results(folder) as results:
        index, zones = (
            Index(text, results, runtime.feedback),
            Zones(shapes, wkt, results.grid, runtime),
        )
        sums, sizes = np.zeros((4, len(ids), len(results.dates))), np.zeros(len(ids))
        cells = results.grid.extent.cells(WINDOW_SIDE, WINDOW_SIDE)
        for done, cell in enumerate(cells):
            for window, places, owners in zones.batches(cell, runtime):
                sizes += np.bincount(owners, minlength=len(ids))
                for place, result in enumerate(results.dates):
                    runtime.report((done + place / len(results.dates)) / len(cells))
                    values, errors = index.read(result, window, result.errors_with_haze, places)
                    flags = [
                        result.observed(n, window).ravel()[places] for n in index.formula.numbers
                    ]
                    shown = ~np.isnan(values)
                    for total, plane in zip(sums, (shown, values, np.min(flags, 0), errors)):
                        total[:, place] += np.bincount(owners, np.where(shown, plane, 0), len(ids))
        if not all(each.has_errors for each in results.dates):
            runtime.feedback.warn(
                NO_ERRORS.format("some of the table's errors and observed shares are empty.")
            )
    inside = sizes > 0
    _announce_outside(
        [name for name, within in zip(ids, inside) if not within], len(ids), runtime.feedback
    )
    means = sums[1:, inside] / np.where(sums[0, inside] > 0, sums[0, inside], np.nan)
    names = [name for name, within in zip(ids, inside) if within]
    return Curves(index.formula.text, names, results.days, *means, results.credits)  # type: ignore[arg-type,call-arg]


def _announce_outside(outside: Sequence[str], count: int, feedback: Feedback) -> None:
    if not count:
        raise InpaintError(
            "There are no features. Choose a layer with fields or points, or select some."
        )
    if len(outside) == count:
        raise InpaintError(
            "All the features lie outside the area of the results. Check the layer and its CRS, or "
            "run Remove clouds on their area."
        )
    if outside:
        named = ", ".join(outside[:5]) + ", ..." * (len(outside) > 5)
        feedback.warn(
            f"{len(outside)} of {count} features lie outside the area of the results or have no "
            f"geometry, and are left out: {named}."
        )


def write_plots(curves: Curves, path: str) -> None:
    key = (
        "A black dot is observed, an orange dot partly filled, and an orange ring filled. The pale "
        "bars reach twice the expected error. All plots have the same scale."
    )
    parts, count = [element("p", key)], min(len(curves.ids), MOST_PLOTTED)
    if count < len(curves.ids):
        parts.append(
            element(
                "p",
                f"These are the first {count} of {len(curves.ids)} features. The table has them all.",
                "warning",
            )
        )
    shown = curves.values[:count][np.isfinite(curves.values[:count])]
    low, high = (shown.min(), shown.max()) if shown.size else (0, 1)
    limits = low - 0.1 * (high - low), high + 0.1 * (high - low)
    parts += [_plot(curves, place, limits) for place in range(count)]
    parts += [element("footer", each) for each in curves.credits]
    with open_workspace([path], []) as workspace, explained(f"Cannot write {path}", WRITE_CURE):
        workspace.stage(path).write_text(
            page(f"Curves of {curves.index}", parts), "utf-8", "replace"
        )


def _plot(curves: Curves, place: int, limits: tuple[float, float]) -> str:
    values, observed = curves.values[place], curves.observed[place]
    labels = list(map(str, curves.days))
    tips = [
        f"{day}: {value:.4g}" + (f", {observed_words(share)}" if share == share else "")
        for day, value, share in zip(labels, values, observed)
    ]
    chart = Chart(curves.ids[place], [day.toordinal() for day in curves.days], labels, *limits)
    chart.add_curve(values, np.nan_to_num(curves.errors[place]), tips)
    for day in np.flatnonzero(np.isfinite(values)):
        ink = INK if observed[day] >= 1 - NEARLY else FILL_INK if observed[day] >= 0 else "#9aa5ad"
        chart.add_dot(day, values[day], ink, "#fff" * bool(observed[day] <= NEARLY), tips[day])
    return chart.svg()
