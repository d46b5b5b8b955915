"""QGIS Processing with this provider, for scripts that run without the desktop."""

from __future__ import annotations

import os
import sys
from functools import cache
from pathlib import Path
from typing import Any


@cache
def _start() -> tuple[Any, ...]:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from qgis.core import QgsApplication

    application = QgsApplication([], False)
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath(), "python", "plugins")))
    import processing

    from nlfctn_qgis.provider import NlFctnProvider

    provider = NlFctnProvider()
    QgsApplication.processingRegistry().addProvider(provider)
    return processing, application, provider


def run(algorithm: str, **parameters: Any) -> dict[str, Any]:
    return _start()[0].run(algorithm, parameters)


def provider() -> Any:
    return _start()[2]
