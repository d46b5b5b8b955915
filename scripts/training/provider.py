"""The provider's classes, and its mistakes in them and in its masks.

Arrays are (dates, rows, columns), and are changed in place.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from nlfctn_qgis.core.scene import SNOW, WATER

from .noise import field, log_uniform
from .sites import Site


def synthetic_classes(site: Site) -> np.ndarray:
    """Roughly as Fmask and SCL tell water and snow."""
    red, infrared = (site.values[:, site.bands.index(name)] for name in ("red", "nir"))
    classes = np.where((infrared < 0.06) & (infrared < 1.2 * red), WATER, 0).astype(np.uint8)
    if "swir16" in site.bands:
        snow = (red > 2.3 * site.values[:, site.bands.index("swir16")]) & (infrared > 0.15)
        classes[snow & site.clear[:, None, None]] = SNOW
    return classes


def _patches(rng: Generator, side: int) -> np.ndarray:
    """From a few specks to nearly everything."""
    speckle = log_uniform(rng, 0.03, 1) * rng.standard_normal((side, side))
    return field(rng, side, rng.random() < 0.4) + speckle > rng.uniform(-2, 1.8)


def misclassify(rng: Generator, site: Site, classes: np.ndarray, image: np.ndarray) -> None:
    """Cloud hides a class. Cloud tops pass for snow and shadows for water, and are then not
    masked; and real snow passes for cloud. `site` holds the ground that `image` shows."""
    side, infrared = classes.shape[-1], site.bands.index("nir")
    for date, (plane, mask, seen) in enumerate(zip(classes, site.masks, image)):
        added = (seen - site.values[date]).mean(0)
        plane[(added > rng.uniform(0.02, 0.1)) & (plane == WATER)] = 0
        snow = (plane == SNOW) & (added < 0.05) & site.clear[date]
        if snow.any() and rng.random() < 0.2:
            mask |= snow & ~_patches(rng, side)
        if rng.random() < 0.3:
            tops = (added > rng.uniform(0.12, 0.3)) | (site.overcast[date] & (seen[0] > 0.3))
            # The rest of a cloud that thick is found, and so is its rim.
            mask |= ndimage.binary_dilation(tops, iterations=int(rng.integers(1, 4)))
            tops = ndimage.binary_erosion(tops, border_value=1) & _patches(rng, side)
            plane[tops], mask[tops] = SNOW, False
        if rng.random() < 0.25 and mask.mean() > 0.02:
            # Only the dark heart of a shadow passes for water, and its cloud is seldom far.
            shadows = (added < -0.03) & (seen[infrared] < rng.uniform(0.06, 0.16))
            shadows = ndimage.binary_erosion(shadows, border_value=1) & _patches(rng, side)
            plane[shadows], mask[shadows] = WATER, False


def mask_bright_ground(rng: Generator, masks: np.ndarray, roofs: np.ndarray) -> None:
    """On most dates, or on none."""
    share = rng.choice([0, 0.5, 0.85])
    masks[rng.random(len(masks)) < share] |= roofs


def leave_specks(rng: Generator, masks: np.ndarray) -> None:
    """Now and then single cells of a masked cloud are left out of the mask."""
    for mask in masks:
        if rng.random() < 0.06:
            mask &= rng.random(mask.shape) > log_uniform(rng, 0.002, 0.15)
