from __future__ import annotations

from qgis.core import QgsMapLayer, QgsProcessingProvider, QgsProject
from qgis.PyQt.QtGui import QIcon

from .algorithms.compare import Compare
from .algorithms.downloads.list_scenes import ListScenes
from .algorithms.downloads.online import RemoveCloudsOnline
from .algorithms.downloads.validate import Validate
from .algorithms.inpaint import Inpaint
from .algorithms.inpaint_series import InpaintSeries
from .algorithms.remove_clouds import RemoveClouds
from .algorithms.results.composite import Composite
from .algorithms.results.curves import Curves
from .algorithms.results.index_series import IndexSeries
from .algorithms.simulate_gaps import SimulateGaps
from .algorithms.support import settings
from .algorithms.support.base import ICON_PATH, tr
from .layer_time import restore_time

ALGORITHMS = (
    RemoveClouds, RemoveCloudsOnline, ListScenes, Validate, Inpaint, InpaintSeries,
    IndexSeries, Composite, Curves, SimulateGaps, Compare,
)  # fmt: skip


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

    def defaultRasterFileFormat(self) -> str:
        """In QGIS 4, this takes the place of the extension."""
        return "GTiff"

    def load(self) -> bool:
        settings.register(self.name(), self.icon())
        self.refreshAlgorithms()
        # Qt cuts this link when the provider goes. Asking for the project on unloading crashes
        # qgis_process, which has deleted it by then.
        QgsProject.instance().layersAdded.connect(self._restore_time)
        return True

    def unload(self) -> None:
        settings.unregister(self.name())

    def _restore_time(self, layers: list[QgsMapLayer]) -> None:
        restore_time(layers)

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
