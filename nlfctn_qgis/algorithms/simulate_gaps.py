from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingParameterEnum,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
)

from .support.base import DECIMAL, INTEGER, Algorithm, Parameters, tr


class SimulateGaps(Algorithm):
    INPUT, PATTERN, RATE, SEED = "INPUT", "PATTERN", "RATE", "SEED"
    OUTPUT, OUTPUT_MASK, GAP_COUNT = "OUTPUT", "OUTPUT_MASK", "GAP_COUNT"

    def name(self) -> str:
        return "simulategaps"

    def displayName(self) -> str:
        return tr("Simulate gaps")

    def group(self) -> str:
        return tr("Test a fill")

    def groupId(self) -> str:
        return "test"

    def shortDescription(self) -> str:
        return tr("Cuts synthetic gaps into a copy of a raster.")

    def tags(self) -> list[str]:
        return tr("simulate,synthetic,test,mask,degrade").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Set three things: a clear raster, the pattern, and the share to hide. That part becomes NoData, so that a fill can be tested against the truth.\n"
            "Give the copy and its mask to Inpaint raster, then the result and the original to Compare with reference."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add(
            QgsProcessingParameterRasterLayer(self.INPUT, tr("Clear raster")),
            tr("It is not changed."),
        )
        patterns = [tr("Random entries"), tr("Dead lines"), tr("SLC-off stripes"), tr("Clouds")]
        self.add(
            QgsProcessingParameterEnum(self.PATTERN, tr("Pattern"), patterns, defaultValue=0),
            tr("Random entries and dead lines differ by band. Stripes and clouds cover all bands."),
        )
        self.add(
            QgsProcessingParameterNumber(
                self.RATE, tr("Share to hide (0 to 1)"), DECIMAL, 0.2, False, 0, 1
            ),
            tr("The paper hides 0.8 to 0.98 as random entries. Landsat 7 lacks about 0.22."),
        )
        self.add(
            QgsProcessingParameterNumber(self.SEED, tr("Random seed"), INTEGER, 0, False, 0),
            tr("The same seed gives the same gaps."),
        )
        self.add(
            QgsProcessingParameterRasterDestination(self.OUTPUT, tr("Raster with gaps")),
            tr("Hidden values are NoData. If the input declares none, an unused value is chosen."),
        )
        self.add(
            QgsProcessingParameterRasterDestination(
                self.OUTPUT_MASK, tr("Mask of the gaps"), None, True
            ),
            tr("1 where a value is hidden and 0 elsewhere."),
        )
        self.addOutput(QgsProcessingOutputNumber(self.GAP_COUNT, tr("Values hidden")))

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from ..core.simulation import PATTERNS
        from .support.layers import one_raster

        picked = one_raster(self, parameters, self.INPUT, context)
        self.file, self.styles = picked.raster, [picked.look.apply] if picked.look else []
        self.pattern = PATTERNS[self.parameterAsEnum(parameters, self.PATTERN, context)]
        self.rate = self.parameterAsDouble(parameters, self.RATE, context)
        self.seed = self.parameterAsInt(parameters, self.SEED, context)
        self.output = self.parameterAsOutputLayer(parameters, self.OUTPUT, context)
        self.mask = self.parameterAsOutputLayer(parameters, self.OUTPUT_MASK, context)

    def work(self, feedback: Any) -> Parameters:
        from ..raster.simulating import simulate_gaps

        hidden = simulate_gaps(
            self.file, self.pattern, self.rate, self.seed, self.output, self.mask, feedback
        )
        return {
            self.OUTPUT: self.output,
            self.OUTPUT_MASK: self.mask or None,
            self.GAP_COUNT: int(hidden),
        }

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        from .display.presenting import present
        from .display.styling import flag_style

        present(context, self.output, tr("{} with gaps"), self.file.name, *self.styles)
        present(context, self.mask, tr("{} gap mask"), self.file.name, flag_style(1, tr("gap")))
        return {}
