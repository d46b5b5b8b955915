"""Real clouds, lifted off their ground with their haze, their shadows and their provider's mask."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nlfctn_qgis.core.planes import blur, ramp
from nlfctn_qgis.core.scene import SNOW
from nlfctn_qgis.core.screening.evidence import tolerance

from .sites import Site, read_site

# Where the ground changes slowly, so that what a date adds to its neighbours is mostly air. On a
# coast the surf would be lifted too.
STEADY_SITES = ("romania", "rome")
# How often those and the Slovenian series lend their sky.
LENDING_SHARES = (0.55, 0.12, 0.33)
# Between these days of the year no snow lies at a site with classes, so none is lifted as cloud.
SNOWLESS = (100, 315)
# Between these contaminations, a departure goes from being faint haze to being cloud.
FAINT = (0.5, 1.3)


@dataclass(frozen=True)
class Sky:
    """What a date's `cloud` and `faint` haze added to its `ground`: (bands, rows, columns).
    `snow` flags the cloud that the provider called so."""

    ground: np.ndarray
    cloud: np.ndarray
    faint: np.ndarray
    mask: np.ndarray
    snow: np.ndarray
    microns: np.ndarray


def contamination(added: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The root mean square, over the bands, of what was added in tolerances."""
    return np.sqrt(np.square(added / tolerance(ground)).mean(-3))


def _lifted(site: Site, date: int, ground: np.ndarray) -> Sky:
    added, ground = blur(site.values[date] - ground, 0.9), blur(ground, 0.9)
    size, mask = contamination(added, ground), site.masks[date]
    clearest = (size <= np.quantile(size, 0.2)) & ~mask
    level = np.zeros((len(added), 1, 1), np.float32)
    if clearest.mean() > 0.05 and np.median(size[clearest]) < 1.2:
        level[:, 0, 0] = np.median(added[:, clearest], 1)
    # Specks are trees and their shadows, or roofs.
    broad = ndimage.grey_opening(contamination(added - level, ground), 5)
    cloud = (added - level) * ramp(blur(ndimage.grey_dilation(broad, 3), 1.2), *FAINT)
    snow = np.zeros_like(mask) if site.classes is None else site.classes[date] == SNOW
    return Sky(ground, cloud, added - cloud, mask, snow, site.microns)


def _between_clear_dates(site: Site) -> Iterator[Sky]:
    clear = np.flatnonzero(site.clear)
    day = site.days % 365.25
    snowless = (site.classes is None) | ((day > SNOWLESS[0]) & (day < SNOWLESS[1]))
    for date in np.flatnonzero(~site.clear & snowless & (site.values[:, 0] > 0).all((1, 2))):
        apart = np.abs(site.days[clear] - site.days[date])
        weights = ((3 + apart) ** -3.0)[:, None, None, None] * (1.0001 - site.masks[clear, None])
        sky = _lifted(site, date, (site.values[clear] * weights).sum(0) / weights.sum(0))
        size = contamination(sky.cloud, sky.ground)
        # Without a clear date nearby, only thick cloud outweighs the ground's own change.
        near = apart.min() <= 16 or np.median(size) > 6
        if near and np.mean(size > 2) > 0.03:
            yield sky


def _among_cloudy_dates(site: Site) -> Iterator[Sky]:
    """For a few dates that are days apart, none of them clear all over."""
    cloudy = np.array([ndimage.binary_dilation(mask, iterations=2) for mask in site.masks])
    haziness = site.values[:, 0] - 0.15 * site.values[:, -1] + cloudy
    ground = np.take_along_axis(site.values, haziness.argmin(0)[None, None], 0)[0]
    for date in np.flatnonzero(site.masks.mean((1, 2)) > 0.03):
        yield _lifted(site, date, ground)


def lift_skies() -> list[list[Sky]]:
    """A list for each site."""
    found = [list(_between_clear_dates(read_site(name))) for name in STEADY_SITES]
    return [*found, list(_among_cloudy_dates(read_site("slovenia_120m")))]
