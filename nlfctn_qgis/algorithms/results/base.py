"""What the algorithms on a folder of results share."""

from __future__ import annotations

from qgis.core import QgsProcessingContext, QgsProcessingFeedback, QgsProcessingParameterString

from ..support.base import Algorithm, Parameters, tr


class OnResults(Algorithm):
    INPUT_FOLDER, INDEX, OUTPUT = "INPUT_FOLDER", "INDEX", "OUTPUT"

    def group(self) -> str:
        return tr("Use a cloud-free series")

    def groupId(self) -> str:
        return "series"

    def add_results_folder(self) -> None:
        note = tr(
            "The folder that Remove clouds, Composites or Inpaint several rasters together wrote."
        )
        self.add_folder(self.INPUT_FOLDER, tr("Folder of results"), note)

    def add_index(self) -> None:
        self.add(
            QgsProcessingParameterString(self.INDEX, tr("Index"), "ndvi", optional=True),
            tr(
                "One of ndvi, evi, evi2, savi, kndvi, ndre, ndwi, mndwi, ndmi, nbr and ndsi; a band, such as red or B04; or arithmetic on the bands' reflectances, such as nir / red - 1. Separate several by semicolons. The word all gives every band. Of a series with one band, the default is that band."
            ),
        )

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from ..support.jobs import Given

        given = Given(self, parameters, context)
        self.folder, self.index = given.folder(self.INPUT_FOLDER), given.text(self.INDEX)
