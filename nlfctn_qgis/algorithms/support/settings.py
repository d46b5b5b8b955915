"""The provider's page under Options > Processing."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsSettings
from qgis.PyQt.QtGui import QIcon

from .base import tr

USE_NUMBA = "NLFCTN_USE_NUMBA"


def use_numba() -> bool:
    return QgsSettings().value(f"Processing/Configuration/{USE_NUMBA}", True, bool)


def _processing_config() -> Any:
    """None in a standalone script that has not put the Processing plugin on its path."""
    try:
        from processing.core import ProcessingConfig
    except ImportError:
        return None
    return ProcessingConfig


def register(group: str, icon: QIcon) -> None:
    if config := _processing_config():
        label = tr("Use Numba (much faster; switch off if it crashes QGIS)")
        setting = config.Setting(group, USE_NUMBA, label, True)
        setting.value = use_numba()
        config.ProcessingConfig.settingIcons[group] = icon
        config.ProcessingConfig.addSetting(setting)


def unregister(group: str) -> None:
    if config := _processing_config():
        config.ProcessingConfig.settings.pop(USE_NUMBA, None)
        config.ProcessingConfig.settingIcons.pop(group, None)
