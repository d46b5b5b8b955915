"""Files in, files out, through GDAL. Nothing here imports QGIS."""
