"""A layer lies where QGIS draws it, and an output keeps what its input had."""

import zipfile

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)

from scripts.rasters import TRANSFORM, read_raster

from ..support import CLOUD, CLOUDY, TRUTH, rpcs
from .drawing import box, polygons

ROWS, COLUMNS = CLOUD.shape


def drawn(crs, *bounds):
    layer, feature = QgsVectorLayer(f"Polygon?crs={crs}", "drawn", "memory"), QgsFeature()
    feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(*bounds)))
    layer.dataProvider().addFeature(feature)
    return layer


def round_the_cloud(layer):
    """Drawn on the map, a pixel wider than the cloud as QGIS shows it."""
    extent, rows, columns = layer.extent(), layer.height(), layer.width()
    block = layer.dataProvider().block(1, extent, columns, rows)
    down, across = np.nonzero(
        [[block.value(r, c) == 9000 for c in range(columns)] for r in range(rows)]
    )
    x = (
        extent.xMinimum()
        + np.array([across.min() - 1, across.max() + 2]) * extent.width() / columns
    )
    y = extent.yMaximum() - np.array([down.max() + 2, down.min() - 1]) * extent.height() / rows
    return drawn(layer.crs().authid(), x[0], y[0], x[1], y[1])


def with_rpcs(path):
    """An oblique view of ground that is 800 m high."""
    oblique = rpcs([0, 0, -1], [0, 1, 0, 0.6], (45, 0.002), (7, 0.002), (800, 800))
    gdal.Open(path, gdal.GA_Update).SetMetadata(oblique, "RPC")
    return QgsRasterLayer(path, "image")


def with_control_points(path):
    corners = [(0, 0), (COLUMNS, 0), (0, ROWS), (COLUMNS, ROWS)]
    points = [gdal.GCP(TRANSFORM[0] + 10 * x, TRANSFORM[3] - 10 * y, 0, x, y) for x, y in corners]
    gdal.Open(path, gdal.GA_Update).SetGCPs(points, osr.GetUserInputAsWKT("EPSG:32632"))
    layer = QgsRasterLayer(path, "image")
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32633"))
    return layer


@pytest.mark.parametrize("placed", [with_rpcs, with_control_points, QgsRasterLayer])
def test_a_polygon_lands_on_what_it_was_drawn_round(run, placed):
    layer = placed(run.file(CLOUDY, transform=None))
    filled = run.filled(layer, round_the_cloud(layer))[..., 0]
    assert filled[CLOUD].all() and filled.sum() < 2 * CLOUD.sum()


def test_a_raster_in_a_zip(run):
    with zipfile.ZipFile(archive := run.path(".zip"), "w") as file:
        file.write(run.file(CLOUDY), "scene.tif")
    np.testing.assert_array_equal(
        run.inpaint(QgsRasterLayer(str(archive)), CLOUD), run.inpaint(CLOUDY, CLOUD)
    )


def test_a_polygon_as_large_as_a_continent_has_its_edge_in_the_right_place(run):
    edge = polygons("EPSG:4326", f"MULTIPOLYGON({box(0, 0, 20, 20)})").extent().yMinimum()
    filled = run.filled(TRUTH, drawn("EPSG:4326", -120, edge, 150, 85))[..., 0]
    assert filled[:20].all() and not filled[21:].any()


@pytest.mark.parametrize(("west", "east"), [(179.5, 180.5), (-180.5, -179.5)])
def test_a_polygon_across_the_date_line(run, west, east):
    image = run.file(TRUTH, transform=(819_000.0, 10.0, 0.0, 8_118_000.0, 0.0, -10.0), epsg=32760)
    filled = run.filled(image, drawn("EPSG:4326", west, -17.002, east, -16))[..., 0]
    assert filled[0].all() and not filled[-1].any()


@pytest.mark.parametrize("opaque", [255, 65535])
def test_a_filled_hole_is_as_opaque_as_the_rest(run, opaque):
    path = run.file(np.dstack([CLOUDY[..., :3], np.where(CLOUD, 0, opaque).astype(np.uint16)]))
    file = gdal.Open(path, gdal.GA_Update)
    file.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)
    del file
    restored = run.inpaint(path)
    assert (restored[..., 3] == opaque).all() and restored[..., :3].max() < 6000


def test_envis_wavelengths_reach_the_output(run):
    path = run.path(".bsq")
    gdal.Translate(str(path), run.file(CLOUDY), format="ENVI")
    with path.with_suffix(".hdr").open("a") as header:
        header.write("wavelength units = Nanometers\nwavelength = {490, 560, 665, 842}\n")
    run.inpaint(str(path), CLOUD)
    restored = gdal.Open(run.results["OUTPUT"])
    assert restored.GetRasterBand(3).GetMetadataItem("wavelength") == "665"
    assert read_raster(run.results["OUTPUT"]).max() < 6000
