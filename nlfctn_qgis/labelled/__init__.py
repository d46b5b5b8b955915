"""Labelled arrays as a cube, and its blocks as Dask tasks. `nlfctn_qgis.xarray` is the way in."""
