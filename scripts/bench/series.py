"""Real series with real clouds, the masks that came with them, and the truth."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from scipy import ndimage

from nlfctn_qgis.raster.testing.baselines import linear_in_time

from .. import headless
from ..rasters import read_raster, write_raster
from ..shared_data import SERIES, RealSeries, read_series, rmse
from . import heading, row

# The restored image, its expected error, and the flags of what was filled.
Result = tuple[np.ndarray, np.ndarray, np.ndarray]


def write_series(series: RealSeries, folder: Path | str) -> tuple[list[str], list[str]]:
    images, masks = (
        [
            write_raster(Path(folder, f"{day}{ending}.tif"), array[..., place])
            for place, day in enumerate(series.dates)
        ]
        for array, ending in ((series.image, ""), (series.gaps[:, :, :1], "_mask"))
    )
    for path in images if series.bands else ():
        file = gdal.Open(path, gdal.GA_Update)
        for number, name in enumerate(series.bands, 1):
            file.GetRasterBand(number).SetDescription(name)
        del file
    return images, masks


def restored(series: RealSeries, **settings: Any) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        images, masks = write_series(series, folder)
        results = headless.run(
            "nlfctn:inpaintseries",
            INPUTS=images,
            MASKS=masks,
            EMPTY_DATES=1,
            OUTPUT_FOLDER=folder,
            OUTPUT_ERROR=True,
            OUTPUT_FILLED=True,
            **settings,
        )
        image, error, filled = (
            np.stack([read_raster(path) for path in results[key]], 3)
            for key in ("OUTPUTS", "ERROR_OUTPUTS", "FILLED_OUTPUTS")
        )
    return image, error, filled


def _with_reference(pair: RealSeries, **settings: Any) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        images, masks = write_series(pair, folder)
        results = headless.run(
            "nlfctn:inpaint",
            INPUT=images[0],
            MASK=masks[0],
            REFERENCES=images[1:],
            REFERENCE_MASKS=masks[1:],
            OUTPUT=str(Path(folder, "restored.tif")),
            **settings,
        )
        return read_raster(results["OUTPUT"])


def score(series: RealSeries, image: np.ndarray, wholly: bool = False) -> float:
    """The error over that of linear interpolation, on the partly or the wholly masked dates."""
    where = series.gaps & ((series.masked_shares == 1) == wholly)
    linear = linear_in_time(series.image, series.gaps, series.days)
    return rmse(image, series.truth, where) / rmse(linear, series.truth, where)


def honesty(series: RealSeries, image: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The estimated over the true error, and the share of errors within twice the expected one."""
    where = series.gaps & ~np.isnan(series.truth)
    errors = np.abs(image - series.truth)[where]
    ratio = np.sqrt(np.mean(error[where] ** 2) / np.mean(errors**2))
    return float(ratio), float(np.mean(errors <= 2 * error[where]))


def pairs_of(series: RealSeries) -> Iterator[RealSeries]:
    """Each scored date that is 5 to 70 % masked, with the nearest unscored and clear one."""
    shares = series.masked_shares
    clear = np.flatnonzero(~series.scored & (shares < 0.02))
    for place in np.flatnonzero(series.scored & (shares >= 0.05) & (shares <= 0.7)):
        yield series.part([place, clear[np.abs(series.days[clear] - series.days[place]).argmin()]])


def one_reference_score(
    series: RealSeries, fill: Callable[[RealSeries], np.ndarray] = _with_reference
) -> float:
    """The error over that of pasting the reference in."""
    ours, pasted = [], []
    for pair in pairs_of(series):
        where = (pair.gaps & ~np.isnan(pair.truth))[..., 0]
        ours.append((fill(pair) - pair.truth[..., 0])[where])
        pasted.append((pair.image[..., 1] - pair.truth[..., 0])[where])
    return float(np.linalg.norm(np.concatenate(ours)) / np.linalg.norm(np.concatenate(pasted)))


def _scores_row(label: str, scores: Sequence[float], target: object = "") -> None:
    row(label, *(f"{each:.2f}" for each in scores), f"{np.exp(np.log(scores).mean()):.3f}", target)


