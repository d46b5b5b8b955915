"""The parameters and results that the two inpainting algorithms share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBand,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsRasterLayer,
)

from . import settings
from .base import DECIMAL, INTEGER, Algorithm, Parameters, is_unset, tr

if TYPE_CHECKING:
    from ..raster.job import Input, Job


class InpaintingAlgorithm(Algorithm):
    MASK_TYPE, MASK_VALUES, MASK_BAND, MASK_BUFFER = (
        "MASK_TYPE",
        "MASK_VALUES",
        "MASK_BAND",
        "MASK_BUFFER",
    )
    FILL_NODATA, BANDS, BANDS_PER_DATE = "FILL_NODATA", "BANDS", "BANDS_PER_DATE"
    METHOD, EFFORT, SEED = "METHOD", "EFFORT", "SEED"
    PATCH_SIZE, GROUP_SIZE, ITERATIONS, RHO = "PATCH_SIZE", "GROUP_SIZE", "ITERATIONS", "RHO"
    GLOBAL_RANKS, GROUP_RANKS = "GLOBAL_RANKS", "GROUP_RANKS"
    THREADS, MEMORY_MB, SCHEDULER = "THREADS", "MEMORY_MB", "SCHEDULER"
    CREATION_OPTIONS, OUTPUT_REPORT = "CREATION_OPTIONS", "OUTPUT_REPORT"
    OUTPUT_FILLED, OUTPUT_ERROR = "OUTPUT_FILLED", "OUTPUT_ERROR"
    FILLED_COUNT, UNFILLED_COUNT, ESTIMATED_RMSE = (
        "FILLED_COUNT",
        "UNFILLED_COUNT",
        "ESTIMATED_RMSE",
    )

    def group(self) -> str:
        return tr("Fill gaps")

    def groupId(self) -> str:
        return "fill"

    def add_mask_meaning(self) -> None:
        kinds = [
            tr("Non-zero is a gap"),
            tr("Zero is a gap (validity masks, Landsat 7 gap masks)"),
            tr("Listed values are gaps"),
            tr("Listed bits are gaps"),
            tr("Sentinel-2 SCL"),
            tr("Landsat Collection 2 QA_PIXEL"),
            tr("Fmask classes"),
        ]
        self.add(
            QgsProcessingParameterEnum(self.MASK_TYPE, tr("Mask type"), kinds, defaultValue=0),
            tr(
                "How a raster mask marks its gaps. The three presets mark clouds and their shadows. Polygons always mark gaps."
            ),
        )
        self._add_text(
            self.MASK_VALUES, tr("Listed values or bits"),
            tr("Numbers and ranges, such as 3, 8-10. Bits count from 0, the lowest."), advanced=False,
        )  # fmt: skip
        self._add_integer(
            self.MASK_BAND, tr("Mask band"), 0,
            tr("The band of the mask to read. With no mask layer, this band of each input is its mask, and is copied unchanged. Unset: a one-band mask covers all bands, and a mask with one band for each input band is read band by band."),
            advanced=False,
        )  # fmt: skip
        self.add(
            QgsProcessingParameterNumber(
                self.MASK_BUFFER, tr("Grow the mask by (pixels)"), INTEGER, 0, minValue=0
            ),
            tr(
                "Cloud masks often miss the hazy rim, and the fill takes its level from the rim. Try 2 to 5 if fills look too bright or too dark."
            ),
        )

    def add_settings(self, bands_parent: str | None) -> None:
        self.add(
            QgsProcessingParameterEnum(
                self.EFFORT, tr("Effort"), [tr("Fast"), tr("Balanced"), tr("Best")], defaultValue=1
            ),
            tr("More effort takes longer and fills a little better. Use Fast for whole scenes."),
        )
        nodata = [
            tr("Fill NoData inside the scene's footprint"),
            tr("Fill all NoData"),
            tr("Leave NoData"),
        ]
        self.add(
            QgsProcessingParameterEnum(
                self.FILL_NODATA, tr("The input's own NoData"), nodata, defaultValue=0
            ),
            tr(
                "By default, stripes and holes are filled, and the empty collar round the scene is left."
            ),
            advanced=True,
        )
        label, note = (
            tr("Bands to restore"),
            tr("Unset means all. The others are copied unchanged, and do not guide the fill."),
        )
        if bands_parent:
            self.add(
                QgsProcessingParameterBand(self.BANDS, label, None, bands_parent, True, True),
                note,
                advanced=True,
            )
        else:
            self._add_text(
                self.BANDS, label, tr("Numbers and ranges, such as 1-4, 7.") + " " + note
            )
        self._add_integer(
            self.BANDS_PER_DATE,
            tr("Bands per date"),
            0,
            tr("For a file that stacks several dates, one after the other."),
        )
        methods = [tr("Adaptive NL-FCTN"), tr("NL-FCTN as published"), tr("Global FCTN only")]
        self.add(
            QgsProcessingParameterEnum(self.METHOD, tr("Method"), methods, defaultValue=0),
            tr(
                "The adaptive method tests its choices on hidden known values. The other two are for repeating the paper, and do poorly on clouds and stripes."
            ),
            advanced=True,
        )
        self._add_tuning()
        self._add_resources()

    def _add_tuning(self) -> None:
        chosen = " " + tr("Unset means chosen from the data.")
        ranks = tr("R12, R13, ..., or one number for all; each 1 to 64.")
        self._add_integer(
            self.PATCH_SIZE,
            tr("Patch size"),
            0,
            tr("The side of a patch: 2 to 32 pixels.") + chosen,
        )
        self._add_integer(
            self.GROUP_SIZE,
            tr("Group size"),
            0,
            tr("Similar patches in a group: 2 to 512.") + chosen,
        )
        self._add_text(self.GLOBAL_RANKS, tr("Global ranks"), ranks + chosen)
        self._add_text(self.GROUP_RANKS, tr("Group ranks"), ranks + chosen)
        self._add_integer(
            self.ITERATIONS,
            tr("Iterations"),
            0,
            tr("Sweeps for each group; for the whole image with Global FCTN only.") + chosen,
        )
        self.add(
            QgsProcessingParameterNumber(self.RHO, tr("Rho"), DECIMAL, None, True, 0),
            tr("The proximal weight, which damps each sweep.") + chosen,
            advanced=True,
        )
        self.add(
            QgsProcessingParameterNumber(self.SEED, tr("Random seed"), INTEGER, 0, True, 0),
            tr("The same seed, inputs and settings give the same result."),
            advanced=True,
        )

    def _add_resources(self) -> None:
        self._add_integer(
            self.THREADS,
            tr("Threads"),
            0,
            tr("Unset means all cores. The result does not depend on it."),
        )
        self._add_integer(
            self.MEMORY_MB,
            tr("Memory limit (MB)"),
            0,
            tr("It sets the size of the tiles. At least 128; unset means 1536."),
        )
        self._add_text(
            self.SCHEDULER,
            tr("Dask scheduler"),
            tr(
                "An address such as tcp://host:8786, to solve the tiles on a cluster that you trust."
            ),
        )
        self._add_text(
            self.CREATION_OPTIONS,
            tr("GDAL creation options"),
            tr("Such as COMPRESS=LZW|PREDICTOR=2. Lossy ones are refused."),
        )

    def add_results(self) -> None:
        self.add(
            QgsProcessingParameterFileDestination(
                self.OUTPUT_REPORT, tr("Report"), tr("HTML files (*.html)"), None, True, False
            ),
            tr(
                "One page with pictures, counts, the estimated error by band and date, and the settings chosen."
            ),
        )
        self.addOutput(QgsProcessingOutputNumber(self.FILLED_COUNT, tr("Values filled")))
        self.addOutput(
            QgsProcessingOutputNumber(self.UNFILLED_COUNT, tr("Gap values left unfilled"))
        )
        self.addOutput(
            QgsProcessingOutputNumber(self.ESTIMATED_RMSE, tr("Estimated RMSE of the fill"))
        )

    def _add_integer(
        self, name: str, label: str, least: int, note: str, advanced: bool = True
    ) -> None:
        self.add(
            QgsProcessingParameterNumber(name, label, INTEGER, None, True, least), note, advanced
        )

    def _add_text(self, name: str, label: str, note: str, advanced: bool = True) -> None:
        self.add(QgsProcessingParameterString(name, label, optional=True), note, advanced)

    def inputs(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> list[tuple[QgsRasterLayer, Input]]:
        """Each raster with its mask, and without its outputs."""
        raise NotImplementedError

    def check(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        self.make_job([], parameters, context)
        self.inputs(parameters, context, QgsProcessingFeedback())

    def make_job(
        self, inputs: Sequence[Input], parameters: Parameters, context: QgsProcessingContext
    ) -> Job:
        from ..core.options import EFFORTS, METHODS, Options, parse_ranks
        from ..core.pipeline.executors import scheduler_address
        from ..raster.job import FillNoData, Job, MaskRule, MaskType
        from ..raster.masking.mask_rules import Classifier, parse_band_numbers
        from ..raster.writing.formats import parse_creation_options

        def number(name: str) -> Any:
            # The modeler and batch dialogs of some QGIS versions store an unset number as 0.
            return self.optional_number(parameters, name, context) or None

        def text(name: str) -> str:
            value = parameters.get(name)
            if isinstance(value, list | tuple):
                return ", ".join(map(str, value))
            return (
                "" if is_unset(value) else self.parameterAsString(parameters, name, context).strip()
            )

        def choice(name: str) -> int:
            return self.parameterAsEnum(parameters, name, context)

        options = Options(
            method=METHODS[choice(self.METHOD)],
            effort=EFFORTS[choice(self.EFFORT)],
            seed=number(self.SEED) or 0,
            patch_size=number(self.PATCH_SIZE),
            group_size=number(self.GROUP_SIZE),
            global_ranks=parse_ranks(text(self.GLOBAL_RANKS), "global ranks"),
            group_ranks=parse_ranks(text(self.GROUP_RANKS), "group ranks"),
            iterations=number(self.ITERATIONS),
            rho=number(self.RHO),
            threads=number(self.THREADS),
            memory_mb=number(self.MEMORY_MB),
            scheduler=text(self.SCHEDULER) or None,
            use_numba=settings.use_numba(),
        )
        if options.scheduler:
            scheduler_address(options.scheduler)
        buffer = self.parameterAsInt(parameters, self.MASK_BUFFER, context)
        rule = MaskRule(
            MaskType(choice(self.MASK_TYPE)), text(self.MASK_VALUES), number(self.MASK_BAND), buffer
        )
        Classifier(rule)
        return Job(
            tuple(inputs),
            rule,
            FillNoData(choice(self.FILL_NODATA)),
            parse_band_numbers(text(self.BANDS)),
            number(self.BANDS_PER_DATE),
            options,
            parse_creation_options(text(self.CREATION_OPTIONS)),
        )

    def prepare_job(
        self,
        inputs: Sequence[tuple[QgsRasterLayer, Input]],
        parameters: Parameters,
        context: QgsProcessingContext,
    ) -> None:
        from dataclasses import replace

        from .styling import style_of

        job = self.make_job([spec for _, spec in inputs], parameters, context)
        self.job = replace(
            job, report=self.parameterAsFileOutput(parameters, self.OUTPUT_REPORT, context) or None
        )
        self.restored = [(spec.outputs, style_of(layer)) for layer, spec in inputs if spec.outputs]

    def run_job(self, feedback: Any) -> Parameters:
        from ..raster.inpainting import run_job

        self.outcome = run_job(self.job, feedback)
        total = self.outcome.total
        results = {
            self.FILLED_COUNT: int(total.filled),
            self.UNFILLED_COUNT: int(total.unfilled),
            self.ESTIMATED_RMSE: total.estimated_rmse,
        }
        return {**results, self.OUTPUT_REPORT: self.job.report} if self.job.report else results

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        from ..raster.reporting.report import largest_shown_error
        from .styling import error_style, flag_style, present

        for (outputs, style), layer in zip(self.restored, self.outcome.layers):
            most_filled = max(layer.tallies, key=lambda band: layer.tallies[band].filled)
            worst = max(layer.tallies, key=lambda band: layer.tallies[band].estimated_rmse)
            present(context, outputs.restored, tr("{} restored"), layer.name, style)
            present(
                context,
                outputs.filled,
                tr("{} filled pixels"),
                layer.name,
                flag_style(most_filled, tr("filled")),
            )
            present(
                context,
                outputs.error,
                tr("{} expected error"),
                layer.name,
                error_style(worst, largest_shown_error(layer)),
            )
        return {}
