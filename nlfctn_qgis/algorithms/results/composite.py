from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingOutputRasterLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFolderDestination,
)

from ..support.base import Parameters, tr
from ..support.parameters import Names, add_choice
from .base import OnResults


class Composite(OnResults):
    PERIOD, STATISTIC = "PERIOD", "STATISTIC"

    def name(self) -> str:
        return "composite"

    def displayName(self) -> str:
        return tr("Composites")

    def shortDescription(self) -> str:
        return tr(
            "One cloud-free picture for each month, quarter or year, or for the whole series."
        )

    def tags(self) -> list[str]:
        return tr("composite,monthly,mean,median,greenest,best pixel").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Combines the dates of a cloud-free series, in all bands. For just one picture, choose the whole series.\n"
            "The mean is over the period's days, with the series taken as straight between the period's own dates, so a cluster of acquisitions does not outweigh the rest. The composites are a folder of results too, for Index series and Curves."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add_results_folder()
        periods = [tr("Month"), tr("Quarter"), tr("Year"), tr("The whole series")]
        add_choice(self, self.PERIOD, tr("Period"), periods, tr("By the calendar."), optional=True)
        statistics = [tr("Mean over time"), tr("Median of the dates"), tr("The greenest date")]
        note = tr("The greenest date is that with the highest NDVI, pixel by pixel.")
        add_choice(self, self.STATISTIC, tr("Statistic"), statistics, note, optional=True)
        self.add(
            QgsProcessingParameterBoolean(
                Names.LOAD_OUTPUTS, tr("Add the results to the map"), True, True
            ),
            tr("Switch this off for a step in the middle of a model."),
            advanced=True,
        )
        self.add(
            QgsProcessingParameterFolderDestination(
                Names.OUTPUT_FOLDER, tr("Folder for the composites")
            ),
            tr(
                "Each is called by its period's first day. Earlier results that are in the way move to earlier_results."
            ),
        )
        self.addOutput(QgsProcessingOutputMultipleLayers(Names.OUTPUTS, tr("Composites")))
        self.addOutput(QgsProcessingOutputRasterLayer(self.OUTPUT, tr("The first composite")))

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        super().read(parameters, context, feedback)
        self.choices = [
            self.parameterAsEnum(parameters, n, context) for n in (self.PERIOD, self.STATISTIC)
        ]
        self.target = self.parameterAsFileOutput(parameters, Names.OUTPUT_FOLDER, context)
        self.loads = self.loads_layers(parameters, context, feedback)

    def work(self, feedback: Any) -> Parameters:
        from ...raster.derived.composites import composite

        self.entries = composite(
            self.folder, self.target, self.choices[0], self.choices[1], feedback
        )
        paths = [each.files.restored for each in self.entries]
        return {Names.OUTPUT_FOLDER: self.target, Names.OUTPUTS: paths, self.OUTPUT: paths[0]}

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        from ..display.presenting import present_folder

        if self.loads:
            present_folder(context, self.entries, tr("Composites"))
        return {}
