"""What the provider calls snow or water stays where it is real. Only the short-wave infrared can tell
one day's snow from a cloud top that the provider calls so."""

import numpy as np
import pytest

from scripts.landscape import cloudy_season

from ...support import disc
from .test_any_folder import NUMBERS, named

SEASON = cloudy_season(96, [0, 0.3, 0, 0, 0, 0.2, 0, 0, 0, 0], seed=5)
PATCH = disc((96, 96), 40, 50, 22)
# The class in SCL, and the reflectance.
EVENTS = {
    "snow": (11, (7500, 7400, 7300, 6000, 800, 700)),
    "flood": (6, (450, 600, 550, 300, 120, 80)),
}


@pytest.mark.parametrize("places", [[3], [3, 4, 5, 6], [9]], ids=["once", "lasting", "at the end"])
@pytest.mark.parametrize("event", EVENTS)
def test_snow_and_floods_stay(downloads, event, places):
    (kind, colour), seen = EVENTS[event], {}
    for place, day in enumerate(SEASON.dates):
        image, cloud = SEASON.image[..., place].astype(float), SEASON.masks[..., place]
        image = np.dstack([image, image[..., 2:3] * np.where(cloud[..., None], [0.8, 0.6], [2, 1])])
        image = image[..., : 6 if (event, places) == ("snow", [3]) else 4]
        covered = PATCH & ~cloud & (place in places)
        image[covered] = 0.1 * image[covered] + 0.9 * np.array(colour[: image.shape[2]])
        values = np.dstack([image, np.select([cloud, covered], [9, kind], 4)]).astype("i2")
        named(
            downloads.folder / f"{day}.tif",
            values,
            (*(*NUMBERS, "B11", "B12")[: image.shape[2]], "SCL"),
        )
        seen[str(day)] = covered, values[covered, :-1] * 1e-4
    found = downloads(missed="replace")
    kept = [np.isclose(found[day][where], values) for day, (where, values) in seen.items()]
    assert np.concatenate(kept).mean() > 0.95
