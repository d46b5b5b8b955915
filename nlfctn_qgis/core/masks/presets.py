"""The quality files of known products: what marks a gap, and how to recognise one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..interpreting.band_names import word_pattern
from .kinds import MaskType

Test = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Preset:
    """The tests take int64 values. `possible` marks those that the product can hold; `typical`
    says whether a file's distinct values give it away even without its `name`, a pattern.
    `bands` lists the file's bands that are packed into the bits of one value, if several are.
    `snow` and `water` mark the ground that the provider calls so. `likelier` says that values speak
    for it among the products of one name, and `binary` that it may well hold only 0 and 1."""

    label: str
    name: str
    gaps: Test
    no_data: Test
    possible: Test
    typical: Callable[[set[int]], bool] = lambda values: False
    bands: tuple[int, ...] = ()
    snow: Test = np.zeros_like
    water: Test = np.zeros_like
    likelier: Callable[[set[int]], bool] = lambda values: False
    binary: bool = False


def _field(values: np.ndarray, first: int, width: int = 2) -> np.ndarray:
    return (values >> first) & ((1 << width) - 1)


def _among(*classes: int) -> Test:
    return lambda values: np.isin(values, classes)


def _any_of(*bits: int) -> Test:
    return lambda values: values & sum(1 << bit for bit in bits) != 0


def _below(limit: int) -> Test:
    return lambda values: (values >= 0) & (values < limit)


def _is_qa_pixel(values: np.ndarray) -> np.ndarray:
    """Bit 3, cloud, is set just where the cloud confidence is high, and bit 6, clear, is not."""
    cloudy = _field(values, 3, 1) == 1
    rated = (_field(values, 8) > 0) & (_field(values, 10) > 0) & (values < 2**16)
    return (values <= 1) | (rated & ~(cloudy & (_field(values, 6, 1) == 1)) & (values > 4096))


def _is_bqa(values: np.ndarray) -> np.ndarray:
    rated = (_field(values, 5) > 0) & (_field(values, 7) > 0) & (_field(values, 9) > 0)
    return (values <= 2) | (rated & (values < 2**13) & (_field(values, 11) != 2))


PRESETS = {
    # Defective, cloud shadow, cloud of medium and high probability, thin cirrus. Class 2 is the
    # shadow of terrain or dark ground, which is real surface.
    MaskType.SENTINEL2_SCL: Preset(
        "Sentinel-2 SCL",
        r"scl|scene.?classification",
        _among(1, 3, 8, 9, 10),
        _among(0),
        _below(12),
        lambda values: bool(values & {4, 5, 6}) and bool(values & {8, 9, 10}),
        snow=_among(11),
        water=_among(6),
    ),
    # Dilated cloud, cirrus, cloud, cloud shadow. Bit 0 is fill.
    MaskType.LANDSAT_QA_PIXEL: Preset(
        "Landsat QA_PIXEL",
        r"qa.?pixel",
        _any_of(1, 2, 3, 4),
        _any_of(0),
        _is_qa_pixel,
        lambda values: bool(values & {5440, 5504, 5896, 21824, 21952, 22280}),
        snow=_any_of(5),
        water=_any_of(7),
    ),
    # Cloud shadow and cloud.
    MaskType.FMASK: Preset(
        "Fmask classes",
        r"c?fmask",
        _among(2, 4),
        _among(255),
        _among(0, 1, 2, 3, 4, 255),
        lambda values: {0, 2, 4} <= values,
        snow=_among(3),
        water=_among(1),
    ),
    # Cirrus, cloud, next to cloud or shadow, cloud shadow. Bits 6 and 7 are the aerosol level.
    MaskType.HLS_FMASK: Preset(
        "HLS Fmask bits",
        r"fmask",
        _any_of(0, 1, 2, 3),
        _among(255),
        _below(256),
        lambda values: values - {255} <= set(range(64, 255, 2))
        and {64, 66} <= values
        and 65 not in values,
        snow=_any_of(4),
        water=_any_of(5),
    ),
    # Opaque cloud and cirrus.
    MaskType.SENTINEL2_QA60: Preset(
        "Sentinel-2 QA60",
        r"qa.?60",
        _any_of(10, 11),
        _among(),
        _among(0, 1024, 2048, 3072),
        lambda values: {0} != values <= {0, 1024, 2048, 3072},
    ),
    # A dropped or hidden pixel, cloud, or high confidence of shadow or cirrus. Bit 0 is fill.
    MaskType.LANDSAT_BQA: Preset(
        "Landsat Collection 1 BQA",
        r"bqa",
        lambda v: _any_of(1, 4)(v) | (_field(v, 7) == 3) | (_field(v, 11) == 3),
        _any_of(0),
        _is_bqa,
        lambda values: bool(values & {672, 752, 2720, 2800}),
        snow=lambda v: _field(v, 9) == 3,
    ),
    # Bands 3 to 6 are shadow, light haze, heavy haze and cloud, and 2 is snow. Bit 0 of band 8 is blackfill.
    MaskType.PLANET_UDM2: Preset(
        "PlanetScope UDM2",
        r"udm2|haze.light",
        _any_of(0, 1, 2, 3),
        _any_of(4),
        _below(64),
        bands=(3, 4, 5, 6, 8, 2),
        snow=_any_of(5),
    ),
    # Cloudy or mixed, cloud shadow, average or high cirrus, the internal cloud flag.
    MaskType.MODIS_STATE: Preset(
        "MODIS state",
        r"state.?(?:1km|\d+m|qa)|refl.state",
        lambda v: np.isin(_field(v, 0), (1, 2)) | _any_of(2, 9, 10)(v),
        _among(65535),
        _below(2**16),
        snow=_any_of(12, 15),
    ),
    # Not produced for cloud, or produced with an error of over 3 K. 3 is not produced at all.
    MaskType.MODIS_LST_QC: Preset(
        "MODIS LST QC",
        r"qc.?(?:day|night)",
        lambda v: (_field(v, 0) == 2) | ((_field(v, 0) == 1) & (_field(v, 6) == 3)),
        lambda v: _field(v, 0) == 3,
        _below(256),
    ),
    # Every bit is a kind of cloud or of shadow.
    MaskType.MAJA_CLM: Preset("MAJA CLM", r"clm", lambda v: v > 0, _among(), _below(256)),
    # Bits 1 and 2 are the state of cloud, and bit 3 is shadow. Bit 0 is no data.
    MaskType.FORCE_QAI: Preset(
        "FORCE QAI",
        r"qai",
        _any_of(1, 2, 3),
        _any_of(0),
        _below(2**15),
        snow=_any_of(4),
        water=_any_of(5),
        binary=True,
    ),
    # Good, marginal, snow, cloudy; and in the coarsest product, estimated from other years.
    MaskType.MODIS_RELIABILITY: Preset(
        "MODIS vegetation reliability",
        r"(?:pixel.?)?reliability|summary.?qa",
        _among(3, 4),
        _among(-1, 255),
        _among(-1, 0, 1, 2, 3, 4, 255),
        snow=_among(2),
        binary=True,
    ),
    # Ranks 0 to 6 are usable and 8 is snow; 7 is shadow, 9 cloud, and 10 and 11 are estimates.
    MaskType.VIIRS_RELIABILITY: Preset(
        "VIIRS vegetation reliability",
        r"(?:v(?:np|j[12])13|viirs).*reliability",
        _among(7, 9, 10, 11),
        lambda v: (v < 0) | (v > 251),
        lambda v: ((v >= -4) & (v < 12)) | ((v > 251) & (v < 256)),
        snow=_among(8),
        binary=True,
    ),
    # Clear, cloud, shadow, snow and water count from 1. As Fmask's classes, 2 and 3 without 4
    # would be shadows without a cloud.
    MaskType.PYTHON_FMASK: Preset(
        "python-fmask classes",
        r"fmask",
        _among(2, 3),
        _among(0),
        _below(6),
        snow=_among(4),
        water=_among(5),
        likelier=lambda values: 5 in values or values - {0} == {1, 2, 3},
    ),
}


# The names by which a band or a file may be a mask.
QUALITY = word_pattern(
    "|".join(
        [*(preset.name for preset in PRESETS.values())]
        + [r"[a-z]*masks?|msk\w*|cl[dp]|clouds?(?!.?(?:free|less))|shadows?|qa|qc|quality|flags?"]
        + [r"valid(?:ity)?|clear|udm|probability|cs(?:_cdf)?$"]
    )
)
