"""One reader for each kind of product. Each gets the files that those before it left."""

from ..catalogue import Reader
from . import geotiff, hls, landsat, netcdf, sentinel2

READERS: tuple[Reader, ...] = (sentinel2.find, landsat.find, hls.find, netcdf.find, geotiff.find)
