from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFileDestination,
)

from ..support import parameters as shared
from ..support.base import Parameters, tr
from ..support.tables import write_table
from ..support.tuning import add_seed_and_threads
from .base import OnSeries

COLUMNS = {
    "test": str, "method": str, "band": str, "rmse": float, "mae": float, "bias": float, "count": int,
    "within_twice_error": float,
}  # fmt: skip


class Validate(OnSeries):
    TESTS, METHODS, OUTPUT = "TESTS", "METHODS", "OUTPUT"
    RMSE, LINEAR_RMSE = "RMSE", "LINEAR_RMSE"

    def name(self) -> str:
        return "validate"

    def displayName(self) -> str:
        return tr("Test the fill on your own series")

    def shortDescription(self) -> str:
        return tr("Hides clear pixels of your downloads, and scores the fill beside interpolation.")

    def tags(self) -> list[str]:
        return tr("test,validate,validation,accuracy,error,hold out").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Give it the folder and the area that you give Remove clouds. It hides clear pixels under the series' own clouds, and hides whole clear dates. Each method then fills them, and is scored on the same pixels.\n"
            "It works a sample of blocks, so a whole tile takes no longer than a farm. It needs three clear dates. The page says whether the fill beats a straight line between dates, and whether its stated error held."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add_downloads_folder()
        self.add_area_and_period()
        tests = [tr("Both"), tr("Parts of dates"), tr("Whole dates")]
        shared.add_choice(
            self, self.TESTS, tr("Tests"), tests, tr("What is hidden."), optional=True
        )
        methods = [
            tr("The default"), tr("Linear in time"), tr("The nearest clear date"), tr("GDAL FillNodata"),
            tr("NL-FCTN as published"),
        ]  # fmt: skip
        self.add(
            QgsProcessingParameterEnum(
                self.METHODS, tr("Methods"), methods, True, [0, 1, 2, 3], True
            ),
            tr("FillNodata cannot fill a whole date. The published method is slow."),
        )
        self.add_marks_and_sensors()
        self.add_bands_and_resolution()
        shared.add_effort(self, advanced=True)
        shared.add_keep_out(self)
        shared.add_data_kind(self)
        self.add_corrections()
        add_seed_and_threads(self)
        self.add(
            QgsProcessingParameterFeatureSink(self.OUTPUT, tr("Scores"), shared.KINDS.TypeVector),
            tr("One row for each test, method and band, in physical values."),
        )
        html = tr("HTML files (*.html)")
        self.add(
            QgsProcessingParameterFileDestination(
                self.OUTPUT_REPORT, tr("Report"), html, None, True
            ),
            tr("A page with the verdict, plots, examples and the table."),
        )
        self.addOutput(QgsProcessingOutputNumber(self.RMSE, tr("RMSE of the fill")))
        self.addOutput(QgsProcessingOutputNumber(self.LINEAR_RMSE, tr("RMSE of a straight line")))

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        request = self.request_of(parameters, context)
        options = replace(request.job.options, empty_dates="fill")
        self.request = replace(request, job=replace(request.job, options=options))
        self.tests = self.parameterAsEnum(parameters, self.TESTS, context)
        self.methods = self.parameterAsEnums(parameters, self.METHODS, context) or [0, 1, 2, 3]

    def work(self, feedback: Any) -> Parameters:
        from ...raster.testing.hiding import PARTS, WHOLE
        from ...raster.testing.page import verdict
        from ...raster.testing.running import validate
        from ...raster.testing.trial import DEFAULT, LINEAR, METHODS

        tests = ([PARTS, WHOLE], [PARTS], [WHOLE])[self.tests]
        methods = [METHODS[number] for number in sorted(set(self.methods))]
        scores = validate(self.request, tests, methods, feedback)
        feedback.info(verdict(scores))
        rows = ((*names, *score) for *names, score in scores.rows(methods))
        results: Parameters = {self.OUTPUT: write_table(self, self.OUTPUT, COLUMNS, rows)}
        for name, score in ((self.RMSE, scores.of(DEFAULT)), (self.LINEAR_RMSE, scores.of(LINEAR))):
            results[name] = score and score.rmse
        if self.request.job.report:
            results[self.OUTPUT_REPORT] = self.request.job.report
        return results

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        return {}
