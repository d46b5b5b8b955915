from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from qgis.core import (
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

from ..support.base import Parameters, as_text, tr
from ..support.parameters import KINDS, Names
from ..support.tables import write_table
from .base import OnResults

COLUMNS = {
    "id": str, "date": str, "value": float, "observed": float, "error": float, "median": float,
    "std": float, "pixels": int, "covered": float, "days_from_observation": float, "other_sensor": float,
}  # fmt: skip


class Curves(OnResults):
    FEATURES, ID_FIELD = "FEATURES", "ID_FIELD"

    def name(self) -> str:
        return "curves"

    def displayName(self) -> str:
        return tr("Curves for fields or points")

    def shortDescription(self) -> str:
        return tr("A table and plots of an index through time, for each polygon or point.")

    def tags(self) -> list[str]:
        return tr(
            "curve,profile,plot,zonal statistics,field,point,phenology,NDVI,time series"
        ).split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Gives a row for each feature and date: the index's mean, median and spread, how much of it was observed and how long ago, and the expected error of the mean.\n"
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
                "A table with id, date, value (the mean), observed, error, median, std, pixels, covered, days_from_observation and other_sensor; with several indices, index too. In a CSV, an id that looks like a formula gets an apostrophe before it."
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
        from ...raster.derived.curves import measure_all
        from ...raster.reporting.plots import render_plots
        from ...raster.writing.workspace import write_page
        from ..support.layers import operations_of, wkt_of

        ids, shapes, runtime = [], [], Runtime(feedback)
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in self.source.getFeatures(QgsFeatureRequest(), unchecked):
            runtime.check()
            ids.append(as_text(feature.id() if self.column is None else feature[self.column]))
            shapes.append(bytes(feature.geometry().asWkb()))
        curves = measure_all(
            self.folder,
            self.index,
            ids,
            shapes,
            wkt_of(self.source.sourceCrs()),
            feedback,
            operations_of(self.context),
        )
        columns = {**COLUMNS, "index": str} if len(curves) > 1 else COLUMNS
        results = {self.OUTPUT: write_table(self, self.OUTPUT, columns, _rows(curves, runtime))}
        if self.report:
            write_page(self.report, render_plots(curves), [results[self.OUTPUT]])
            results[Names.OUTPUT_REPORT] = self.report
        return results


def _rows(each_index: Sequence[Any], runtime: Any) -> Iterator[Sequence[Any]]:
    days = list(map(str, each_index[0].days))
    for place, name in enumerate(each_index[0].ids):
        runtime.check()
        for c in each_index:
            columns = (
                c.values,
                c.observed,
                c.errors,
                c.medians,
                c.spreads,
                c.pixels,
                c.covered,
                c.days_apart,
                c.other_sensor,
            )
            for row in zip(days, *(column[place].tolist() for column in columns)):
                yield name, *row, c.index
