"""Coarse guides get their true dates and their bands."""

from datetime import date, timedelta

import numpy as np
import pytest

from scripts.landscape import cloudy_season
from scripts.rasters import TRANSFORM

from .test_any_folder import named

DAYS = [date(2023, 4, 1) + timedelta(8 * number) for number in range(7)]
NAMES = "blue", "green", "red", "nir"
MODIS = "sur_refl_b03", "sur_refl_b04", "sur_refl_b01", "sur_refl_b02"
VIIRS = "SurfReflect_M3", "SurfReflect_M4", "SurfReflect_I1", "SurfReflect_I2"
# The ground browns while the fine sensor sees nothing.
TRUTH = cloudy_season(96, [0] * 7, seed=1).truth * np.array([1, 1.1, 0.9, 0.6, 1, 0.9, 1.1])


def error_with(downloads, product, bands, named_earlier=0, enlarged=1):
    guides = downloads.folder.with_name("guides")
    grid = (TRANSFORM[0], 240 / enlarged, 0, TRANSFORM[3], 0, -240 / enlarged)
    for place, day in enumerate(DAYS):
        if place != 3:
            named(downloads.folder / f"S2_{day}.tif", TRUTH[..., place].astype("i2"), NAMES)
        coarse = TRUTH[..., place].reshape(4, 24, 4, 24, 4).mean((1, 3)).astype("i2")
        name = f"{product}.A{day - timedelta(named_earlier):%Y%j}.h19v04.061.tif"
        named(guides / name, coarse.repeat(enlarged, 0).repeat(enlarged, 1), bands, transform=grid)
    found = downloads(guide_folder=str(guides), step_days=8)[str(DAYS[3])]
    return np.abs(found[..., 3] * 1e4 / TRUTH[:, :, 3, 3] - 1).mean()


@pytest.mark.parametrize(
    ("product", "bands", "named_earlier"),
    [("MOD09GA", MODIS, 0), ("VNP09GA", VIIRS, 0), ("MOD09A1", MODIS, 4), ("VNP09A1", VIIRS, 4)],
)
def test_a_guide_shows_what_happened_between_two_scenes(downloads, product, bands, named_earlier):
    assert error_with(downloads, product, bands, named_earlier) < 0.15
    assert "resampled" not in downloads.log


def test_a_resampled_guide_is_warned_of(downloads):
    error_with(downloads, "MOD09GA", MODIS, enlarged=24)
    assert any("resampled" in warning for warning in downloads.log.warnings)
