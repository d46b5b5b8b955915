"""odc-stac, then `remove_clouds`, then Zarr."""

from functools import partial

import pytest

from scripts.bench.cluster import UNITS, largest_difference, published
from scripts.landscape import cloudy_season


@pytest.mark.parametrize(
    ("side", "covers", "step"),
    [(96, [0, 0.3, 0, 1, -0.2, 0], 5), (384, [0, 1, 0.3, 1, 1, 1] * 5, 3)],
    ids=["fair", "mostly overcast, which is no wrong offset"],
)
def test_it_equals_processings_result_within_rounding(run, tmp_path, side, covers, step):
    xr, _, _ = map(pytest.importorskip, ("xarray", "odc.stac", "zarr"))
    from nlfctn_qgis.xarray import remove_clouds

    season = cloudy_season(side, covers, seed=3, step=step)
    with published(tmp_path, season, 480) as (url, cube):
        remove_clouds(cube, **UNITS).to_zarr(tmp_path / "clear.zarr")
        assert (
            largest_difference(
                partial(run, "removecloudsonline"),
                url,
                xr.open_zarr(tmp_path / "clear.zarr"),
                150,
                120,
            )
            <= 1
        )
