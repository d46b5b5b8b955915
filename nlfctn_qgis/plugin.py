from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from .provider import NlFctnProvider


class NlFctnPlugin:
    def __init__(self) -> None:
        self.provider: NlFctnProvider | None = None
        self.translator = QTranslator()

    def initProcessing(self) -> None:
        if self.provider is None:
            folder = str(Path(__file__).with_name("i18n"))
            if self.translator.load(QLocale(QgsApplication.locale()), "nlfctn", "_", folder):
                QCoreApplication.installTranslator(self.translator)
            self.provider = NlFctnProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("nlfctn")
            QCoreApplication.removeTranslator(self.translator)
            self.provider = None
