"""Scores and simulated gaps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from nlfctn_qgis.core.metrics import score
from nlfctn_qgis.core.scene import Window
from nlfctn_qgis.core.simulation import PATTERNS, GapPattern
from nlfctn_qgis.examples import paper_table
from scripts.rasters import farmland


@given(st.integers(11, 40), st.integers(11, 40), st.floats(0.01, 0.5))
def test_psnr_and_ssim_match_scikit_image(rows, columns, noise):
    rng = np.random.default_rng(0)
    truth = rng.random((rows, columns, 3))
    image = truth + rng.normal(0, noise, truth.shape) * [1, 2, 3]
    settings = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    ssim = np.mean(
        [structural_similarity(a, b, data_range=1, **settings) for a, b in zip(image.T, truth.T)]
    )
    psnr = np.mean(
        [peak_signal_noise_ratio(truth[..., b], image[..., b], data_range=1) for b in range(3)]
    )
    scores = score(image, truth)
    assert (scores.ssim, scores.psnr) == pytest.approx((ssim, psnr))


def test_sam_is_the_mean_angle_in_degrees():
    assert score(
        np.array([[[1, 0], [3, 3], [0, 0]]]), np.array([[[0, 1], [1, 0], [1, 1]]])
    ).sam == pytest.approx(67.5)


@given(st.sampled_from(PATTERNS), st.floats(0, 1), st.integers(0, 99))
def test_patterns_hide_their_rate_and_do_not_depend_on_the_window(name, rate, seed):
    pattern, part = GapPattern(name, rate, seed, (96, 120)), Window(10, 33, 50, 90)
    whole = pattern.gaps(Window(0, 0, 96, 120), 1)
    assert whole.mean() == pytest.approx(rate, abs=0.03)
    np.testing.assert_array_equal(pattern.gaps(part, 1), whole[part.slices])


def test_the_papers_table_ranks_the_three_methods(tmp_path, monkeypatch, capsys):
    cube = farmland(32, 32, 2).reshape(32, 32, -1)
    np.save(tmp_path / "cube.npy", cube)
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "cube.npy"), "0.6"])
    paper_table.main()
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[0] for row in rows] == ["global", "published", "default"]
    assert float(rows[2][1]) > max(float(rows[0][1]), float(rows[1][1]))
