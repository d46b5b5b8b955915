"""The trials and the sites: series with labelled dates, and two ways to restore one."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from nlfctn_qgis.core.blocks import plan_runs
from nlfctn_qgis.core.cube import KNOWN, MASKED, Cube, Held, Image
from nlfctn_qgis.core.interpreting.interpretation import as_it_is
from nlfctn_qgis.core.masks.kinds import MaskType
from nlfctn_qgis.core.masks.rules import named_ground
from nlfctn_qgis.core.options import Options
from nlfctn_qgis.core.pipeline.fills import restore_held
from nlfctn_qgis.core.runtime import start_runtime
from nlfctn_qgis.core.scene import Window
from nlfctn_qgis.core.screening.optical import optics_of

from ..rasters import TRANSFORM, read_raster, write_raster
from ..shared_data import DATA

SCL_CLOUD, SCL_GAPS = 9, (0, 1, 3, 8, 9, 10)


@dataclass(frozen=True)
class Trial:
    """`image` and `truth` are (rows, columns, bands, dates) of reflectance times 10000; `masks`,
    `scored` and the provider's `classes` lack the bands. `clear` and `overcast` flag dates, and
    `coarse` those of Landsat among Sentinel-2's."""

    name: str
    bands: list[str]
    image: np.ndarray
    truth: np.ndarray
    masks: np.ndarray
    scored: np.ndarray
    dates: np.ndarray
    clear: np.ndarray
    overcast: np.ndarray
    coarse: np.ndarray
    classes: np.ndarray | None

    @property
    def days(self) -> np.ndarray:
        return self.dates.astype("datetime64[D]").astype(float)

    def some(self, dates: Any) -> Trial:
        arrays: dict[str, Any] = {
            k: v[..., dates] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **arrays)

    def hiding(self, dates: np.ndarray) -> Trial:
        """Those dates are masked all over, and hold nothing of what they showed."""
        return replace(
            self, image=np.where(dates, np.int16(6000), self.image), masks=self.masks | dates
        )

    def write(self, folder: Path | str) -> None:
        for place, day in enumerate(self.dates):
            image, mask, names = self.image[..., place], self.masks[..., place], self.bands
            stem, transform = ("S2_" if self.coarse.any() else "") + str(day), TRANSFORM
            if self.coarse[place]:
                stem, image, mask = f"LC08_{day}", image[2::3, 1::3], mask[2::3, 1::3]
                transform = (TRANSFORM[0] + 10, 30, 0, TRANSFORM[3] - 20, 0, -30)
            elif self.classes is not None:
                scl = self.classes[..., place]
                scl = np.where(mask & ~np.isin(scl, SCL_GAPS), SCL_CLOUD, scl)
                image, names = np.dstack([image, scl]).astype("i2"), [*names, "SCL"]
            path = write_raster(Path(folder, f"{stem}.tif"), image, -32768, transform=transform)
            file = gdal.Open(path, gdal.GA_Update)
            for number, name in enumerate(names, 1):
                file.GetRasterBand(number).SetDescription(name)
                file.GetRasterBand(number).SetScale(1 if name == "SCL" else 1e-4)
            del file
            if "SCL" not in names:
                write_raster(Path(folder, f"{stem}_mask.tif"), mask, transform=transform)


def read_trial(kind: str, name: str) -> Trial:
    with np.load(DATA / kind / f"{name}.npz") as file:
        truth, masks = file["truth" if "truth" in file else "values"], file["masks"]
        places, sensors = (
            np.arange(truth.shape[3]),
            file.get("sensor", np.zeros(truth.shape[3], str)),
        )
        return Trial(
            name,
            file["bands"].tolist(),
            (truth + file.get("added", 0)).astype("i2"),
            truth,
            masks,
            file.get("scored", masks & False),
            file["dates"],
            np.isin(places, file["clear"]),
            np.isin(places, file["overcast"]),
            (sensors != "sentinel-2") & (sensors == "sentinel-2").any(),
            file.get("classes"),
        )


def read_trials() -> list[Trial]:
    return [read_trial("trials", path.stem) for path in sorted((DATA / "trials").glob("*.npz"))]


@contextmanager
def restored(
    trial: Trial, days: Iterable[object] | None = None, **settings: Any
) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
    """Through Processing: the images, their expected errors, and their folder."""
    from .. import headless

    with tempfile.TemporaryDirectory() as folder:
        trial.write(folder)
        given = {"INPUT_FOLDER": folder, "OUTPUT_FOLDER": f"{folder}/out", "BANDS": trial.bands}
        headless.run(
            "nlfctn:removeclouds", **given, OUTPUT_ERROR=True, LOAD_OUTPUTS=False, **settings
        )
        rows, columns = trial.masks.shape[:2]
        image, error = (
            np.stack(
                [
                    read_raster(f"{folder}/out/{day}{end}.tif")
                    for day in (trial.dates if days is None else days)
                ],
                3,
            )
            for end in ("", "_error")
        )
        yield image[:rows, :columns].astype(np.float32), error[:rows, :columns], f"{folder}/out"


def through_processing(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    with restored(trial) as (image, error, _):
        return image, error


def in_memory(trial: Trial, coarse: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """The same blocks on one thread, without files. `coarse` has a second sensor's pixel width,
    and its images, masks and days."""
    images, bands = [], len(trial.bands)
    for date in range(len(trial.dates)):
        state = np.where(trial.masks[None, ..., date], MASKED, KNOWN).astype(np.uint8)
        scl = None if trial.classes is None else trial.classes[..., date]
        classes = None if scl is None else named_ground(MaskType.SENTINEL2_SCL, scl)
        images.append(Image(np.moveaxis(trial.image[..., date], 2, 0), state, classes))
    optics = replace(optics_of(trial.bands, np.ones(bands, bool)), factor=1)
    ratio, days = 0, trial.days
    if coarse:
        (ratio, seen, masks, more), places = coarse, np.indices(trial.masks.shape[:2])
        pixels, days = places[0] // ratio * 2**24 + places[1] // ratio, np.r_[days, more]
        images += [Image(a, MASKED * m[None].view("u1"), None, pixels) for a, m in zip(seen, masks)]
    order = np.argsort(days, kind="stable")
    fine, units = order < len(trial.dates), np.tile([1e-4, 0], (len(images), bands, 1))
    cube = Cube.of(
        Window(0, 0, *trial.masks.shape[:2]),
        Held([images[n] for n in order]),
        days[order],
        units,
        bands=trial.bands,
        optics=optics,
        asked=fine,
        guides=~fine,
        sensors=1 - fine,
        sensor_ratios=(0, ratio),
    )
    with start_runtime(1) as runtime:
        values, errors = restore_held(
            cube, as_it_is(cube), Options(missed="replace"), runtime, plan_runs(cube.days)
        )
    return values.round().transpose(2, 3, 1, 0), errors.transpose(2, 3, 1, 0)
