"""Real images with real gap shapes and a known truth."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from skimage.restoration import inpaint_biharmonic

from nlfctn_qgis.core import restore
from nlfctn_qgis.core.options import Options
from nlfctn_qgis.core.runtime import start_runtime
from nlfctn_qgis.core.scene import ArrayScene, Window
from nlfctn_qgis.core.simulation import GapPattern
from nlfctn_qgis.core.spatial.adaptive import AdaptiveMethod, Edges, Steering
from nlfctn_qgis.core.spatial.channels import plan_channel_sets
from nlfctn_qgis.core.spatial.overview import TileReader
from nlfctn_qgis.core.spatial.scaling import fit_scaling
from nlfctn_qgis.core.spatial.survey import survey_scene
from nlfctn_qgis.core.spatial.tuning.calibration import calibrate
from nlfctn_qgis.raster.testing.baselines import gdal_fill, linear_in_time

from .. import headless
from ..rasters import read_raster
from ..shared_data import DATA, TARGETS, case_files, copies, read_case, rmse
from . import heading, row


def biharmonic(image: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    out = np.empty(image.shape)
    for band, date in np.ndindex(image.shape[2:]):
        plane = image[:, :, band, date]
        missing = gaps[:, :, band, date] | np.isnan(plane)
        out[:, :, band, date] = (
            inpaint_biharmonic(np.where(missing, 0, plane), missing) if missing.any() else plane
        )
    return out


def through_processing(name: str, **settings: Any) -> tuple[np.ndarray, np.ndarray]:
    """The restored case and its expected error."""
    with tempfile.TemporaryDirectory() as folder:
        truths, masks = (copies(paths, folder) for paths in case_files(name))
        results = headless.run(
            "nlfctn:inpaintseries",
            INPUTS=truths,
            MASKS=masks,
            OUTPUT_FOLDER=folder,
            OUTPUT_ERROR=True,
            **settings,
        )
        image, error = (
            np.stack([read_raster(path) for path in results[key]], 3)
            for key in ("OUTPUTS", "ERROR_OUTPUTS")
        )
    return image, error


def _calibration(
    image: np.ndarray, error: np.ndarray, truth: np.ndarray, gaps: np.ndarray
) -> tuple[str, str]:
    scored = gaps & ~np.isnan(truth)
    ratio = np.sqrt(np.mean(error[error > 0] ** 2)) / rmse(image, truth, gaps)
    return f"{ratio:.2f}", f"{np.mean(np.abs(image - truth)[scored] <= 2 * error[scored]):.1%}"


def _baselines(truth: np.ndarray, gaps: np.ndarray) -> list[object]:
    linear = rmse(linear_in_time(truth, gaps), truth, gaps) if truth.shape[3] > 1 else ""
    return [rmse(gdal_fill(truth, gaps), truth, gaps), linear]


def run() -> None:
    heading(
        "RMSE on the eight cases, through Processing",
        [
            "Case",
            "GDAL",
            "Linear in time",
            "Biharmonic",
            "Published",
            "Fast",
            "Balanced",
            "Best",
            "Target",
            "Estimated / true",
            "Within 2×",
        ],
    )
    for name, target in TARGETS.items():
        truth, gaps = read_case(name)
        images = [biharmonic(truth, gaps)] + [
            through_processing(name, **s)[0] for s in ({"METHOD": 1}, {"EFFORT": 0})
        ]
        image, error = through_processing(name)
        scores = [
            rmse(each, truth, gaps)
            for each in (*images, image, through_processing(name, EFFORT=2)[0])
        ]
        row(
            name,
            *_baselines(truth, gaps),
            *scores,
            target,
            *_calibration(image, error, truth, gaps),
        )


def run_stages() -> None:
    heading(
        "RMSE after each stage, at balanced effort",
        ["Case", "Guided start", "Edges", "Steering", "Groups"],
    )
    for name in TARGETS:
        truth, gaps = read_case(name)
        scene, images = ArrayScene(truth, gaps), np.array([truth.reshape(*truth.shape[:2], -1)] * 4)
        with start_runtime() as runtime:
            survey = survey_scene(scene, runtime)
            for block in plan_channel_sets(survey, True):
                scaling = fit_scaling(survey, block.channels, False)
                reader = TileReader(scene, survey, block, scaling, runtime)
                method = calibrate(reader, False, Options(estimate_error=False), runtime).method
                if not isinstance(method, AdaptiveMethod):
                    raise TypeError(method)
                for image, kinds in zip(images, ((), (Edges,), (Edges, Steering), (object,))):
                    stages = tuple(pair for pair in method.stages if isinstance(pair[0], kinds))
                    filled = replace(method, stages=stages).restore(
                        reader.read(survey.extent), (0, 0, 0), runtime
                    )[0]
                    for place in np.flatnonzero(block.targets):
                        image[..., block.channels[place]] = scaling.to_caller(
                            filled[..., place], place
                        )
        row(name, *(rmse(image.reshape(truth.shape), truth, gaps) for image in images))


def fresh_cases() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Other masks on other crops. They show whether the defaults carry over."""

    def mask(name: str, top: int, left: int, rows: int, columns: int) -> np.ndarray:
        return (
            read_raster(DATA / "masks" / f"{name}.tif")[top : top + rows, left : left + columns, :1]
            > 0
        )

    def on_dates(truth: np.ndarray, masks: dict[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        gaps = np.zeros(truth.shape, bool)
        for date, each in masks.items():
            gaps[..., date] = each
        return truth, gaps

    farmland = read_case("farmland_clouds")[0]
    clouds = {date: mask("flathead_lc08_bqa", 90 * date, 250, 128, 128) for date in (0, 2, 4)}
    yield "farmland, other clouds and dates", *on_dates(farmland, clouds)
    yield (
        "dryland, two dates, stripes",
        *on_dates(
            read_case("dryland_clouds")[0][..., 3:5],
            {0: mask("slcoff_gaps_le07", 400, 100, 128, 128)},
        ),
    )

    paths = sorted((DATA / "scenes" / "netherlands_ndvi").glob("*.tif"))[:12]
    ndvi = np.stack([read_raster(path, nodata_as_nan=True) for path in paths], 3)
    yield (
        "NDVI, 12 dates, clouds",
        *on_dates(ndvi, {d: mask("montana_lt05_bqa", 40 * d, 300, 256, 256) for d in (1, 5, 6, 9)}),
    )

    bands = [
        read_raster(DATA / "scenes" / "montana_2006" / f"LT05_040028_B{n}.TIF")
        for n in (2, 3, 4, 5)
    ]
    montana = np.concatenate(bands, 2)[5:-5, 5:-5, :, None].astype(float)
    yield (
        "Montana, one date, stripes",
        *on_dates(montana[450:706, :256], {0: mask("slcoff_gaps_le07", 100, 300, 256, 256)}),
    )
    terrain = read_case("terrain_stripes")[0]
    yield "terrain, voids", *on_dates(terrain, {0: mask("l8_020039_bqa", 200, 200, 192, 192)})
    city = read_case("city_stripes")[0]
    pattern = GapPattern("random", 0.4, 1, (192, 192))
    yield (
        "city, 40 % at random",
        city,
        np.stack([pattern.gaps(Window(0, 0, 192, 192), b) for b in range(6)], 2)[..., None],
    )

    rows, columns = np.indices((768, 768))
    hole = (np.hypot(rows - 384, columns - 384) < 300)[..., None]
    large = np.pad(farmland[..., 1:4], ((0, 640), (0, 640), (0, 0), (0, 0)), "symmetric")
    yield "farmland mirrored, three dates, hole of radius 300", *on_dates(large, {1: hole})
    yield "Montana, one date, hole of radius 300", *on_dates(montana, {0: hole[26:743, 26:743]})


def run_fresh() -> None:
    heading(
        "RMSE on other masks and crops",
        ["Case", "GDAL", "Linear in time", "Balanced", "Estimated / true", "Within 2×"],
    )
    for name, truth, gaps in fresh_cases():
        result = restore(truth, gaps)
        error = np.where(gaps, result.error, 0)
        row(
            name,
            *_baselines(truth, gaps),
            rmse(result.image, truth, gaps),
            *_calibration(result.image, error, truth, gaps),
        )
