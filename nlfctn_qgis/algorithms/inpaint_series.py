from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsRasterLayer,
)

from .base import Parameters, tr
from .inpainting_base import InpaintingAlgorithm

if TYPE_CHECKING:
    from ..raster.job import Input

KINDS = QgsProcessing.SourceType


class InpaintSeries(InpaintingAlgorithm):
    INPUTS, MASKS, LOAD_OUTPUTS = "INPUTS", "MASKS", "LOAD_OUTPUTS"
    OUTPUT_FOLDER, OUTPUTS = "OUTPUT_FOLDER", "OUTPUTS"
    FILLED_OUTPUTS, ERROR_OUTPUTS = "FILLED_OUTPUTS", "ERROR_OUTPUTS"

    def name(self) -> str:
        return "inpaintseries"

    def displayName(self) -> str:
        return tr("Inpaint several rasters together")

    def shortDescription(self) -> str:
        return tr("Fills the gaps in a time series, or in a scene with one file for each band.")

    def shortHelpString(self) -> str:
        return tr(
            "Fills the gaps in several rasters of one place, each with the help of the others. Give one layer for each date, or one for each band. Known pixels are not changed.\n"
            "Gaps are each raster's NoData and whatever its mask marks. A date with no clear pixel at all is left as NoData.\n"
            "Each result is a GeoTIFF on its own input's grid, named after it. Hover over a parameter for its help."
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
                self.MASKS, tr("Masks (rasters or polygons)"), KINDS.TypeMapLayer, optional=True
            ),
            tr(
                "One for each raster in the same order; or one for all; or fewer, paired by name or date, so that clear dates need none."
            ),
        )
        self.add_mask_meaning()
        self.add_settings(None)
        for name, label, note, default in (
            (
                self.OUTPUT_FILLED,
                tr("Also write which pixels were filled"),
                tr("A raster for each input, 1 where a value was filled."),
                False,
            ),
            (
                self.OUTPUT_ERROR,
                tr("Also write the expected error"),
                tr("A raster for each input, in its stored units."),
                False,
            ),
            (
                self.LOAD_OUTPUTS,
                tr("Add the results to the map"),
                tr("Switch this off for a step in the middle of a model."),
                True,
            ),
        ):
            self.add(QgsProcessingParameterBoolean(name, label, default), note)
        self.add(
            QgsProcessingParameterFolderDestination(
                self.OUTPUT_FOLDER, tr("Folder for the results")
            ),
            tr(
                "Each result is called NAME_restored.tif. Earlier results of that name are replaced."
            ),
        )
        self.add_results()
        self.addOutput(QgsProcessingOutputMultipleLayers(self.OUTPUTS, tr("Restored rasters")))
        self.addOutput(
            QgsProcessingOutputMultipleLayers(self.FILLED_OUTPUTS, tr("Filled-pixel rasters"))
        )
        self.addOutput(
            QgsProcessingOutputMultipleLayers(self.ERROR_OUTPUTS, tr("Expected-error rasters"))
        )

    def inputs(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> list[tuple[QgsRasterLayer, Input]]:
        from ..raster.job import Input
        from .layers import layer_list, paired_masks, raster_file

        layers = layer_list(self, parameters, self.INPUTS, context)
        if not layers:
            raise QgsProcessingException(tr("No rasters are selected. Choose at least one."))
        masks = paired_masks(layers, layer_list(self, parameters, self.MASKS, context), feedback)
        return [(layer, Input(raster_file(layer), mask)) for layer, mask in zip(layers, masks)]

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from ..raster.job import Outputs

        self.folder = self.parameterAsFileOutput(parameters, self.OUTPUT_FOLDER, context)
        self.loads = self.parameterAsBoolean(parameters, self.LOAD_OUTPUTS, context)
        filled, error = (
            self.parameterAsBoolean(parameters, name, context)
            for name in (self.OUTPUT_FILLED, self.OUTPUT_ERROR)
        )
        inputs, taken = [], set[str]()
        for layer, spec in self.inputs(parameters, context, feedback):
            base = str(Path(self.folder, _unique_stem(layer, taken)))
            outputs = Outputs(
                f"{base}_restored.tif", f"{base}_filled.tif" * filled, f"{base}_error.tif" * error
            )
            inputs.append((layer, replace(spec, outputs=outputs)))
        self.prepare_job(inputs, parameters, context)

    def work(self, feedback: Any) -> Parameters:
        outputs = [each for each, _ in self.restored]
        return {
            **self.run_job(feedback),
            self.OUTPUT_FOLDER: self.folder,
            self.OUTPUTS: [each.restored for each in outputs],
            self.FILLED_OUTPUTS: [each.filled for each in outputs if each.filled],
            self.ERROR_OUTPUTS: [each.error for each in outputs if each.error],
        }

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        from .styling import load_in_group

        if self.loads:
            paths = [path for outputs, _ in self.restored for path in outputs.paths]
            load_in_group(context, paths, self.OUTPUTS)
        return super().postProcessAlgorithm(context, feedback)


def _unique_stem(layer: QgsRasterLayer, taken: set[str]) -> str:
    """A file name that is safe everywhere, and not yet taken even where case does not count."""
    name = Path(layer.source()).stem if os.path.isfile(layer.source()) else layer.name()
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
