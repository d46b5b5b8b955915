"""Writes a table that an algorithm gives, and checks that it is whole."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessingException,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QMetaType, QVariant

from .base import Algorithm, tr

# A spreadsheet runs a cell of a CSV that starts so, unless it is just a number.
_FORMULA = re.compile(r"(?![-+]?[\d.]+$)(?:\s*[-+=@]|[\t\r]|of:=)")


def _fields(columns: dict[str, type]) -> QgsFields:
    """From QGIS 3.38, a field's type is a QMetaType."""
    holder = QMetaType.Type if Qgis.versionInt() >= 33800 else QVariant
    text = "String" if holder is QVariant else "QString"
    names = {str: text, float: "Double", bool: "Bool", int: "LongLong"}
    fields = QgsFields()
    for name, kind in columns.items():
        fields.append(QgsField(name, getattr(holder, names[kind])))
    return fields


def write_table(
    algorithm: Algorithm,
    name: str,
    columns: dict[str, type],
    rows: Iterable[Sequence[Any]],
    footprints: bool = False,
) -> str:
    """With `footprints`, each row ends in a polygon's WKT, in degrees. NaN is written as NULL."""
    fields, shapes = _fields(columns), QgsWkbTypes.Type
    about = (shapes.Polygon, "EPSG:4326") if footprints else (shapes.NoGeometry, "")
    given = algorithm.parameters, name, algorithm.context
    sink, destination = algorithm.parameterAsSink(
        *given, fields, about[0], QgsCoordinateReferenceSystem(about[1])
    )
    if sink is None:
        raise QgsProcessingException(algorithm.invalidSinkError(algorithm.parameters, name))
    guards, count = re.search(r"(?i)\.(csv|tsv|ods)(\||$)", destination), 0
    feature = QgsFeature(fields)
    for row in rows:
        cells = [
            "'" + c if guards and isinstance(c, str) and _FORMULA.match(c) else c
            for c in row[: len(columns)]
        ]
        feature.setAttributes([cell if cell == cell else None for cell in cells])
        if footprints:
            feature.setGeometry(QgsGeometry.fromWkt(row[-1]))
        if not sink.addFeature(feature):
            raise QgsProcessingException(
                algorithm.writeFeatureError(sink, algorithm.parameters, name)
            )
        count += 1
    # The last rows are written only now, and a failure then is not reported.
    del sink
    if os.path.isfile(path := destination.partition("|")[0]) and not _is_whole(
        destination, path, count
    ):
        raise QgsProcessingException(
            tr(
                "{} was not written to its end. Check that the disk is not full, then run again."
            ).format(path)
        )
    return str(destination)


def _is_whole(source: str, path: str, count: int) -> bool:
    if path.lower().endswith((".csv", ".tsv")):
        with open(path, "rb") as file:
            file.seek(max(0, os.path.getsize(path) - 1))
            if file.read() != b"\n":
                return False
    options = QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
    layer = QgsVectorLayer(source, "", "ogr", options)
    return not count or (layer.isValid() and layer.featureCount() >= count)
