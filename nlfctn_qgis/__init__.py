"""NL-FCTN for QGIS. Importing this package imports neither QGIS nor Numba."""


def classFactory(iface: object) -> object:
    from .plugin import NlFctnPlugin

    return NlFctnPlugin()
