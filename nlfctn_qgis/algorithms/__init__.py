"""QGIS Processing: parameters in, layers out.

These modules load when QGIS starts, so they import `raster` and `core`, and with them NumPy and
SciPy, only inside the functions that a run calls.
"""
