"""Declares the parameters that the inpainting algorithms share."""

from __future__ import annotations

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBand,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .base import DECIMAL, INTEGER, Algorithm, tr

KINDS = QgsProcessing.SourceType
AREA_KINDS = [KINDS.TypeRaster, KINDS.TypeVectorPolygon]
MASK_KINDS = [*AREA_KINDS, KINDS.TypeVectorLine, KINDS.TypeVectorPoint]
DETECT = 7


class Names:
    """Models and scripts store these."""

    MASK_TYPE, MASK_VALUES = "MASK_TYPE", "MASK_VALUES"
    MASK_BAND, MASK_BUFFER = "MASK_BAND", "MASK_BUFFER"
    MISSED_CLOUDS, EMPTY_DATES, TEXTURE, DATES = "MISSED_CLOUDS", "EMPTY_DATES", "TEXTURE", "DATES"
    KEEP_OUT, KEEP_OUT_INVERT, VALID_RANGE = "KEEP_OUT", "KEEP_OUT_INVERT", "VALID_RANGE"
    FILL_NODATA, BANDS, BANDS_PER_DATE = "FILL_NODATA", "BANDS", "BANDS_PER_DATE"
    METHOD, EFFORT, SEED = "METHOD", "EFFORT", "SEED"
    PATCH_SIZE, GROUP_SIZE, ITERATIONS, RHO = "PATCH_SIZE", "GROUP_SIZE", "ITERATIONS", "RHO"
    GLOBAL_RANKS, GROUP_RANKS = "GLOBAL_RANKS", "GROUP_RANKS"
    THREADS, MEMORY_MB, SCHEDULER = "THREADS", "MEMORY_MB", "SCHEDULER"
    CREATION_OPTIONS, OUTPUT_REPORT = "CREATION_OPTIONS", "OUTPUT_REPORT"
    OUTPUT_FILLED, OUTPUT_ERROR, LOAD_OUTPUTS = "OUTPUT_FILLED", "OUTPUT_ERROR", "LOAD_OUTPUTS"
    OUTPUT_FOLDER, OUTPUTS = "OUTPUT_FOLDER", "OUTPUTS"
    FILLED_OUTPUTS, ERROR_OUTPUTS = "FILLED_OUTPUTS", "ERROR_OUTPUTS"
    FILLED_COUNT, UNFILLED_COUNT = "FILLED_COUNT", "UNFILLED_COUNT"
    MISSED_COUNT, ESTIMATED_RMSE = "MISSED_COUNT", "ESTIMATED_RMSE"
    DATA_KIND, BAND_NAMES, NODATA = "DATA_KIND", "BAND_NAMES", "NODATA"
    VALUE_SCALE, VALUE_OFFSET = "VALUE_SCALE", "VALUE_OFFSET"
    TESTED_RMSE, GDAL_RMSE = "TESTED_RMSE", "GDAL_RMSE"
    MAX_DAYS, MAX_DISTANCE, SELECTED_ONLY = "MAX_DAYS", "MAX_DISTANCE", "SELECTED_ONLY"


def add_integer(to: Algorithm, name: str, label: str, note: str, advanced: bool = True) -> None:
    to.add(QgsProcessingParameterNumber(name, label, INTEGER, None, True, 0), note, advanced)


def add_text(to: Algorithm, name: str, label: str, note: str, advanced: bool = True) -> None:
    to.add(QgsProcessingParameterString(name, label, optional=True), note, advanced)


def add_choice(
    to: Algorithm,
    name: str,
    label: str,
    options: list[str],
    note: str,
    default: int = 0,
    in_dialog: int | None = None,
    advanced: bool = False,
    optional: bool = False,
) -> None:
    """`in_dialog` is the dialog's default, where scripts and models must keep an older one."""
    # A model saved before a parameter existed is valid only if that parameter is optional.
    optional |= name in (Names.MISSED_CLOUDS, Names.EMPTY_DATES, Names.TEXTURE)
    parameter = QgsProcessingParameterEnum(name, label, options, False, default, optional)
    if in_dialog is not None:
        parameter.setGuiDefaultValueOverride(in_dialog)
    to.add(parameter, note, advanced)


