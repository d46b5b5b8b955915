"""Puts results on the map: their names, their group and their time. Imported at the first run."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial

from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsRasterLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ...raster.job import Outputs
from ...raster.outcome import Outcome
from ...raster.reporting.pictures import Stretches, largest_shown_error
from .base import tr
from .parameters import Names
from .styling import Look, Styler, error_style, flag_style, result_style

# A post-processor that no Python reference keeps alive silently stops working.
_waiting: list[_PostProcessor] = []


class _PostProcessor(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, *steps: Styler) -> None:
        super().__init__()
        self.steps = steps
        _waiting[:] = [other for other in _waiting if not sip.isdeleted(other)] + [self]

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        if isinstance(layer, QgsRasterLayer):
            for step in self.steps:
                step(layer)
            layer.triggerRepaint()


def present_outcome(
    context: QgsProcessingContext,
    outcome: Outcome,
    outputs: Sequence[Outputs],
    looks: Sequence[Look | None],
    pattern: str,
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
        _load_in_group(context, [path for _, each, _ in results for path in each.paths], group)
    for layer, paths, look in results:
        view = layer.views[0]
        period = periods[view.moment] if view.moment and len(layer.views) == 1 else None
        timed = partial(_set_period, (look and look.period) or period)
        most_filled = max(layer.tallies, key=lambda band: layer.tallies[band].filled)
        worst = max(layer.tallies, key=lambda band: layer.tallies[band].squared_error)
        scale = abs(next(v.units[worst][0] for v in layer.views if worst in v.units))
        for path, name, style in (
            (paths.restored, pattern, result_style(look, view, stretches)),
            (
                paths.filled,
                tr("{} filled pixels"),
                flag_style(most_filled, tr("filled"), tr("missed cloud, replaced")),
            ),
            (paths.error, tr("{} expected error"), error_style(worst, largest / scale)),
        ):
            present(context, path, name, layer.name, style, timed)


def _periods(moments: Sequence[datetime]) -> dict[datetime, QgsDateTimeRange]:
    """Each date lasts until the next, so that an animation has no blank frames."""
    daily = len({moment.date() for moment in moments}) == len(set(moments))
    starts = {
        m: m.replace(hour=0, minute=0, second=0) if daily else m for m in sorted(set(moments))
    }
    edges = list(starts.values())
    if edges:
        edges.append(edges[-1] + (edges[-1] - edges[-2] if len(edges) > 1 else timedelta(1)))
    times = [
        QDateTime(QDate(e.year, e.month, e.day), QTime(e.hour, e.minute, e.second), Qt.TimeSpec.UTC)
        for e in edges
    ]
    # A saved project forgets that an end is open, so it is a second early too.
    return {m: QgsDateTimeRange(times[n], times[n + 1].addSecs(-1)) for n, m in enumerate(starts)}


def _set_period(period: QgsDateTimeRange | None, layer: QgsRasterLayer) -> None:
    if period is not None:
        time = layer.temporalProperties()
        time.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
        time.setFixedTemporalRange(period)
        time.setIsActive(True)


def _load_in_group(context: QgsProcessingContext, paths: Sequence[str], group: str) -> None:
    """The first is on top."""
    for position, path in enumerate(paths):
        details = QgsProcessingContext.LayerDetails(
            "", context.project(), Names.OUTPUTS, QgsProcessingUtils.LayerHint.Raster
        )
        if hasattr(details, "groupName"):  # From QGIS 3.32. A higher key goes on top.
            details.groupName, details.layerSortKey = group, len(paths) - position
        else:
            details.setPostProcessor(_PostProcessor(partial(_move_to_group, paths, group)))
        context.addLayerToLoadOnCompletion(path, details)


def _move_to_group(paths: Sequence[str], name: str, layer: QgsRasterLayer) -> None:
    """Older QGIS loads files in the order of their paths, and outside any group."""
    root = layer.project().layerTreeRoot() if layer.project() else None
    node = root.findLayer(layer) if root is not None else None
    if root is None or node is None or layer.source() not in paths:
        return
    group = root.findGroup(name)
    if group is None:
        group = root.insertGroup(0, name)
    earlier = paths[: paths.index(layer.source())]
    # The desktop may have put the new layer into the group already, above those.
    layers = [child.layer() if hasattr(child, "layer") else None for child in group.children()]
    place = max(
        (n + 1 for n, each in enumerate(layers) if each is not None and each.source() in earlier),
        default=0,
    )
    moved = node.clone()
    moved.setExpanded(False)
    group.insertChildNode(place, moved)
    node.parent().removeChildNode(node)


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
        details.setPostProcessor(_PostProcessor(*steps, *getattr(earlier, "steps", ())))
