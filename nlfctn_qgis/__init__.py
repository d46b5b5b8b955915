"""NL-FCTN for QGIS. Importing this package imports neither QGIS nor Numba."""

from .moved import serve_old_paths

serve_old_paths()


def classFactory(iface: object) -> object:
    from .plugin import NlFctnPlugin

    return NlFctnPlugin()
