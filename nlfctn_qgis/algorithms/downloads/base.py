"""The parameters that say which scenes are meant, and how to read them."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingParameterDateTime,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameters,
)

from ..support import parameters as shared
from ..support.base import DECIMAL, Algorithm, Parameters, is_unset, tr
from ..support.inpainting_base import InpaintingAlgorithm

if TYPE_CHECKING:
    from ...raster.products.area import Extent
    from ...raster.products.understanding import Query
    from ...raster.removing import Request
    from ...raster.sources.marking import Drawn


class OnScenes(Algorithm, shared.Names):
    INPUT_FOLDER, EXTENT, RESOLUTION = "INPUT_FOLDER", "EXTENT", "RESOLUTION"
    START_DATE, END_DATE = "START_DATE", "END_DATE"
    SENTINEL2_OFFSET = "SENTINEL2_OFFSET"

    def add_downloads_folder(self) -> None:
        note = tr("It holds the products at any depth, or is one. They are not changed.")
        self.add_folder(self.INPUT_FOLDER, tr("Folder of downloads"), note)

    def add_area_and_period(self, optional: bool = True) -> None:
        self.add(
            QgsProcessingParameterExtent(self.EXTENT, tr("Area"), None, True),
            tr("In any CRS. Unset means all that the scenes cover.")
            if optional
            else tr("In any CRS. Unset means that of the polygons."),
        )
        day = QgsProcessingParameterDateTime.Type.Date
        for name, label in ((self.START_DATE, tr("First date")), (self.END_DATE, tr("Last date"))):
            self.add(
                QgsProcessingParameterDateTime(name, label, day, None, optional),
                tr("Inclusive. Dates beyond it still guide the fill."),
            )

    def add_bands(self) -> None:
        note = tr(
            "Names such as blue, green, red, nir, or B04. Unset means the visible and infrared reflectances that all the products have."
        )
        shared.add_text(self, self.BANDS, tr("Bands"), note)

    def add_corrections(self) -> None:
        shared.add_mask_correction(self)
        shared.add_overrides(self)
        shared.add_choice(
            self,
            self.SENTINEL2_OFFSET,
            tr("Sentinel-2 offset"),
            [
                tr("Detect"),
                tr("No file has it"),
                tr("Those from 25 January 2022 have it"),
                tr("All have it"),
            ],
            tr("Whether the values are 1000 too high, in files without their product's metadata."),
            advanced=True,
            optional=True,
        )

    def for_qgis_check(self, parameters: Parameters) -> Parameters:
        """Typed dates are read here, in more spellings than QGIS knows."""
        names = [
            n
            for n in (self.START_DATE, self.END_DATE)
            if isinstance(parameters.get(n), (str, date))
        ]
        return {**super().for_qgis_check(parameters), **dict.fromkeys(names, "2000-01-01")}

    def query(self, parameters: Parameters, context: QgsProcessingContext) -> Query:
        from ...raster.products.bands import parse_band_names
        from ...raster.products.catalogue import Corrections
        from ...raster.products.understanding import Query
        from ..support.jobs import Given

        given = Given(self, parameters, context)
        corrections = Corrections(
            rule=replace(given.rule(), buffer=0),
            sentinel2_offset=given.choice(self.SENTINEL2_OFFSET),
            **vars(given.overrides()),
        )
        return Query(
            self._extent(parameters, context),
            self._date(parameters, self.START_DATE, context),
            self._date(parameters, self.END_DATE, context),
            parse_band_names(given.text(self.BANDS)),
            given.number(self.RESOLUTION),
            corrections,
        )

    def check(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        self.query(parameters, context)

    def _date(
        self, parameters: Parameters, name: str, context: QgsProcessingContext
    ) -> date | None:
        from ...raster.reading.dates import parse_dates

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
        from ...raster.products.area import Extent
        from ..support.layers import wkt_of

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


class OnSeries(OnScenes, InpaintingAlgorithm):
    """The parameters that make a cube of the scenes."""

    STEP_DAYS = "STEP_DAYS"
    AREAS, OUTPUT_DAYS = "AREAS", "OUTPUT_DAYS"
    EXTRA_CLOUDS, KEEP_OBSERVED = "EXTRA_CLOUDS", "KEEP_OBSERVED"
    GUIDE_FOLDER, HARMONISE = "GUIDE_FOLDER", "HARMONISE"

    def add_polygons(self, name: str, label: str, note: str) -> None:
        kinds = [shared.KINDS.TypeVectorPolygon]
        self.add(QgsProcessingParameterFeatureSource(name, label, kinds, None, True), note, True)

    def add_marks_and_sensors(self) -> None:
        note = tr(
            "Polygons in any CRS, such as scattered fields. Only the blocks that they touch are worked, and the rest of each result is NoData."
        )
        self.add_polygons(self.AREAS, tr("Only around these polygons"), note)
        dated = tr('A field called "date" limits a polygon to that day.')
        note = tr("Polygons that are filled, whatever the masks and the screening say.")
        self.add_polygons(self.EXTRA_CLOUDS, tr("Clouds that you have drawn"), f"{note} {dated}")
        note = tr("Polygons that stay as observed, even inside a drawn cloud.")
        self.add_polygons(self.KEEP_OBSERVED, tr("Ground to keep as observed"), f"{note} {dated}")
        self.add(
            QgsProcessingParameterFile(
                self.GUIDE_FOLDER,
                tr("Folder of coarser guides"),
                QgsProcessingParameterFile.Behavior.Folder,
                optional=True,
            ),
            tr(
                "Downloads of a coarser sensor, such as MODIS. They inform the fill, and give no dates of their own."
            ),
            advanced=True,
        )
        shared.add_choice(
            self,
            self.HARMONISE,
            tr("Other sensors"),
            [tr("Adjust them to the finest one"), tr("Take their values as they are")],
            tr("The adjustment is learnt from the series itself, and the report shows it."),
            advanced=True,
            optional=True,
        )

    def add_bands_and_resolution(self) -> None:
        self.add_bands()
        self.add(
            QgsProcessingParameterNumber(
                self.RESOLUTION, tr("Resolution (metres)"), DECIMAL, None, True, 0
            ),
            tr("Unset means that of the finest band."),
            advanced=True,
        )

    def _request(self, parameters: Parameters, context: QgsProcessingContext) -> Request:
        from ...raster.removing import Request

        given = self.given(parameters, context)
        return Request(
            given.folder(self.INPUT_FOLDER),
            "",
            given.job(numbered_bands=False),
            step_days=given.number(self.STEP_DAYS),
            writes_filled=given.switch(self.OUTPUT_FILLED),
            writes_error=given.switch(self.OUTPUT_ERROR),
            writes_days=given.switch(self.OUTPUT_DAYS),
            guide_folder=given.folder(self.GUIDE_FOLDER),
            harmonises=not given.choice(self.HARMONISE),
            **vars(self.query(parameters, context)),
        )

    def check(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        self._request(parameters, context)

    def request_of(self, parameters: Parameters, context: QgsProcessingContext) -> Request:
        from ..support.layers import polygons_of

        request = self._request(parameters, context)
        return replace(
            request,
            areas=next(iter(polygons_of(self, parameters, self.AREAS, context).values()), None),
            extra_clouds=self._drawn(parameters, self.EXTRA_CLOUDS, context),
            keep_observed=self._drawn(parameters, self.KEEP_OBSERVED, context),
            job=replace(request.job, report=self.report_path(parameters, context)),
        )

    def _drawn(self, parameters: Parameters, name: str, context: QgsProcessingContext) -> Drawn:
        from ...raster.reading.dates import days_of_fields
        from ..support.layers import polygons_of

        by_text = polygons_of(self, parameters, name, context, "date")
        days = days_of_fields(list(by_text), next((each.name for each in by_text.values()), ""))
        return [(day, polygons) for own, polygons in zip(days, by_text.values()) for day in own]