def _mask_types() -> list[str]:
    return [
        tr("Non-zero is a gap"),
        tr("Zero is a gap (validity masks, Landsat 7 gap masks)"),
        tr("Listed values are gaps"),
        tr("Listed bits are gaps"),
        tr("Sentinel-2 SCL"),
        tr("Landsat Collection 2 QA_PIXEL"),
        tr("Fmask classes"),
        tr("Detect from the file"),
        tr("HLS Fmask bits"),
        tr("Sentinel-2 QA60"),
        tr("Landsat Collection 1 BQA"),
        tr("PlanetScope UDM2"),
        tr("MODIS state"),
        tr("MODIS LST QC"),
        tr("Ignore the masks"),
        tr("MAJA CLM"),
        tr("FORCE QAI"),
        tr("MODIS vegetation reliability"),
        tr("python-fmask classes"),
        tr("VIIRS vegetation reliability"),
    ]


def add_mask_meaning(to: Algorithm) -> None:
    note = tr(
        "How a raster mask marks its gaps. Detection goes by the file's name and values, and stops if it is unsure. Drawn shapes always mark gaps."
    )
    add_choice(
        to, Names.MASK_TYPE, tr("Mask type"), _mask_types(), note, in_dialog=DETECT, advanced=True
    )
    _add_mask_values(to)
    note = tr(
        "The band of the mask to read. With no mask raster, this band of each input is its mask, and is copied unchanged. Unset: a one-band mask covers all bands, and a mask with one band for each input band is read band by band."
    )
    add_integer(to, Names.MASK_BAND, tr("Mask band"), note)
    _add_mask_buffer(to, optional=False)


def add_mask_correction(to: Algorithm) -> None:
    note = tr(
        "How the scenes' masks mark their gaps. Detection goes by the product, the names and the values of the whole series."
    )
    add_choice(to, Names.MASK_TYPE, tr("Mask type"), _mask_types(), note, DETECT, None, True, True)
    _add_mask_values(to)
    _add_mask_buffer(to, optional=True)


def _add_mask_values(to: Algorithm) -> None:
    note = tr("Numbers and ranges, such as 3, 8-10. Bits count from 0, the lowest.")
    add_text(to, Names.MASK_VALUES, tr("Listed values or bits"), note)


def _add_mask_buffer(to: Algorithm, optional: bool) -> None:
    label = tr("Grow the mask by (pixels)")
    to.add(
        QgsProcessingParameterNumber(Names.MASK_BUFFER, label, INTEGER, 0, optional, 0),
        tr(
            "It grows holes of NoData too, and gives lines and points a width. Use 2 to 5 if a bright or dark rim is left round the fills."
        ),
        advanced=True,
    )


def add_selected_only(to: Algorithm) -> None:
    to.add(
        QgsProcessingParameterBoolean(
            Names.SELECTED_ONLY, tr("Selected features only"), False, True
        ),
        tr("Of a mask that is drawn, use only the features that are selected on the map."),
        advanced=True,
    )


def add_what_to_fill(to: Algorithm, for_downloads: bool = False) -> None:
    missed = [
        tr("Keep them, but do not learn from them"),
        tr("Replace them"),
        tr("Trust the masks, and do not look"),
    ]
    note = tr(
        "Unmasked reflectance that looks like cloud, haze or shadow. Snow or a flood on one date can look the same, unless the mask names it."
    )
    add_choice(
        to,
        Names.MISSED_CLOUDS,
        tr("Clouds that the masks missed"),
        missed,
        note,
        int(for_downloads),
        advanced=True,
    )
    add_choice(
        to,
        Names.EMPTY_DATES,
        tr("Dates with no usable value"),
        [tr("Leave them empty"), tr("Fill them from the other dates")],
        tr("A date that is wholly masked or NoData."),
        int(for_downloads),
        None if for_downloads else 1,
        advanced=True,
    )
    add_nodata_filling(to)
    add_limits(to, in_space=not for_downloads)
    add_keep_out(to)


