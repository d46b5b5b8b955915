"""Draws the README's picture from an openly licensed site: python -m scripts.picture"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .bench.labelled import read_trial, restored
from .demo import before_and_after

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "before_after.png"
SITE, COUNT, WHITE = "narrabeen", 6, 3000


def main() -> None:
    site = read_trial("sites", SITE)
    with restored(site) as (image, _, _):
        brighter = ((site.image - image)[:, :, 0] > 800).mean((0, 1))
        cloudy = np.flatnonzero((brighter > 0.1) & (brighter < 0.7))
        dates = cloudy[np.linspace(0, len(cloudy) - 1, COUNT).astype(int)]
        PICTURE.write_bytes(before_and_after(site.image[..., dates], image[..., dates], WHITE))
    print(f"Drew {', '.join(map(str, site.dates[dates]))} in {PICTURE.name}.")


if __name__ == "__main__":
    main()
