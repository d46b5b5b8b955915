"""The array API."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlfctn_qgis.core import (
    Cancelled,
    Feedback,
    InpaintError,
    InpaintWarning,
    inpaint,
    restore,
)
from nlfctn_qgis.core.fctn import published
from scripts.rasters import farmland

from ..support import CLOUD, ROOT, SCENE, TRUTH, disc, error

METHODS = ["adaptive", "published", "global"]
GAPS = np.zeros(SCENE.shape, bool)
GAPS[CLOUD, :, 0] = True
pytestmark = pytest.mark.filterwarnings("ignore::nlfctn_qgis.core.InpaintWarning")


def quick(image, gaps, method="adaptive", **options):
    return inpaint(image, gaps, method, "fast", **{"iterations": 10, **options})


@pytest.mark.parametrize("use_numba", [True, False])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("image", [TRUTH[..., 3], TRUTH, SCENE], ids=["band", "bands", "series"])
def test_scattered_gaps_are_filled_far_better_than_by_the_mean(image, method, use_numba):
    image = image[:32, :32]
    gaps = np.random.default_rng(0).random(image.shape) < 0.3
    result = inpaint(
        image,
        gaps,
        method,
        "fast",
        use_numba=use_numba,
        iterations=None if method == "global" else 20,
    )
    assert result.shape == image.shape
    np.testing.assert_array_equal(result[~gaps], image[~gaps])
    assert error(result, image, gaps) < 0.75 * error(image.mean((0, 1)), image, gaps)


@pytest.mark.parametrize("method", METHODS)
def test_the_result_depends_on_the_seed_and_not_on_threads_or_hidden_values(method):
    expected = quick(SCENE, GAPS, method, threads=1)
    garbage = np.where(GAPS, np.inf, SCENE)
    np.testing.assert_array_equal(quick(garbage, GAPS, method, threads=3), expected)
    assert np.isinf(garbage[GAPS]).all()
    assert not np.array_equal(quick(SCENE, GAPS, method, seed=1), expected)


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    scale, offset = np.array([1e-12, 1, 1e20, 3])[:, None], np.array([0, 1e9, 0, -1e5])[:, None]
    result = (quick(SCENE * scale + offset, GAPS, method) - offset) / scale
    assert error(result, SCENE, GAPS) == pytest.approx(
        error(quick(SCENE, GAPS, method), SCENE, GAPS), rel=0.05
    )


def test_constant_bands_and_saturated_pixels_do_not_spoil_the_rest():
    odd = np.concatenate([SCENE, np.full_like(SCENE[:, :, :1], 7)], 2)
    odd[3, 5:7, :4] = 65535
    result = inpaint(odd, np.concatenate([GAPS, GAPS[:, :, :1]], 2))
    assert (result[:, :, 4] == 7).all()
    assert error(result[:, :, :4], SCENE, GAPS) < 1.3 * error(inpaint(SCENE, GAPS), SCENE, GAPS)


def test_numba_and_numpy_agree():
    fast, plain = (quick(SCENE, GAPS, use_numba=flag) for flag in (True, False))
    assert error(fast, plain, GAPS) < 0.2 * error(fast, SCENE, GAPS)


def test_groups_without_a_gap_are_not_solved(monkeypatch):
    solved, original = [], published.complete_groups

    def spy(start, known, groups, *rest):
        solved.extend(groups)
        return original(start, known, groups, *rest)

    monkeypatch.setattr(published, "complete_groups", spy)
    quick(TRUTH, disc(CLOUD.shape, 20, 20, 0), "published")
    rows, columns = np.divmod(solved, 56)
    assert ((abs(rows - 17.5) < 3) & (abs(columns - 17.5) < 3)).any(1).all()


@given(
    st.lists(st.integers(1, 9), min_size=2, max_size=4),
    st.floats(0, 1),
    st.sampled_from(METHODS),
    st.integers(0, 99),
)
def test_any_small_shape_works(shape, rate, method, seed):
    rng = np.random.default_rng(seed)
    shape = shape[:2] + [1 + size % 3 for size in shape[2:]]
    image, gaps = rng.normal(5, 2, shape), rng.random(shape) < rate
    gaps[0, 0] = False
    result = restore(image, gaps, method, "fast", iterations=3)
    np.testing.assert_array_equal(result.image[~gaps], image[~gaps])
    assert np.isfinite(result.image).all() and np.isfinite(result.error).all()


def test_a_date_that_is_all_gap_is_not_invented():
    gaps = GAPS.copy()
    gaps[..., 1] = True
    with pytest.warns(InpaintWarning, match="no known value in date 2"):
        result = quick(SCENE, gaps)
    assert np.isnan(result[..., 1]).all() and np.isfinite(result[..., 0]).all()


def test_the_error_estimate_is_honest_and_references_lower_it():
    # Several clouds, since the true error under one is a matter of luck.
    scene = farmland(192, 192, 3)
    cloud = np.any([disc((192, 192), r, c, 24) for r in (50, 140) for c in (45, 135)], 0)
    gaps = np.zeros(scene.shape, bool)
    gaps[cloud, :, 0] = True
    with warnings.catch_warnings():
        warnings.simplefilter("error", InpaintWarning)
        guided = restore(scene, gaps)
    with pytest.warns(InpaintWarning, match="no band or date saw"):
        alone = restore(scene[..., :1], cloud)
    for result in (guided, alone):
        errors = np.abs(result.image - scene)[cloud, :, 0]
        assert 0.5 < result.estimated_rmse / np.sqrt(np.mean(errors**2)) < 2
        assert (errors <= 2 * result.error[cloud, :, 0]).mean() > 0.85
    assert guided.estimated_rmse < 0.7 * alone.estimated_rmse


def test_a_smooth_surface_is_continued_through_stripes():
    rows, columns = np.indices((96, 96))
    surface, stripes = np.sin(rows / 9) + np.cos(columns / 13), rows % 24 // 6 == 2
    assert error(inpaint(surface, stripes), surface, stripes) < 0.01


def test_mostly_missing_cubes_are_restored():
    cube = farmland(64, 64, 5).reshape(64, 64, 20)
    gaps = np.random.default_rng(0).random(cube.shape) < 0.85
    assert error(inpaint(cube, gaps), cube, gaps) < 0.35 * error(cube.mean((0, 1)), cube, gaps)


@pytest.mark.parametrize("method", METHODS)
def test_progress_rises_and_cancelling_stops(method):
    class Listener(Feedback):
        def __init__(self, stop_at):
            self.stop_at, self.seen = stop_at, [0.0]

        def progress(self, fraction):
            self.seen.append(fraction)

        def cancelled(self):
            return self.seen[-1] > self.stop_at

    whole, stopped = Listener(2), Listener(0.2)
    quick(SCENE, GAPS, method, feedback=whole)
    assert whole.seen[-1] == 1 and np.diff(whole.seen).min() > -1e-9
    with pytest.raises(Cancelled):
        quick(SCENE, GAPS, method, feedback=stopped)
    assert stopped.seen[-1] < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": np.zeros(5)}, "shape"),
        ({"image": TRUTH * 1j}, "real numbers"),
        ({"gaps": CLOUD[1:]}, "shape"),
        ({"gaps": CLOUD * 255}, "boolean"),
        ({"gaps": CLOUD | True}, "Every value"),
        ({"method": "magic"}, "adaptive, published, global"),
        ({"patch_size": 33}, "from 2 to 32"),
        ({"rho": float("nan")}, "Rho"),
        ({"group_ranks": (2, 2)}, "Give 3"),
        ({"group_ranks": 64}, "too large"),
        (
            {"method": "published", "group_size": 512, "patch_size": 32, "group_ranks": 8},
            "memory limit",
        ),
        ({"image": np.zeros((1, 1, 100, 501)), "gaps": np.zeros((1, 1), bool)}, "limit is 50000"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(InpaintError, match=message):
        inpaint(**{"image": TRUTH, "gaps": CLOUD, **arguments})


def run_python(prelude):
    code = f"""{prelude}
import logging, numpy as np
from nlfctn_qgis.core import inpaint
logging.basicConfig(level=logging.INFO)
ramp = np.add.outer(np.arange(20.0), np.arange(20.0))
assert abs(inpaint(ramp, (ramp == 19) & (ramp.T[0] == 9), effort="fast") - ramp).max() < 0.5
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_a_broken_numba_falls_back_with_advice(tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemError('initialization of _internal failed')")
    log = run_python(f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
    assert "Solver: NumPy" in log and "python3-numba" in log


def test_numba_works_where_no_cache_folder_is_writable():
    prelude = """
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    assert "Solver: Numba" in run_python(prelude)
