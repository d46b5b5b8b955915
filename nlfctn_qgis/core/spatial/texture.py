"""Synthetic fine detail for a fill that is smoother than the ground, borrowed from similar ground.

Patches lie on a grid over the whole scene and choose their donors by position and seed alone, so
any window gives the same result.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..planes import with_overshoot
from ..scene import Fills, Scene, Window
from .survey import Survey

# Detail is an image less its blur of this many pixels.
DETAIL_SIGMA = 4.0
# It is added in two parts, finer and coarser than this, since a fill may lack only one.
FINE_SIGMA = 0.8
# Patches overlap by half.
PATCH, STEP = 16, 8
# Limits on the memory and the reading: donors a date, their values in all, and windows read.
MOST_DONORS, MOST_DONOR_VALUES, DONOR_WINDOWS = 600, 30_000_000, 12
# A donor is known to at least this share. Its holes count against it by this much, in squared
# deviations of colour.
LEAST_KNOWN, UNLIKE_HOLES = 0.5, 3.0
# A patch draws from this many of the most similar donors, and from anywhere within one this wide.
# With fewer or narrower ones, the fill looks like wallpaper.
CHOICES, DONOR = 30, 24
# A patch's colour is taken from this many bands.
DESCRIBING_BANDS = 4
# A donor this many pixels away is as unlike as one whose colour differs by one deviation.
UNLIKE_DISTANCE = 60
# Detail is at most this share of the expected error, so that it raises the error by a quarter.
LARGEST_SHARE = 0.75
# That cap, and counting what the fill has, leave about this much of the detail on real images.
LEFT_OF_DETAIL = 0.88

_RAMP = np.sin(np.pi * (np.arange(PATCH) + 0.5) / PATCH)
# The squares of these weights add up to 1, so overlapping patches keep their variance.
TAPER = np.outer(_RAMP, _RAMP)


@dataclass(frozen=True)
class Donors:
    """Patches of one date: `details` is (patches, bands, rows, columns), `colours` their means, and
    `holes` the share of each that is not known."""

    details: np.ndarray
    colours: np.ndarray
    places: np.ndarray
    holes: np.ndarray


class Texture:
    def __init__(self, scene: Scene, survey: Survey, seed: int) -> None:
        self.scene, self.survey, self.seed = scene, survey, seed
        self.donors: dict[int, Donors | None] = {}
        self.grid = np.arange(len(survey.means)).reshape(survey.shape[2:])

    def add_to(self, fills: dict[int, Fills], window: Window) -> None:
        """Adds detail to the fills of one date's channels in a window."""
        date = next(iter(fills)) % self.grid.shape[1]
        live = self.grid[self.survey.known_counts[self.grid[:, date]] > 0, date]
        describing = live[:: -(-len(live) // DESCRIBING_BANDS) or 1]
        if len(live) and (donors := self._donors(date, live)):
            self._add(fills, np.intersect1d(list(fills), live), describing, live, donors, window)

    def _add(
        self,
        fills: dict[int, Fills],
        asked: np.ndarray,
        describing: np.ndarray,
        live: np.ndarray,
        donors: Donors,
        window: Window,
    ) -> None:
        used = np.union1d(asked, describing)
        image = dict(zip(used.tolist(), self.scene.read(window, used)[0]))
        for channel in fills.keys() & image.keys():
            lacking, each = np.isnan(image[channel]), fills[channel]
            if each.values is not None:
                each.values = np.where(lacking, each.values, np.nan)
                np.copyto(image[channel], each.values, where=lacking)
        gaps = np.any([~np.isnan(e.values) for e in fills.values() if e.values is not None], 0)
        colours = donors.colours[:, np.searchsorted(live, describing)]
        spread, chosen = colours.std(0) + 1e-30, []
        smooth = np.array([_blurred(image[channel], PATCH / 4) for channel in describing])
        for top in range((window.top // STEP - 1) * STEP, window.bottom, STEP):
            for left in range((window.left // STEP - 1) * STEP, window.right, STEP):
                patch = Window(top, left, top + PATCH, left + PATCH)
                part = patch.overlap(window)
                if gaps[part.within(window)].any():
                    colour = smooth[(slice(None), *part.within(window))].mean((1, 2))
                    unlike = (
                        np.square((colours - colour) / spread).mean(1) + UNLIKE_HOLES * donors.holes
                    )
                    unlike += np.log1p(
                        np.square((donors.places - (top, left)) / UNLIKE_DISTANCE).sum(1)
                    )
                    best = np.argsort(unlike, kind="stable")[: min(CHOICES, 1 + len(unlike) // 6)]
                    rng = np.random.default_rng((self.seed, top + PATCH, left + PATCH))
                    down, right = rng.integers(DONOR - PATCH + 1, size=2)
                    turn = rng.choice((1, -1))
                    donor = donors.details[rng.choice(best), :, ::turn, ::turn]
                    chosen.append(
                        (patch, part, donor[:, down : down + PATCH, right : right + PATCH])
                    )
        for channel in fills.keys() & set(asked.tolist()):
            detail, band = np.zeros(window.shape), np.searchsorted(live, channel)
            for patch, part, donor in chosen:
                detail[part.within(window)] += (TAPER * donor[band])[part.within(patch)]
            self._mix_in(fills[channel], image[channel], detail / LEFT_OF_DETAIL, channel)

    def _mix_in(self, fills: Fills, image: np.ndarray, detail: np.ndarray, channel: int) -> None:
        """Only as much as the fill lacks: one that other dates guided has its own."""
        if fills.values is None or fills.errors is None:
            return
        gaps = ~np.isnan(fills.values)
        fine, smooth = image - _blurred(image, FINE_SIGMA), _blurred(image, DETAIL_SIGMA)
        coarse = _blurred(detail, FINE_SIGMA)
        added = np.zeros(image.shape)
        for own, offered in ((fine, detail - coarse), (image - fine - smooth, coarse)):
            has, wants = (
                _blurred(np.where(gaps, np.square(each), np.nan), PATCH / 4)
                for each in (own, offered)
            )
            added += offered * np.sqrt(np.maximum(wants - has, 0) / (wants + 1e-300))
        size = _blurred(np.where(gaps, np.square(added), np.nan), PATCH / 4)
        variance = np.fmin(size, np.square(LARGEST_SHARE * fills.errors))
        values = fills.values + added * np.sqrt(variance / (size + 1e-300))
        low, high = with_overshoot(self.survey.lowest[channel], self.survey.highest[channel])
        fills.values = np.clip(
            values, np.minimum(low, fills.values), np.maximum(high, fills.values)
        )
        fills.errors = np.sqrt(np.square(fills.errors) + variance)

    def _donors(self, date: int, live: np.ndarray) -> Donors | None:
        if date not in self.donors:
            self.donors[date] = self._find_donors(live)
        return self.donors[date]

    def _find_donors(self, live: np.ndarray) -> Donors | None:
        survey, rng = self.survey, np.random.default_rng(self.seed)
        windows = survey.extent.cells(128, 128)
        windows = [w for w in windows if survey.known[live[0]][survey.cells_of(w)].any()]
        windows = [windows[n] for n in rng.permutation(len(windows))[:DONOR_WINDOWS]]
        most = np.clip(
            MOST_DONOR_VALUES // (len(survey.means) * DONOR**2), 2 * CHOICES, MOST_DONORS
        )
        details, colours, places, holes = [], [], [], []
        for window in windows:
            values = self.scene.read(window, live)[0]
            detail = values - np.array([_blurred(plane, DETAIL_SIGMA) for plane in values])
            shares = ndimage.uniform_filter((~np.isnan(values)).mean(0), DONOR, mode="constant")
            inner = shares[DONOR // 2 : 1 - DONOR // 2 : 4, DONOR // 2 : 1 - DONOR // 2 : 4]
            corners = 4 * np.argwhere(inner >= LEAST_KNOWN)
            for top, left in rng.permutation(corners)[: -(-most // len(windows))]:
                part = np.s_[:, top : top + DONOR, left : left + DONOR]
                counts = np.maximum((~np.isnan(values[part])).sum((1, 2)), 1)
                details.append(
                    np.nan_to_num(detail[part]) * (DONOR / np.sqrt(counts))[:, None, None]
                )
                colours.append(np.nansum(values[part], (1, 2)) / counts)
                places.append((window.top + top, window.left + left))
                holes.append(1 - counts.mean() / DONOR**2)
        if not details:
            return None
        return Donors(np.array(details, np.float32), *map(np.array, (colours, places, holes)))


def _blurred(plane: np.ndarray, sigma: float) -> np.ndarray:
    """Around the NaNs."""
    known = ~np.isnan(plane)
    sums, weights = (
        ndimage.gaussian_filter(each, sigma, truncate=2.5)
        for each in (np.where(known, plane, 0), known * 1.0)
    )
    return sums / np.maximum(weights, 1e-12)
