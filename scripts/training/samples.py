"""Training samples: real clear dates, changed on the ground and then contaminated, so the labels are exact."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from nlfctn_qgis.core.cube import UNDATED_STEP
from nlfctn_qgis.core.scene import SNOW, WATER
from nlfctn_qgis.core.screening.evidence import NDVI_TOLERANCE, Cells

from . import ground as changes
from . import provider
from .lifting import contamination, lift_skies
from .noise import by_band, cropped, log_uniform
from .sites import MICRONS, SHARES, Site, read_lone_images, read_sites
from .sky import crisp_sky, lifted_sky, needless_mask, synthetic_sky

# (dates, cells a side). The shapes take about the same time.
SHAPES = (
    (1, 64), (2, 48), (2, 56), (2, 64), (2, 48), (3, 48), (3, 56), (4, 48), (5, 48), (6, 40), (6, 40),
    (8, 40), (10, 32), (12, 32), (12, 32), (20, 24),
)  # fmt: skip
# The contamination that a date labelled overcast is given.
OVERCAST = 8.0
# Up to this many dates are a raster with its references, which users take from any season or year.
FEW_DATES = 3


@dataclass(frozen=True)
class Sample:
    """`added` is what the air added to `cells.values`. `contamination` is its size, and NaN where
    that is not known; `exact` flags the dates on which `added` is. `change` is how far the ground
    has really moved since the last date that shows it. Sizes are in tolerances."""

    cells: Cells
    added: np.ndarray
    contamination: np.ndarray
    exact: np.ndarray
    change: np.ndarray


class Sampler:
    def __init__(self, left_out: Collection[str] = ()) -> None:
        self.sites, self.images = read_sites(left_out), read_lone_images()
        self.skies = lift_skies()

    def draw(self, rng: Generator, count: int, side: int) -> Sample:
        natural = rng.random() < 0.3
        site = self._piece(rng, count, side, natural)
        ground, masks, microns, classes = site.values, site.masks, site.microns, site.classes
        if rng.random() > (0.45 if classes is None else 0.8):
            classes = None
        elif classes is None:
            classes = provider.synthetic_classes(site)
        if not natural:
            self._change_ground(rng, site, classes)
        ground *= by_band(log_uniform(rng, 0.75, 1.5) * np.exp(rng.normal(0, 0.1, len(microns))))
        if not natural and rng.random() < (0.45 if count <= FEW_DATES else 0.08):
            changes.add_other_sensors(rng, ground, microns)
        if rng.random() < 0.3:
            ground += by_band(rng.uniform(0, 0.06) * (microns / 0.55) ** -rng.uniform(0, 3.5))
        has_masks = classes is not None or rng.random() < 0.7
        image = self._under_clouds(rng, site, classes, has_masks, 0.6 if natural else 1)
        if natural and not has_masks:
            masks[~site.clear] &= (image[~site.clear] <= 0.07).all(1)
        if classes is None:
            classes = np.zeros(masks.shape, np.uint8)
        else:
            provider.misclassify(rng, site, classes, image)
        if not natural:
            provider.leave_specks(rng, masks)
        cells = Cells(image, ~masks, classes, site.days, site.bands, True)
        sample = _as_delivered(rng, cells, ground, site.clear)
        sample.contamination[~site.clear], sample.contamination[site.overcast] = np.nan, OVERCAST
        return sample

    def _under_clouds(
        self,
        rng: Generator,
        site: Site,
        classes: np.ndarray | None,
        has_masks: bool,
        weather: float,
    ) -> np.ndarray:
        """Adds to the site's masks and to the classes what the provider would."""
        ground, masks, microns = site.values, site.masks, site.microns
        image, cloudiness = ground.copy(), weather * rng.uniform(0.15, 0.8)
        for date in np.flatnonzero(site.clear):
            if rng.random() >= cloudiness:
                if rng.random() < 0.3:
                    masks[date] |= needless_mask(rng, ground.shape[-1])
                continue
            snow = np.zeros_like(masks[date])
            if rng.random() < (0.35 if len(ground) == 1 else 0.13):
                image[date], mask = crisp_sky(rng, ground[date], microns)
            elif rng.random() < 0.5:
                image[date], mask, snow = lifted_sky(rng, ground[date], microns, self.skies)
            else:
                image[date], mask = synthetic_sky(rng, ground[date], microns)
            if rng.random() < 0.22:
                mask = ndimage.binary_dilation(mask, iterations=int(rng.integers(1, 4))) & ~snow
            masks[date] |= mask & (has_masks and rng.random() < 0.85)
            if classes is not None:
                hidden = (image[date] - ground[date])[0] > rng.uniform(0.05, 0.3)
                classes[date][hidden & (rng.random() < 0.7)] = 0
                classes[date][snow] = SNOW
        return image

    def _change_ground(self, rng: Generator, site: Site, classes: np.ndarray | None) -> None:
        ground, microns, lasting = site.values, site.microns, len(site.days) > 2
        if rng.random() < 0.4:
            changes.add_surf(rng, ground, microns)
        if classes is None or np.mean(classes > 0) < 0.01:
            if rng.random() < 0.28:
                changes.add_fields(rng, ground, microns)
            if rng.random() < 0.18 * (len(ground) > 1):
                changes.add_real_change(rng, ground, self._other_ground(rng, site))
            if rng.random() < 0.1 * (len(ground) > 1):
                changes.add_clearings(rng, ground, microns)
        if rng.random() < 0.25:
            changes.add_seasons(rng, ground, microns)
        if rng.random() < 0.06 * lasting:
            roofs = changes.add_roofs(rng, ground, microns)
            provider.mask_bright_ground(rng, site.masks, roofs)
        if len(ground) > 1 and rng.random() < (0.1 if len(ground) <= FEW_DATES else 0.03):
            changes.add_snowfall(rng, ground, microns, classes)
        while rng.random() < (0.3 if classes is None else 0.48):
            changes.add_event(rng, ground, microns, classes)

    def _other_ground(self, rng: Generator, site: Site) -> np.ndarray:
        """As many dates of another place and season, mostly of the same site."""
        count, bands, side, _ = site.values.shape
        own = [each for each in self.sites if each.name == site.name]
        if not own or rng.random() < 0.3:
            return self._still_image(rng, count, side).values[:, :bands]
        other = _cut(rng, own[0], count, side, False)
        dates = np.arange(count).clip(max=len(other.days) - 1)
        return np.where(other.masks[dates, None], site.values, other.values[dates])

    def _piece(self, rng: Generator, count: int, side: int, natural: bool) -> Site:
        """Only a `natural` piece has its cloudy dates."""
        if not natural and rng.random() < (0.4 if count == 1 else 0.13):
            return self._still_image(rng, count, side)
        usable = [np.count_nonzero(site.clear | natural) for site in self.sites]
        chances = [SHARES[s.name] * min(n / count, 1) ** 2 for s, n in zip(self.sites, usable)]
        site = self.sites[rng.choice(len(chances), p=np.divide(chances, sum(chances)))]
        return _cut(rng, site, count, side, natural)

    def _still_image(self, rng: Generator, count: int, side: int) -> Site:
        (image,) = cropped(rng, side, [1, 2], self.images[rng.integers(len(self.images))])
        values = image * np.exp(rng.normal(0, 0.025, (count, len(image), 1, 1))).astype(np.float32)
        values += rng.uniform(0, 0.25, (count, 1, 1, 1)) * (np.roll(values, 1, 3) - values)
        values *= 1 + rng.uniform(0.01, 0.04) * rng.standard_normal((count, 1, side, side))
        if 1 < count <= FEW_DATES:
            changes.add_other_year(rng, values, np.array(list(MICRONS.values())))
        changes.add_seasons(rng, values, np.array(list(MICRONS.values())))
        days, clear = np.cumsum(rng.choice([5.0, 5, 10, 20], count)), np.ones(count, bool)
        return Site("", values, np.zeros(values[:, 0].shape, bool), days, [*MICRONS], clear, ~clear)


