"""Synthetic things that happen on the ground, and must not be taken for cloud.

Each function changes `ground`, (dates, bands, rows, columns), in place.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from nlfctn_qgis.core.scene import SNOW, WATER

from .noise import by_band, field, log_uniform
from .sites import MICRONS

# Reflectance in the six bands of MICRONS.
COVERS = np.array(
    [
        (0.022, 0.045, 0.022, 0.48, 0.17, 0.07),  # Dense crop.
        (0.045, 0.085, 0.06, 0.36, 0.22, 0.12),  # Grass.
        (0.05, 0.14, 0.12, 0.45, 0.17, 0.08),  # Rape in flower.
        (0.10, 0.15, 0.21, 0.33, 0.39, 0.27),  # Stubble.
        (0.16, 0.23, 0.31, 0.39, 0.48, 0.42),  # Dry soil.
        (0.04, 0.055, 0.075, 0.13, 0.20, 0.17),  # Wet soil.
        (0.06, 0.09, 0.11, 0.25, 0.29, 0.19),  # Sparse crop.
    ]
)
CLEAR_WATER, MUDDY_WATER = (0.03, 0.035, 0.02, 0.012, 0.006, 0.004), (0.09, 0.14, 0.18, 0.11, 0.02, 0.012)  # fmt: skip
FIELD_COUNT = 211


def _spectrum(six: object, microns: np.ndarray) -> np.ndarray:
    return by_band(np.interp(microns, list(MICRONS.values()), np.asarray(six)))


def _relief(image: np.ndarray) -> np.ndarray:
    """The image's brightness, about 1."""
    return (image.mean(0) / (image.mean() + 1e-4)).clip(0.35, 2)


def _parcels(rng: Generator, side: int) -> np.ndarray:
    """The number of each half cell's field: strips cut into lengths, and some circles."""
    y, x = np.indices((2 * side, 2 * side)) / 2
    angle = rng.uniform(0, np.pi)
    along, across = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    along += rng.uniform(0, 1.5) * field(rng, side, True).repeat(2, 0).repeat(2, 1)
    strip = np.floor(across / log_uniform(rng, 3, 30)).astype(int) % 50
    length = log_uniform(rng, 2, 22) * rng.uniform(0.6, 1.6, 50)[strip]
    parcels = (np.floor(along / length + rng.random(50)[strip]).astype(int) + 37 * strip) % 200
    for number in range(rng.choice([0, 0, 0, 2, 5])):
        centre = rng.uniform(0, side, 2)
        parcels[np.hypot(y - centre[0], x - centre[1]) < rng.uniform(3, 13)] = 200 + number
    return parcels


def _halved(planes: np.ndarray) -> np.ndarray:
    return np.mean([planes[..., i::2, j::2] for i in (0, 1) for j in (0, 1)], 0)


def add_fields(rng: Generator, ground: np.ndarray, microns: np.ndarray) -> None:
    """Fields that are sown, ripen and are harvested, each in its own time."""
    parcels = _parcels(rng, ground.shape[-1])
    covers = np.array([_spectrum(each, microns)[:, 0, 0] for each in COVERS])
    chances = rng.dirichlet(np.ones(len(covers)))

    def drawn() -> np.ndarray:
        chosen = covers[rng.choice(len(covers), FIELD_COUNT, p=chances)]
        return chosen * np.exp(0.18 * rng.standard_normal((FIELD_COUNT, 1)))

    farmed = (rng.random(FIELD_COUNT) < rng.uniform(0.15, 1.1)).astype(np.float32)
    share, state, goal = _halved(farmed[parcels]), drawn(), drawn()
    haste, relief = log_uniform(rng, 0.03, 0.45), rng.uniform(0.1, 0.7)
    patchiness = field(rng, len(share)) * _spectrum((1, 0.6, 1.2, -0.6, 0.6, 1), microns)
    patchiness *= rng.uniform(0, 0.1)
    for image in ground:
        turning = rng.random((FIELD_COUNT, 1)) < haste
        goal = np.where(turning, drawn(), goal)
        sudden = turning & (rng.random((FIELD_COUNT, 1)) < 0.5)
        state += (goal - state) * np.where(sudden, 1, rng.uniform(0.03, 0.35))
        crops = _halved((state * farmed[:, None]).T.astype(np.float32)[:, parcels])
        crops *= _relief(image) ** relief * np.exp(patchiness + 0.04 * rng.standard_normal())
        image[...] = image * (1 - share) + crops


def add_seasons(rng: Generator, ground: np.ndarray, microns: np.ndarray) -> None:
    """The ground greens, dries and gets wet, by amounts that follow its own pattern."""
    for direction in ((-0.5, -0.2, -0.8, 0.5, -0.3, -0.6), (1, 1, 1, 0.7, 0.8, 0.9)):
        pattern = (1 + rng.uniform(0, 0.7) * _pattern(rng, ground[0], 0.3)).clip(-1, 3)
        steps = rng.normal(rng.normal(0, 0.6), 1, len(ground)) * log_uniform(rng, 0.015, 0.12)
        steps[-1] *= rng.choice([1, 1, 3])
        path = (np.cumsum(steps) - np.cumsum(steps).mean()).clip(-0.4, 0.4).astype(np.float32)
        ground *= np.exp(path[:, None, None, None] * _spectrum(direction, microns) * pattern)


