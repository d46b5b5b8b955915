"""One satellite image with one or two references, against a regression on them."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nlfctn_qgis.raster.testing.baselines import regression_fill

from ..rasters import read_raster
from ..shared_data import DATA, rmse
from .labelled import Trial, read_trials
from .one_raster import inpainted, print_scores
from .sites import read_sites
from .trials import contamination, share_of

SIDE, CLOUD = 128, 6000
Scores = Iterator[tuple[str, list[float]]]


def _whole_dates(trial: Trial) -> np.ndarray:
    return np.flatnonzero(trial.clear & (trial.masks.mean((0, 1)) < 0.005))


def _files(
    trial: Trial, folder: str, date: int, others: Sequence[int]
) -> tuple[str, str, list[str]]:
    replace(trial, classes=None, coarse=trial.coarse & False).some([date, *others]).write(folder)
    own, *references = (str(Path(folder, f"{trial.dates[n]}.tif")) for n in (date, *others))
    return own, own.replace(".tif", "_mask.tif"), references


def _regressed(image: np.ndarray, gaps: np.ndarray, references: np.ndarray) -> np.ndarray:
    hidden = np.broadcast_to(gaps[..., None, None], (*image.shape, 1))
    channels = references.reshape(*gaps.shape, -1).astype(float)
    return regression_fill(image[..., None].astype(float), hidden, channels)[..., 0]


def _cloud(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Returns a window of a real mask that is 20 to 50 % cloud."""
    paths = [path for path in sorted((DATA / "masks").glob("*.tif")) if "slcoff" not in path.name]
    while True:
        mask = read_raster(paths[rng.integers(len(paths))])[..., 0] > 0
        top, left = rng.integers(np.subtract(mask.shape, shape))
        if 0.2 < (window := mask[top : top + shape[0], left : left + shape[1]]).mean() < 0.5:
            return window


def _step_at_edge(image: np.ndarray, gaps: np.ndarray) -> float:
    down = np.abs(image[1:] - image[:-1])[gaps[1:] != gaps[:-1]]
    across = np.abs(image[:, 1:] - image[:, :-1])[gaps[:, 1:] != gaps[:, :-1]]
    return float(np.concatenate([down, across]).mean())


def _pair_scores(site: Trial, date: int, gaps: np.ndarray, folder: str) -> list[float]:
    others = np.setdiff1d(_whole_dates(site), date)
    apart, truth = site.days[others] - site.days[date], site.image[..., date].astype(float)
    nearest = others[np.argsort(np.abs(apart), kind="stable")].tolist()
    furthest = others[np.abs(apart % 365.25 - 182.6).argmin()]
    site = replace(site, image=site.image.copy(), masks=site.masks.copy())
    site.image[gaps, :, date], site.masks[..., date] = CLOUD, gaps
    ratios, hidden = {}, np.broadcast_to(gaps[..., None], truth.shape)
    for name, references in {"near": nearest[:1], "two": nearest[:2], "far": [furthest]}.items():
        files = _files(site, folder, date, references)
        image, usual = inpainted(*files).image, _regressed(truth, gaps, site.image[..., references])
        ratios[name] = rmse(image, truth, hidden) / rmse(usual, truth, hidden)
    changed = (inpainted(*files, MISSED_CLOUDS=1).image != truth).any(2)
    seam = _step_at_edge(image, gaps) / _step_at_edge(truth, gaps)
    return [ratios["near"], ratios["far"], ratios["two"], seam, share_of(changed, ~gaps)]


def _pairs(folder: str) -> Scores:
    rng = np.random.default_rng(0)
    for whole in read_sites():
        site = replace(whole, image=whole.image[:SIDE, :SIDE], masks=whole.masks[:SIDE, :SIDE])
        if len(dates := _whole_dates(site)) > 3:
            for date in dates[np.array([1, 2]) * len(dates) // 3]:
                gaps = _cloud(site.masks.shape[:2], rng)
                yield f"{site.name} {site.dates[date]}", _pair_scores(site, date, gaps, folder)


def _missed_scores(trial: Trial, date: int, spoilt: np.ndarray, folder: str) -> list[float]:
    clear = _whole_dates(trial)
    other = int(clear[np.abs(trial.days[clear] - trial.days[date]).argmin()])
    seen, truth = (each[..., date].astype(float) for each in (trial.image, trial.truth))
    mask, scored = trial.masks[..., date], trial.scored[..., date]
    files, usual = (
        _files(trial, folder, date, [other]),
        _regressed(seen, mask | (spoilt > 1), trial.truth[..., other]),
    )
    kept, replaced = (inpainted(*files, MISSED_CLOUDS=choice).image for choice in (0, 1))

    def over_usual(image: np.ndarray, pixels: np.ndarray) -> float:
        among = np.broadcast_to(pixels[..., None], truth.shape)
        return (
            rmse(image, truth, among) / rmse(usual, truth, among) if pixels.sum() > 100 else np.nan
        )

    moved, needed = (np.linalg.norm(each - seen, axis=2) for each in (replaced, truth))
    return [
        over_usual(kept, scored & mask),
        over_usual(replaced, scored),
        share_of(moved < needed / 4, scored & ~mask & (spoilt > 2), 100),
        share_of(moved > 0, scored & ~mask & (spoilt < 0.3), 100),
    ]


def _missed(folder: str) -> Scores:
    for trial in (each for each in read_trials() if len(_whole_dates(each))):
        spoilt = contamination(trial)
        cloudy = (trial.masks | (spoilt > 1)).mean((0, 1))
        fit = (trial.scored.mean((0, 1)) > 0.9) & (cloudy > 0.03) & (cloudy < 0.75)
        for date in np.flatnonzero(fit)[:3]:
            yield (
                f"{trial.name} {trial.dates[date]}",
                _missed_scores(trial, date, spoilt[..., date], folder),
            )


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_scores(
            "Pairs, with exact masks", ["Near", "Far", "Two", "Seam", "Lost %"], _pairs(folder)
        )


def run_missed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_scores(
            "Pairs, with masks that miss cloud",
            ["Fill", "Image", "Cloud left %", "Lost %"],
            _missed(folder),
        )
