"""Puts clouds, haze and shadows on a clear image, with a mask as poor as a provider's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from nlfctn_qgis.core.planes import blur, enlarged

from .lifting import LENDING_SHARES, Sky, contamination
from .noise import by_band, cropped, field, log_uniform


def _softened(rng: Generator, plane: np.ndarray, most: int) -> np.ndarray:
    return blur(plane, 0.3 * int(rng.integers(1, most + 1)))


def _weather(rng: Generator, side: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The optical depth of cloud and of shadow, and how much bluer than white the cloud is."""
    kind = rng.choice(["cumulus", "haze", "overcast", "shadow"], p=[0.42, 0.25, 0.15, 0.18])
    depth, shade = np.zeros((2, side, side), np.float32)
    if kind == "cumulus":
        level, sharpness = rng.uniform(-0.8, 2), log_uniform(rng, 0.3, 10)
        depth = np.maximum(field(rng, side) - level, 0) * sharpness
        if rng.random() < 0.6:
            depth += log_uniform(rng, 0.02, 0.25) * blur(depth > 0, int(rng.integers(1, 8)))
        if rng.random() < 0.8:
            shade = np.maximum(field(rng, side) - level - rng.uniform(0, 0.5), 0) * sharpness * 2
    elif kind == "haze":
        sheet = rng.uniform(-0.3, 1.5) + rng.uniform(0.1, 1) * field(rng, side, rng.random() < 0.6)
        depth = log_uniform(rng, 0.02, 0.6) * np.maximum(sheet, 0)
        if rng.random() < 0.6:
            sheet = rng.uniform(0, 1.5) + 0.6 * field(rng, side, True)
            shade = log_uniform(rng, 0.03, 0.7) * np.maximum(sheet, 0)
    elif kind == "overcast":
        depth = log_uniform(rng, 0.4, 8) * np.exp(field(rng, side) * rng.uniform(0.1, 0.9))
        shade += log_uniform(rng, 0.3, 3)
    else:
        shade = np.maximum(field(rng, side, rng.random() < 0.5) - rng.uniform(-1.8, 1.5), 0)
        shade = np.minimum(shade * log_uniform(rng, 0.4, 8), log_uniform(rng, 0.5, 6))
    blueness = rng.uniform(0, 1.2 if kind == "haze" else 0.3)
    return _softened(rng, depth, rng.choice([1, 4])), _softened(rng, shade, 5), blueness


