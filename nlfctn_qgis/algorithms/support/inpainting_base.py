"""What the inpainting algorithms do after a run: return its figures, and present its layers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qgis.core import QgsProcessingContext, QgsProcessingFeedback

from .base import Algorithm, Parameters, tr
from .parameters import Names

if TYPE_CHECKING:
    from ...raster.job import Job, Outputs
    from ...raster.outcome import Outcome
    from ..display.styling import LayerLook
    from .jobs import Given


class InpaintingAlgorithm(Algorithm, Names):
    """A subclass's `work` returns `results(...)`. `looks` are those of its inputs on the map."""

    looks: Sequence[LayerLook | None] = ()
    group_name = ""

    def group(self) -> str:
        return tr("Fill gaps")

    def groupId(self) -> str:
        return "fill"

    def given(self, parameters: Parameters, context: QgsProcessingContext) -> Given:
        from .jobs import Given

        return Given(self, parameters, context)

    def report_path(self, parameters: Parameters, context: QgsProcessingContext) -> str | None:
        return self.parameterAsFileOutput(parameters, self.OUTPUT_REPORT, context) or None

    def results(
        self, outcome: Outcome, outputs: Sequence[Outputs], job: Job, folder: str | None = None
    ) -> Parameters:
        self.outcome, self.outputs, total = outcome, outputs, outcome.total
        results: Parameters = {
            self.FILLED_COUNT: int(total.filled),
            self.UNFILLED_COUNT: int(total.unfilled),
            self.MISSED_COUNT: int(total.missed),
            self.ESTIMATED_RMSE: total.estimated_rmse if total.filled else None,
        }
        if self.outputDefinition(self.TESTED_RMSE) is not None:
            results[self.TESTED_RMSE] = outcome.proof and outcome.proof.own_error
            results[self.GDAL_RMSE] = outcome.proof and outcome.proof.gdal_error
        if job.report:
            results[self.OUTPUT_REPORT] = job.report
        if folder is not None:
            results[self.OUTPUT_FOLDER] = folder
            results[self.OUTPUTS] = [each.restored for each in outputs]
            results[self.FILLED_OUTPUTS] = [each.filled for each in outputs if each.filled]
            results[self.ERROR_OUTPUTS] = [each.error for each in outputs if each.error]
        return results

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        from ..display.presenting import present_outcome

        looks = self.looks or [None] * len(self.outputs)
        present_outcome(context, self.outcome, self.outputs, looks, self.group_name)
        return {}
