"""The published method beside the plain transcription, with the authors' settings."""

from __future__ import annotations

import numpy as np

from nlfctn_qgis.core.fctn.groups import complete_groups
from nlfctn_qgis.core.fctn.matching import (
    MatchSettings,
    find_groups,
    key_patches,
    principal_features,
)
from nlfctn_qgis.core.fctn.published import PublishedMethod, global_stage
from nlfctn_qgis.core.options import Options
from nlfctn_qgis.core.runtime import start_runtime
from nlfctn_qgis.core.scene import Tile

from .. import oracle
from ..shared_data import DATA, read_cave
from . import ROUNDS, heading, row, timed
from .isolated import with_peak_mb

BASELINE_GROUPS, SAMPLED_GROUPS = 8, {True: 320, False: 32}


def _measure() -> dict[str, float]:
    truth, gaps = read_cave(DATA / "cave" / "feathers.tif", 0.95)
    known = np.where(gaps, np.nan, truth).astype(np.float32, order="C")
    method, everywhere = PublishedMethod(31, 1, Options("published")), np.ones((256, 256), bool)
    settings, members = method.group_settings(6)
    seconds = {}
    with start_runtime(2) as runtime:
        start, seconds["A"] = timed(
            global_stage, known, {"band": 31}, method.options, 1000, (0,), runtime
        )
        seconds["B"] = timed(method.nonlocal_stage, Tile(known, gaps, known), start, (0,), runtime)[
            1
        ]
        keys = key_patches(everywhere, 6, 5)
        groups = find_groups(
            principal_features(start),
            None,
            everywhere,
            keys,
            MatchSettings(6, members, 5, 256),
            runtime,
        )
    rng = np.random.default_rng(0)
    for use_numba, count in SAMPLED_GROUPS.items():
        with start_runtime(1, use_numba) as runtime:
            sample = rng.permutation(groups)[:count]
            spent = timed(complete_groups, start, known, sample, settings, (0,), runtime)[1]
            seconds["numba" if use_numba else "numpy"] = spent / count

    def solve_plainly(places: list[tuple[int, int]]) -> None:
        tensor, seen = (
            np.stack([a[r : r + 6, c : c + 6] for r, c in places], 3)
            for a in (start.astype(float), ~gaps)
        )
        factors = oracle.random_factors(tensor.shape, settings.ranks, rng)
        for _ in range(settings.sweeps):
            tensor, factors = oracle.sweep(tensor, seen, factors, settings.rho)

    with start_runtime(1):
        patches, spent_each = oracle.all_patches(start, 6), []
        for key in rng.permutation(keys)[:BASELINE_GROUPS]:
            places, matching = timed(oracle.nearest_patches, patches, *divmod(key, 256), members)
            spent_each.append((matching, timed(solve_plainly, places)[1]))
    seconds["plain matching"], seconds["plain"] = np.mean(spent_each, 0)
    return {**seconds, "groups": len(groups)}


def run() -> None:
    rounds, peaks = zip(*(with_peak_mb(_measure) for _ in range(ROUNDS)))
    seconds, peak = {name: min(each[name] for each in rounds) for name in rounds[0]}, max(peaks)
    heading(
        f"Solver speed on feathers, 256×256×31, best of {ROUNDS} (the baseline is timed on {BASELINE_GROUPS} of {seconds['groups']} groups)",
        ["Measure", "Result", "Target"],
    )
    plain = seconds["plain"]
    row(
        "Plain transcription, one group on one core",
        f"{plain:.3f} s, and {seconds['plain matching']:.3f} s to match",
        "",
    )
    row("Group solver per core, Numba", f"{plain / seconds['numba']:.0f}×", "70×")
    row("Group solver per core, NumPy fallback", f"{plain / seconds['numpy']:.1f}×", "")
    row(
        "Stage B with matching, two cores against one",
        f"{(plain + seconds['plain matching']) * seconds['groups'] / seconds['B']:.0f}×",
        "100×",
    )
    row("Stage A / stage B", f"{seconds['A']:.1f} s / {seconds['B']:.1f} s", "at most 1")
    row("Peak memory, the baseline included", f"{peak:.0f} MB", "1024 MB")