def add_purpose_and_effort(to: Algorithm, advanced: bool) -> None:
    add_choice(
        to,
        Names.TEXTURE,
        tr("For measuring (the most accurate), or for a map (with fine detail)"),
        [
            tr("The most accurate fill"),
            tr("With natural fine detail (made up)"),
        ],
        tr(
            "The most accurate fill is smooth where nothing is known. The added detail is borrowed from similar ground: use it for maps, not for measuring."
        ),
        advanced=advanced,
    )
    add_effort(to, advanced)


def add_effort(to: Algorithm, advanced: bool) -> None:
    add_choice(
        to,
        Names.EFFORT,
        tr("Effort"),
        [tr("Fast"), tr("Balanced"), tr("Best")],
        tr("More effort takes longer and fills a little better. Use Fast for whole scenes."),
        1,
        advanced=advanced,
    )


def add_keep_out(to: Algorithm) -> None:
    to.add(
        QgsProcessingParameterMapLayer(
            Names.KEEP_OUT, tr("Area to keep out"), None, True, AREA_KINDS
        ),
        tr(
            "Polygons or non-zero pixels that are never filled and never learnt from, such as the land in a sea product."
        ),
        advanced=True,
    )
    to.add(
        QgsProcessingParameterBoolean(
            Names.KEEP_OUT_INVERT, tr("Keep out all but that area"), False, True
        ),
        tr("For a layer that marks the study area, or the sea."),
        advanced=True,
    )


def add_data_kind(to: Algorithm) -> None:
    kinds = [
        tr("Detect"),
        tr("Satellite reflectance or a vegetation index"),
        tr("A picture, such as an orthophoto"),
        tr("Elevations"),
        tr("Other measurements"),
        tr("Classes"),
    ]
    note = tr(
        "Only reflectance is screened for missed clouds. The log says what was detected, and why."
    )
    add_choice(to, Names.DATA_KIND, tr("Kind of data"), kinds, note, advanced=True, optional=True)


def add_overrides(to: Algorithm) -> None:
    note = tr(
        "For files that do not name theirs, in the files' order, such as blue, green, red, nir, scl."
    )
    add_text(to, Names.BAND_NAMES, tr("Names of unnamed bands"), note)
    for name, label, note in (
        (Names.NODATA, tr("NoData value"), tr("The value that means no data, in files that declare none.")),
        (Names.VALUE_SCALE, tr("Scale to reflectance"), tr("What the stored values are multiplied by, such as 0.0001. It overrides what the files say.")),
        (Names.VALUE_OFFSET, tr("Offset"), tr("What is added after that scale, such as Landsat's -0.2. It overrides what the files say.")),
    ):  # fmt: skip
        parameter = QgsProcessingParameterNumber(name, label, DECIMAL, None, True)
        parameter.setMetadata({"widget_wrapper": {"decimals": 8}})
        to.add(parameter, note, advanced=True)


def add_nodata_filling(to: Algorithm) -> None:
    add_choice(
        to,
        Names.FILL_NODATA,
        tr("The input's own NoData"),
        [tr("Fill NoData inside the scene's footprint"), tr("Fill all NoData"), tr("Leave NoData")],
        tr(
            "By default, stripes and holes are filled, and the empty collar round the scene is left."
        ),
        advanced=True,
        optional=True,
    )


def add_limits(to: Algorithm, in_space: bool) -> None:
    note = tr(
        "A value whose pixel has no clear observation within so many days stays NoData. Unset means no limit."
    )
    to.add(
        QgsProcessingParameterNumber(
            Names.MAX_DAYS, tr("Longest reach in time (days)"), DECIMAL, None, True, 0
        ),
        note,
        True,
    )
    if in_space:
        note = tr(
            "A gap that no other raster shows stays NoData beyond so many pixels from a known one. Unset means no limit."
        )
        label = tr("Longest reach in space (pixels)")
        to.add(
            QgsProcessingParameterNumber(Names.MAX_DISTANCE, label, DECIMAL, None, True, 0),
            note,
            True,
        )


