"""QGIS layers as the plain descriptions that `raster` takes. Imported at the first run."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...raster.job import Input, MaskSource, Operations, Polygons, RasterFile
from ...raster.masking.pairing import looks_misordered, masks_of
from ...raster.reading.dates import read_date
from ...raster.reading.source import web_layer_error
from ...redaction import file_stem, redacted
from ..display.styling import LayerLook, look_of
from .base import Parameters, as_text, is_raster_name, is_unset, tr


@dataclass(frozen=True)
class Picked:
    """A layer that the user chose. A bare file has no `look`."""

    source: MaskSource
    look: LayerLook | None = None

    @property
    def raster(self) -> RasterFile:
        if not isinstance(self.source, RasterFile):
            raise QgsProcessingException(
                tr('"{}" is not a raster layer. Choose a raster.').format(self.source.name)
            )
        return self.source

    @property
    def label(self) -> str:
        """Its name, or its file's if only that has a date."""
        stem = file_stem(self.source.source)
        return stem if read_date(stem) and not read_date(self.source.name) else self.source.name


def picked_layers(
    algorithm: QgsProcessingAlgorithm,
    parameters: Parameters,
    name: str,
    context: QgsProcessingContext,
    selected_only: bool = False,
) -> list[Picked]:
    """Returns a parameter's layers. QGIS would drop one that it cannot load, and so pair the wrong masks."""
    value, picked = parameters.get(name), []
    for item in value if isinstance(value, (list, tuple)) else [value]:
        is_selected = selected_only or getattr(item, "selectedFeaturesOnly", False)
        if isinstance(item, QgsProcessingFeatureSourceDefinition):
            item = item.source.valueAsString(context.expressionContext())[0]
        if is_unset(item):
            continue
        if (
            is_raster_name(item)
            and QgsProcessingUtils.mapLayerFromString(item, context, False) is None
        ):
            # A style beside the file can declare NoData and time.
            styled = os.path.exists(os.path.splitext(item)[0] + ".qml")
            file = RasterFile(item, file_stem(item))
            picked.append(_picked(QgsRasterLayer(item, file.name)) if styled else Picked(file))
            continue
        layers = algorithm.parameterAsLayerList({name: [item]}, name, context)
        if not layers or not all(layer.isValid() for layer in layers):
            label = item.name() if isinstance(item, QgsMapLayer) else item
            raise QgsProcessingException(
                tr(
                    '"{}" cannot be loaded. Check that the file exists and is not truncated.'
                ).format(label)
            )
        picked += [_picked(layer, is_selected) for layer in layers]
    operations = operations_of(context)
    return [replace(each, source=replace(each.source, operations=operations)) for each in picked]


def operations_of(context: QgsProcessingContext) -> Operations:
    """Returns the datum transformations that the user chose for the project."""
    chosen = context.transformContext().coordinateOperations()
    return tuple(
        (
            wkt_of(QgsCoordinateReferenceSystem(source)),
            wkt_of(QgsCoordinateReferenceSystem(target)),
            operation,
        )
        for (source, target), operation in sorted(chosen.items())
        if operation and source and target
    )


def one_raster(
    algorithm: QgsProcessingAlgorithm,
    parameters: Parameters,
    name: str,
    context: QgsProcessingContext,
) -> Picked:
    picked = picked_layers(algorithm, parameters, name, context)
    if not picked:
        raise QgsProcessingException(tr("No raster is selected. Choose one."))
    return picked[0]


def one_mask(
    algorithm: QgsProcessingAlgorithm,
    parameters: Parameters,
    name: str,
    context: QgsProcessingContext,
) -> MaskSource | None:
    return next((each.source for each in picked_layers(algorithm, parameters, name, context)), None)


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    return (
        crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)
        if crs.isValid()
        else ""
    )


def _picked(layer: QgsMapLayer, selected_only: bool = False) -> Picked:
    if isinstance(layer, QgsVectorLayer):
        return Picked(_shapes(layer, selected_only))
    file, stem = _raster_file(layer), file_stem(layer.source())
    # QGIS names a layer that it opens itself by the file's name up to its first dot.
    if stem.startswith(file.name + "."):
        file = replace(file, name=stem)
    return Picked(file, look_of(layer))


