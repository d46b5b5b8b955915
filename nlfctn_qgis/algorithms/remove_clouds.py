from __future__ import annotations

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterDateTime,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameters,
)

from .support import parameters as shared
from .support.base import DECIMAL, Parameters, is_unset, tr
from .support.inpainting_base import InpaintingAlgorithm

if TYPE_CHECKING:
    from ..raster.products.area import Extent
    from ..raster.removing import Request


class RemoveClouds(InpaintingAlgorithm):
    INPUT_FOLDER, EXTENT, RESOLUTION = "INPUT_FOLDER", "EXTENT", "RESOLUTION"
    START_DATE, END_DATE, STEP_DAYS = "START_DATE", "END_DATE", "STEP_DAYS"

    def name(self) -> str:
        return "removeclouds"

    def displayName(self) -> str:
        return tr("Remove clouds from downloaded scenes")

    def shortDescription(self) -> str:
        return tr(
            "Turns a folder of Sentinel-2, Landsat or other downloads into a cloud-free series."
        )

    def shortHelpString(self) -> str:
        return tr(
            "Set three things: the folder of your downloads, the area (whole tiles take long), and the folder for the results.\n"
            "It reads Sentinel-2 (SAFE or zip), Landsat Collection 2 (folder or tar), HLS, netCDF cubes, and GeoTIFFs with a date in their names. Nothing needs unpacking.\n"
            "Clouds, their shadows and the haze that the masks missed are filled from the other dates; clear pixels are not changed. The more dates, the better. The report says how far to trust each."
        )

    def initAlgorithm(self, config: Parameters | None = None) -> None:
        folder = QgsProcessingParameterFile.Behavior.Folder
        self.add(
            QgsProcessingParameterFile(self.INPUT_FOLDER, tr("Folder of downloads"), folder),
            tr("It holds the products at any depth, or is one. They are not changed."),
        )
        self.add(
            QgsProcessingParameterExtent(self.EXTENT, tr("Area"), None, True),
            tr("In any CRS. Unset means all that the scenes cover."),
        )
        day = QgsProcessingParameterDateTime.Type.Date
        for name, label in ((self.START_DATE, tr("First date")), (self.END_DATE, tr("Last date"))):
            self.add(
                QgsProcessingParameterDateTime(name, label, day, None, True),
                tr("Inclusive. A few dates beyond it still guide the fill."),
            )
        note = tr(
            "For a regular series, counted from the first date. Unset means one result for each acquisition."
        )
        shared.add_integer(
            self, self.STEP_DAYS, tr("One result every (days)"), note, advanced=False
        )
        note = tr(
            "Names such as blue, green, red, nir, or B04. Unset means the visible and infrared reflectances that all the products have."
        )
        shared.add_text(self, self.BANDS, tr("Bands"), note)
        self.add(
            QgsProcessingParameterNumber(
                self.RESOLUTION, tr("Resolution (metres)"), DECIMAL, None, True, 0
            ),
            tr("Unset means that of the finest band."),
            advanced=True,
        )
        shared.add_choices(self, for_downloads=True)
        shared.add_resources(self)
        shared.add_series_switches(self)
        self.add(
            QgsProcessingParameterFolderDestination(
                self.OUTPUT_FOLDER, tr("Folder for the results")
            ),
            tr("Each result is called YYYY-MM-DD.tif. Earlier results of that name are replaced."),
        )
        shared.add_results(self, series=True, report_by_default=True)

    def for_qgis_check(self, parameters: Parameters) -> Parameters:
        """Typed dates are read here, in more spellings than QGIS knows."""
        typed = [
            n
            for n in (self.START_DATE, self.END_DATE)
            if isinstance(parameters.get(n), (str, date))
        ]
        return {**super().for_qgis_check(parameters), **dict.fromkeys(typed)}

    def _date(
        self, parameters: Parameters, name: str, context: QgsProcessingContext
    ) -> date | None:
        from ..raster.reading.dates import parse_dates

        value = parameters.get(name)
        if isinstance(value, (str, date)):
            dates = parse_dates(str(value))
            if len(dates) > 1:
                raise QgsProcessingException(
                    tr("{} is more than one date. Type one.").format(value)
                )
            return dates[0].date() if dates else None
        if is_unset(value):
            return None
        day = QgsProcessingParameters.parameterAsDate(
            self.parameterDefinition(name), value, context
        )
        return day.toPyDate() if day.isValid() else None

    def _extent(self, parameters: Parameters, context: QgsProcessingContext) -> Extent | None:
        from ..raster.products.area import Extent
        from .support.layers import wkt_of

        value = parameters.get(self.EXTENT)
        if (
            value is None
            or (isinstance(value, str) and not value.strip())
            or type(value).__name__ == "QVariant"
        ):
            return None
        box = self.parameterAsExtent(parameters, self.EXTENT, context)
        if box.isEmpty():
            raise QgsProcessingException(
                tr("The area is empty. Give it as west, east, south, north, or leave it unset.")
            )
        bounds = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        return Extent(bounds, wkt_of(self.parameterAsExtentCrs(parameters, self.EXTENT, context)))

    def _request(self, parameters: Parameters, context: QgsProcessingContext) -> Request:
        from ..raster.removing import Request, parse_band_names

        given = self.given(parameters, context)
        return Request(
            # Windows's "Copy as path" adds quotes.
            self.parameterAsFile(parameters, self.INPUT_FOLDER, context).strip().strip('"'),
            "",
            given.job(numbered_bands=False),
            self._extent(parameters, context),
            self._date(parameters, self.START_DATE, context),
            self._date(parameters, self.END_DATE, context),
            given.number(self.STEP_DAYS),
            parse_band_names(given.text(self.BANDS)),
            given.number(self.RESOLUTION),
            given.switch(self.OUTPUT_FILLED),
            given.switch(self.OUTPUT_ERROR),
        )

    def check(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        self._request(parameters, context)

    def read(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        request = self._request(parameters, context)
        self.request = replace(
            request,
            output_folder=self.parameterAsFileOutput(parameters, self.OUTPUT_FOLDER, context),
            job=replace(request.job, report=self.report_path(parameters, context)),
        )
        if self.parameterAsBoolean(parameters, self.LOAD_OUTPUTS, context):
            self.group_name = tr("Cloud-free series")

    def work(self, feedback: Any) -> Parameters:
        from ..raster.removing import remove_clouds

        outcome, outputs = remove_clouds(self.request, feedback)
        return self.results(outcome, outputs, self.request.job, self.request.output_folder)

    def result_name(self) -> str:
        return "{}"
