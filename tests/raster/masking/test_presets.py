"""Each product's quality values, and telling which product a mask is."""

import numpy as np
import pytest

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.core.masks.kinds import MaskRule, MaskType
from nlfctn_qgis.core.masks.rules import CLEAR, MARKED, NO_DATA, Classifier

from ...support import CLOUD, CLOUDY, SCENE, TRUTH, disc

DETECT = MaskRule(MaskType.DETECT)
# From the products' own tables: (clear, gap, no data).
SPECIFIED = {
    MaskType.SENTINEL2_SCL: ([2, 4, 5, 6, 7, 11], [1, 3, 8, 9, 10], [0]),
    MaskType.LANDSAT_QA_PIXEL: (
        [21824, 21952, 30048, 5440],
        [21762, 22280, 23888, 54596, 5896],
        [1],
    ),
    MaskType.FMASK: ([0, 1, 3], [2, 4], [255]),
    MaskType.HLS_FMASK: ([0, 64, 96, 80, 128, 192], [66, 68, 72, 130, 194], [255]),
    MaskType.SENTINEL2_QA60: ([0], [1024, 2048, 3072], []),
    MaskType.LANDSAT_BQA: ([672, 2720, 2724, 3744], [752, 928, 2800, 2976, 6816], [1]),
    MaskType.MODIS_STATE: ([8, 11, 72, 264], [9, 10, 12, 520, 1032], [65535]),
    MaskType.MODIS_LST_QC: ([0, 1, 17, 65, 129], [2, 193], [3]),
    MaskType.MAJA_CLM: ([0], [1, 3, 11, 33, 128], []),
    MaskType.FORCE_QAI: ([0, 16, 32, 64, 2048], [2, 4, 6, 8, 68], [1]),
    MaskType.MODIS_RELIABILITY: ([0, 1, 2], [3], [255]),
    MaskType.PYTHON_FMASK: ([1, 4, 5], [2, 3], [0]),
}


@pytest.mark.parametrize("kind", SPECIFIED)
@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
def test_a_preset_reads_its_products_values(kind, dtype):
    for values, expected in zip(SPECIFIED[kind], (CLEAR, MARKED, NO_DATA)):
        assert Classifier(MaskRule(kind))(np.array(values, dtype)).tolist() == [expected] * len(
            values
        )


def mask(gap, clear, dtype="u2"):
    return np.where(CLOUD, gap, clear).astype(dtype)


def udm2():
    planes = np.zeros((*CLOUD.shape, 8), np.uint8)
    planes[..., 0], planes[..., 6] = ~CLOUD, 90
    planes[:20, :, 5], planes[20:, :, 2] = CLOUD[:20], CLOUD[20:]
    return planes


@pytest.mark.parametrize(
    ("name", "values", "label"),
    [
        ("T33_SCL_20m", mask(9, 4, "u1"), "Sentinel-2 SCL"),
        ("export", mask(8, 5, "f4"), "Sentinel-2 SCL"),
        ("LC08_QA_PIXEL", mask(22280, 21824), "Landsat QA_PIXEL"),
        ("export", mask(5896, 5440), "Landsat QA_PIXEL"),
        ("scene_fmask", mask(4, 0, "u1"), "Fmask classes"),
        ("HLS.S30.T13RCN.v2.0.Fmask", mask(2, 0, "u1"), "HLS Fmask bits"),
        ("export", mask(1024, 0), "Sentinel-2 QA60"),
        ("LT05_BQA", mask(752, 672), "Landsat Collection 1 BQA"),
        ("export", udm2(), "PlanetScope UDM2"),
        ("MOD09GA_state_1km", mask(1033, 8), "MODIS state"),
        ("MOD11A1_QC_Day", mask(2, 65, "u1"), "MODIS LST QC"),
        (
            "scene_fmask",
            np.where(CLOUD, 2 + np.arange(56) % 2, 1).astype("u1"),
            "python-fmask classes",
        ),
        ("SENTINEL2A_CLM_R1", mask(11, 0, "u1"), "MAJA CLM"),
        ("LEVEL2_LND08_QAI", mask(4, 64, "i2"), "FORCE QAI"),
        ("MOD13Q1_pixel_reliability", mask(3, 1, "u1"), "MODIS vegetation reliability"),
        ("clouds", mask(255, 0, "u1"), "non-zero is a gap"),
        ("made_from_SCL", mask(1, 0, "u1"), "non-zero is a gap"),
        ("valid_pixels", mask(0, 1, "u1"), "zero is a gap"),
    ],
)
def test_the_type_is_detected_and_logged(jobs, name, values, label):
    assert (jobs.filled(CLOUDY, jobs.file(values, f"{name}.tif"), rule=DETECT) == CLOUD).all()
    assert f"{label}, because" in jobs.log


