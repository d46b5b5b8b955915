"""NL-FCTN on arrays. Nothing here imports GDAL or QGIS, and Numba waits for the first run."""

from .arrays import Restored, inpaint, restore
from .errors import Cancelled, InpaintError, InpaintWarning
from .runtime import Feedback

__all__ = [
    "Cancelled",
    "Feedback",
    "InpaintError",
    "InpaintWarning",
    "Restored",
    "inpaint",
    "restore",
]
