"""Puts results on the map: their names, their styles and their time. Imported at the first run."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta
from functools import partial

from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsProcessingContext,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ...raster.job import Outputs
from ...raster.outcome import Outcome, observed_words
from ...raster.reporting.pictures import Stretches, largest_shown_error
from ...raster.results.describing import Entry
from ...raster.results.styles import periods_of
from ..support.base import tr
from .grouping import PostProcessor, load_series, refresh_series
from .styling import LayerLook, Styler, error_style, flag_style, result_style

# A layer with a smaller share of observed values says so in its name.
MOSTLY_OBSERVED = 0.5


def present_outcome(
    context: QgsProcessingContext,
    outcome: Outcome,
    outputs: Sequence[Outputs],
    looks: Sequence[LayerLook | None],
    group: str,
) -> None:
    """With a `group`, all outputs are loaded into it; else those that QGIS loads are styled."""
    views = [view for layer in outcome.layers for view in layer.views]
    stretches, largest = Stretches(views), largest_shown_error(views)
    periods = _periods([view.moment for view in views if view.moment])
    results = list(zip(outcome.layers, outputs, looks))
    if all(view.moment for view in views):
        results.sort(key=lambda each: each[0].views[0].moment or datetime.min)
    if group:
        load_series(context, [each for _, each, _ in results], group, list(periods.values()))
    for layer, paths, look in results:
        view = layer.views[0]
        period = periods[view.moment] if view.moment and len(layer.views) == 1 else None
        timed = partial(_set_period, (look and look.period) or period)
        most_filled, worst, observed = (
            layer.most_filled_band,
            layer.worst_band,
            layer.total.observed,
        )
        real = f" ({observed_words(observed)})" * bool(
            layer.total.filled and observed < MOSTLY_OBSERVED
        )
        scale = abs(next(v.units[worst][0] for v in layer.views if worst in v.units))
        for path, name, style in (
            (paths.restored, tr("{} restored") + real, result_style(look, view, stretches)),
            (
                paths.filled,
                tr("{} filled pixels"),
                flag_style(most_filled, tr("filled"), tr("missed cloud, replaced")),
            ),
            (paths.error, tr("{} expected error"), error_style(worst, largest / scale)),
        ):
            present(context, path, name, layer.name, style, timed)


def present_folder(
    context: QgsProcessingContext,
    entries: Sequence[Entry],
    group: str,
    unchanged: Collection[date] = (),
) -> None:
    """Loads a folder of results by its own styles. Dates that are on the map already are brought
    up to date there, and their group is kept."""
    end = entries[-1].end and entries[-1].end + timedelta(1)
    periods = list(map(time_range, periods_of([each.day for each in entries], end)))
    on_map = refresh_series(context.project(), entries, periods, unchanged, _layer_name)
    load_series(context, [each.files for each in entries], group, periods, on_map)
    for entry in entries:
        for role, path in vars(entry.files).items():
            present(context, path, "{}", _layer_name(entry, role), saved_style)


def _layer_name(entry: Entry, role: str) -> str:
    name = (
        tr("{} to {}").format(entry.day, entry.end)
        if entry.end
        else f"{entry.day} {', '.join(entry.sensors or ())}"
    )
    patterns = {
        "filled": tr("{} filled pixels"),
        "error": tr("{} expected error"),
        "days": tr("{} days to an observation"),
        "observed": tr("{} as observed"),
    }
    real = ""
    if role == "restored" and not entry.end and (entry.observed or 0) < MOSTLY_OBSERVED:
        other = (entry.other_sensor or 0) > (entry.observed or 0)
        real = (
            f" ({tr('seen by another sensor') if other else observed_words(entry.observed or 0)})"
        )
    return patterns.get(role, "{}").format(name.replace("unknown sensor", "").strip()) + real


def _periods(moments: Sequence[datetime]) -> dict[datetime, QgsDateTimeRange]:
    """Each date lasts until the next, so that an animation has no blank frames."""
    daily = len({moment.date() for moment in moments}) == len(set(moments))
    starts = {
        m: m.replace(hour=0, minute=0, second=0) if daily else m for m in sorted(set(moments))
    }
    edges = list(starts.values())
    if edges:
        edges.append(edges[-1] + (edges[-1] - edges[-2] if len(edges) > 1 else timedelta(1)))
    # A saved project forgets that an end is open, so it is a second early too.
    second = timedelta(seconds=1)
    return {m: time_range((edges[n], edges[n + 1] - second)) for n, m in enumerate(starts)}


def time_range(period: tuple[datetime, datetime]) -> QgsDateTimeRange:
    return QgsDateTimeRange(
        *(
            QDateTime(
                QDate(e.year, e.month, e.day), QTime(e.hour, e.minute, e.second), Qt.TimeSpec.UTC
            )
            for e in period
        )
    )


def _set_period(period: QgsDateTimeRange | None, layer: QgsRasterLayer) -> None:
    if period is not None:
        time = layer.temporalProperties()
        time.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
        time.setFixedTemporalRange(period)
        time.setIsActive(True)


def saved_style(layer: QgsRasterLayer) -> None:
    """Processing does not load the style that lies beside its result."""
    layer.loadNamedStyle(layer.source().rpartition(".")[0] + ".qml")


def present(
    context: QgsProcessingContext, path: str | None, pattern: str, input_name: str, *steps: Styler
) -> None:
    """Name and style an output, if it is going to be loaded."""
    if path and context.willLoadLayerOnCompletion(path):
        details = context.layerToLoadOnCompletionDetails(path)
        # A model's temporary files are all called OUTPUT; then the model's own name says more.
        if input_name != "OUTPUT":
            details.name, details.forceName = pattern.format(input_name), True
        earlier = details.postProcessor()
        details.setPostProcessor(PostProcessor(*steps, *getattr(earlier, "steps", ())))
