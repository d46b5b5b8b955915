"""NL-FCTN for QGIS. Importing this package imports neither QGIS nor Numba."""

import sys

# On an upgrade QGIS unloads only the modules that it saw imported. The rest are the old release's.
for _name in [name for name in sys.modules if name.startswith(f"{__name__}.")]:
    del sys.modules[_name]

from .moved import serve_old_paths  # noqa: E402

serve_old_paths()


def classFactory(iface: object) -> object:
    from .plugin import NlFctnPlugin

    return NlFctnPlugin()
