from __future__ import annotations

from typing import Any

from .downloads.removing import Removing
from .support.base import Parameters, tr


class RemoveClouds(Removing):
    def name(self) -> str:
        return "removeclouds"

    def displayName(self) -> str:
        return tr("Remove clouds from downloaded scenes")

    def shortDescription(self) -> str:
        return tr(
            "Turns a folder of Sentinel-2, Landsat or other downloads into a cloud-free series."
        )

    def tags(self) -> list[str]:
        return tr(
            "cloud removal,cloud-free,shadow,haze,downloads,Sentinel-2,Landsat,HLS,MODIS,netCDF,time series,gap filling"
        ).split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Set three things: the folder of your downloads, the area (whole tiles take long), and the folder for the results.\n"
            "It reads Sentinel-2, Landsat, HLS, STAC items, netCDF cubes, and dated GeoTIFFs from most services. Nothing needs unpacking. List downloaded scenes shows how a folder is understood, and the advanced parameters correct it.\n"
            "Masked clouds, and the cloud, haze and shadow that the masks missed, are filled from the other dates. Some clear pixels are taken for cloud too, mostly beside one; all others stay as they are. The report says how much of each date was observed, and how far to trust the rest."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add_downloads_folder()
        self.add_area_and_period()
        self.add_the_rest()

    def work(self, feedback: Any) -> Parameters:
        from ..raster.removing import remove_clouds

        return self.series_results(*remove_clouds(self.request, feedback))
