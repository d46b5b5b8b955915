"""Drawn masks, and the limits on how far a guess may reach."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsProcessingFeatureSourceDefinition, QgsProject
from scipy import ndimage

from scripts.rasters import farmland

from ..support import CLOUD, CLOUDY, SCENE, TRUTH
from .drawing import box, centre, polygons


@pytest.fixture
def two_boxes(run):
    layer = polygons(
        "EPSG:32633", f"MULTIPOLYGON({box(16, 20, 28, 36)})", f"MULTIPOLYGON({box(2, 2, 8, 8)})"
    )
    return QgsProject.instance().addMapLayer(layer)


def test_only_the_selected_features_are_filled(run, two_boxes):
    two_boxes.selectByExpression("id = 0")
    assert run.filled(CLOUDY, two_boxes)[..., 0].sum() == CLOUD.sum() + 36
    np.testing.assert_array_equal(run.filled(CLOUDY, two_boxes, SELECTED_ONLY=True)[..., 0], CLOUD)
    selection = QgsProcessingFeatureSourceDefinition(two_boxes.id(), True)
    np.testing.assert_array_equal(run.filled(CLOUDY, selection)[..., 0], CLOUD)


def test_an_empty_selection_is_refused(run, two_boxes):
    with pytest.raises(QgsProcessingException, match="(?i)select"):
        run.inpaint(CLOUDY, two_boxes, SELECTED_ONLY=True)


@pytest.mark.parametrize("width", [0, 2])
@pytest.mark.parametrize(("kind", "last"), [("LineString", 30), ("Point", 10)])
def test_lines_and_points_hide_the_pixels_that_they_touch(run, kind, last, width):
    corners = ",".join(centre(12, column) for column in sorted({10, last}))
    touched = np.zeros(CLOUD.shape, bool)
    touched[12, 10 : last + 1] = True
    filled = run.filled(
        TRUTH, polygons("EPSG:32633", f"{kind}({corners})", kind=kind), MASK_BUFFER=width
    )[..., 0]
    assert filled[ndimage.distance_transform_edt(~touched) <= width].all()
    assert not filled[ndimage.distance_transform_cdt(~touched) > width].any()


def test_a_gap_beyond_the_largest_distance_stays_empty_unless_a_reference_shows_it(run):
    image, deep = (
        run.file(np.where(CLOUD[..., None], 0, TRUTH), nodata=0),
        ndimage.distance_transform_edt(CLOUD) > 3,
    )
    np.testing.assert_array_equal(run.inpaint(image, MAX_DISTANCE=3)[..., 0] == 0, deep)
    assert run.results["UNFILLED_COUNT"] == 4 * deep.sum() and run.log.warnings
    assert run.inpaint(image, MAX_DISTANCE=3, REFERENCES=[SCENE[..., 1]]).all()


def test_a_gap_with_no_observation_within_so_many_days_stays_empty(run):
    series = farmland(*CLOUD.shape, 3).astype(np.uint16)
    series[CLOUD, :, 1:] = 0
    days = "2023-06-01", "2023-06-06", "2023-06-30"
    paths = [run.file(series[..., n], f"{day}.tif", nodata=0) for n, day in enumerate(days)]
    _, near, far = run.series(paths, MAX_DAYS=10)
    assert near.all() and run.results["UNFILLED_COUNT"] == 4 * CLOUD.sum()
    np.testing.assert_array_equal(far, series[..., 2])
