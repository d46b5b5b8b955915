"""From a STAC server through odc-stac and `remove_clouds` to Zarr, on a Dask cluster of two workers."""

from __future__ import annotations

import json
import tempfile
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import headless, servers
from ..landscape import Season, cloudy_season
from ..rasters import TRANSFORM, read_raster
from . import heading, row, timed
from .large import mirrored

BANDS, SIDE, WORKER_MB = ["blue", "green", "red", "nir"], 3456, 800
UNITS: dict[str, Any] = {"mask": "scl", "scale": 1e-4, "offset": -0.1, "effort": "fast"}


@contextmanager
def published(folder: Path, season: Season, side: int) -> Iterator[tuple[str, Any]]:
    """The server's address, and its items as a lazy cube."""
    import odc.stac
    import pystac

    with servers.file_server(folder) as files:
        items = []
        for place, day in enumerate(season.dates):
            image, mask = (mirrored(of[..., place], side) for of in (season.image, season.masks))
            items.append(servers.linked(servers.write_item(folder, day, image, mask), files.url))
        with servers.stac_server(folder, items) as url:
            with urllib.request.urlopen(f"{url}/search?limit=100") as reply:
                found = [pystac.Item.from_dict(each) for each in json.load(reply)["features"]]
            west, north = TRANSFORM[::3]
            grid = {
                "x": (west, west + 10 * side),
                "y": (north - 10 * side, north),
                "resolution": 10,
            }
            chunks = {"x": 512, "y": 512}
            cube = odc.stac.load(found, [*BANDS, "scl"], crs="EPSG:32633", chunks=chunks, **grid)
            yield url, cube.assign(scl=cube.scl.astype("u1"))


def largest_difference(
    run: Callable[..., Any], url: str, clear: Any, corner: int, side: int
) -> float:
    """From Processing's results for a square."""
    west, north, days = (
        TRANSFORM[0] + 10 * corner,
        TRANSFORM[3] - 10 * corner,
        clear.time.dt.date.values,
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = run(
            STAC_URL=url,
            EXTENT=f"{west},{west + 10 * side},{north - 10 * side},{north} [EPSG:32633]",
            START_DATE=str(days[0]),
            END_DATE=str(days[-1]),
            MAX_CLOUD=100,
            EFFORT=0,
            OUTPUT_FOLDER=folder,
        )["OUTPUTS"]
        theirs = np.array([read_raster(path) for path in paths], float)
    square = slice(corner, corner + side)
    ours = clear[BANDS].isel(x=square, y=square).to_array().transpose("time", "y", "x", ...)
    return float(np.abs(ours.values - theirs).max())


def run() -> None:
    import xarray as xr
    from distributed import Client, LocalCluster

    from nlfctn_qgis.xarray import remove_clouds

    heading(
        "odc-stac to Zarr", ["The cube, MB", "Each worker, MB", "Seconds", "Off Processing's by"]
    )
    season = cloudy_season(384, [0, 1, 0.3, 1, 1, 1] * 5, seed=3, step=3)
    about = {"threads_per_worker": 1, "memory_limit": WORKER_MB * 10**6, "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        published(Path(folder), season, SIDE) as (url, cube),
    ):
        with LocalCluster(n_workers=2, host=servers.HOST, **about) as cluster, Client(cluster):
            seconds = timed(remove_clouds(cube, **UNITS).to_zarr, f"{folder}/clear.zarr")[1]
        off = largest_difference(
            partial(headless.run, "nlfctn:removecloudsonline"),
            url,
            xr.open_zarr(f"{folder}/clear.zarr"),
            1000,
            300,
        )
        row(cube.nbytes // 10**6, WORKER_MB, seconds, off)
