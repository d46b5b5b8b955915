"""How results look when they land on the map. Imported at the first run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from qgis.core import (
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsPalettedRasterRenderer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsRasterMinMaxOrigin,
    QgsRasterRange,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ..raster.reporting.report import ERROR_COLOURS
from .base import tr

Styler = Callable[[QgsRasterLayer], None]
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


def load_in_group(context: QgsProcessingContext, paths: Sequence[str], output: str) -> None:
    """Have the files loaded into one group, the first on top."""
    for position, path in enumerate(paths):
        details = QgsProcessingContext.LayerDetails(
            "", context.project(), output, QgsProcessingUtils.LayerHint.Raster
        )
        if hasattr(details, "groupName"):  # From QGIS 3.32. A higher key goes on top.
            details.groupName, details.layerSortKey = tr("Restored"), len(paths) - position
        else:
            details.setPostProcessor(_PostProcessor(partial(_move_to_group, paths)))
        context.addLayerToLoadOnCompletion(path, details)


def _move_to_group(paths: Sequence[str], layer: QgsRasterLayer) -> None:
    """Older QGIS loads files in the order of their paths, and outside any group."""
    root = layer.project().layerTreeRoot() if layer.project() else None
    node = root.findLayer(layer) if root is not None else None
    if root is None or node is None or layer.source() not in paths:
        return
    group = root.findGroup(tr("Restored"))
    if group is None:
        group = root.insertGroup(0, tr("Restored"))
    earlier = paths[: paths.index(layer.source())]
    place = sum(n.layer() is not None and n.layer().source() in earlier for n in group.findLayers())
    group.insertChildNode(place, node.clone())
    node.parent().removeChildNode(node)


def present(
    context: QgsProcessingContext, path: str | None, pattern: str, input_name: str, style: Styler
) -> None:
    """Name and style an output, if it is going to be loaded."""
    if path and context.willLoadLayerOnCompletion(path):
        details = context.layerToLoadOnCompletionDetails(path)
        # A model's temporary files are all called OUTPUT; then the model's own name says more.
        if input_name != "OUTPUT":
            details.name, details.forceName = pattern.format(input_name), True
        earlier = details.postProcessor()
        steps = earlier.steps if isinstance(earlier, _PostProcessor) else ()
        details.setPostProcessor(_PostProcessor(style, *steps))


def style_of(layer: QgsRasterLayer) -> Styler:
    """The layer's look and temporal settings as they are now."""
    style = QgsMapLayerStyle()
    style.readFromLayer(layer)
    time = layer.temporalProperties()
    temporal = time.isActive(), time.mode(), time.fixedTemporalRange()
    provider = layer.dataProvider()
    nodata = {
        band: [QgsRasterRange(r.min(), r.max()) for r in provider.userNoDataValues(band)]
        for band in range(1, layer.bandCount() + 1)
    }

    def apply(target: QgsRasterLayer) -> None:
        style.writeToLayer(target)
        if renderer := target.renderer():
            # Or QGIS would work the stretch out anew from the restored pixels.
            origin = QgsRasterMinMaxOrigin(renderer.minMaxOrigin())
            if origin.extent() != QgsRasterMinMaxOrigin.Extent.UpdatedCanvas:
                origin.setLimits(_user_defined_limits())
                renderer.setMinMaxOrigin(origin)
        target.temporalProperties().setIsActive(temporal[0])
        target.temporalProperties().setMode(temporal[1])
        target.temporalProperties().setFixedTemporalRange(temporal[2])
        for band, ranges in nodata.items():
            target.dataProvider().setUserNoDataValue(band, ranges)

    return apply


def _user_defined_limits() -> object:
    limits = QgsRasterMinMaxOrigin.Limits
    return limits.None_ if hasattr(limits, "None_") else limits(0)


def _style_flags(band: int, label: str, layer: QgsRasterLayer) -> None:
    classes = [QgsPalettedRasterRenderer.Class(1, QColor(230, 40, 160, 150), label)]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), band, classes))


def flag_style(band: int, label: str) -> Styler:
    return partial(_style_flags, band, label)


def error_style(band: int, largest: float) -> Styler:
    def apply(layer: QgsRasterLayer) -> None:
        colours = [QColor(*colour) for colour in ERROR_COLOURS]
        steps = [n / (len(colours) - 1) for n in range(len(colours))]
        stops = [QgsGradientStop(step, colour) for step, colour in zip(steps[1:-1], colours[1:-1])]
        ramp = QgsColorRampShader(
            0, largest, QgsGradientColorRamp(colours[0], colours[-1], False, stops)
        )
        items = [QgsColorRampShader.ColorRampItem(0, QColor(0, 0, 0, 0), tr("known"))]
        for step, colour in zip(steps, colours):
            value = largest * max(step, 1e-3)
            items.append(QgsColorRampShader.ColorRampItem(value, colour, f"{value:.3g}"))
        ramp.setColorRampItemList(items)
        shader = QgsRasterShader(0, largest)
        shader.setRasterShaderFunction(ramp)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
        renderer.setClassificationMin(0)
        renderer.setClassificationMax(largest)
        layer.setRenderer(renderer)

    return apply
