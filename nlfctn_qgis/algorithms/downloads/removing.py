"""What the two algorithms that remove clouds share: their settings and their folder of results."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFolderDestination,
)

from ..support import parameters as shared
from ..support.base import Parameters, tr
from ..support.tuning import add_resources
from .base import OnSeries

if TYPE_CHECKING:
    from ...raster.job import Outputs
    from ...raster.outcome import Outcome


class Removing(OnSeries):
    """A subclass declares where its scenes come from, and then calls `add_the_rest`."""

    OUTPUT_SERIES = "OUTPUT_SERIES"

    def add_the_rest(self) -> None:
        self.add_marks_and_sensors()
        note = tr(
            "For a regular series, counted from the first date. Unset means one result for each acquisition."
        )
        shared.add_integer(self, self.STEP_DAYS, tr("One result every (days)"), note)
        self.add_bands_and_resolution()
        shared.add_purpose_and_effort(self, advanced=True)
        shared.add_what_to_fill(self, for_downloads=True)
        shared.add_data_kind(self)
        self.add_corrections()
        add_resources(self)
        shared.add_series_switches(self, for_downloads=True)
        label = tr("Also write the days to an observation")
        switch = QgsProcessingParameterBoolean(self.OUTPUT_DAYS, label, False, True)
        switch.setGuiDefaultValueOverride(True)
        note = tr("A raster for each result: the days to the pixel's nearest clear observation.")
        self.add(switch, note, advanced=True)
        self.add(
            QgsProcessingParameterFolderDestination(
                self.OUTPUT_FOLDER, tr("Folder for the results")
            ),
            tr(
                "Each result is called YYYY-MM-DD.tif. Run again into it to add new scenes: only the dates that they can change are worked. Results that no longer belong to the series move to earlier_results. Your own files there stay."
            ),
        )
        shared.add_results(self, series=True, for_downloads=True)
        self.addOutput(QgsProcessingOutputFile(self.OUTPUT_SERIES, tr("Description of the series")))

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        request = self.request_of(parameters, context)
        self.loads = self.loads_layers(parameters, context, feedback)
        # A script that says nothing of the map, and wants no marks, is spared the dates as observed.
        shows = self.loads and (request.writes_filled or self.LOAD_OUTPUTS in parameters)
        folder = self.parameterAsFileOutput(parameters, self.OUTPUT_FOLDER, context)
        self.request = replace(request, writes_observed=shows, output_folder=folder)

    def series_results(self, outcome: Outcome, outputs: list[Outputs]) -> Parameters:
        from ...raster.results.record import SERIES_FILE

        folder = self.request.output_folder
        results = self.results(outcome, outputs, self.request.job, folder)
        return {**results, self.OUTPUT_SERIES: os.path.join(folder, SERIES_FILE)}

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        from ..display.presenting import present_folder

        if self.loads:
            unchanged = {each.day for each in self.outcome.entries} - {
                layer.views[0].moment.date()
                for layer in self.outcome.layers
                if layer.views[0].moment
            }
            present_folder(context, self.outcome.entries, tr("Cloud-free series"), unchanged)
        return {}
