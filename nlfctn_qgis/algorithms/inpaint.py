from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsRasterLayer,
)

from .base import Parameters, tr
from .inpainting_base import InpaintingAlgorithm

if TYPE_CHECKING:
    from ..raster.job import Input

KINDS = QgsProcessing.SourceType


class Inpaint(InpaintingAlgorithm):
    INPUT, MASK, OUTPUT = "INPUT", "MASK", "OUTPUT"
    REFERENCES, REFERENCE_MASKS = "REFERENCES", "REFERENCE_MASKS"

    def name(self) -> str:
        return "inpaint"

    def displayName(self) -> str:
        return tr("Inpaint raster")

    def shortDescription(self) -> str:
        return tr("Fills clouds, stripes, dead lines and NoData in one raster.")

    def shortHelpString(self) -> str:
        return tr(
            "Fills the gaps in a raster, and says how far the fill can be trusted. Known pixels are not changed.\n"
            "Gaps are the raster's NoData and whatever the mask marks. For Landsat 7 stripes and dead lines, the raster alone is often enough.\n"
            "For clouds, give a mask and one or more other dates of the same place. Without them, the middle of a large cloud is only a smooth guess.\n"
            "The log gives the estimated error of each band. Hover over a parameter for its help."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add(
            QgsProcessingParameterRasterLayer(self.INPUT, tr("Raster to restore")),
            tr("Any raster file of measurements. It is not changed."),
        )
        self.add(
            QgsProcessingParameterMapLayer(
                self.MASK,
                tr("Mask (raster or polygons)"),
                None,
                True,
                [KINDS.TypeRaster, KINDS.TypeVectorPolygon],
            ),
            tr(
                "Marks the gaps, at any resolution and in any CRS. Without one, only NoData is filled. It does not apply to the other dates."
            ),
        )
        self.add_mask_meaning()
        self.add(
            QgsProcessingParameterMultipleLayers(
                self.REFERENCES,
                tr("Other dates of the same place"),
                KINDS.TypeRaster,
                optional=True,
            ),
            tr(
                "They show what lies under the gaps. They may differ in season, units, bands, extent, resolution and CRS."
            ),
        )
        self.add(
            QgsProcessingParameterMultipleLayers(
                self.REFERENCE_MASKS,
                tr("Masks of the other dates"),
                KINDS.TypeMapLayer,
                optional=True,
            ),
            tr(
                "One for each date in the same order; or one for all; or fewer, paired by name or date."
            ),
        )
        self.add_settings(self.INPUT)
        self.add(
            QgsProcessingParameterRasterDestination(self.OUTPUT, tr("Restored")),
            tr("It has the input's grid, data type and NoData. The format follows the extension."),
        )
        self.add(
            QgsProcessingParameterRasterDestination(
                self.OUTPUT_FILLED, tr("Filled pixels"), None, True, False
            ),
            tr("1 where a value was filled and 0 elsewhere, band by band."),
        )
        self.add(
            QgsProcessingParameterRasterDestination(
                self.OUTPUT_ERROR, tr("Expected error"), None, True, False
            ),
            tr(
                "Of each filled value, in stored units; 0 elsewhere. About 95 % of true errors lie within twice this."
            ),
        )
        self.add_results()

    def inputs(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> list[tuple[QgsRasterLayer, Input]]:
        from ..raster.job import Input
        from .layers import layer_list, mask_source, one_layer, paired_masks, raster_file

        references = layer_list(self, parameters, self.REFERENCES, context)
        masks = paired_masks(
            references, layer_list(self, parameters, self.REFERENCE_MASKS, context), feedback
        )
        layers = [
            self.parameterAsRasterLayer(parameters, self.INPUT, context)
            or one_layer(self, parameters, self.INPUT, context),
            *references,
        ]
        masks.insert(0, mask_source(one_layer(self, parameters, self.MASK, context)))
        inputs = [(layer, Input(raster_file(layer), mask)) for layer, mask in zip(layers, masks)]
        # "Select all" in the dialog picks the input too, and its clouds must not guide it.
        return inputs[:1] + [
            each for each in inputs[1:] if each[1].raster.source != inputs[0][1].raster.source
        ]

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from ..raster.job import Outputs

        (layer, spec), *references = self.inputs(parameters, context, feedback)
        names = self.OUTPUT, self.OUTPUT_FILLED, self.OUTPUT_ERROR
        self.paths = {
            name: self.parameterAsOutputLayer(parameters, name, context) for name in names
        }
        spec = replace(spec, outputs=Outputs(*self.paths.values()))
        self.prepare_job([(layer, spec), *references], parameters, context)

    def work(self, feedback: Any) -> Parameters:
        return {
            **self.run_job(feedback),
            **{name: path for name, path in self.paths.items() if path},
        }