def add_reading(to: Algorithm, bands_parent: str | None) -> None:
    """Adds the parameters that say how the rasters are understood."""
    add_data_kind(to)
    add_overrides(to)
    note = tr(
        "Such as 2023-06-05, 2023-06-13: one for each raster in the order given, or for each date of a stack. Unset means read from the layers."
    )
    add_text(to, Names.DATES, tr("Dates"), note)
    note = tr(
        "The least and greatest possible value in stored units, such as 0, 10000. It bounds the fill, and values outside it are not learnt from. Unset means as the file declares."
    )
    add_text(to, Names.VALID_RANGE, tr("Valid range"), note)

    label = tr("Bands to restore")
    note = tr("Unset means all. The others are copied unchanged, and do not guide the fill.")
    if bands_parent:
        to.add(
            QgsProcessingParameterBand(Names.BANDS, label, None, bands_parent, True, True),
            note,
            True,
        )
    else:
        add_text(to, Names.BANDS, label, tr("Numbers and ranges, such as 1-4, 7.") + " " + note)
    note = tr(
        "For a file that stacks several dates, one after the other. Unset means from the bands' dates, if they have any."
    )
    add_integer(to, Names.BANDS_PER_DATE, tr("Bands per date"), note)


def add_series_switches(to: Algorithm, for_downloads: bool = False) -> None:
    for name, label, note, default in (
        (Names.OUTPUT_FILLED, tr("Also write which pixels were filled"), tr("A raster for each result: 1 where a gap was filled, 2 where a missed cloud was replaced, and 3 where another sensor saw the ground that day."), False),
        (Names.OUTPUT_ERROR, tr("Also write the expected error"), tr("A raster for each result, in its stored units."), False),
        (Names.LOAD_OUTPUTS, tr("Add the results to the map"), tr("Switch this off for a step in the middle of a model."), True),
    ):  # fmt: skip
        switch = QgsProcessingParameterBoolean(name, label, default)
        if for_downloads:
            switch.setGuiDefaultValueOverride(True)
        to.add(switch, note, advanced=True)


def add_results(to: Algorithm, series: bool, for_downloads: bool = False) -> None:
    to.add(
        QgsProcessingParameterFileDestination(
            Names.OUTPUT_REPORT,
            tr("Report"),
            tr("HTML files (*.html)"),
            None,
            True,
            for_downloads,
        ),
        tr(
            "One page: what was filled, how far to trust it, and each raster before and after. For layers, it also tests the fill beside the usual methods, which takes a few seconds."
        ),
    )
    for name, label in (
        (Names.FILLED_COUNT, tr("Values filled")),
        (Names.UNFILLED_COUNT, tr("Gap values left unfilled")),
        (Names.MISSED_COUNT, tr("Unmasked values taken for cloud")),
        (Names.ESTIMATED_RMSE, tr("Estimated RMSE of the fill")),
    ):
        to.addOutput(QgsProcessingOutputNumber(name, label))
    if not for_downloads:
        to.addOutput(
            QgsProcessingOutputNumber(Names.TESTED_RMSE, tr("RMSE on hidden known values"))
        )
        to.addOutput(
            QgsProcessingOutputNumber(Names.GDAL_RMSE, tr("RMSE of GDAL's FillNodata on them"))
        )
    for name, label in (
        (Names.OUTPUTS, tr("Restored rasters")),
        (Names.FILLED_OUTPUTS, tr("Filled-pixel rasters")),
        (Names.ERROR_OUTPUTS, tr("Expected-error rasters")),
    ) * series:
        to.addOutput(QgsProcessingOutputMultipleLayers(name, label))
