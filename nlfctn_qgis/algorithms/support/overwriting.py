"""The one check that no output of an algorithm is one of its inputs."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
)
from qgis.PyQt.QtCore import QCoreApplication, QUrl

LAYER_TYPES = ("raster", "layer", "multilayer", "source", "vector")
# In a folder of downloads or of results, a table or a page of these kinds would replace metadata.
METADATA_SUFFIXES = (".json", ".xml", ".txt", ".nc", ".zip")


def refuse_overwriting(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> None:
    """Raises if an output would replace an input, another output, or other layers in its file."""
    sources, folders, outputs = list[str](), list[str](), dict[str, bool]()
    for definition in algorithm.parameterDefinitions():
        value = parameters.get(definition.name())
        if definition.type() in LAYER_TYPES:
            sources += [
                _source_of(each, context)
                for each in (value if isinstance(value, (list, tuple)) else [value])
            ]
        elif definition.type() == "file" and (path := _text_of(value, context).strip().strip('"')):
            (folders if os.path.isdir(path) else sources).append(path)
        elif definition.isDestination() and definition.type() != "folderDestination":
            path = _text_of(getattr(value, "sink", value), context)
            if path in outputs and os.path.splitext(path)[1]:
                raise QgsProcessingException(
                    _tr("Two outputs share one file: {}. Give each its own.").format(path)
                )
            outputs[path] = definition.type() == "sink"
    for destination, is_table in outputs.items():
        within = re.match(r"ogr:dbname='(.*)' table=\"(.*?)\"", destination)
        path = within[1] if within else destination.partition("|")[0]
        if os.path.isfile(path) and (
            _is_metadata(path, folders)
            or _harms(path, within[2] if within else "", is_table, sources)
        ):
            raise QgsProcessingException(
                _tr(
                    "The output would overwrite {}, which belongs to one of the inputs or holds other layers. Choose another name."
                ).format(path)
            )


def _tr(text: str) -> str:
    return QCoreApplication.translate("@default", text)


def _text_of(value: Any, context: QgsProcessingContext) -> str:
    if isinstance(value, QgsProperty):
        value = value.valueAsString(context.expressionContext())[0]
    return str(value) if isinstance(value, (str, os.PathLike)) else ""


def _source_of(value: Any, context: QgsProcessingContext) -> str:
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    if not isinstance(value, QgsMapLayer):
        text = _text_of(value, context)
        value = QgsProcessingUtils.mapLayerFromString(text, context, False) if text else None
        if value is None:
            return text
    return str(value.source())


def _is_metadata(path: str, folders: Sequence[str]) -> bool:
    real = Path(os.path.realpath(path))
    is_inside = any(Path(os.path.realpath(folder)) in real.parents for folder in folders)
    is_report = real.name == "report.html" and real.with_name("series.json").exists()
    is_read = any(os.path.samefile(folder, real.parent) for folder in folders)
    return is_inside and (real.suffix.lower() in METADATA_SUFFIXES or (is_report and is_read))


def _harms(path: str, table: str, is_table: bool, sources: Sequence[str]) -> bool:
    """A plain file name replaces the whole file, and a `table` only the layer of that name."""
    used = [
        source.partition("layername=")[2].partition("|")[0].lower()
        for source in sources
        if any(os.path.samefile(each, path) for each in _files_of(source))
    ]
    has_layers = is_table and path.lower().endswith((".gpkg", ".sqlite"))
    layers = QgsProviderRegistry.instance().querySublayers(path) if has_layers else []
    names = {each.name().lower() for each in layers}
    if table:
        return table.lower() in used or ("" in used and table.lower() in names)
    return bool(used or names - {Path(path).stem.lower()})


def _files_of(source: str) -> list[str]:
    """A shapefile is several files, and a CSV layer's source is an address."""
    path = QUrl(source).toLocalFile() if source.startswith("file:") else source.partition("|")[0]
    stem, suffix = os.path.splitext(path)
    files = glob.glob(glob.escape(stem) + ".[sdpSDP][hbrHBR]?") if suffix.lower() == ".shp" else []
    return [each for each in (path, *files) if os.path.isfile(each)]
