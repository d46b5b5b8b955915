"""How results look when they land on the map. Imported at the first run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from qgis.core import (
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsDateTimeRange,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMapLayerStyle,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterMinMaxOrigin,
    QgsRasterRange,
    QgsRasterShader,
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ...raster.outcome import DateView
from ...raster.reporting.pictures import ERROR_COLOURS, FLAG_COLOURS, Stretches
from ..support.base import tr

Styler = Callable[[QgsRasterLayer], None]
# QGIS takes its statistics from this many pixels.
SAMPLE_SIZE = 250_000


@dataclass(frozen=True)
class LayerLook:
    """How an input is shown. `automatic` says that QGIS set its stretch, and so did its clouds."""

    style: QgsMapLayerStyle
    nodata: dict[int, list[QgsRasterRange]]
    period: QgsDateTimeRange | None
    automatic: bool

    @property
    def start(self) -> datetime | None:
        """By the clock that the user set it in, so that midnight stays on its day."""
        valid = self.period is not None and self.period.begin().isValid()
        return self.period.begin().toPyDateTime() if valid and self.period else None

    def apply(self, target: QgsRasterLayer) -> None:
        self.style.writeToLayer(target)
        _fix_stretch(target)
        for band, ranges in self.nodata.items():
            target.dataProvider().setUserNoDataValue(band, ranges)


def look_of(layer: QgsRasterLayer) -> LayerLook:
    style, time, provider = QgsMapLayerStyle(), layer.temporalProperties(), layer.dataProvider()
    style.readFromLayer(layer)
    nodata = {
        band: [QgsRasterRange(r.min(), r.max()) for r in provider.userNoDataValues(band)]
        for band in range(1, layer.bandCount() + 1)
    }
    period = time.fixedTemporalRange()
    timed = time.isActive() and period.begin().isValid()
    period = QgsDateTimeRange(
        period.begin(), period.end(), period.includeBeginning(), period.includeEnd()
    )
    return LayerLook(style, nodata, period if timed else None, _is_automatic(layer))


def _stretched_bands(renderer: Any) -> list[tuple[int, Any, Callable[[Any], None]]]:
    """Each band's number, its enhancement, and the setter of that."""
    if isinstance(renderer, QgsSingleBandGrayRenderer):
        return [
            (
                renderer.usesBands()[0],
                renderer.contrastEnhancement(),
                renderer.setContrastEnhancement,
            )
        ]
    if isinstance(renderer, QgsMultiBandColorRenderer):
        return [
            (
                renderer.redBand(),
                renderer.redContrastEnhancement(),
                renderer.setRedContrastEnhancement,
            ),
            (
                renderer.greenBand(),
                renderer.greenContrastEnhancement(),
                renderer.setGreenContrastEnhancement,
            ),
            (
                renderer.blueBand(),
                renderer.blueContrastEnhancement(),
                renderer.setBlueContrastEnhancement,
            ),
        ]
    return []


def _is_automatic(layer: QgsRasterLayer) -> bool:
    """A script can set a stretch without marking it as the user's, so it is worked out again."""
    bands, provider = _stretched_bands(layer.renderer()), layer.dataProvider()
    if not bands or layer.renderer().minMaxOrigin().limits() == _user_defined_limits():
        return False
    origin, unstretched = (
        layer.renderer().minMaxOrigin(),
        QgsContrastEnhancement.ContrastEnhancementAlgorithm.NoEnhancement,
    )
    for band, stretch, _ in bands:
        if stretch is None or stretch.contrastEnhancementAlgorithm() == unstretched:
            return False
        if origin.limits() == QgsRasterMinMaxOrigin.Limits.CumulativeCut:
            cuts = origin.cumulativeCutLower(), origin.cumulativeCutUpper()
            low, high = provider.cumulativeCut(band, *cuts, sampleSize=SAMPLE_SIZE)
        else:
            statistics = provider.bandStatistics(band, sampleSize=SAMPLE_SIZE)
            low, high = statistics.minimumValue, statistics.maximumValue
        if not abs(stretch.minimumValue() - low) + abs(stretch.maximumValue() - high) <= 0.02 * (
            high - low
        ):
            return False
    return True


def result_style(look: LayerLook | None, view: DateView, stretches: Stretches) -> Styler:
    """The input's style. Where the user chose no stretch, one for all dates, from clear ground."""

    def apply(layer: QgsRasterLayer) -> None:
        provider = layer.dataProvider()
        if look:
            look.apply(layer)
        elif len(view.shown) == 3:
            layer.setRenderer(QgsMultiBandColorRenderer(provider, *view.shown))
        else:
            layer.setRenderer(QgsSingleBandGrayRenderer(provider, view.shown[0]))
        bands = _stretched_bands(layer.renderer())
        if (look is None or look.automatic) and all(band in view.bands for band, _, _ in bands):
            limits = stretches.of(view, [band for band, _, _ in bands])
            for (band, _, setter), (low, high) in zip(bands, limits):
                stretch = QgsContrastEnhancement(provider.dataType(band))
                stretch.setContrastEnhancementAlgorithm(
                    QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum,
                    False,
                )
                stretch.setMinimumValue(float(low), False)
                stretch.setMaximumValue(float(high))
                setter(stretch)
            _fix_stretch(layer)

    return apply


def _fix_stretch(layer: QgsRasterLayer) -> None:
    """Or QGIS would work it out anew from the layer's own pixels."""
    if renderer := layer.renderer():
        origin = QgsRasterMinMaxOrigin(renderer.minMaxOrigin())
        if origin.extent() != QgsRasterMinMaxOrigin.Extent.UpdatedCanvas:
            origin.setLimits(_user_defined_limits())
            renderer.setMinMaxOrigin(origin)


def _user_defined_limits() -> object:
    limits = QgsRasterMinMaxOrigin.Limits
    return limits.None_ if hasattr(limits, "None_") else limits(0)


def _style_flags(band: int, labels: tuple[str, ...], layer: QgsRasterLayer) -> None:
    classes = [
        QgsPalettedRasterRenderer.Class(value, QColor(*colour), label)
        for value, (colour, label) in enumerate(zip(FLAG_COLOURS, labels), 1)
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), band, classes))


def flag_style(band: int, *labels: str) -> Styler:
    return partial(_style_flags, band, labels)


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
