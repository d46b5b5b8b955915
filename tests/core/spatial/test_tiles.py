"""Tiles, blocks of channels, and the cluster."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlfctn_qgis.core import Feedback, InpaintError, inpaint, restore
from nlfctn_qgis.core.options import Options
from nlfctn_qgis.core.scene import Window
from nlfctn_qgis.core.simulation import GapPattern
from nlfctn_qgis.core.spatial.tiling import bytes_per_pixel, plan_tiles
from scripts.landscape import cloudy_season
from scripts.rasters import farmland

from ...support import ROOT, disc, error

SCENE = farmland(192, 192, 2)
GAPS = np.zeros(SCENE.shape, bool)
GAPS[GapPattern("clouds", 0.25, 0, (192, 192)).gaps(Window(0, 0, 192, 192), 0), :, 0] = True


@given(st.integers(1, 40000), st.integers(1, 128), st.integers(128, 9000))
def test_the_tiles_fit_the_default_memory_whatever_the_limit(side, channels, memory_mb):
    extent = Window(0, 0, side, side)
    lattice, margin = plan_tiles(extent, channels, Options(memory_mb=memory_mb))
    assert (lattice, margin) == plan_tiles(extent, channels, Options())
    longest = min(side, max(stop - start for start, stop in lattice.spans[0]) + 2 * margin)
    assert longest**2 * bytes_per_pixel(channels) <= Options().memory_bytes


def test_tiles_do_as_well_as_the_whole_at_any_thread_count():
    whole, tiled = (inpaint(SCENE, GAPS, effort="fast", tile_size=side) for side in (None, 96))
    assert error(tiled, SCENE, GAPS) == pytest.approx(error(whole, SCENE, GAPS), rel=0.03)
    np.testing.assert_array_equal(
        inpaint(SCENE, GAPS, effort="fast", tile_size=96, threads=1), tiled
    )


@pytest.mark.filterwarnings("ignore::nlfctn_qgis.core.InpaintWarning")
def test_a_hole_larger_than_a_tile_is_filled_without_seams():
    rows, columns = np.indices((400, 400))
    slope, hole = 2.0 * rows + columns, disc((400, 400), 200, 200, 150)
    result = inpaint(slope, hole, effort="fast", tile_size=64)
    assert error(result, slope, hole) < 0.06 * slope[hole].std()
    # Deep in the hole, no step from pixel to pixel is off by as much as the slope itself.
    deep = (result - slope)[110:290, 110:290]
    assert max(np.abs(np.diff(deep, axis=axis)).max() for axis in (0, 1)) < 1


def test_a_long_series_is_split_and_every_date_is_filled():
    series = farmland(40, 40, 20)
    gaps = np.stack([disc((40, 40), 2 * date, 20, 6) for date in range(20)], 2)[:, :, None].repeat(
        4, 2
    )
    result = restore(series, gaps, effort="fast", kind="measurement")
    assert len(result.choices) > 1
    assert error(result.image, series, gaps) < 0.2 * error(series.mean((0, 1)), series, gaps)


def test_many_bands_are_split():
    rng = np.random.default_rng(0)
    cube = farmland(24, 24)[..., 0] @ rng.random((4, 140))
    gaps = np.broadcast_to(rng.random((24, 140)) < 0.15, cube.shape)
    result = restore(cube, gaps, effort="fast")
    assert len(result.choices) == 2
    assert error(result.image, cube, gaps) < 0.05 * error(cube.mean((0, 1)), cube, gaps)


def test_two_runs_at_once_both_finish():
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(
            lambda _: inpaint(SCENE, GAPS, effort="fast", tile_size=96), range(2)
        )
    np.testing.assert_array_equal(first, second)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    from distributed import Client

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    # The workers cannot import QGIS or GDAL.
    for name in ("qgis", "osgeo"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    # They inherit the rest, which may choose BLAS's kernels, and so the rounding.
    environment = {**os.environ, "PYTHONPATH": f"{tmp_path}:{ROOT}", "HOME": str(tmp_path)}

    def start(program, *arguments):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.{program}",
            *arguments,
            "--host",
            "127.0.0.1",
        ]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command, cwd=tmp_path, env=environment)

    processes = [start("dask_scheduler", "--port", str(port))]
    processes += [start("dask_worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, 90)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_result_even_when_a_worker_is_killed(cluster):
    address, workers = cluster
    settings = {"effort": "fast", "tile_size": 48}
    # One date is filled in space, in many tiles.
    lone = SCENE[..., 0], GAPS.any(3)
    expected = inpaint(*lone, **settings)
    np.testing.assert_array_equal(inpaint(*lone, scheduler=address, **settings), expected)

    season = cloudy_season(48, [0, 0.3, 0, -0.3, 0, 1], seed=1)
    doubted = {"effort": "fast", "missed": "replace", "empty_dates": "fill"}
    local, remote = (
        inpaint(season.image, season.gaps, scheduler=each, **doubted) for each in (None, address)
    )
    np.testing.assert_array_equal(remote, local)

    class Killer(Feedback):
        killed_at = None

        def progress(self, fraction):
            if fraction > 0.8 and self.killed_at is None:
                self.killed_at = fraction
                workers[0].kill()
                time.sleep(0.2)

    killer = Killer()
    np.testing.assert_array_equal(
        inpaint(*lone, scheduler=address, feedback=killer, **settings), expected
    )
    assert killer.killed_at < 0.95


@pytest.mark.parametrize(
    ("address", "message"), [("127.0.0.1:{}", "cannot be reached"), ("a b; c", "cannot be read")]
)
def test_a_bad_scheduler_is_a_clear_error(address, message):
    with pytest.raises(InpaintError, match=message):
        inpaint(SCENE, GAPS, scheduler=address.format(free_port()))
