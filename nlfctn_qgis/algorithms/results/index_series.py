from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import (
    Qgis,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterRasterDestination,
)

from ..support.base import Parameters, tr
from .base import OnResults


class IndexSeries(OnResults):
    OUTPUT_ERROR = "OUTPUT_ERROR"

    def name(self) -> str:
        return "indexseries"

    def displayName(self) -> str:
        return tr("Index series")

    def shortDescription(self) -> str:
        return tr("NDVI or another index for every date of a cloud-free series, in one raster.")

    def tags(self) -> list[str]:
        return tr("index,NDVI,EVI,NDWI,NBR,band maths,stack,time series").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Gives one raster with a band for each date, named by that date. With several indices there is a band for each date and index, as a classifier wants. Other algorithms can take it, and from QGIS 3.38 it plays in the Temporal Controller.\n"
            "NDWI is that of water, from green and near infrared. NDMI is that of moisture, from near and shortwave infrared."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add_results_folder()
        self.add_index()
        self.add(
            QgsProcessingParameterRasterDestination(self.OUTPUT, tr("Index series")),
            tr("A GeoTIFF, NoData where the index has no value."),
        )
        self.add(
            QgsProcessingParameterRasterDestination(
                self.OUTPUT_ERROR, tr("Expected error"), None, True, False
            ),
            tr("Of the index: 0 where it was observed."),
        )

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        super().read(parameters, context, feedback)
        paths = {
            n: self.parameterAsOutputLayer(parameters, n, context)
            for n in (self.OUTPUT, self.OUTPUT_ERROR)
        }
        self.paths = {name: path for name, path in paths.items() if path}

    def work(self, feedback: Any) -> Parameters:
        from ...raster.derived.indices import index_series

        paths = self.paths[self.OUTPUT], self.paths.get(self.OUTPUT_ERROR)
        self.index, self.days = index_series(self.folder, self.index, *paths, feedback)
        return dict(self.paths)

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        from ...raster.results.styles import periods_of
        from ..display.grouping import make_playable
        from ..display.presenting import present, saved_style, time_range

        plays = Qgis.versionInt() >= 33800 and len(self.days) > 1
        steps = [partial(make_playable, list(map(time_range, periods_of(self.days))))] * plays
        present(context, self.paths[self.OUTPUT], "{}", self.index, saved_style, *steps)
        errors = self.paths.get(self.OUTPUT_ERROR)
        present(context, errors, tr("{} expected error"), self.index, saved_style)
        return {}
