"""Loads a run's rasters into groups of their own, ready to play. Imported at the first run."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from qgis import utils
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsInterval,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QDockWidget

from ...raster.job import Outputs
from ...raster.results.describing import Entry
from ...raster.results.record import RESULT_NAME
from ..support.base import tr
from ..support.parameters import Names
from .styling import Styler

# A post-processor that no Python reference keeps alive silently stops working.
_waiting: list[PostProcessor] = []


class PostProcessor(QgsProcessingLayerPostProcessorInterface):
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


def load_series(
    context: QgsProcessingContext,
    outputs: Sequence[Outputs],
    group: str,
    periods: Sequence[QgsDateTimeRange] = (),
    on_map: Mapping[str, QgsRasterLayer] | None = None,
) -> None:
    """The first is on top. The other rasters get groups too, which are unticked. Files that are
    `on_map` are not loaded again, and the new ones join their groups."""
    on_map = on_map or {}
    group = _group_of([each.restored for each in outputs], on_map) or _unused_name(context, group)
    for role, name in (
        ("days", tr("{}: days to an observation").format(group)),
        ("error", tr("{}: expected error").format(group)),
        ("filled", tr("{}: filled pixels").format(group)),
        ("restored", group),
        ("observed", tr("{}: as observed").format(group)),
    ):
        paths = [path for each in outputs if (path := getattr(each, role))]
        joined, new = _group_of(paths, on_map), [path for path in paths if path not in on_map]
        name = joined or name
        for position, path in enumerate(new):
            details = QgsProcessingContext.LayerDetails(
                "", context.project(), Names.OUTPUTS, QgsProcessingUtils.LayerHint.Raster
            )
            steps: list[Styler] = []
            if (
                hasattr(details, "groupName") and not joined
            ):  # From QGIS 3.32. A higher key goes on top.
                details.groupName, details.layerSortKey = name, len(paths) - position
            else:
                steps.append(partial(move_to_group, paths, name))
            if role != "restored" and not joined:
                steps.append(partial(_untick, name))
            elif role == "restored" and position == 0:
                steps.append(_select)
                if len(periods) > 1:
                    steps.append(partial(make_playable, periods))
            details.setPostProcessor(PostProcessor(*steps))
            context.addLayerToLoadOnCompletion(path, details)


def refresh_series(
    project: QgsProject | None,
    entries: Sequence[Entry],
    periods: Sequence[QgsDateTimeRange],
    unchanged: Collection[date],
    name_of: Callable[[Entry, str], str],
) -> dict[str, QgsRasterLayer]:
    """Reloads a folder's layers that a run has replaced, and drops those that it has removed.
    Returns the rest, by their paths."""
    layers = (
        [e for e in project.mapLayers().values() if isinstance(e, QgsRasterLayer)]
        if project
        else []
    )
    by_file, found = {os.path.realpath(each.source()): each for each in layers}, {}
    for entry, period in zip(entries, periods):
        for role, path in vars(entry.files).items():
            if path and (layer := by_file.get(os.path.realpath(path))) is not None:
                if entry.day not in unchanged:
                    layer.setDataSource(layer.source(), name_of(entry, role), "gdal")
                    layer.loadNamedStyle(path.rpartition(".")[0] + ".qml")
                    layer.triggerRepaint()
                layer.temporalProperties().setFixedTemporalRange(period)
                found[path] = layer
    folder = Path(os.path.realpath(entries[0].files.restored)).parent
    for path, layer in by_file.items():
        ours = Path(path).parent == folder and RESULT_NAME.fullmatch(Path(path).name)
        if project and ours and not os.path.exists(path):
            project.removeMapLayer(layer.id())
    return found


def _group_of(paths: Sequence[str], on_map: Mapping[str, QgsRasterLayer]) -> str:
    for layer in (on_map[path] for path in paths if path in on_map):
        node = layer.project().layerTreeRoot().findLayer(layer)
        if node is not None and node.parent().name():
            return str(node.parent().name())
    return ""


def _unused_name(context: QgsProcessingContext, name: str) -> str:
    root = context.project().layerTreeRoot() if context.project() else None
    # In a model, an earlier step's group is not there yet.
    coming = {
        getattr(each, "groupName", "") for each in context.layersToLoadOnCompletion().values()
    }
    names = (name + f" {number}" * (number > 1) for number in range(1, 10_000))
    return next(n for n in names if n not in coming and (root is None or root.findGroup(n) is None))


def _group_called(name: str, layer: QgsRasterLayer) -> Any:
    root = layer.project().layerTreeRoot()
    group = root.findGroup(name)
    return root.insertGroup(0, name) if group is None else group


def _untick(name: str, layer: QgsRasterLayer) -> None:
    if layer.project():
        group = _group_called(name, layer)
        group.setItemVisibilityChecked(False)
        group.setExpanded(False)


def _select(layer: QgsRasterLayer) -> None:
    """QGIS puts the next result beside the selected layer, which must not be in an unticked group."""

    def once_all_are_loaded() -> None:
        project = None if sip.isdeleted(layer) else layer.project()
        node = project.layerTreeRoot().findLayer(layer) if project else None
        if node is not None and utils.iface:
            for sibling in node.parent().children():
                sibling.setExpanded(False)
            utils.iface.setActiveLayer(layer)

    QTimer.singleShot(0, once_all_are_loaded)


def move_to_group(paths: Sequence[str], name: str, layer: QgsRasterLayer) -> None:
    """Older QGIS loads files in the order of their paths, and outside any group."""
    node = layer.project().layerTreeRoot().findLayer(layer) if layer.project() else None
    if node is None or layer.source() not in paths:
        return
    group = _group_called(name, layer)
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


def make_playable(periods: Sequence[QgsDateTimeRange], layer: QgsRasterLayer) -> None:
    """Sets the project's time to the series', and opens the Temporal Controller on its first date."""
    if layer.project():
        whole = QgsDateTimeRange(periods[0].begin(), periods[-1].end())
        layer.project().timeSettings().setTemporalRange(whole)
        # The controller sets itself up as the layers arrive, so this comes after them.
        QTimer.singleShot(0, partial(_set_up_controller, periods, whole))


def _set_up_controller(periods: Sequence[QgsDateTimeRange], whole: QgsDateTimeRange) -> None:
    canvas = utils.iface.mapCanvas() if utils.iface else None
    controller = canvas.temporalController() if canvas else None
    if not isinstance(controller, QgsTemporalNavigationObject):
        return
    modes = (
        getattr(Qgis, "TemporalNavigationMode", None) or QgsTemporalNavigationObject.NavigationMode
    )
    controller.setNavigationMode(modes.Animated)
    controller.setTemporalExtents(whole)
    controller.setAvailableTemporalRanges(list(periods))
    controller.setFrameDuration(QgsInterval(1, QgsUnitTypes.TemporalUnit.TemporalIrregularStep))
    controller.rewindToStart()
    if dock := utils.iface.mainWindow().findChild(QDockWidget, "Temporal Controller"):
        dock.show()
