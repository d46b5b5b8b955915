"""What the algorithms share."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QApplication, QCheckBox

from ...redaction import redacted
from .overwriting import refuse_overwriting

ICON_PATH = str(Path(__file__).parents[2] / "icon.svg")
INTEGER, DECIMAL = (
    QgsProcessingParameterNumber.Type.Integer,
    QgsProcessingParameterNumber.Type.Double,
)
Parameters = dict[str, Any]
SUBDATASET = re.compile(r"(NETCDF|HDF5|HDF4_\w+|GPKG|GTIFF_DIR|SENTINEL2_\w+):")
RASTER_SUFFIXES = (".tif", ".tiff", ".gtif", ".jp2", ".vrt", ".img", ".nc", ".dat", ".png")


def tr(text: str) -> str:
    return QCoreApplication.translate("@default", text)


def is_unset(value: object) -> bool:
    """None, Qt's NULL, or empty."""
    return value is None or value in ("", []) or (hasattr(value, "isNull") and value.isNull())


def as_text(value: Any) -> str:
    if is_unset(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value.toString(Qt.DateFormat.ISODate) if hasattr(value, "toString") else value)


def is_raster_name(value: object) -> bool:
    """Whether GDAL can be given it as it is. QGIS would keep each such file open, write statistics
    beside it, and in 3.22 refuse a subdataset."""
    if not isinstance(value, str):
        return False
    plain = value.lower().endswith(RASTER_SUFFIXES) and os.path.isfile(value)
    return plain or bool(SUBDATASET.match(value))


@contextmanager
def processing_errors() -> Iterator[None]:
    """Show the message and not a traceback."""
    try:
        from ...core import InpaintError
    except ImportError as error:
        if (error.name or "").partition(".")[0] != "scipy":
            raise
        raise QgsProcessingException(
            tr(
                "NL-FCTN needs SciPy, which this QGIS lacks. Install it with the tool that installed QGIS, "
                "and restart QGIS: python3-scipy in OSGeo4W Setup or apt, scipy in conda, or on macOS "
                "with the pip in QGIS's own folder."
            )
        ) from None
    try:
        yield
    except (InpaintError, QgsProcessingException) as error:
        raise QgsProcessingException(redacted(str(error))) from None
    except MemoryError:
        raise QgsProcessingException(
            tr("The computer ran out of memory. Lower the memory limit, under Advanced parameters.")
        ) from None


class Algorithm(QgsProcessingAlgorithm):
    """Subclasses read their layers in `read`, on the project's thread, and work in `work`."""

    def createInstance(self) -> Algorithm:
        return type(self)()

    def icon(self) -> QIcon:
        return QIcon(ICON_PATH)

    def svgIconPath(self) -> str:
        return ICON_PATH

    def add(
        self, parameter: QgsProcessingParameterDefinition, help_text: str, advanced: bool = False
    ) -> None:
        parameter.setHelp(help_text)
        if advanced:
            parameter.setFlags(
                parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced
            )
        self.addParameter(parameter)

    def add_folder(self, name: str, label: str, help_text: str) -> None:
        folder = QgsProcessingParameterFile.Behavior.Folder
        self.add(QgsProcessingParameterFile(name, label, folder), help_text)

    def optional_number(
        self, parameters: Parameters, name: str, context: QgsProcessingContext
    ) -> Any:
        if is_unset(parameters.get(name)):
            return None
        whole = self.parameterDefinition(name).dataType() == INTEGER
        return (self.parameterAsInt if whole else self.parameterAsDouble)(parameters, name, context)

    def loads_layers(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: object
    ) -> bool:
        """Whether a folder's rasters go on the map. The batch dialog has a switch of its own, of
        which it tells only the outputs that are single layers."""
        if "Batch" in type(feedback).__name__:
            boxes = (
                each.findChild(QCheckBox, "checkLoadLayersOnCompletion")
                for each in QApplication.topLevelWidgets()
                if each.isVisible()
            )
            if not any(box is not None and box.isChecked() for box in boxes):
                return False
        return bool(self.parameterAsBoolean(parameters, "LOAD_OUTPUTS", context))

    def check(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        """Raise for the mistakes that can be found without reading pixels."""

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        raise NotImplementedError

    def work(self, feedback: Any) -> Parameters:
        raise NotImplementedError

    def for_qgis_check(self, parameters: Parameters) -> Parameters:
        """With a blank layer in the place of each raster that is opened by its name."""
        blank, checked = QgsRasterLayer(), dict(parameters)
        for name, value in parameters.items():
            definition = self.parameterDefinition(name)
            if definition is not None and definition.type() in ("raster", "layer", "multilayer"):
                if isinstance(value, (list, tuple)):
                    checked[name] = [blank if is_raster_name(each) else each for each in value]
                elif is_raster_name(value):
                    checked[name] = blank
        return checked

    def checkParameterValues(
        self, parameters: Parameters, context: QgsProcessingContext
    ) -> tuple[bool, str]:
        valid, message = super().checkParameterValues(self.for_qgis_check(parameters), context)
        if not valid:
            return valid, redacted(message)
        try:
            with processing_errors():
                self.check(parameters, context)
        except QgsProcessingException as error:
            return False, str(error)
        return True, ""

    def prepareAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        # QGIS does not pass an exception from here on to the caller, so the run raises it.
        self.refusal: QgsProcessingException | None = None
        earlier = set(context.layersToLoadOnCompletion())
        try:
            with processing_errors():
                refuse_overwriting(self, parameters, context)
                self.read(parameters, context, feedback or QgsProcessingFeedback())
        except QgsProcessingException as error:
            self.refusal = error
        self.to_load = {
            path: QgsProcessingContext.LayerDetails(details)
            for path, details in context.layersToLoadOnCompletion().items()
            if path not in earlier
        }
        return True

    def processAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        if self.refusal:
            raise self.refusal
        from ...core import Cancelled
        from .feedback import ProcessingFeedback

        # A background run has a context of its own, whose list replaces the one that `read` saw.
        for path, details in self.to_load.items():
            context.addLayerToLoadOnCompletion(path, details)
        self.parameters, self.context = parameters, context
        try:
            with processing_errors():
                return self.work(ProcessingFeedback(feedback or QgsProcessingFeedback()))
        except Cancelled:
            # Returning would make QGIS load, and a model use, an output that is not there.
            raise QgsProcessingException(
                tr(
                    "Cancelled: no output was written. A run with the same output carries on from any finished work."
                )
            ) from None
