"""The openly licensed series that the network may be fitted on."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..shared_data import DATA

# How often each is drawn, roughly by its variety.
SHARES = {
    "colorado": 1.6, "finland_lakes": 1.2, "finland_town": 0.3, "missouri": 1.8, "narrabeen": 1.3,
    "newcastle": 0.4, "romania": 1.8, "rome": 1.3, "sawtell": 0.8,
}  # fmt: skip
MICRONS = {"blue": 0.49, "green": 0.56, "red": 0.66, "nir": 0.85, "swir16": 1.6, "swir22": 2.2}


@dataclass(frozen=True)
class Site:
    """`values` is reflectance, (dates, bands, rows, columns). `clear` and `overcast` flag dates."""

    name: str
    values: np.ndarray
    masks: np.ndarray
    days: np.ndarray
    bands: list[str]
    clear: np.ndarray
    overcast: np.ndarray

    @property
    def microns(self) -> np.ndarray:
        return np.array([MICRONS[band] for band in self.bands], np.float32)


def _reflectance(stored: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(stored.clip(-200, 16000) / np.float32(1e4), np.float32)


def read_site(name: str) -> Site:
    with np.load(DATA / "sites" / f"{name}.npz") as file:
        places = np.arange(len(file["dates"]))
        return Site(
            name,
            _reflectance(file["values"].transpose(3, 2, 0, 1)),
            np.ascontiguousarray(file["masks"].transpose(2, 0, 1)),
            (file["dates"] - file["dates"][0]).astype(float),
            [str(band) for band in file["bands"]],
            np.isin(places, file["clear"]),
            np.isin(places, file["overcast"]),
        )


def read_sites(left_out: Collection[str] = ()) -> list[Site]:
    return [read_site(name) for name in SHARES if name not in left_out]


def read_lone_images() -> np.ndarray:
    """Clear images of six bands from around the world: (images, bands, rows, columns)."""
    with np.load(DATA / "sites" / "pairs.npz") as file:
        return _reflectance(file["clear"].transpose(0, 3, 1, 2))
