from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterFeatureSink,
)

from ..support.base import Parameters, tr
from ..support.parameters import KINDS
from ..support.tables import write_table
from .base import OnScenes


class ListScenes(OnScenes):
    OUTPUT = "OUTPUT"

    def name(self) -> str:
        return "listscenes"

    def displayName(self) -> str:
        return tr("List downloaded scenes")

    def group(self) -> str:
        return tr("Fill gaps")

    def groupId(self) -> str:
        return "fill"

    def shortDescription(self) -> str:
        return tr("Shows how Remove clouds would understand a folder, without running it.")

    def tags(self) -> list[str]:
        return tr("list,inventory,footprints,scenes,downloads,cloud cover").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Gives a footprint for each scene, with its date, sensor, bands, scale, offset, mask and per cent of cloud. A file that is left out has a row too, with the reason.\n"
            "If something is wrong, correct it with the advanced parameters, and give Remove clouds the same ones."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add_downloads_folder()
        self.add_area_and_period()
        self.add_bands()
        self.add_corrections()
        self.add(
            QgsProcessingParameterFeatureSink(self.OUTPUT, tr("Scenes"), KINDS.TypeVectorPolygon),
            tr(
                "One row for each scene or skipped file. The cloud is a rough figure, from a sample."
            ),
        )

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from ..support.jobs import Given

        self.folder = Given(self, parameters, context).folder(self.INPUT_FOLDER)
        self.asked = self.query(parameters, context)

    def work(self, feedback: Any) -> Parameters:
        from ...raster.listing import list_scenes

        rows = list_scenes(self.folder, self.asked, feedback)
        columns = {
            "date": str, "sensor": str, "name": str, "bands": str, "scale": float, "offset": float,
            "mask": str, "cloud": float, "used": bool, "reason": str,
        }  # fmt: skip
        cells = ([getattr(row, name) for name in (*columns, "footprint")] for row in rows)
        return {self.OUTPUT: write_table(self, self.OUTPUT, columns, cells, footprints=True)}
