from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
)

from .support import parameters as shared
from .support.base import Parameters, tr
from .support.inpainting_base import InpaintingAlgorithm
from .support.parameters import KINDS
from .support.tuning import add_resources, add_tuning

if TYPE_CHECKING:
    from ..raster.job import Job, RasterFile


class InpaintSeries(InpaintingAlgorithm):
    INPUTS, MASKS = "INPUTS", "MASKS"

    def name(self) -> str:
        return "inpaintseries"

    def displayName(self) -> str:
        return tr("Inpaint several rasters together")

    def shortDescription(self) -> str:
        return tr("Fills the gaps in a time series, or in a scene with one file for each band.")

    def tags(self) -> list[str]:
        return tr(
            "fill,gap,nodata,inpaint,interpolate,time series,dates,bands,cloud,stripes,SLC-off,temperature,NDVI,restore"
        ).split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Set three things: the rasters (one for each date, or for each band of each date), their masks, and the folder for the results.\n"
            "Gaps are each raster's NoData and whatever its masks mark. Each is filled with the help of the others. Dates are read from the layers or their names.\n"
            "Known pixels are not changed, unless you ask for missed clouds to be replaced. Each result is a GeoTIFF on its own input's grid. Hover over a parameter for its help."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add(
            QgsProcessingParameterMultipleLayers(
                self.INPUTS, tr("Rasters to restore (dates or bands)"), KINDS.TypeRaster
            ),
            tr(
                "They may differ in units, bands, extent, resolution and CRS. They are not changed."
            ),
        )
        self.add(
            QgsProcessingParameterMultipleLayers(
                self.MASKS,
                tr("Masks (rasters, or drawn shapes)"),
                KINDS.TypeMapLayer,
                optional=True,
            ),
            tr(
                "They pair by the dates or scenes in their names, so a date may have none or several; failing that, by their order, or one for all."
            ),
        )
        shared.add_purpose_and_effort(self, advanced=False)
        shared.add_selected_only(self)
        shared.add_mask_meaning(self)
        shared.add_what_to_fill(self)
        shared.add_reading(self, None)
        add_tuning(self)
        add_resources(self)
        shared.add_series_switches(self)
        self.add(
            QgsProcessingParameterFolderDestination(
                self.OUTPUT_FOLDER, tr("Folder for the results")
            ),
            tr(
                "Each result is called NAME_restored.tif. Another file of that name moves to earlier_results, unless it is the same date's unchanged result."
            ),
        )
        shared.add_results(self, series=True)

    def _job(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Job:
        from .support.layers import picked_layers, with_masks

        job = self.given(parameters, context).job()
        rasters = picked_layers(self, parameters, self.INPUTS, context)
        if not rasters:
            raise QgsProcessingException(tr("No rasters are selected. Choose at least one."))
        selected_only = self.given(parameters, context).switch(self.SELECTED_ONLY)
        masks = picked_layers(self, parameters, self.MASKS, context, selected_only)
        self.looks = [each.look for each in rasters]
        return replace(job, inputs=tuple(with_masks(rasters, masks, feedback)))

    def check(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        self._job(parameters, context, QgsProcessingFeedback())

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from ..raster.job import Outputs

        job, given = self._job(parameters, context, feedback), self.given(parameters, context)
        self.folder = self.parameterAsFileOutput(parameters, self.OUTPUT_FOLDER, context)
        self.group_name = tr("Restored") * self.loads_layers(parameters, context, feedback)
        filled, error = given.switch(self.OUTPUT_FILLED), given.switch(self.OUTPUT_ERROR)
        taken = set[str]()
        bases = [str(Path(self.folder, _unique_stem(spec.raster, taken))) for spec in job.inputs]
        self.written = [
            Outputs(
                f"{base}_restored.tif", f"{base}_filled.tif" * filled, f"{base}_error.tif" * error
            )
            for base in bases
        ]
        inputs = tuple(replace(spec, outputs=each) for spec, each in zip(job.inputs, self.written))
        self.job = replace(
            job, inputs=inputs, folder=self.folder, report=self.report_path(parameters, context)
        )

    def work(self, feedback: Any) -> Parameters:
        from ..raster.restoring import run_job

        return self.results(run_job(self.job, feedback), self.written, self.job, self.folder)


def _unique_stem(file: RasterFile, taken: set[str]) -> str:
    """A file name that is safe everywhere, and not yet taken even where case does not count."""
    name = Path(file.source).stem if os.path.isfile(file.source) else file.name
    name = (
        re.sub(r'[\\/:*?"<>|\x00-\x1f]+', "_", name)
        .strip(". ")
        .encode()[:180]
        .decode(errors="ignore")
        or "raster"
    )
    stem, number = name, 1
    while stem.casefold() in taken:
        number += 1
        stem = f"{name}_{number}"
    taken.add(stem.casefold())
    return stem
