from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterAuthConfig,
    QgsProcessingParameterNumber,
)

from ..support import parameters as shared
from ..support.base import DECIMAL, Parameters, tr
from .removing import Removing

if TYPE_CHECKING:
    from ...raster.online.catalogues import Catalogue


class RemoveCloudsOnline(Removing):
    SOURCE, STAC_URL, COLLECTIONS = "SOURCE", "STAC_URL", "COLLECTIONS"
    AUTH, MAX_CLOUD = "AUTH", "MAX_CLOUD"

    def name(self) -> str:
        return "removecloudsonline"

    def displayName(self) -> str:
        return tr("Remove clouds from online scenes")

    def shortDescription(self) -> str:
        return tr(
            "Turns an area and two dates into a cloud-free series, with nothing to download first."
        )

    def tags(self) -> list[str]:
        return tr(
            "cloud removal,cloud-free,online,catalogue,STAC,download,Sentinel-2,Landsat,HLS,time series"
        ).split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Set the area, the first and last date, and a folder for the results. The default source needs no account.\n"
            "It searches a STAC catalogue, reads only the area of the scenes that are not clouded over, and removes their clouds. What it read is kept in the results' folder, so a second run there reads nothing twice. It refuses to read over 20 GB.\n"
            "It was checked against these services' documents and recorded replies, but not yet run against the services themselves."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        self.add_area_and_period(optional=False)
        sources = [
            tr("Sentinel-2, from Earth Search"),
            tr("Sentinel-2, from Planetary Computer"),
            tr("Landsat, from Planetary Computer"),
            tr("HLS, from Planetary Computer"),
            tr("Another STAC API"),
            tr("Sentinel-2 and Landsat together, from Planetary Computer"),
        ]
        note = tr("Only another STAC API may need an account.")
        shared.add_choice(self, self.SOURCE, tr("Source"), sources, note, optional=True)
        note = tr(
            "The address of its root. Its files must be GeoTIFFs. Unset means the source's own."
        )
        shared.add_text(self, self.STAC_URL, tr("STAC API"), note)
        note = tr("Their ids, separated by commas. Unset means the source's own.")
        shared.add_text(self, self.COLLECTIONS, tr("Collections"), note)
        self.add(
            QgsProcessingParameterAuthConfig(self.AUTH, tr("Login"), None, True),
            tr(
                "It is sent only to the host of its Resource address, or without one to the STAC API's."
            ),
            advanced=True,
        )
        label = tr("Most cloud (% of the area)")
        self.add(
            QgsProcessingParameterNumber(self.MAX_CLOUD, label, DECIMAL, 95, True, 0, 100),
            tr("A scene with more is not read, and gives no result."),
            advanced=True,
        )
        self.add_the_rest()

    def _catalogue(self, parameters: Parameters, context: QgsProcessingContext) -> Catalogue:
        from ...raster.online.catalogues import choose_catalogue

        given = self.given(parameters, context)
        typed = given.text(self.STAC_URL), given.text(self.COLLECTIONS)
        return choose_catalogue(given.choice(self.SOURCE), *typed)

    def check(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        super().check(parameters, context)
        self._catalogue(parameters, context)

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        from ...raster.removing_online import Online
        from .network import address_of_login

        super().read(parameters, context, feedback)
        catalogue, self.login = (
            self._catalogue(parameters, context),
            self.given(parameters, context).text(self.AUTH),
        )
        login_for = self.login and (address_of_login(self.login) or catalogue.url)
        self.online = Online(
            catalogue, self.parameterAsDouble(parameters, self.MAX_CLOUD, context), login_for
        )

    def work(self, feedback: Any) -> Parameters:
        from ...raster.removing_online import remove_clouds_online
        from .network import QgisTransport

        transport = QgisTransport(self.login)
        return self.series_results(
            *remove_clouds_online(self.request, self.online, transport, feedback)
        )
