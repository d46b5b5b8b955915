"""A second sensor: Landsat among Sentinel-2 on flanders, and simulated ones on the sites."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nlfctn_qgis.core.planes import enlarged, pooled

from . import heading, row, timed
from .labelled import Trial, in_memory, read_trial, restored
from .sites import SITES, read_sites

REACHES, TARGETS = (3, 10, 20), (190, 200, 220)


def _rmse(image: np.ndarray, truth: np.ndarray, where: np.ndarray) -> float:
    return float(np.sqrt(np.square(image - truth.astype(float)).mean(2)[where].mean()))


def with_landsat(site: Trial, reach: int) -> np.ndarray:
    """Sentinel-2 is hidden around each clear Landsat date. The RMSE on its nearest clear date, if
    that is within two days: with Landsat, and without."""
    squares, days = list[list[float]](), site.days
    for coarse in np.flatnonzero(site.clear & site.coarse):
        apart = np.abs(days - days[coarse])
        target = np.where(site.clear & ~site.coarse, apart, np.inf).argmin()
        if apart[target] <= 2:
            hidden, where = (
                site.hiding(~site.coarse & (apart <= reach)),
                ~site.masks[..., [coarse, target]].any(2),
            )
            squares.append([])
            for trial in (hidden, hidden.some(~site.coarse)):
                day = site.dates[target]
                with restored(trial, [day], START_DATE=str(day), END_DATE=str(day)) as (
                    image,
                    _,
                    _,
                ):
                    squares[-1].append(_rmse(image[..., 0], site.image[..., target], where) ** 2)
    return np.sqrt(np.mean(squares, 0))


def simulated(site: Trial, ratio: int, kind: str = "true") -> tuple[float, float]:
    """Every other clear date is seen only by a sensor with larger pixels, and with gains and noise
    of its own. The RMSE there over that of time alone, and the expected error over the true one."""
    rng, shape = np.random.default_rng(0), site.masks.shape[:2]
    taken = np.isin(np.arange(len(site.dates)), np.flatnonzero(site.clear)[1:-1:2])
    seen = pooled(site.image[..., taken].transpose(3, 2, 0, 1), ratio)
    seen *= rng.normal(1, 0.08, (seen.shape[1], 1, 1)) * rng.normal(
        1, 0.02, (*seen.shape[:2], 1, 1)
    )
    seen += rng.normal(0, 30, seen.shape)
    if kind != "true":
        seen = (
            rng.normal(seen.mean(), seen.std(), seen.shape)
            if kind == "noise"
            else seen[..., ::-1, ::-1]
        )
    masks = pooled(site.masks[..., taken].transpose(2, 0, 1), ratio) > 0
    coarse = ratio, enlarged(seen, ratio, shape), enlarged(masks, ratio, shape), site.days[taken]
    hidden, where = site.hiding(taken), ~site.masks & taken
    (fused, expected), (alone, _) = in_memory(hidden, coarse), in_memory(hidden)
    error = _rmse(fused, site.image, where)
    return error / _rmse(alone, site.image, where), _rmse(expected, 0 * expected, where) / error


def run() -> None:
    flanders = read_trial("sites", "flanders")
    heading("Landsat on flanders: RMSE", ["Sentinel-2 hidden for", "With", "Without", "Target"])
    for reach, target in zip(REACHES, TARGETS):
        row(
            f"{reach} days around",
            *(f"{each:.0f}" for each in with_landsat(flanders, reach)),
            target,
        )
    cases = ((3, "true"), (24, "true"), (24, "noise"), (3, "elsewhere"))
    heading(
        "Simulated sensors: RMSE over that of time alone (expected over true error)",
        ["", "3 times", "24 times", "Noise", "Another place"],
    )
    table = []
    for site in read_sites(SITES):
        table.append([simulated(site, *case) for case in cases])
        row(site.name, *(f"{ratio:.2f} ({honesty:.2f})" for ratio, honesty in table[-1]))
    row("Geometric mean", *(f"{a:.3f} ({b:.2f})" for a, b in np.exp(np.log(table).mean(0))))
    row("Target", 0.65, 0.88, 1.02, 1.02)
    seconds = []
    for trial in (
        flanders,
        replace(
            flanders,
            coarse=flanders.coarse & False,
            classes=None,
            dates=flanders.dates + np.cumsum(flanders.coarse),
        ),
    ):
        seconds.append(min(timed(_restore, trial)[1] for _ in range(2)))
    print(
        f"\nThe mixed series takes {seconds[0] / seconds[1]:.2f} times as long as one sensor (target: 1.15)."
    )


def _restore(trial: Trial) -> None:
    with restored(trial, trial.dates[:1]):
        return