def add_other_year(rng: Generator, ground: np.ndarray, microns: np.ndarray) -> None:
    """Each date is of another season, so each kind of ground has another colour."""
    for image in ground:
        for direction in ((-0.5, -0.2, -0.8, 0.5, -0.3, -0.6), (1, 1, 1, 0.7, 0.8, 0.9)):
            pattern = rng.normal(0, 0.6) + _pattern(rng, image, 0.15).clip(-2, 2)
            image *= np.exp(rng.normal(0, 0.16) * _spectrum(direction, microns) * pattern)


def add_other_sensors(rng: Generator, ground: np.ndarray, microns: np.ndarray) -> None:
    """Some dates have another sensor's gains, or another correction for the air."""
    for image in ground:
        if rng.random() < 0.5:
            gains = rng.normal(0, 0.12) + rng.normal(0, 0.07, len(microns))
            image *= by_band(np.exp(gains))
            image += by_band(rng.normal(0, 0.006) * (microns / 0.55) ** -2)


def add_snowfall(
    rng: Generator, ground: np.ndarray, microns: np.ndarray, classes: np.ndarray | None
) -> None:
    """Snow covers the open ground of one date, while forest, roads and water stay dark."""
    date = int(rng.integers(len(ground)))
    image = ground[date]
    brightness = image[:3].mean(0)
    openness = (brightness - np.quantile(brightness, rng.uniform(0, 0.5))) / (
        brightness.std() + 1e-4
    )
    snow_line = rng.uniform(-0.5, 3) + field(rng, image.shape[-1])
    cover = (openness * log_uniform(rng, 0.5, 3) + 0.15).clip(0, 1) * snow_line.clip(0, 1)
    dark = rng.uniform(0.03, 0.16)
    snow = _spectrum((1, 0.99, 0.98, rng.uniform(0.75, 1), dark, 0.9 * dark), microns)
    snow = snow * rng.uniform(0.4, 1) * _relief(image) ** rng.uniform(0, 0.4)
    image += (cover * (snow - image)).astype(np.float32)
    if classes is not None:
        classes[date][cover > rng.uniform(0.2, 0.6)] = SNOW


def _pattern(rng: Generator, image: np.ndarray, freedom: float) -> np.ndarray:
    """A field that follows the image's own edges."""
    scores = (image - image.mean((1, 2), keepdims=True)) / (image.std((1, 2), keepdims=True) + 1e-4)
    pattern = np.tensordot(rng.standard_normal(len(image)).astype(np.float32), scores, 1)
    return pattern / (pattern.std() + 1e-6) + freedom * field(rng, image.shape[-1])


def _first_date(rng: Generator, count: int, newest: float) -> int:
    """The newest date by that chance, since no later one confirms its change."""
    return count - 1 if rng.random() < newest else int(rng.integers(count))


def _some_parcels(rng: Generator, side: int, share: float) -> np.ndarray:
    """How far each cell lies in a chosen field or stand. Stands have ragged edges."""
    chosen = _halved((rng.random(FIELD_COUNT) < share).astype(np.float32)[_parcels(rng, side)])
    if rng.random() < 0.3:
        ragged = field(rng, side) + rng.uniform(0, 0.6) * rng.standard_normal((side, side))
        chosen *= (ragged * 3 + rng.uniform(0, 3)).clip(0, 1).astype(np.float32)
    return chosen


def add_real_change(rng: Generator, ground: np.ndarray, other: np.ndarray) -> None:
    """From some date on, parcels show `other` real ground, as after a harvest or a clear-cut."""
    first = _first_date(rng, len(ground), 0.55)
    cover = _some_parcels(rng, ground.shape[-1], log_uniform(rng, 0.03, 0.6))
    cover *= np.float32(min(1, rng.uniform(0.4, 1.6)))
    # Snow does not lie on single parcels.
    snowless = other[first:, :1] < 0.2
    ground[first:] += cover * snowless * (other[first:] - ground[first:])


def add_clearings(rng: Generator, ground: np.ndarray, microns: np.ndarray) -> None:
    """Felled or mown parcels: brighter in all but the near infrared, as under haze, but rough."""
    side, first = ground.shape[-1], _first_date(rng, len(ground), 0.55)
    cover = _some_parcels(rng, side, log_uniform(rng, 0.02, 0.35)) * rng.uniform(0.35, 1)
    bare = _spectrum(COVERS[rng.choice([3, 5, 6, 6])], microns) * np.float32(rng.uniform(0.6, 1.3))
    rough = rng.uniform(0.03, 0.2) * rng.standard_normal((side, side)) + 0.12 * field(rng, side)
    for image in ground[first:]:
        image += cover * (bare * np.exp(rough + rng.normal(0, 0.05)) - image)


