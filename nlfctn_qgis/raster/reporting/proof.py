"""The outcome of a test on the user's own raster, in words and as a part of the report."""

from __future__ import annotations

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from ..outcome import SHOWN_MASKED
from .pages import element, figure, table
from .pictures import STRETCH_PERCENTILES, coloured, hillshade, with_marks

OWN, GDAL, SPLINE, REGRESSION = (
    "this fill",
    "GDAL's FillNodata",
    "a spline",
    "a regression on the references",
)
# Errors within this share of each other count as the same.
ALIKE = 0.03
# One band whose usual step is under this share of its spread is shown as a relief, named so or not.
SMOOTH_STEP = 0.05


@dataclass(frozen=True)
class Proof:
    """`errors` has each method's RMSE in stored units, on so many hidden `pixels` of the raster
    that is called `name`. `example` has the truth and each method's image of one window, as (bands,
    rows, columns), and `hidden` flags that window's hidden pixels."""

    name: str
    errors: dict[str, float]
    pixels: int
    example: dict[str, np.ndarray]
    hidden: np.ndarray

    @property
    def own_error(self) -> float:
        return self.errors[OWN]

    @property
    def gdal_error(self) -> float:
        return self.errors[GDAL]

    @property
    def rival(self) -> str:
        return min((name for name in self.errors if name != OWN), key=self.errors.__getitem__)

    @property
    def is_lost(self) -> bool:
        return self.errors[self.rival] < (1 - ALIKE) * self.own_error

    @property
    def verdict(self) -> str:
        own, best = self.own_error, self.errors[self.rival]
        if self.is_lost:
            said = f"{self.rival} wins: it has {1 - best / own:.0%} less error than this fill"
        elif own < (1 - ALIKE) * best:
            said = f"this fill has {1 - own / best:.0%} less error than the best usual method, {self.rival}"
        else:
            said = f"this fill is about as good as the best usual method, {self.rival}"
        return f'On {self.pixels:,} hidden known pixels of "{self.name}", {said}. Its RMSE is {own:.3g}, against {best:.3g}.'


def proof_section(proof: Proof, is_elevation: bool) -> list[str]:
    method = (
        "Known pixels were hidden under moved copies of the gaps, and each method filled them without "
        "seeing them. This fill chose its settings on other pixels. Errors are in stored units. Small gaps "
        "fit between the real ones more easily than large ones, so expect more error deep in a large gap."
    )
    rows = [
        (name[0].upper() + name[1:], f"{error:.4g}")
        for name, error in sorted(proof.errors.items(), key=itemgetter(1))
    ]
    truth = next(iter(proof.example.values()))
    limits = np.nanpercentile(truth, STRETCH_PERCENTILES, (1, 2)).T
    limits[:, 1] += limits[:, 1] == limits[:, 0]
    is_smooth = len(truth) == 1 and np.nanmedian(np.abs(np.diff(truth))) < SMOOTH_STEP * np.nanstd(
        truth
    )
    figures = []
    for name, image in proof.example.items():
        picture = (
            hillshade(image[0], truth[0])
            if is_elevation or is_smooth
            else coloured(list(image), limits)
        )
        outlined = with_marks(picture, proof.hidden * SHOWN_MASKED) if image is truth else picture
        figures.append(figure(outlined, name[0].upper() + name[1:]))
    return [
        element("h2", "Tested on your own raster"),
        element("p", proof.verdict, "warning" if proof.is_lost else "lead"),
        table(("Method", "RMSE"), rows),
        f'<div class="pictures">{"".join(figures)}</div>',
        element("p", method),
    ]
