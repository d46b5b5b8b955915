"""What is decoded once is given back exactly, from memory or from the disk."""

from pathlib import Path

import numpy as np
import pytest

from nlfctn_qgis.core.cube import Image
from nlfctn_qgis.core.scene import Window
from nlfctn_qgis.raster.sources.spool import Spool

EXTENT = Window(0, 0, 90, 70)
VALUES = np.random.default_rng(0).integers(0, 9999, (3, *EXTENT.shape)).astype("u2")


def spool_in(folder, room, decoded):
    def decode(date, window):
        decoded.append(window)
        values = VALUES[(..., *window.slices)]
        return Image(values, (values[:1] % 2).astype("u1"))

    return Spool(decode, EXTENT, [EXTENT], folder, room, side=64)


@pytest.mark.parametrize("room", [0, 30_000, 10**6])
def test_any_window_is_exact_and_no_tile_is_decoded_twice(tmp_path, room):
    decoded = []
    spool = spool_in(tmp_path, room, decoded)
    for window in (Window(3, 5, 20, 30), Window(50, 60, 90, 70), EXTENT):
        image = spool.read(0, window)
        np.testing.assert_array_equal(image.values, VALUES[(..., *window.slices)])
        np.testing.assert_array_equal(image.state, image.values[:1] % 2)
    assert len(decoded) == len(set(decoded)) == 4


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="Only Linux lists mapped files.")
def test_a_window_does_not_keep_its_tile_mapped(tmp_path):
    image = spool_in(tmp_path, 0, []).read(0, Window(3, 5, 20, 30))
    assert any(tmp_path.iterdir()) and image.values.any()
    assert str(tmp_path) not in Path("/proc/self/maps").read_text()
