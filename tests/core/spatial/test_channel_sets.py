"""Which other dates guide a set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlfctn_qgis.core.runtime import Feedback, Runtime
from nlfctn_qgis.core.scene import ArrayScene
from nlfctn_qgis.core.spatial.channels import USUAL_DATES, _likeness, plan_channel_sets
from nlfctn_qgis.core.spatial.survey import survey_scene
from scripts.rasters import farmland


@given(st.integers(0, 99), st.floats(0, 0.7), st.sampled_from([0, 300, 1e7]))
def test_likeness_is_the_squared_correlation_of_the_shared_cells(seed, missing, level):
    rng = np.random.default_rng(seed)
    rows = level + rng.normal(size=40) + rng.normal(size=(5, 40))
    rows[rng.random(rows.shape) < missing] = np.nan
    for (i, j), found in np.ndenumerate(_likeness(rows[:2], rows[2:])):
        pair = rows[[i, 2 + j]]
        shared = pair[:, ~np.isnan(pair).any(0)]
        expected = np.corrcoef(shared)[0, 1] ** 2 if shared.shape[1] >= 8 else 0
        assert found == pytest.approx(expected, abs=1e-9)


def test_a_flat_or_empty_date_is_like_nothing():
    rows = np.array([np.arange(20.0), np.full(20, 0.1), np.full(20, np.nan)])
    np.testing.assert_allclose(_likeness(rows[:1], rows), [[1, 0, 0]], atol=1e-12)


def test_dates_that_show_the_same_ground_guide_however_far_off():
    image = np.concatenate([farmland(48, 48, seed=seed) for seed in range(20)], 3)
    alike = [3, 19]
    image[..., alike] = 1.2 * image[..., [10]]
    gaps = np.zeros(image.shape, bool)
    gaps[:20, :20, :, 10] = True
    (channel_set,) = plan_channel_sets(
        survey_scene(ArrayScene(image, gaps), Runtime(Feedback())), True
    )
    assert channel_set.dates == USUAL_DATES
    assert {10, *alike} <= set(channel_set.channels % 20)
