"""What each stage and special case of a series' fill earns: the scores with it switched off."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest.mock import patch

import numpy as np

from nlfctn_qgis.core import restore
from nlfctn_qgis.core.screening.network import judge

from ..shared_data import SERIES, RealSeries, read_case, read_series, rmse
from . import heading, row, series, sites, trials
from .labelled import in_memory, read_trials

# By label: what is replaced, below `nlfctn_qgis.core`, and by what.
SWITCHES: dict[str, tuple[str, Callable[..., Any]]] = {
    "Thick edges": ("screening.screen.with_thick_edges", lambda clear_sky, *_: clear_sky),
    "A date's trust": ("temporal.weights.Weights._trust", lambda _, v: np.ones(len(v), "f4")),
    "Haze taken off": ("temporal.weights.Weights.haze", lambda _, __, change, ___: 0 * change),
    "Improved references": ("temporal.fill.SeriesFill.improve_references", lambda *_: None),
    "The first guess's level": ("temporal.fill.SeriesFill._offset", lambda *_: np.float32(0)),
    "Doubt of the unheard-of": ("temporal.fill.SeriesFill._doubt_the_unheard_of", lambda *_: None),
    "Mixing by detail": ("temporal.fill.mixed_by_detail", lambda prior, *_: 0 * prior),
    "Other ground": ("temporal.fill.other_ground", lambda *_: 0.0),
    "The regression": ("temporal.fill.fitted", lambda _, change, *__: 0 * change),
    "FCTN on groups": ("temporal.refinement.propose_rounds", lambda *_: []),
    "The Gaussian step": ("temporal.refinement.propose_steps", lambda *_: []),
}
CASES = ("farmland_clouds", "dryland_clouds", "coast_clouds")
KINDS = ("Trials", "Whole dates", "Series", "One reference", "Cases")


def _restored(each: RealSeries, **options: Any) -> np.ndarray:
    about = {"dates": each.dates, "bands": each.bands or None, "threads": 1, **options}
    return restore(each.image, each.gaps, **about).image


def _scorer(kind: str, name: str) -> Callable[[], float]:
    if kind == "Trials":
        trial = next(each for each in read_trials() if each.name == name)
        return lambda: trials.scores(trial, *in_memory(trial))[0]
    if kind == "Whole dates":
        (site,) = sites.read_sites([name])
        return lambda: sites.whole_dates(site, in_memory, folds=1)
    if kind == "Cases":
        truth, gaps = read_case(name)
        return lambda: rmse(restore(truth, gaps, threads=1).image, truth, gaps)
    real = read_series(name)
    if kind == "Series":
        return lambda: series.score(real, _restored(real, empty_dates="fill"))
    return lambda: series.one_reference_score(real, lambda pair: _restored(pair)[..., 0])


def _ratios(job: tuple[str, str]) -> list[float]:
    """No switch changes what the network sees, so it is asked once."""
    score, verdicts, found = _scorer(*job), dict[bytes, Any](), []

    def remembered(cells: Any, *more: Any) -> Any:
        key = hashlib.sha256(cells.values.tobytes()).digest()
        return verdicts.get(key) or verdicts.setdefault(key, judge(cells, *more))

    with patch("nlfctn_qgis.core.screening.screen.judge", remembered):
        whole = score()
        for target, stand_in in SWITCHES.values():
            with patch(f"nlfctn_qgis.core.{target}", stand_in):
                found.append(score() / whole)
    return found


def _summary(ratios: Sequence[float]) -> str:
    return f"{np.exp(np.log(ratios).mean()) - 1:+.1%} ({max(ratios) - 1:+.1%})"


def run() -> None:
    names = [[t.name for t in read_trials()], [*sites.SITES, *sites.UNSEEN], SERIES, SERIES, CASES]
    with ProcessPoolExecutor(2) as pool:
        tables = [pool.map(_ratios, [(kind, n) for n in own]) for kind, own in zip(KINDS, names)]
        columns = [np.transpose(list(table)) for table in tables]
    heading("The error without each stage: geometric mean (worst)", ["Switched off", *KINDS])
    for label, *ratios in zip(SWITCHES, *columns):
        row(label, *map(_summary, ratios))
