"""Series as users get them, with the provider's classes and no cloud added."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from nlfctn_qgis.raster.testing.baselines import linear_in_time

from . import heading, row
from .labelled import Trial, read_trial, through_processing

SITES = (
    "flanders", "romania", "thurgau", "washington", "colorado", "finland_lakes", "missouri",
    "narrabeen", "rome", "sawtell",
)  # fmt: skip
# No model is fitted on their ground.
UNSEEN = ("ardennes", "pivots")
SCORES = (
    "Whole dates",
    "Newest change lost",
    "Lost on clear dates",
    "Overcast left",
    "Cloud in results",
)
Restore = Callable[[Trial], tuple[np.ndarray, np.ndarray]]


def read_sites(names: Sequence[str] = (*SITES, *UNSEEN)) -> list[Trial]:
    sites = []
    for name in names:
        site = read_trial("trials" if name in UNSEEN else "sites", name)
        scored = site.scored.any((0, 1))
        masks = np.where(scored, ~site.scored, site.masks)
        site = replace(site, image=site.truth.astype("i2"), masks=masks, clear=site.clear | scored)
        sites.append(site.some(~site.coarse))
    return sites


def whole_dates(site: Trial, restore: Restore, folds: int = 3) -> float:
    """Every third clear date is hidden in turn. Our RMSE there, over linear interpolation's."""
    squares, inner = np.zeros(2), np.flatnonzero(site.clear)[1:-1]
    for first in range(min(folds, len(inner))):
        fold = np.isin(np.arange(len(site.dates)), inner[first::3])
        unusable = site.masks | fold | ~site.clear
        scored = (~site.masks & ~unusable.all(2, keepdims=True))[..., fold]
        gaps = np.broadcast_to(unusable[:, :, None], site.image.shape)
        guesses = restore(site.hiding(fold))[0], linear_in_time(site.image, gaps, site.days)
        errors = (each[..., fold] - site.image[..., fold].astype(float) for each in guesses)
        squares += [np.square(each).mean(2)[scored].sum() for each in errors]
    return float(np.sqrt(squares[0] / squares[1]))


def newest_change_lost(site: Trial, restore: Restore) -> float:
    """The series ends on one of the four clear dates with the most change that lasted."""

    def distance(one: int, other: int) -> np.ndarray:
        pair = ndimage.uniform_filter(site.image[..., [one, other]].astype("f4"), (3, 3, 1, 1))
        allowed = 120 + pair.min(3).clip(0) / 10
        return np.sqrt(np.square(np.diff(pair)[..., 0] / allowed).mean(2))

    clear, changed, lost = np.flatnonzero(site.clear), {}, []
    for place in range(2, len(clear) - 1):
        three = clear[place - 1 : place + 2]
        step = distance(three[1], three[0])
        lasting = (step > 2.5) & (2 * distance(three[1], three[2]) < step)
        changed[three[1]] = lasting & ~site.masks[..., three].any(2)
    for date, pixels in sorted(changed.items(), key=lambda pair: -pair[1].sum())[:4]:
        if pixels.sum() >= 50:
            newest = restore(site.some(slice(max(0, date - 24), date + 1)))[0][..., -1]
            lost.append((newest != site.image[..., date]).any(2)[pixels].mean())
    return float(np.mean(lost)) if lost else np.nan


def as_observed(site: Trial, restore: Restore) -> list[float]:
    result, clear = restore(site)[0], np.flatnonzero(site.clear)
    changed, overcast, cloud = (result != site.image).any(2), site.overcast & ~site.masks, []
    blue = np.where(site.masks, np.inf, ndimage.maximum_filter(site.image[:, :, 0], (3, 3, 1)))
    for date in np.flatnonzero(site.overcast[: clear[-1]]):
        if date > clear[0]:
            around = blue[..., [clear[clear < date][-1], clear[clear > date][0]]].max(2)
            cloud.append(np.mean(result[:, :, 0, date] > around + 300))
    return [
        changed[site.clear & ~site.masks].mean(),
        1 - changed[overcast].mean() if overcast.sum() > 500 else np.nan,
        float(np.mean(cloud)) if cloud else np.nan,
    ]


def scores(site: Trial, restore: Restore = through_processing) -> list[float]:
    return [
        whole_dates(site, restore),
        newest_change_lost(site, restore),
        *as_observed(site, restore),
    ]


def means(table: Sequence[Sequence[float]]) -> list[float]:
    """Geometric for the ratio."""
    ratios, *shares = np.transpose(table)
    return [np.exp(np.log(ratios).mean()), *(float(np.nanmean(each)) for each in shares)]


def as_text(figures: Sequence[float]) -> list[str]:
    return [f"{figures[0]:.3f}", *("" if np.isnan(x) else f"{x:.2%}" for x in figures[1:])]


def run() -> None:
    heading("Sites, through Remove clouds with its defaults", ["", *SCORES])
    table = []
    for site in read_sites():
        table.append(scores(site))
        row(site.name, *as_text(table[-1]))
    row("Mean", *as_text(means(table)))
    row("Target", "0.93, none over 1.07", "2.5 %", "0.4 %", "1 %", "0.3 %")