def _raster_file(layer: QgsMapLayer) -> RasterFile:
    if not isinstance(layer, QgsRasterLayer):
        raise QgsProcessingException(
            tr('"{}" is not a raster layer. Choose a raster.').format(layer.name())
        )
    if layer.providerType() != "gdal":
        raise web_layer_error(layer.name())
    provider, extra, ignored = layer.dataProvider(), {}, []
    for band in range(1, layer.bandCount() + 1):
        if ranges := provider.userNoDataValues(band):
            extra[band] = tuple(
                (
                    -math.inf if math.isnan(r.min()) else r.min(),
                    math.inf if math.isnan(r.max()) else r.max(),
                )
                for r in ranges
            )
            # QGIS compares these with scaled values.
            scale, offset = provider.bandScale(band), provider.bandOffset(band)
            if scale and (scale, offset) != (1, 0):
                stored = [
                    sorted(round((edge - offset) / scale, 3) for edge in pair)
                    for pair in extra[band]
                ]
                extra[band] = tuple((low, high) for low, high in stored)
        if provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band):
            ignored.append(band)
    assigned_crs = wkt_of(layer.crs()) if layer.crs() != provider.crs() else ""
    return RasterFile(
        layer.source(), layer.name(), assigned_crs, extra, tuple(ignored), _band_dates(layer)
    )


def _band_dates(layer: QgsRasterLayer) -> tuple[datetime, ...]:
    """From QGIS 3.38, each band can have a time of its own."""
    time = layer.temporalProperties()
    per_band = getattr(Qgis.RasterTemporalMode, "FixedRangePerBand", None)
    if per_band is None or time.mode() != per_band or not time.isActive():
        return ()
    ranges = time.fixedRangePerBand()
    starts = [ranges[band].begin() for band in range(1, layer.bandCount() + 1) if band in ranges]
    return tuple(start.toPyDateTime() for start in starts if start.isValid())


def _require_polygons(kind: object, name: str) -> None:
    kinds = QgsWkbTypes.GeometryType
    if kind not in (kinds.PolygonGeometry, kinds.UnknownGeometry):
        raise QgsProcessingException(
            tr(
                'The layer "{}" has no polygons. Buffer its points or lines first, or choose another.'
            ).format(name)
        )


def file_of(layer: QgsVectorLayer | None) -> str:
    return (
        layer.source().split("|")[0] if layer is not None and layer.providerType() == "ogr" else ""
    )


def _shapes(layer: QgsVectorLayer, selected_only: bool) -> Polygons:
    if not layer.isSpatial():
        raise QgsProcessingException(
            tr('The layer "{}" has no shapes. Choose another.').format(layer.name())
        )
    if selected_only and not layer.selectedFeatureCount():
        raise QgsProcessingException(
            tr(
                'No feature of "{}" is selected. Select some, or switch off "Selected features only".'
            ).format(layer.name())
        )
    read = layer.getSelectedFeatures if selected_only else layer.getFeatures
    features = read(QgsFeatureRequest().setNoAttributes())
    shapes = tuple(
        bytes(feature.geometry().asWkb()) for feature in features if feature.hasGeometry()
    )
    return Polygons(redacted(layer.name()), shapes, wkt_of(layer.crs()), file_of(layer))


def polygons_of(
    algorithm: QgsProcessingAlgorithm,
    parameters: Parameters,
    name: str,
    context: QgsProcessingContext,
    by: str = "",
) -> dict[str, Polygons]:
    """Of a feature source that may be unset, by the text in its field `by`, if it has one."""
    if is_unset(parameters.get(name)):
        return {}
    source = algorithm.parameterAsSource(parameters, name, context)
    if source is None:
        raise QgsProcessingException(algorithm.invalidSourceError(parameters, name))
    layer, label = (
        algorithm.parameterAsVectorLayer(parameters, name, context),
        redacted(source.sourceName()),
    )
    _require_polygons(QgsWkbTypes.geometryType(source.wkbType()), label)
    column, shapes = source.fields().lookupField(by) if by else -1, {"": list[bytes]()}
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
        if feature.hasGeometry():
            key = as_text(feature[column]).strip() if column >= 0 else ""
            shapes.setdefault(key, []).append(bytes(feature.geometry().asWkb()))
    about = wkt_of(source.sourceCrs()), file_of(layer), operations_of(context)
    return {key: Polygons(label, tuple(wkb), *about) for key, wkb in shapes.items()}


def with_masks(
    rasters: Sequence[Picked], masks: Sequence[Picked], feedback: QgsProcessingFeedback
) -> list[Input]:
    names = [each.label for each in rasters], [each.label for each in masks]
    if looks_misordered(*names):
        feedback.pushInfo(
            tr("The masks are paired with the rasters by their names, not by their order.")
        )
    inputs = []
    for raster, places in zip(rasters, masks_of(*names)):
        own = tuple(masks[place].source for place in places)
        date = raster.look.start if raster.look else None
        inputs.append(Input(raster.raster, own[0] if own else None, more_masks=own[1:], date=date))
    return inputs
