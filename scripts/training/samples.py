"""Training samples: real clear dates, changed on the ground and then spoilt, so the labels are exact."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from nlfctn_qgis.core.scene import SNOW, WATER
from nlfctn_qgis.core.screening.evidence import NDVI_TOLERANCE, Cells

from .ground import add_event, add_fields, add_seasons, add_surf
from .lifting import lift_skies, spoiling
from .noise import by_band, cropped, field, log_uniform
from .sites import MICRONS, SHARES, Site, read_lone_images, read_sites
from .sky import crisp_sky, lifted_sky, made_up_sky, needless_mask

# (dates, cells a side). The shapes take about the same time.
SHAPES = (
    (1, 64), (1, 56), (2, 56), (2, 64), (2, 48), (3, 56), (4, 48), (5, 48), (6, 40), (6, 40), (8, 40),
    (8, 40), (10, 32), (12, 32), (12, 32), (20, 24),
)  # fmt: skip
# The spoiling that a date labelled overcast is given.
OVERCAST = 8.0


@dataclass(frozen=True)
class Sample:
    """`added` is what the air added to `cells.values`. `spoiling` is its size, and NaN where that
    is not known; `exact` flags the dates on which `added` is."""

    cells: Cells
    added: np.ndarray
    spoiling: np.ndarray
    exact: np.ndarray


class Sampler:
    def __init__(self, left_out: Collection[str] = ()) -> None:
        self.sites, self.images = read_sites(left_out), read_lone_images()
        self.skies = lift_skies()

    def draw(self, rng: Generator, count: int, side: int) -> Sample:
        natural = rng.random() < 0.3
        site = self._piece(rng, count, side, natural)
        ground, masks, microns = site.values, site.masks, site.microns
        classes = np.zeros(masks.shape, np.uint8)
        if rng.random() < 0.4:
            classes = _provider_classes(site)
        if not natural:
            _change_ground(rng, ground, microns, classes)
        ground *= by_band(log_uniform(rng, 0.75, 1.5) * np.exp(rng.normal(0, 0.1, len(microns))))
        if rng.random() < 0.3:
            ground += by_band(rng.uniform(0, 0.06) * (microns / 0.55) ** -rng.uniform(0, 3.5))
        image, cloudiness, has_masks = ground.copy(), rng.uniform(0.15, 0.8), rng.random() < 0.8
        for date in np.flatnonzero(site.clear):
            if rng.random() < cloudiness * (0.6 if natural else 1):
                image[date], mask = (
                    lifted_sky(rng, ground[date], microns, self.skies)
                    if rng.random() < 0.5
                    else made_up_sky(rng, ground[date], microns)
                )
                if rng.random() < (0.35 if count == 1 else 0.1):
                    image[date], mask = crisp_sky(rng, ground[date], microns)
                elif rng.random() < 0.25:
                    mask = ndimage.binary_dilation(mask, iterations=int(rng.integers(1, 4)))
                masks[date] |= mask & (has_masks and rng.random() < 0.85)
            elif rng.random() < 0.3:
                masks[date] |= needless_mask(rng, side)
        if natural and not has_masks:
            masks[~site.clear] &= (image[~site.clear] <= 0.07).all(1)
        if classes.any():
            _misclassify(rng, classes, image, ground)
        cells = Cells(image, ~masks, classes % 4, site.days, site.bands, True)
        sample = _as_delivered(rng, cells, ground)
        sample.spoiling[~site.clear], sample.spoiling[site.overcast] = np.nan, OVERCAST
        return replace(sample, exact=site.clear)

    def _piece(self, rng: Generator, count: int, side: int, natural: bool) -> Site:
        """Some dates of a square of one site. Only a `natural` piece has its cloudy dates."""
        if not natural and rng.random() < (0.4 if count == 1 else 0.15):
            return self._still_image(rng, count, side)
        usable = [np.flatnonzero(site.clear | natural) for site in self.sites]
        chances = np.array(
            [SHARES[s.name] * min(len(u) / count, 1) ** 2 for s, u in zip(self.sites, usable)]
        )
        choice = rng.choice(len(chances), p=chances / chances.sum())
        site, dates = self.sites[choice], usable[choice]
        count = min(count, len(dates))
        span = min(len(dates), int(count * log_uniform(rng, 1, 3)))
        dates = dates[np.sort(rng.choice(span, count, False)) + rng.integers(len(dates) - span + 1)]
        days = site.days[dates] * log_uniform(rng, 0.35, 1.4)
        if rng.random() < 0.5:
            dates, days = dates[::-1], -days[::-1]
        values, masks = cropped(rng, side, [1, 2, 2, 2, 3], site.values[dates], site.masks[dates])
        clear, overcast = site.clear[dates], site.overcast[dates]
        # Masked values are often zeros, so on clear dates a cell that holds any is left out.
        masks = masks > np.where(clear, 0, 0.7)[:, None, None]
        return Site(site.name, values, masks, days, site.bands, clear, overcast)

    def _still_image(self, rng: Generator, count: int, side: int) -> Site:
        (image,) = cropped(rng, side, [1, 2], self.images[rng.integers(len(self.images))])
        values = image * np.exp(rng.normal(0, 0.025, (count, len(image), 1, 1))).astype(np.float32)
        values += rng.uniform(0, 0.25, (count, 1, 1, 1)) * (np.roll(values, 1, 3) - values)
        values *= 1 + rng.uniform(0.01, 0.04) * rng.standard_normal((count, 1, side, side))
        add_seasons(rng, values, np.array(list(MICRONS.values())))
        days, clear = np.cumsum(rng.choice([5.0, 5, 10, 20], count)), np.ones(count, bool)
        return Site("", values, np.zeros(values[:, 0].shape, bool), days, [*MICRONS], clear, ~clear)


def _provider_classes(site: Site) -> np.ndarray:
    """Roughly as Fmask and SCL tell water and snow. 4 is any other class."""
    red, infrared = (site.values[:, site.bands.index(name)] for name in ("red", "nir"))
    classes = np.where((infrared < 0.06) & (infrared < 1.2 * red), WATER, 4).astype(np.uint8)
    if "swir16" in site.bands:
        snow = (red > 2.3 * site.values[:, site.bands.index("swir16")]) & (infrared > 0.15)
        classes[snow & site.clear[:, None, None]] = SNOW
    return classes


def _misclassify(
    rng: Generator, classes: np.ndarray, image: np.ndarray, ground: np.ndarray
) -> None:
    """Cloud hides a class, and now and then specks of shadow pass for water and of cloud for snow."""
    for plane, added in zip(classes, (image - ground).mean(1)):
        plane[added > rng.uniform(0.02, 0.1)] = 0
        if rng.random() < 0.1:
            specks = field(rng, len(plane)) + rng.standard_normal(plane.shape) > 1.5
            plane[specks & (added < -0.06)], plane[specks & (added > 0.3)] = WATER, SNOW


def _change_ground(
    rng: Generator, ground: np.ndarray, microns: np.ndarray, classes: np.ndarray
) -> None:
    if rng.random() < 0.4:
        add_surf(rng, ground, microns)
    if rng.random() < 0.33 and not np.isin(classes, (SNOW, WATER)).any():
        add_fields(rng, ground, microns)
    if rng.random() < 0.25:
        add_seasons(rng, ground, microns)
    while rng.random() < 0.38:
        add_event(rng, ground, microns, classes)


def _as_delivered(rng: Generator, cells: Cells, ground: np.ndarray) -> Sample:
    """As NDVI or as some of the bands, with or without names and units."""
    image, roles, chance = cells.values, list(cells.roles), rng.random()
    size = spoiling(image - ground, ground)
    if chance < 0.12:
        red, infrared = roles.index("red"), roles.index("nir")
        image, ground = (
            ((a[:, infrared] - a[:, red]) / (np.abs(a[:, infrared] + a[:, red]) + 1e-3))[:, None]
            for a in (image, ground)
        )
        image, ground, roles = image.clip(-1, 1), ground.clip(-1, 1), ["ndvi"]
        size = np.abs(image - ground)[:, 0] / NDVI_TOLERANCE
    elif chance < 0.62:
        kept = np.arange(min(4, len(roles)))
        if chance < 0.3:
            kept = np.sort(rng.choice(len(roles), rng.integers(1, len(roles) + 1), False))
        image, ground, roles = image[:, kept], ground[:, kept], [roles[band] for band in kept]
        size = spoiling(image - ground, ground)
    added, chance = image - ground, rng.random()
    if chance < 0.35 and rng.random() < 0.4:
        image = image + np.float32(rng.uniform(0, 0.25) * (roles != ["ndvi"]))
    if chance < 0.27:
        if len(roles) > 3 and rng.random() < 0.2:
            image, added = _with_thermal_band(rng, image, added)
        roles = ["lone" if len(roles) == 1 else "other"] * image.shape[1]
    cells = replace(cells, values=image.astype(np.float32), roles=roles, physical=chance >= 0.35)
    return Sample(cells, added, size, np.ones(len(image), bool))


def _with_thermal_band(
    rng: Generator, image: np.ndarray, added: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Stacks of unnamed bands often hold one."""
    chill = -0.25 * np.abs(added[:, :1])
    weather = rng.normal(0, 0.08, (len(image), 1, 1, 1))
    thermal = rng.uniform(0.3, 3) + weather + chill + 0.4 * (image - added)[:, 2:3]
    return np.concatenate([image, thermal], 1), np.concatenate([added, chill], 1)