def run() -> None:
    real = [read_series(name) for name in SERIES]
    exact = [each.with_exact_masks() for each in real]

    def partly(many: list[RealSeries], **settings: Any) -> list[float]:
        return [score(each, restored(each, **settings)[0]) for each in many]

    heading("Real series: RMSE over the baseline's", ["", *SERIES, "Geometric mean", "Target"])
    results = [restored(each) for each in real]
    _scores_row("Real masks", [score(s, r[0]) for s, r in zip(real, results)], 0.54)
    _scores_row("Real masks, fast", partly(real, EFFORT=0))
    _scores_row("Wholly masked", [score(s, r[0], True) for s, r in zip(real, results)], 0.78)
    _scores_row("Exact masks", partly(exact), 0.33)
    _scores_row("Real masks, trusted", partly(real, MISSED_CLOUDS=2))
    _scores_row("One reference, real masks", list(map(one_reference_score, real)), 0.83)
    _scores_row("One reference, exact masks", list(map(one_reference_score, exact)), 0.47)
    ratios, covered = zip(*(honesty(s, *r[:2]) for s, r in zip(real, results)))
    _scores_row("Estimated over true error", ratios, "0.67 to 1.5 each")
    row("Within twice the expected", *(f"{each:.1%}" for each in covered), "", "90 to 99 % each")


def _clear_dates(series: RealSeries) -> np.ndarray:
    """Only the scored dates' truth is known to be clear."""
    return series.scored & ~np.isnan(series.truth).any((0, 1, 2))


def replacement_shares(
    series: RealSeries, replace_missed: Callable[[RealSeries], np.ndarray]
) -> tuple[float, float, float]:
    """The shares of clear values replaced, of a lasting change kept, and of a thick cloud gone."""
    clear = _clear_dates(series)
    cleared = replace(series.with_exact_masks(), gaps=series.gaps & ~clear)
    wrongly = replace_missed(cleared)[..., clear].mean()

    # A fire scar, from the middle clear date on.
    rows, columns = np.indices(series.image.shape[:2])
    later = np.arange(len(clear)) >= np.median(np.flatnonzero(clear))
    scar = (np.hypot(rows - 45, columns - 55) < 20)[..., None, None] & later
    burnt = np.where(scar, 0.45 * cleared.image, cleared.image).astype(series.image.dtype)
    kept = 1 - replace_missed(replace(cleared, image=burnt))[cleared.gaps < (scar & clear)].mean()

    # On the scored date with most of it, a cloud that departs far from the ground.
    departure = np.abs(series.image - series.truth).mean(2)
    spread = np.nanstd(series.truth[..., clear], (0, 1)).mean()
    thick = series.gaps[:, :, 0] & (np.nan_to_num(departure) > 4 * spread)
    thick = ndimage.binary_erosion(thick, np.ones((3, 3, 1)))
    place = (thick.sum((0, 1)) * (series.masked_shares < 0.8)).argmax()
    unmasked = replace(series, gaps=series.gaps & (np.arange(len(clear)) != place))
    gone = replace_missed(unmasked)[..., place][thick[..., place]].mean()
    return float(wrongly), float(kept), float(gone)


def _replaced(series: RealSeries) -> np.ndarray:
    return restored(series, MISSED_CLOUDS=1, EFFORT=0)[2] == 2


def _replaced_without_masks(series: RealSeries) -> float:
    """Of the pixels that cloud changed by over 500, with each scored date's mask deleted in turn."""
    clouded, found = np.sqrt(np.square(series.image - series.truth).mean(2)) > 500, []
    for place in np.flatnonzero(clouded.any((0, 1))):
        unmasked = replace(series, gaps=series.gaps & (np.arange(len(series.dates)) != place))
        found.append(_replaced(unmasked)[:, :, 0, place][clouded[..., place]])
    return float(np.concatenate(found).mean())


def run_replacing() -> None:
    heading(
        "With missed clouds replaced",
        [
            "Series",
            "Clear values replaced",
            "Lasting change kept",
            "Unmasked thick cloud gone",
            "Changed by 500 replaced",
        ],
    )
    for name in SERIES:
        series = read_series(name)
        shares = *replacement_shares(series, _replaced), _replaced_without_masks(series)
        row(name, *(f"{share:.1%}" for share in shares))
    row("Target", "under 2 %", "95 %", "90 %", "95 %")