def add_roofs(rng: Generator, ground: np.ndarray, microns: np.ndarray) -> np.ndarray:
    """Roofs, quarries and salt pans, as bright as cloud on every date. Returns where they lie."""
    side = ground.shape[-1]
    cover = _some_parcels(rng, side, log_uniform(rng, 0.01, 0.1))
    colour = by_band(rng.uniform(0.25, 0.7) * (microns / 0.55) ** rng.uniform(-0.2, 0.2))
    roof = colour * np.exp(rng.uniform(0, 0.15) * rng.standard_normal((side, side)))
    for image in ground:
        image += cover * (roof * np.exp(rng.normal(0, 0.05)) - image)
    return cover > 0.3


def add_event(
    rng: Generator, ground: np.ndarray, microns: np.ndarray, classes: np.ndarray | None
) -> None:
    """Snow, a flood, a fire or a building site, for one date or more. `classes`, if there are
    any, is what the provider would call each cell."""
    first, side = _first_date(rng, len(ground), 0.2), ground.shape[-1]
    dates = range(first, min(first + rng.choice([1, 1, 2, 3, 6, 99]), len(ground)))
    kind = rng.choice(["snow", "flood", "fire", "works"], p=[0.38, 0.36, 0.14, 0.12])
    named = classes is not None and kind in ("snow", "flood")
    pattern = _pattern(rng, ground[first], rng.uniform(0, 0.7))
    # Only the provider's word can tell a shapeless white patch from a cloud.
    shapeless = named and rng.random() < 0.5
    if shapeless or (kind == "fire" and rng.random() < 0.5):
        pattern = field(rng, side, rng.random() < 0.7)
    if kind == "works":
        pattern = _halved(rng.standard_normal(FIELD_COUNT)[_parcels(rng, side)])
    level = np.quantile(
        pattern, rng.uniform(0.93, 0.995) if kind == "works" else rng.uniform(0.3, 0.97)
    )
    cover = ((pattern - level) * log_uniform(rng, 3, 30)).clip(0, 1)
    mud, steady = rng.random(), shapeless or rng.random() < 0.3
    for date in dates:
        image = ground[date]
        if kind == "snow":
            if not steady:
                cover = ((pattern + rng.uniform(-1, 2)) * log_uniform(rng, 0.3, 3)).clip(0, 1)
            dark = rng.uniform(0.03, 0.16)
            new = _spectrum((1, 0.99, 0.98, rng.uniform(0.75, 1), dark, 0.9 * dark), microns)
            new = (
                new
                * rng.uniform(0.45, 1)
                * _relief(image) ** rng.uniform(0, 0.1 if shapeless else 0.7)
            )
            new += (image - new) * rng.uniform(0, 0.35 if steady else 0.6)
        elif kind == "flood":
            new = _spectrum(
                np.add(np.multiply(CLEAR_WATER, 1 - mud), np.multiply(MUDDY_WATER, mud)), microns
            )
            new = new * np.exp(0.06 * field(rng, side)) + rng.uniform(0, 0.15) * image
        elif kind == "fire":
            burnt = _spectrum((0.04, 0.05, 0.06, 0.1, 0.17, 0.18), microns) * (0.6 + mud)
            new = 0.7 * burnt * _relief(image) ** 0.7 + 0.3 * image
        else:
            new = _spectrum((0.17, 0.23, 0.29, 0.35, 0.44, 0.38), microns) * (0.6 + mud)
            new = new * np.exp(0.15 * rng.standard_normal((side, side)))
        image += (cover * (new - image)).astype(np.float32)
        if named and classes is not None:
            classes[date][cover > rng.uniform(0.2, 0.6)] = SNOW if kind == "snow" else WATER


def add_surf(rng: Generator, ground: np.ndarray, microns: np.ndarray) -> None:
    """Foam and stirred-up sand along the shores, far more on some dates than on others."""
    water = np.median(ground[:, np.searchsorted(microns, 0.8)], 0) < 0.06
    if not 0.05 < water.mean() < 0.97:
        return
    offshore = ndimage.distance_transform_edt(water)
    for image in ground:
        if rng.random() < 0.35:
            near = np.exp(-offshore / log_uniform(rng, 1, 6)) * water
            churn = 0.5 * field(rng, len(water)) + 0.35 * rng.standard_normal(water.shape)
            foam = (near * np.exp(churn) * rng.uniform(0.3, 1.5) - 0.1).clip(0, 1)
            image += (
                foam * _spectrum((1, 1, 0.97, 0.8, 0.25, 0.15), microns) * rng.uniform(0.15, 0.6)
            )
            plume = np.sqrt(near) * np.exp(0.4 * field(rng, len(water))) * rng.uniform(0, 0.35)
            image += plume * _spectrum(MUDDY_WATER, microns)
