"""The report leads with how far to trust the fill."""

import re

import numpy as np
from osgeo import gdal

from scripts.landscape import clear_ground, cloudy_season


def page(jobs, images, masks, options):
    report = jobs.path(".html")
    jobs.series(images, masks, options, report=str(report))
    return report.read_text()


def test_it_names_the_dates_not_to_use_and_gives_errors_in_physical_units(jobs):
    season, paths = cloudy_season(64, [0, 0.3, 0, 1, 0, -0.4, 0]), []
    for place, day in enumerate(season.dates):
        paths.append(jobs.file(season.image[..., place], f"{day}.tif"))
        dataset = gdal.Open(paths[-1], gdal.GA_Update)
        for number in range(1, 5):
            dataset.GetRasterBand(number).SetScale(1e-4)
        del dataset
    text = page(jobs, paths, list(np.moveaxis(season.masks, 2, 0)), {})
    headings = re.findall("<h2>(.*?)</h2>", text)
    assert headings[0] == "Dates to take care with" and headings[-1] == "Settings"
    cards = dict(re.findall(r"<h3>(\S+): (.*?)</h3>", text))
    assert "Calendar" in headings and "predicted" in cards[str(season.dates[3])]
    assert [n for n, words in enumerate(cards.values()) if "take care" in words] == [1, 3, 5]
    assert f"off by about {jobs.outcome.total.estimated_rmse * 1e-4:.4g}" in text


def test_it_stays_small_with_a_hundred_dates(jobs):
    images = np.moveaxis(clear_ground(150, np.arange(100))[:, :, :3], 3, 0)
    masks = [np.full((150, 150), n % 2 == 1) for n in range(100)]
    text = page(jobs, list(images), masks, {"empty_dates": "fill", "missed": "trust"})
    assert text.count("<img") == 300 and len(text) < 3_000_000