def test_masks_can_be_ignored(jobs):
    assert (jobs.one(CLOUDY, CLOUD, rule=MaskRule(MaskType.IGNORE)) == CLOUDY).all()


def test_detection_refuses_when_unsure(jobs):
    with pytest.raises(InpaintError, match="holds 17, 40. Choose the mask type"):
        jobs.one(CLOUDY, mask(40, 17), rule=DETECT)


def test_a_clear_dates_mask_follows_the_others(jobs):
    jobs.series([CLOUDY, SCENE[..., 1]], [mask(9, 4), mask(4, 4)], rule=DETECT)
    assert [each.sum() for each in jobs.flags] == [4 * CLOUD.sum(), 0]


@pytest.mark.parametrize(
    ("kind", "name", "values"),
    [
        (MaskType.FMASK, "HLS.L30.T13RCN.v2.0.Fmask", mask(66, 64, "u1")),
        (MaskType.NON_ZERO, "scene_udm2", udm2()),
        (MaskType.NON_ZERO, "SCL", mask(9, 4, "u1")),
        (MaskType.LANDSAT_QA_PIXEL, "LC08_BQA", mask(2800, 2720)),
    ],
)
def test_a_type_that_does_not_fit_its_file_is_corrected_with_a_warning(jobs, kind, name, values):
    image = np.dstack([CLOUDY, CLOUDY])
    jobs.one(image, jobs.file(values, f"{name}.tif"), rule=MaskRule(kind))
    assert (jobs.flags[0] == CLOUD[..., None]).all() and "does not fit" in jobs.log.warnings[0]


def test_a_mask_that_hides_all_is_refused_and_one_that_hides_nothing_warns(jobs):
    with pytest.raises(InpaintError, match="no known pixels"):
        jobs.one(CLOUDY, CLOUD | True)
    assert (jobs.one(CLOUDY, CLOUD & False) == CLOUDY).all()
    assert "hides nothing" in jobs.log.warnings[0] and "RMSE" not in jobs.log


def test_several_masks_add_up(jobs):
    drawn = disc(CLOUD.shape, 38, 10, 5)
    assert (jobs.filled(CLOUDY, [mask(9, 4), drawn], rule=DETECT) == CLOUD | drawn).all()


@pytest.mark.parametrize("inverted", [False, True])
def test_what_is_kept_out_is_neither_filled_nor_learnt_from(jobs, inverted):
    land = np.broadcast_to(np.arange(56) >= 30, CLOUD.shape)
    settings = {"keep_out": jobs.source(land != inverted), "keep_in": inverted}
    images = [np.where(land[..., None], TRUTH + np.uint16(more), TRUTH) for more in (0, 900)]
    first, second = (jobs.one(image, CLOUD, **settings) for image in images)
    assert (first[~land] == second[~land]).all() and (second[land] == images[1][land]).all()
    assert (jobs.flags[0][..., 0] == CLOUD & ~land).all()
    assert jobs.outcome.total.outside == 4 * land.sum()
