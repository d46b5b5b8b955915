"""Windows and runs of dates cover everything once, and do not move."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nlfctn_qgis.core.blocks import BLOCK_SIDE, Lattice, plan_runs
from nlfctn_qgis.core.scene import Window

SIDES, PLACES = st.integers(1, 900), st.integers(-(10**6), 10**6)


@given(SIDES, SIDES, PLACES, PLACES)
def test_the_windows_weights_add_up_to_one(rows, columns, top, left):
    lattice, total = Lattice(Window(0, 0, rows, columns), (top, left)), np.zeros((rows, columns))
    for window in lattice.touching(lattice.extent):
        total[window.slices] += lattice.weights(window)
        assert max(window.shape) <= 4 * BLOCK_SIDE // 3
    np.testing.assert_allclose(total, 1)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=300))
def test_the_runs_weights_add_up_to_one_and_a_new_date_moves_no_run(steps):
    days = np.cumsum(steps)
    runs, daily = plan_runs(days), np.arange(-5.0, days[-1] + 5)
    np.testing.assert_allclose(sum(run.weights(daily) for run in runs), 1)
    assert [run.rise for run in plan_runs([*days, days[-1] + 1])][: len(runs)] == [
        r.rise for r in runs
    ]