def synthetic_sky(
    rng: Generator, ground: np.ndarray, microns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    side = ground.shape[-1]
    depth, shade, blueness = _weather(rng, side)
    opacity = 1 - np.exp(-depth * by_band((microns / 0.55) ** -blueness))
    ice = rng.uniform(0.35, 1) * np.where(microns > 2, rng.uniform(0.6, 1), 1)
    colour = np.where(microns > 1, ice, 1 + rng.uniform(-0.15, 0.35) * (microns - 0.55))
    cloud = by_band(colour * rng.uniform(0.25, 1)) * np.exp(field(rng, side) * rng.uniform(0, 0.3))
    direct = rng.uniform(0.55, 0.92) * np.minimum(microns / 0.85, 1.1) ** rng.uniform(0, 1.8)
    lit = ground * (1 - (1 - np.exp(-shade)) * by_band(direct.clip(0, 0.95)))
    image = lit + opacity * (cloud - lit)
    if rng.random() < 0.3:
        # Providers correct for the haze that they see, and scatter does not hide the ground as much.
        image += (opacity * (1 - opacity)) * (ground - ground.mean((1, 2), keepdims=True))
    speckle = rng.uniform(0, 0.4) * rng.standard_normal((side, side))
    mask = depth * np.exp(0.3 * field(rng, side, True) + speckle) > log_uniform(rng, 0.08, 2)
    if rng.random() < 0.25:
        # A good mask of crisp cloud still misses a rim, one cell wide.
        mask = ndimage.binary_erosion(depth > 0.1, border_value=1)
    if rng.random() < 0.6:
        mask |= shade * np.exp(0.6 * field(rng, side)) > log_uniform(rng, 0.5, 4)
    if rng.random() < 0.55:
        image += _faint_haze(rng, ground, microns, _is_cloudy(image - ground, ground, mask))
    return image, mask


def crisp_sky(
    rng: Generator, ground: np.ndarray, microns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Thick, even cloud with a hard edge, as coarse or saturated pixels show it, or with a
    narrow rim that its mask misses."""
    side = ground.shape[-1]
    core = field(rng, side, rng.random() < 0.5) > rng.uniform(0.2, 1.8)
    if rng.random() < 0.4:
        block = int(rng.integers(2, 10))
        core = enlarged(core[::block, ::block], block, core.shape)
    opacity = core * np.float32(rng.uniform(0.7, 1) if rng.random() < 0.6 else 1)
    masked = rng.random() < 0.4
    if masked and core.any():
        beyond = ndimage.distance_transform_edt(~core) / rng.uniform(1.1, 5)
        opacity = opacity.max() * (1 - beyond).clip(0).astype(np.float32)
    colour = np.where(
        microns > 1, rng.uniform(0.6, 1), 1 + rng.uniform(-0.1, 0.2) * (microns - 0.55)
    )
    cloud = by_band(colour * rng.uniform(0.35, 1.1)) * np.exp(
        field(rng, side) * rng.uniform(0, 0.1)
    )
    return ground + opacity * (cloud - ground), core & masked


def _is_cloudy(added: np.ndarray, ground: np.ndarray, mask: np.ndarray) -> bool:
    """An even veil can be told from a change of season only by the clouds that come with it."""
    return bool(np.mean(mask | (contamination(added, ground) > 2)) > 0.03)


def _faint_haze(
    rng: Generator, ground: np.ndarray, microns: np.ndarray, cloudy: bool
) -> np.ndarray:
    """Between clouds, light comes off their sides and the provider misjudges the aerosol."""
    side, unevenness = ground.shape[-1], log_uniform(rng, 0.1, 1)
    veil, light = (
        rng.normal(mean, 1) + unevenness * field(rng, side, rng.random() < 0.6)
        for mean in (0.8, 0.1)
    )
    added = 0.008 * veil * by_band((microns / 0.55) ** -rng.uniform(0, 1.5)) + 0.05 * light * ground
    size = log_uniform(rng, 0.25, 1.8) if cloudy else rng.uniform(0.15, 0.7)
    return added * (size / (contamination(added, ground).mean() + 1e-3))


def lifted_sky(
    rng: Generator, ground: np.ndarray, microns: np.ndarray, skies: Sequence[Sequence[Sky]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image, the mask, and the cloud that the provider called snow."""
    site = skies[rng.choice(len(skies), p=LENDING_SHARES)]
    sky = site[rng.integers(len(site))]
    *planes, mask, snow = cropped(
        rng, ground.shape[-1], [1, 2, 2, 2], sky.ground, sky.cloud, sky.faint, sky.mask, sky.snow
    )
    nearest = np.abs(np.log(microns[:, None] / sky.microns)).argmin(1)
    beyond = by_band(np.minimum(sky.microns[nearest] / microns, 1) ** rng.uniform(0, 0.9))
    under, cloud, faint = (each[nearest] * beyond for each in planes)
    if rng.random() < 0.3:
        cloud *= rng.uniform(0.3, 1)
    if rng.random() < 0.6:
        # Shadow dims this ground and cloud hides it, as they did their own.
        dimmed = np.minimum(cloud, 0) / np.maximum(under, 0.02)
        hidden = (np.maximum(cloud, 0) / np.maximum(0.6 - under, 0.2)).clip(0, 1)
        cloud = np.maximum(cloud, 0) + dimmed.clip(-0.9) * ground + hidden * (under - ground)
    chance = rng.random()
    if chance < 0.4:
        cloud += faint * min(
            1.5, rng.uniform(0.3, 1.4) / (contamination(faint, ground).mean() + 1e-3)
        )
    elif chance < 0.6:
        cloud += _faint_haze(rng, ground, microns, _is_cloudy(cloud, ground, mask > 0.9))
    if not mask.any() and rng.random() < 0.7:
        mask = cloud[0] * np.exp(0.3 * field(rng, len(mask))) > log_uniform(rng, 0.04, 0.3)
    return np.maximum(ground + cloud, 0.1 * ground), mask > 0.9, snow > 0


def needless_mask(rng: Generator, side: int) -> np.ndarray:
    """Stripes, or the shape of a cloud over clear ground."""
    if rng.random() < 0.25:
        y, x = np.indices((side, side))
        phase = y + rng.uniform(-0.3, 0.3) * x + rng.uniform(0, 16)
        return np.rot90(phase % rng.uniform(12, 18) < rng.uniform(1, 6), rng.integers(2))
    mask = field(rng, side, rng.random() < 0.3) > rng.uniform(-1, 2)
    return ndimage.binary_dilation(mask) if rng.random() < 0.5 else mask
