"""Gives a result its time when it is added to the project, by whatever way."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from qgis.core import QgsMapLayer, QgsRasterLayer
from qgis.PyQt.QtXml import QDomDocument

from .style_mark import STYLE_MARK

LARGEST_STYLE = 2**21


def restore_time(layers: Iterable[QgsMapLayer]) -> None:
    """QGIS clears the time that a default style has set, unless the layer comes through its own
    dialogs. One whose time the user switched off still has its range, and is left alone."""
    for layer in layers:
        if not isinstance(layer, QgsRasterLayer) or not layer.source().lower().endswith(
            (".tif", ".tiff")
        ):
            continue
        time = layer.temporalProperties()
        if time.isActive() or time.fixedTemporalRange().begin().isValid():
            continue
        with suppress(OSError), open(layer.source().rpartition(".")[0] + ".qml", "rb") as file:
            text, document = file.read(LARGEST_STYLE), QDomDocument()
            if STYLE_MARK.encode() in text[:100]:
                document.setContent(text)
                layer.importNamedStyle(document, QgsMapLayer.StyleCategory.Temporal)
