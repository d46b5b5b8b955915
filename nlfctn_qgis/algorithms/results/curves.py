from __future__ import annotations

import re
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsWkbTypes,
)

from ..support.base import Parameters, as_text, table_fields, tr
from ..support.parameters import KINDS, Names
from .base import OnResults

# A spreadsheet runs a cell of a CSV that starts so, unless it is just a number.
_FORMULA = re.compile(r"(?![-+]?[\d.]+$)(?:\s*[-+=@]|[\t\r]|of:=)")


class Curves(OnResults):
    FEATURES, ID_FIELD = "FEATURES", "ID_FIELD"

    def name(self) -> str:
        return "curves"

    def displayName(self) -> str:
        return tr("Curves for fields or points")

    def shortDescription(self) -> str:
        return tr("A table and plots of an index through time, for each polygon or point.")

    def shortHelpString(self) -> str:
        return tr(
            "Gives a row for each feature and date: the index's mean, the share of its pixels that were observed, and the expected error of that mean.\n"
            "A polygon takes the pixels whose centres it holds. A point, or a polygon that holds none, takes the pixel that it lies in."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add_results_folder()
        kinds = [KINDS.TypeVectorPolygon, KINDS.TypeVectorPoint]
        self.add(
            QgsProcessingParameterFeatureSource(self.FEATURES, tr("Fields or points"), kinds),
            tr("In any CRS. They may overlap."),
        )
        self.add(
            QgsProcessingParameterField(
                self.ID_FIELD, tr("Field with their ids"), None, self.FEATURES, optional=True
            ),
            tr("Unset means the features' own numbers."),
        )
        self.add_index()
        self.add(
            QgsProcessingParameterFeatureSink(self.OUTPUT, tr("Curves"), KINDS.TypeVector),
            tr(
                "A table with id, date, value, observed and error. In a CSV, an id that looks like a formula gets an apostrophe before it."
            ),
        )
        self.add(
            QgsProcessingParameterFileDestination(
                Names.OUTPUT_REPORT, tr("Plots"), tr("HTML files (*.html)"), None, True
            ),
            tr("A page with a plot for each of the first 200 features."),
        )

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        super().read(parameters, context, feedback)
        self.source = self.parameterAsSource(parameters, self.FEATURES, context)
        if self.source is None:
            raise QgsProcessingException(self.invalidSourceError(parameters, self.FEATURES))
        if QgsWkbTypes.geometryType(self.source.wkbType()) == QgsWkbTypes.GeometryType.LineGeometry:
            raise QgsProcessingException(
                tr("The features are lines. Buffer them, or choose polygons or points.")
            )
        name, fields = (
            self.parameterAsString(parameters, self.ID_FIELD, context),
            self.source.fields(),
        )
        self.column = fields.lookupField(name) if name else None
        if self.column == -1:
            raise QgsProcessingException(
                tr('The features have no field "{}". Choose among: {}.').format(
                    name, ", ".join(fields.names())
                )
            )
        self.report = self.parameterAsFileOutput(parameters, Names.OUTPUT_REPORT, context)

    def work(self, feedback: Any) -> Parameters:
        from ...core.runtime import Runtime
        from ...raster.results.curves import measure_curves, write_plots
        from ..support.layers import wkt_of

        ids, shapes, runtime = [], [], Runtime(feedback)
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in self.source.getFeatures(QgsFeatureRequest(), unchecked):
            runtime.check()
            ids.append(as_text(feature.id() if self.column is None else feature[self.column]))
            shapes.append(bytes(feature.geometry().asWkb()))
        curves = measure_curves(
            self.folder, self.index, ids, shapes, wkt_of(self.source.sourceCrs()), feedback
        )
        results = {self.OUTPUT: self._write_table(curves, runtime)}
        if self.report:
            write_plots(curves, self.report)
            results[Names.OUTPUT_REPORT] = self.report
        return results

    def _write_table(self, curves: Any, runtime: Any) -> str:
        fields = table_fields(id=str, date=str, value=float, observed=float, error=float)
        about = fields, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem()
        sink, destination = self.parameterAsSink(self.parameters, self.OUTPUT, self.context, *about)
        if sink is None:
            raise QgsProcessingException(self.invalidSinkError(self.parameters, self.OUTPUT))
        for_spreadsheet = re.search(r"(?i)\.(csv|tsv|ods)(\||$)", destination)
        days, feature = list(map(str, curves.days)), QgsFeature(fields)
        for name, *columns in zip(curves.ids, curves.values, curves.observed, curves.errors):
            runtime.check()
            name = "'" * bool(for_spreadsheet and _FORMULA.match(name)) + name
            for day, *figures in zip(days, *(column.tolist() for column in columns)):
                feature.setAttributes([name, day, *(x if x == x else None for x in figures)])
                if not sink.addFeature(feature):
                    raise QgsProcessingException(
                        self.writeFeatureError(sink, self.parameters, self.OUTPUT)
                    )
        return str(destination)
