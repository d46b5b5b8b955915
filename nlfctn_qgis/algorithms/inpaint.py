from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
)

from .support import parameters as shared
from .support.base import Parameters, tr
from .support.inpainting_base import InpaintingAlgorithm
from .support.parameters import KINDS, MASK_KINDS
from .support.tuning import add_resources, add_tuning

if TYPE_CHECKING:
    from ..raster.job import Job


class Inpaint(InpaintingAlgorithm):
    INPUT, MASK, MORE_MASKS, OUTPUT = "INPUT", "MASK", "MORE_MASKS", "OUTPUT"
    REFERENCES, REFERENCE_MASKS = "REFERENCES", "REFERENCE_MASKS"

    def name(self) -> str:
        return "inpaint"

    def displayName(self) -> str:
        return tr("Inpaint raster")

    def shortDescription(self) -> str:
        return tr("Fills clouds, stripes, voids, holes and NoData in one raster.")

    def tags(self) -> list[str]:
        return tr(
            "fill,gap,nodata,fillnodata,inpaint,interpolate,interpolation,void,DEM,DSM,DTM,elevation,"
            "hole,orthophoto,retouch,remove object,cloud,stripes,SLC-off,dead lines,restore"
        ).split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Choose the raster: a satellite image, elevations, an orthophoto or any other measurement. Its NoData is filled, and whatever the mask marks. To remove something, draw round it and give that layer as the mask. If the raster has a quality band, choose the raster as its own mask.\n"
            "A reference shows what lies under the gaps: another date, an older photo, or a coarser DEM. Without one, the middle of a large gap is only a smooth guess.\n"
            "Known pixels are not changed, unless you ask for missed clouds to be replaced. Ask for the report to see the fill tested against the usual methods on your own raster. Hover over a parameter for its help."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add(
            QgsProcessingParameterRasterLayer(self.INPUT, tr("Raster to restore")),
            tr("Any raster file of measurements. It is not changed."),
        )
        self.add(
            QgsProcessingParameterMapLayer(
                self.MASK, tr("Mask (a raster, or drawn shapes)"), None, True, MASK_KINDS
            ),
            tr(
                "Marks the gaps, at any resolution and in any CRS: polygons, or the pixels that lines and points touch. Without one, only NoData is filled. It does not apply to the references."
            ),
        )
        self.add(
            QgsProcessingParameterMultipleLayers(
                self.REFERENCES,
                tr("Reference rasters of the same place"),
                KINDS.TypeRaster,
                optional=True,
            ),
            tr(
                "They show what lies under the gaps. They may differ in date, units, bands, extent, resolution and CRS."
            ),
        )
        shared.add_purpose_and_effort(self, advanced=False)
        shared.add_selected_only(self)
        shared.add_mask_meaning(self)
        self.add(
            QgsProcessingParameterMultipleLayers(
                self.MORE_MASKS, tr("More masks of the raster"), KINDS.TypeMapLayer, optional=True
            ),
            tr("They add to the mask, as a drawn polygon does to a quality file."),
            advanced=True,
        )
        self.add(
            QgsProcessingParameterMultipleLayers(
                self.REFERENCE_MASKS,
                tr("Masks of the references"),
                KINDS.TypeMapLayer,
                optional=True,
            ),
            tr(
                "They pair by the dates or scenes in their names; failing that, by their order, or one for all."
            ),
            advanced=True,
        )
        shared.add_what_to_fill(self)
        shared.add_reading(self, self.INPUT)
        add_tuning(self)
        add_resources(self)
        self.add(
            QgsProcessingParameterRasterDestination(self.OUTPUT, tr("Restored")),
            tr("It has the input's grid, data type and NoData. The format follows the extension."),
        )
        self.add(
            QgsProcessingParameterRasterDestination(
                self.OUTPUT_FILLED, tr("Filled pixels"), None, True, False
            ),
            tr(
                "Band by band: 1 where a gap was filled, 2 where a missed cloud was replaced, and 0 elsewhere."
            ),
        )
        self.add(
            QgsProcessingParameterRasterDestination(
                self.OUTPUT_ERROR, tr("Expected error"), None, True, False
            ),
            tr(
                "Of each filled value, in stored units; 0 elsewhere. About 95 % of true errors lie within twice this."
            ),
        )
        shared.add_results(self, series=False)

    def _job(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Job:
        from ..raster.reading.dates import dates_in
        from .support.layers import one_raster, picked_layers, with_masks

        job = self.given(parameters, context).job()
        image = one_raster(self, parameters, self.INPUT, context)
        selected_only = self.given(parameters, context).switch(self.SELECTED_ONLY)
        masks, more = (
            picked_layers(self, parameters, name, context, selected_only)
            for name in (self.MASK, self.MORE_MASKS)
        )
        references, reference_masks = (
            picked_layers(self, parameters, name, context)
            for name in (self.REFERENCES, self.REFERENCE_MASKS)
        )
        inputs = with_masks([image], masks + more, feedback) + with_masks(
            references, reference_masks, feedback
        )
        for mask in masks + more:
            days = {each and each.date() for each in dates_in([image.label, mask.label])}
            if len(days) == 2 and None not in days:
                feedback.pushWarning(
                    tr(
                        'The mask "{}" carries another date than "{}". Check that it is the right one.'
                    ).format(mask.label, image.label)
                )
        # "Select all" in the dialog picks the input too, and its clouds must not guide it.
        kept = [
            n
            for n, spec in enumerate(inputs)
            if n == 0 or not _same_file(spec.raster.source, image.raster.source)
        ]
        if len(kept) < len(inputs):
            feedback.pushWarning(
                tr(
                    '"{}" is also among the other dates. It cannot be its own reference, so it is left out there.'
                ).format(image.label)
            )
            if len(job.dates) == len(inputs):
                job = replace(job, dates=tuple(job.dates[n] for n in kept))
        self.looks = [image.look]
        return replace(job, inputs=tuple(inputs[n] for n in kept))

    def check(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        self._job(parameters, context, QgsProcessingFeedback())

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from ..raster.job import Outputs

        job = self._job(parameters, context, feedback)
        names = self.OUTPUT, self.OUTPUT_FILLED, self.OUTPUT_ERROR
        self.paths = {
            name: self.parameterAsOutputLayer(parameters, name, context) for name in names
        }
        self.written = Outputs(*self.paths.values())
        inputs = replace(job.inputs[0], outputs=self.written), *job.inputs[1:]
        self.job = replace(job, inputs=inputs, report=self.report_path(parameters, context))

    def work(self, feedback: Any) -> Parameters:
        from ..raster.restoring import run_job

        results = self.results(run_job(self.job, feedback), [self.written], self.job)
        return {**results, **{name: path for name, path in self.paths.items() if path}}


def _same_file(a: str, b: str) -> bool:
    return a == b or (os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b))
