"""Masks land where they are drawn, however the raster is placed."""

import numpy as np
import pytest
from osgeo import gdal, ogr, osr

from nlfctn_qgis.raster.job import Polygons

from ...support import CLOUD, TRUTH, rpcs

WGS84 = osr.GetUserInputAsWKT("EPSG:4326")


def polygon(points, wkt=WGS84):
    ring = ", ".join(f"{x} {y}" for x, y, *_ in [*points, points[0]])
    return Polygons(
        "drawn", (bytes(ogr.CreateGeometryFromWkt(f"POLYGON(({ring}))").ExportToWkb()),), wkt
    )


def box(west, east, south, north):
    return polygon([(west, south), (east, south), (east, north), (west, north)])


def by_control_points(dataset):
    places = [(x, y) for x in (0, 28, 56) for y in (0, 24, 48)]
    points = [
        gdal.GCP(10 + x / 100 + (y / 100) ** 2, 45 - y / 100 + (x / 150) ** 2, 0, x, y)
        for x, y in places
    ]
    dataset.SetGCPs(points, WGS84)


def by_rpcs(dataset):
    curved = rpcs([0, 0.2, -1, 0, 0.05], [0, 1, 0.3], (45, 0.1), (10, 0.1), (0, 500))
    dataset.SetMetadata(curved, "RPC")


@pytest.mark.parametrize("place", [by_control_points, by_rpcs])
@pytest.mark.parametrize("kind", ["polygon", "raster"])
def test_a_curved_placement_is_followed_and_kept(jobs, place, kind):
    path = jobs.file(TRUTH, transform=None)
    place(gdal.Open(path, gdal.GA_Update))
    outline = [(x, 16) for x in range(20, 36)] + [(36, y) for y in range(16, 28)]
    outline += [(56 - x, 44 - y) for x, y in outline]
    dataset = gdal.Open(path)
    mask = polygon(gdal.Transformer(dataset, None, []).TransformPoints(0, outline)[0])
    if kind == "raster":
        drawn = jobs.file(CLOUD, transform=None)
        place(gdal.Open(drawn, gdal.GA_Update))
        mask = str(jobs.path())
        gdal.Warp(mask, drawn, width=900, height=900, errorThreshold=0)
    assert (jobs.filled(path, mask) != CLOUD).sum() <= 4
    result = gdal.Open(jobs.outputs[0].restored)
    assert result.GetGCPCount() == dataset.GetGCPCount() and result.GetMetadata(
        "RPC"
    ) == dataset.GetMetadata("RPC")


@pytest.mark.parametrize(("west", "drawn"), [(200, -160), (-160, 200), (177, -183), (177, 177)])
@pytest.mark.parametrize("kind", ["polygon", "raster"])
def test_longitudes_wrap(jobs, west, drawn, kind):
    image = jobs.file(TRUTH, transform=(west, 0.1, 0, 10, 0, -0.1), epsg=4326)
    mask = box(drawn + 2, drawn + 3.6, 7.2, 8.4)
    if kind == "raster":
        mask = jobs.file(CLOUD, transform=(drawn, 0.1, 0, 10, 0, -0.1), epsg=4326)
    assert (jobs.filled(image, mask) == CLOUD).all()


def test_a_global_mask_covers_both_sides_of_the_antimeridian(jobs):
    image = jobs.file(TRUTH, transform=(152, 1, 0, 24, 0, -1), epsg=4326)
    globe = np.roll(np.pad(CLOUD, ((66, 66), (0, 304))), 332, 1)
    mask = jobs.file(globe, transform=(-180, 1, 0, 90, 0, -1), epsg=4326)
    assert (jobs.filled(image, mask) == CLOUD).all() and "does not cover" not in jobs.log
