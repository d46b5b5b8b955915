"""The openly licensed series that the network may be fitted on."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from nlfctn_qgis.core.scene import SNOW, WATER

from ..shared_data import DATA

# How often each is drawn, roughly by its variety. Snow and surf are rare, so their sites count more.
SHARES = {
    "colorado": 1.8, "finland_lakes": 1.4, "finland_town": 0.3, "flanders": 1.3, "missouri": 1.9,
    "narrabeen": 1.7, "newcastle": 0.5, "romania": 2.2, "rome": 1.3, "sawtell": 1.1, "thurgau": 0.7,
    "washington": 1.0,
}  # fmt: skip
# Dates that are cloudy all over and have no label in the data. Model-labelled, from contact sheets.
MORE_OVERCAST = {
    "romania": [1, 12, 23, 38, 50, 53, 55, 57, 60, 67, 74, 81, 82, 83, 85, 107, 115, 127, 130]
}
SCL_WATER, SCL_SNOW = 6, 11
MICRONS = {"blue": 0.49, "green": 0.56, "red": 0.66, "nir": 0.85, "swir16": 1.6, "swir22": 2.2}


@dataclass(frozen=True)
class Site:
    """`values` is reflectance, (dates, bands, rows, columns). `clear` and `overcast` flag dates.
    `classes` is the provider's SNOW and WATER with all their mistakes, where the site has them."""

    name: str
    values: np.ndarray
    masks: np.ndarray
    days: np.ndarray
    bands: list[str]
    clear: np.ndarray
    overcast: np.ndarray
    classes: np.ndarray | None = None

    @property
    def microns(self) -> np.ndarray:
        return np.array([MICRONS[band] for band in self.bands], np.float32)


def _reflectance(stored: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(stored.clip(-200, 16000) / np.float32(1e4), np.float32)


def read_site(name: str) -> Site:
    """Of a site with two sensors, the dates of Sentinel-2. Days count from 1970."""
    with np.load(DATA / "sites" / f"{name}.npz") as file:
        places, classes = np.arange(len(file["dates"])), None
        if "sensor" in file and "sentinel-2" in file["sensor"]:
            places = places[file["sensor"] == "sentinel-2"]
        if "classes" in file:
            scl = file["classes"].transpose(2, 0, 1)[places]
            classes = (SNOW * (scl == SCL_SNOW) + WATER * (scl == SCL_WATER)).astype(np.uint8)
        return Site(
            name,
            _reflectance(file["values"].transpose(3, 2, 0, 1)[places]),
            file["masks"].transpose(2, 0, 1)[places],
            file["dates"][places].astype("datetime64[D]").astype(float),
            [str(band) for band in file["bands"]],
            np.isin(places, file["clear"]),
            np.isin(places, [*file["overcast"], *MORE_OVERCAST.get(name, [])]),
            classes,
        )


def read_sites(left_out: Collection[str] = ()) -> list[Site]:
    return [read_site(name) for name in SHARES if name not in left_out]


def read_lone_images() -> np.ndarray:
    """Clear images of six bands from around the world: (images, bands, rows, columns)."""
    with np.load(DATA / "sites" / "pairs.npz") as file:
        return _reflectance(file["clear"].transpose(0, 3, 1, 2))
