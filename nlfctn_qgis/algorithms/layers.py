"""QGIS layers as the plain descriptions that `raster` takes. Imported at the first run."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..raster.job import Polygons, RasterFile
from ..raster.masking.pairing import looks_misordered, pair_masks
from ..raster.reading.source import web_layer_error
from .base import Parameters, is_unset, tr


def layer_list(
    algorithm: QgsProcessingAlgorithm,
    parameters: Parameters,
    name: str,
    context: QgsProcessingContext,
) -> list[QgsMapLayer]:
    """QGIS drops what it cannot load without a word, which would pair the wrong masks."""
    value = parameters.get(name)
    layers = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if not is_unset(item):
            found = algorithm.parameterAsLayerList({name: [item]}, name, context)
            if not found or not all(layer.isValid() for layer in found):
                label = item.name() if isinstance(item, QgsMapLayer) else item
                raise QgsProcessingException(
                    tr(
                        '"{}" cannot be loaded. Check that the file exists and is not truncated.'
                    ).format(label)
                )
            layers += found
    return layers


def one_layer(
    algorithm: QgsProcessingAlgorithm,
    parameters: Parameters,
    name: str,
    context: QgsProcessingContext,
) -> QgsMapLayer | None:
    """None if it is unset."""
    if is_unset(parameters.get(name)):
        return None
    layer = algorithm.parameterAsLayer(parameters, name, context)
    return (
        layer
        if layer is not None and layer.isValid()
        else layer_list(algorithm, parameters, name, context)[0]
    )


def _wkt(layer: QgsMapLayer) -> str:
    variant = QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL
    return layer.crs().toWkt(variant) if layer.crs().isValid() else ""


def raster_file(layer: QgsMapLayer | None) -> RasterFile:
    if not isinstance(layer, QgsRasterLayer):
        name = layer.name() if layer is not None else ""
        raise QgsProcessingException(
            tr('"{}" is not a raster layer. Choose a raster.').format(name)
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
    assigned_crs = _wkt(layer) if layer.crs() != provider.crs() else ""
    return RasterFile(layer.source(), layer.name(), assigned_crs, extra, tuple(ignored))


def mask_source(layer: QgsMapLayer | None) -> RasterFile | Polygons | None:
    if layer is None:
        return None
    if not isinstance(layer, QgsVectorLayer):
        return raster_file(layer)
    kinds = QgsWkbTypes.GeometryType
    if layer.geometryType() not in (kinds.PolygonGeometry, kinds.UnknownGeometry):
        raise QgsProcessingException(
            tr(
                'The mask "{}" has no polygons. Buffer its points or lines first, or choose another.'
            ).format(layer.name())
        )
    features = layer.getFeatures(QgsFeatureRequest().setNoAttributes())
    shapes = tuple(
        bytes(feature.geometry().asWkb()) for feature in features if feature.hasGeometry()
    )
    path = layer.source().split("|")[0] if layer.providerType() == "ogr" else ""
    return Polygons(layer.name(), shapes, _wkt(layer), path)


def paired_masks(
    rasters: Sequence[QgsMapLayer], masks: Sequence[QgsMapLayer], feedback: QgsProcessingFeedback
) -> list[RasterFile | Polygons | None]:
    names = [layer.name() for layer in rasters], [layer.name() for layer in masks]
    positions = pair_masks(*names)
    if looks_misordered(*names):
        feedback.pushWarning(
            tr(
                "Masks pair with rasters by position, but their dates are in another order. Check the order of both lists."
            )
        )
    sources = [mask_source(layer) for layer in masks]
    return [None if position is None else sources[position] for position in positions]
