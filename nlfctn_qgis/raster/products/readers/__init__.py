"""One reader for each kind of product. Each gets the files that those before it left, and
`geotiff` makes what it can of the rest."""

from ..catalogue import Reader
from . import hls, landsat, netcdf, sentinel2, stac

READERS: tuple[Reader, ...] = (sentinel2.find, landsat.find, hls.find, stac.find, netcdf.find)
