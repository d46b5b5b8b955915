"""Cuts stripes into a clear raster, fills them, and scores the fill.

In QGIS's Python console, with a raster selected:

    from nlfctn_qgis.examples.try_a_fill import try_a_fill
    try_a_fill(iface.activeLayer())
"""

from __future__ import annotations

from typing import Any

from qgis import processing
from qgis.core import QgsRasterLayer

TEMPORARY = "TEMPORARY_OUTPUT"


def try_a_fill(clear: QgsRasterLayer | str) -> dict[str, Any]:
    gaps = processing.run(
        "nlfctn:simulategaps",
        {"INPUT": clear, "PATTERN": 2, "RATE": 0.22, "OUTPUT": TEMPORARY, "OUTPUT_MASK": TEMPORARY},
    )
    fill = processing.run(
        "nlfctn:inpaint",
        {"INPUT": gaps["OUTPUT"], "MASK": gaps["OUTPUT_MASK"], "OUTPUT": TEMPORARY},
    )
    scores = processing.run(
        "nlfctn:compare",
        {"INPUT": fill["OUTPUT"], "TRUTH": clear, "MASK": gaps["OUTPUT_MASK"]},
    )
    return {**scores, **fill}
