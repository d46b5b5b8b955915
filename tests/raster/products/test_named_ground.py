"""What the provider calls snow or water is ground, however brief and however much like a cloud."""

import numpy as np
import pytest

from scripts.landscape import cloudy_season

from ...support import disc
from .test_any_folder import NUMBERS, named

SEASON = cloudy_season(96, [0, 0.3, 0, 0, 0, 0.2, 0, 0, 0, 0], seed=5)
PATCH = disc((96, 96), 40, 50, 22)
# The class in SCL, and the reflectance.
EVENTS = {"snow": (11, (7500, 7400, 7300, 6000)), "flood": (6, (450, 600, 550, 300))}


@pytest.mark.parametrize("places", [[3], [3, 4, 5, 6], [9]], ids=["once", "lasting", "at the end"])
@pytest.mark.parametrize("event", EVENTS)
def test_snow_and_floods_stay(downloads, event, places):
    (kind, colour), seen = EVENTS[event], {}
    for place, day in enumerate(SEASON.dates):
        image, cloud = SEASON.image[..., place].astype(float), SEASON.masks[..., place]
        covered = PATCH & ~cloud & (place in places)
        image[covered] = 0.1 * image[covered] + 0.9 * np.array(colour)
        values = np.dstack([image, np.select([cloud, covered], [9, kind], 4)]).astype("i2")
        named(downloads.folder / f"{day}.tif", values, (*NUMBERS, "SCL"))
        seen[str(day)] = covered, values[covered, :4] * 1e-4
    found = downloads(missed="replace")
    kept = [np.isclose(found[day][where], values) for day, (where, values) in seen.items()]
    assert np.concatenate(kept).mean() > 0.95
