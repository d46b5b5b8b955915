"""Draws the README's picture from an openly licensed site: python -m scripts.picture"""

from __future__ import annotations

from pathlib import Path

from .bench.trials import read_trials, restored
from .demo import before_and_after

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "before_after.png"
SITE, PICTURED = "missouri", [0, 1, 2, 3, 4]


def main() -> None:
    site = next(each for each in read_trials("sites") if each.name == SITE)
    with restored(site) as (image, _, _):
        PICTURE.write_bytes(before_and_after(site.image[..., PICTURED], image[..., PICTURED]))
    print(f"Drew {', '.join(map(str, site.dates[PICTURED]))} in {PICTURE.name}.")


if __name__ == "__main__":
    main()
