import numpy as np
import pytest
from osgeo import gdal

from nlfctn_qgis.core.options import Options
from nlfctn_qgis.raster.job import Job
from nlfctn_qgis.raster.removing import Request, remove_clouds
from scripts.rasters import read_raster

from ...support import Lines


class Downloads:
    """A folder for products. Calling it removes their clouds, and gives physical values by date."""

    def __init__(self, folder):
        self.folder, self.output = folder / "down loads é", folder / "clear"
        self.folder.mkdir()

    def __call__(self, source=None, missed="trust", **settings):
        self.log, job = (
            Lines(),
            Job((), options=Options(effort="fast", missed=missed, empty_dates="fill")),
        )
        request = Request(str(source or self.folder), str(self.output), job, **settings)
        self.outcome, outputs = remove_clouds(request, self.log)
        found = {}
        for each in outputs:
            dataset = gdal.Open(each.restored)
            bands = [dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount)]
            self.names, self.transform = (
                [b.GetDescription() for b in bands],
                dataset.GetGeoTransform(),
            )
            scales, offsets = np.array([(b.GetScale() or 1, b.GetOffset() or 0) for b in bands]).T
            found[each.restored[-14:-4]] = read_raster(each.restored, True) * scales + offsets
        return found


@pytest.fixture
def downloads(tmp_path):
    return Downloads(tmp_path)
