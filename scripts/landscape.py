"""A generated season of images: fields, a lake, soft clouds, shadows, and masks that miss some."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from scipy import ndimage

# Blue, green, red and near infrared, as reflectance times 10000.
SOIL, LEAF = np.array([850, 1150, 1450, 2200]), np.array([280, 680, 330, 4300])
WATER, CLOUD = np.array([420, 520, 330, 180]), np.array([5200, 5100, 5150, 5600])
FIRST_DATE = date(2023, 4, 2)
# A mask marks cloud that is at least this opaque, and shadow that is at least this deep.
MASKED_OPACITY, MASKED_SHADE = 0.3, 0.3


@dataclass(frozen=True)
class Season:
    """`truth` and `image` are uint16 (rows, columns, 4, dates); the others lack the bands."""

    dates: list[date]
    truth: np.ndarray
    image: np.ndarray
    masks: np.ndarray
    opacity: np.ndarray

    @property
    def gaps(self) -> np.ndarray:
        return np.broadcast_to(self.masks[:, :, None], self.image.shape)


def smooth_noise(shape: tuple[int, ...], sigma: float, rng: np.random.Generator) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal(shape), sigma)
    return field / field.std()


def _noise(rng: np.random.Generator, shape: tuple[int, int], *sigmas: float) -> np.ndarray:
    plane = sum(
        sigma**1.8 * ndimage.gaussian_filter(rng.standard_normal(shape), sigma) for sigma in sigmas
    )
    return (plane - np.mean(plane)) / np.std(plane)


def clear_ground(side: int, days: np.ndarray, seed: int = 0, wander: float = 0.01) -> np.ndarray:
    """Each field greens and ripens at its own time: (side, side, 4, days). The brightness of a
    date is off by about the share `wander`."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((side, side))
    strip, along = (0.94 * x + 0.34 * y) // 17, 0.94 * y - 0.34 * x
    field = (strip * 31 + (along + 13 * strip**2) // (15 + strip % 3 * 8)).astype(int) % 997
    peak = rng.choice([25, 55, 85, 120], 997) + rng.normal(0, 6, 997)
    vigour = rng.uniform(0.55, 0.85, 997)[field] + 0.05 * _noise(rng, (side, side), 0.8, 2)
    soil = (
        SOIL * (rng.uniform(0.8, 1.3, 997)[field] + 0.04 * _noise(rng, (side, side), 1))[..., None]
    )
    shore = np.hypot(y / side - 0.68, (x / side - 0.3) / 1.4) + 0.02 * _noise(rng, (side, side), 6)
    lake = ndimage.gaussian_filter((shore < 0.13) * 1.0, 0.6)[..., None]
    images = []
    for day in days:
        green = (0.1 + vigour * np.exp(-(((day - peak[field]) / 42) ** 2)))[..., None]
        land = (soil * (1 - green) + LEAF * green) * rng.normal(1, wander)
        images.append(land + lake * (WATER - land) + rng.normal(0, 12, land.shape))
    return np.stack(images, 3).round().clip(1).astype(np.uint16)


def cloudy_season(
    side: int, covers: list[float], seed: int = 0, step: int = 5, wander: float = 0.01
) -> Season:
    """`covers` is each date's share of cloud. The mask of a negative one is left empty."""
    rng, days = np.random.default_rng((seed, 1)), step * np.arange(len(covers))
    truth = clear_ground(side, days, seed, wander)
    image, opacities, masks = truth.copy(), [], []
    for place, cover in enumerate(covers):
        depth = _noise(rng, (side, side), 2, 5, side / 10)
        opacity = np.clip(0.3 + 1.1 * (depth - np.quantile(depth, 1 - abs(cover))), 0, 1) ** 1.3
        opacity = np.maximum(opacity, 0.9 * (abs(cover) == 1)) * (cover != 0)
        shade = 0.6 * ndimage.shift(ndimage.gaussian_filter(opacity, 1), (-9, -6), mode="nearest")
        ground = truth[..., place] * (1 - shade[..., None])
        top = CLOUD * (1 + 0.1 * depth[..., None])
        image[..., place] = np.round(ground + opacity[..., None] * (top - ground))
        masks.append(((opacity > MASKED_OPACITY) | (shade > MASKED_SHADE)) & (cover > 0))
        opacities.append(opacity)
    dates = [FIRST_DATE + timedelta(int(day)) for day in days]
    return Season(dates, truth, image, np.stack(masks, 2), np.stack(opacities, 2))
