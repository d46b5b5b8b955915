from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithms.compare import Compare
from .algorithms.inpaint import Inpaint
from .algorithms.inpaint_series import InpaintSeries
from .algorithms.remove_clouds import RemoveClouds
from .algorithms.simulate_gaps import SimulateGaps
from .algorithms.support import settings
from .algorithms.support.base import ICON_PATH, tr


class NlFctnProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "nlfctn"

    def name(self) -> str:
        return "NL-FCTN"

    def longName(self) -> str:
        return tr("NL-FCTN gap filling")

    def icon(self) -> QIcon:
        return QIcon(ICON_PATH)

    def svgIconPath(self) -> str:
        return ICON_PATH

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def defaultRasterFileExtension(self) -> str:
        return "tif"

    def load(self) -> bool:
        settings.register(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.unregister(self.name())

    def loadAlgorithms(self) -> None:
        for algorithm in (RemoveClouds, Inpaint, InpaintSeries, SimulateGaps, Compare):
            self.addAlgorithm(algorithm())