def _cut(rng: Generator, site: Site, count: int, side: int, natural: bool) -> Site:
    """Some dates of a square of a site, forwards or backwards in time."""
    dates = np.flatnonzero(site.clear | natural)
    count = min(count, len(dates))
    span = min(len(dates), int(count * log_uniform(rng, 1, 3)))
    if count <= FEW_DATES and rng.random() < 0.6:
        span = len(dates)
    dates = dates[np.sort(rng.choice(span, count, False)) + rng.integers(len(dates) - span + 1)]
    days = (site.days[dates] - site.days[dates[0]]) * log_uniform(rng, 0.35, 1.4)
    if rng.random() < 0.2 * (count <= FEW_DATES):
        days = UNDATED_STEP * np.arange(count, dtype=float)
    if rng.random() < 0.5:
        dates, days = dates[::-1], -days[::-1]
    kinds = () if site.classes is None else (site.classes[dates] == kind for kind in (SNOW, WATER))
    values, masks, *named = cropped(
        rng, side, [1, 2, 2, 2, 3], site.values[dates], site.masks[dates], *kinds
    )
    clear, overcast = site.clear[dates], site.overcast[dates]
    # Masked values are often zeros, so on clear dates a cell that holds any is left out.
    masks = masks > np.where(clear, 0, 0.7)[:, None, None]
    classes = np.select([a > 0 for a in named], [SNOW, WATER]).astype(np.uint8) if named else None
    return Site(site.name, values, masks, days, site.bands, clear, overcast, classes)


def _as_delivered(rng: Generator, cells: Cells, ground: np.ndarray, clear: np.ndarray) -> Sample:
    """As NDVI or as some of the bands, with or without names and units."""
    image, roles, chance = cells.values, list(cells.roles), rng.random()
    size = contamination(image - ground, ground)
    change, earlier, later = np.zeros_like(size), ground[clear][:-1], ground[clear][1:]
    change[np.flatnonzero(clear)[1:]] = contamination(later - earlier, np.minimum(earlier, later))
    if chance < 0.15:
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
        size = contamination(image - ground, ground)
    added, chance = image - ground, rng.random()
    if chance < 0.35 and rng.random() < 0.4:
        image = image + np.float32(rng.uniform(0, 0.25) * (roles != ["ndvi"]))
    if chance < 0.27:
        if len(roles) > 3 and rng.random() < 0.2:
            image, added = _with_thermal_band(rng, image, added)
        roles = ["lone" if len(roles) == 1 else "other"] * image.shape[1]
    cells = replace(cells, values=image.astype(np.float32), roles=roles, physical=chance >= 0.35)
    return Sample(cells, added, size, clear, change)


def _with_thermal_band(
    rng: Generator, image: np.ndarray, added: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Stacks of unnamed bands often hold one."""
    chill = -0.25 * np.abs(added[:, :1])
    weather = rng.normal(0, 0.08, (len(image), 1, 1, 1))
    thermal = rng.uniform(0.3, 3) + weather + chill + 0.4 * (image - added)[:, 2:3]
    return np.concatenate([image, thermal], 1), np.concatenate([added, chill], 1)
