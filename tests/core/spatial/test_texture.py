"""Made-up fine detail."""

import numpy as np
import pytest
from scipy import ndimage

from nlfctn_qgis.core import inpaint, restore

from ...support import disc, error

pytestmark = pytest.mark.filterwarnings("ignore::nlfctn_qgis.core.InpaintWarning")
_NOISE = np.random.default_rng(0).standard_normal((128, 128))
_GROUND = 9 * ndimage.gaussian_filter(_NOISE[::-1], 5) + ndimage.gaussian_filter(_NOISE, 0.7)
TRUTH = 1000 + _GROUND[..., None] * (100, 200, -150)
HOLE = disc((128, 128), 64, 64, 28)


def detail(image):
    return (image - ndimage.gaussian_filter(image, (2, 2, 0)))[HOLE]


@pytest.fixture(scope="module")
def natural():
    return restore(TRUTH, HOLE, effort="fast", texture="natural")


def test_it_gives_the_grounds_detail_for_a_little_more_error_and_says_so(natural):
    smooth = restore(TRUTH, HOLE, effort="fast")
    assert detail(smooth.image).std() < 0.5 * detail(TRUTH).std()
    assert detail(natural.image).std() == pytest.approx(detail(TRUTH).std(), rel=0.2)
    assert error(natural.image, TRUTH, HOLE) < 1.3 * error(smooth.image, TRUTH, HOLE)
    assert 1 < natural.estimated_rmse / smooth.estimated_rmse <= 1.25
    np.testing.assert_array_equal(natural.image[~HOLE], TRUTH[~HOLE])


def test_it_is_the_same_without_the_error_being_asked_for(natural):
    np.testing.assert_array_equal(
        inpaint(TRUTH, HOLE, effort="fast", texture="natural"), natural.image
    )


def test_the_bands_detail_goes_together_as_the_grounds_does(natural):
    np.testing.assert_allclose(np.corrcoef(detail(natural.image).T)[0], (1, 1, -1), atol=0.05)


def test_the_seed_decides_it(natural):
    same, other = (
        restore(TRUTH, HOLE, "adaptive", "fast", seed, texture="natural", threads=1)
        for seed in (0, 1)
    )
    np.testing.assert_array_equal(same.image, natural.image)
    assert np.corrcoef(detail(other.image)[:, 0], detail(natural.image)[:, 0])[0, 1] < 0.5


def test_tiles_leave_no_seam_in_it():
    image = restore(TRUTH, HOLE, effort="fast", texture="natural", tile_size=64).image
    steps = np.abs(np.diff(image[40:88, 40:88], axis=0)).mean((1, 2))
    assert steps[23] < 1.4 * np.median(steps)
