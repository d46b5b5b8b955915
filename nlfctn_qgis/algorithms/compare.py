from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
)

from .support.base import DECIMAL, Algorithm, Parameters, tr


class Compare(Algorithm):
    INPUT, TRUTH, MASK, PEAK, OUTPUT_REPORT = "INPUT", "TRUTH", "MASK", "PEAK", "OUTPUT_REPORT"
    PSNR, SSIM, SAM, RMSE = "PSNR", "SSIM", "SAM", "RMSE"

    def name(self) -> str:
        return "compare"

    def displayName(self) -> str:
        return tr("Compare with reference")

    def group(self) -> str:
        return tr("Test a fill")

    def groupId(self) -> str:
        return "test"

    def shortDescription(self) -> str:
        return tr("Scores a restored raster against the truth: PSNR, SSIM, SAM and RMSE.")

    def tags(self) -> list[str]:
        return tr("compare,accuracy,PSNR,SSIM,SAM,RMSE,truth").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Set three things: the restored raster, the true one, and the mask of the gaps. Scores are in stored units, and leave out NoData.\n"
            "PSNR (dB) and SSIM are taken band by band and averaged; higher is better. SAM is the mean spectral angle in degrees, and RMSE the root mean square error; lower is better."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        kinds = [QgsProcessing.SourceType.TypeRaster, QgsProcessing.SourceType.TypeVectorPolygon]
        self.add(
            QgsProcessingParameterRasterLayer(self.INPUT, tr("Restored raster")),
            tr("The raster to score."),
        )
        self.add(
            QgsProcessingParameterRasterLayer(self.TRUTH, tr("True raster")),
            tr("It must have the same grid and bands."),
        )
        self.add(
            QgsProcessingParameterMapLayer(
                self.MASK, tr("Score only within this mask"), None, True, kinds
            ),
            tr(
                "Non-zero pixels or polygons. Without one the whole image is scored, as in the paper."
            ),
        )
        self.add(
            QgsProcessingParameterNumber(self.PEAK, tr("Peak value"), DECIMAL, None, True, 0),
            tr(
                "For PSNR and SSIM. Unset means the truth's largest magnitude, or 1 if that is more."
            ),
            advanced=True,
        )
        self.add(
            QgsProcessingParameterFileDestination(
                self.OUTPUT_REPORT, tr("Table by band"), tr("HTML files (*.html)"), None, True
            ),
            tr("A page with the scores of each band."),
        )
        for name in (self.PSNR, self.SSIM, self.SAM, self.RMSE):
            self.addOutput(QgsProcessingOutputNumber(name, name))

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from .support.layers import one_mask, one_raster

        self.image = one_raster(self, parameters, self.INPUT, context).raster
        self.truth = one_raster(self, parameters, self.TRUTH, context).raster
        self.mask = one_mask(self, parameters, self.MASK, context)
        self.peak = self.optional_number(parameters, self.PEAK, context)
        self.report = self.parameterAsFileOutput(parameters, self.OUTPUT_REPORT, context)

    def work(self, feedback: Any) -> Parameters:
        from ..raster.comparing import compare_rasters

        scores = compare_rasters(
            self.image, self.truth, self.mask, self.peak, self.report, feedback
        )
        results: Parameters = {
            self.PSNR: scores.psnr,
            self.SSIM: scores.ssim,
            self.SAM: scores.sam,
            self.RMSE: scores.rmse,
        }
        feedback.info(", ".join(f"{name} {value:.5g}" for name, value in results.items()))
        return {**results, self.OUTPUT_REPORT: self.report} if self.report else results
