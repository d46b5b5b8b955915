"""Says what a cube's data is: its kind, units, light, flags, classes, and copies of a date."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cube import Cube, Optics, usual_units
from ..errors import InpaintError
from ..options import Options
from ..runtime import Feedback, Runtime
from ..screening.optical import optics_of
from .dates import first_copies
from .description import Description
from .kinds import KindOfData, decide_kind
from .sample import Sample, take_sample
from .units import common_units, reflectance_factor, require_reflectance
from .values import MOST_FLAGS, class_values, flags_of_band, is_skewed_band, is_surface

# Of dates whose units are settled, only so many are looked at, so that a series can grow.
MOST_SETTLED_DATES = 8
MOST_NAMED = 5
# The level and the spread of a band come from about so many values of each date.
LEVEL_PIXELS = 4000
KIND_WORDS = {
    "reflectance": "reflectance",
    "picture": "a picture",
    "elevation": "elevations",
    "measurement": "measurements",
    "classes": "classes",
}


@dataclass(frozen=True)
class Interpretation:
    """What a cube's data is.

    `units` and `ranges` are (dates, bands, 2), and `firsts` has for each date the first copy of its
    acquisition. `flags` maps a date and a band to the stored values that are no measurements.
    `logarithmic` and `classes` flag bands. `findings` and `warnings` give the reasons in words.
    """

    kind: str
    optics: Optics | None
    units: np.ndarray
    ranges: np.ndarray
    firsts: np.ndarray
    flags: dict[tuple[int, int], np.ndarray]
    logarithmic: np.ndarray
    classes: np.ndarray
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def announce(self, feedback: Feedback, of_source: Callable[[], None] = lambda: None) -> None:
        """Logs the findings, then what the source has to say, and last the warnings."""
        for finding in self.findings:
            feedback.info(finding)
        of_source()
        for warning in self.warnings:
            feedback.warn(warning)

    @property
    def places(self) -> np.ndarray:
        """Each date's place in the interpreted cube, which has one date for all copies."""
        return np.unique(self.firsts, return_inverse=True)[1]

    @property
    def fingerprint(self) -> str:
        """Describes all that it changes in a result, but for what is a single date's."""
        flags = {(band, value) for (_, band), each in self.flags.items() for value in each.tolist()}
        optics = self.optics and (self.optics.bands.tolist(), self.optics.roles, self.optics.factor)
        return ascii(
            (self.kind, optics, sorted(flags), self.logarithmic.tolist(), self.classes.tolist())
        )


def as_it_is(cube: Cube) -> Interpretation:
    """Returns the interpretation that changes nothing, for a cube that has been interpreted."""
    return Interpretation(
        kind="reflectance" if cube.optics else "measurement",
        optics=cube.optics,
        units=cube.units,
        ranges=np.broadcast_to((-np.inf, np.inf), cube.units.shape),
        firsts=np.arange(len(cube.days)),
        flags={},
        logarithmic=np.zeros(len(cube.bands), bool),
        classes=np.zeros(len(cube.bands), bool),
    )


def sampled_dates(cube: Cube, description: Description) -> list[int]:
    """Returns the dates that `interpret` reads."""
    if description.product:
        return []
    if description.units_settled:
        return np.flatnonzero(cube.acquired & ~cube.guides)[:MOST_SETTLED_DATES].tolist()
    return np.flatnonzero(cube.acquired).tolist()


def interpret(
    cube: Cube, description: Description, options: Options, runtime: Runtime
) -> Interpretation:
    """Decides what the data is, from the user's word, the description and a sample, in that order."""
    sample = take_sample(cube, sampled_dates(cube, description), runtime)
    ranges = _valid_ranges(cube, description, options)
    findings, warnings = _leave_out_strays(sample, ranges, description), list[str]()
    own = np.flatnonzero(~cube.foreign[list(sample.dates)]).tolist()
    units = cube.units
    if not description.units_settled:
        units = common_units(units, sample, ~cube.foreign)

    levels = _levels(sample.physical(units)[own])
    is_scaled = bool((cube.units[~cube.foreign, :, 0] != 1).any())
    decided = decide_kind(options.kind, description, levels, sample.is_bytes, is_scaled)
    classes = _class_bands(sample, own, decided, description, options)
    if classes.all() and decided.kind != "classes":
        decided = KindOfData("classes", "it has a few whole values, in patches", ~classes)

    flags = _flags(cube, sample, units, decided, classes, options)
    for (date, band), values in flags.items():
        if date in sample.dates:
            _blank(sample, sample.dates.index(date), band, values)
    physical = sample.physical(units)
    light = decided.light & ~classes & _varied(physical[own])
    optics = _optics(cube, description, light, _levels(physical[own]))
    logarithmic = np.zeros(len(cube.bands), bool)
    if decided.kind in ("measurement", "elevation") and not _is_scattered(sample):
        logarithmic[:] = [is_skewed_band(band) for band in physical.swapaxes(0, 1)]
    firsts = np.arange(len(cube.days))
    if not description.units_settled:
        firsts = first_copies(cube, sample, units)

    findings[:0] = [_kind_finding(decided, optics, description, options), *description.findings]
    findings += _other_findings(description, (units != cube.units).any((1, 2)), firsts, logarithmic)
    warnings += _warnings(description, options, optics, flags, classes & _has_gaps(sample))
    return Interpretation(
        kind=decided.kind,
        optics=optics,
        units=units,
        ranges=ranges,
        firsts=firsts,
        flags=flags,
        logarithmic=logarithmic & ~classes,
        classes=classes,
        findings=findings,
        warnings=warnings,
    )


def _valid_ranges(cube: Cube, description: Description, options: Options) -> np.ndarray:
    declared = (-np.inf, np.inf) if description.ranges is None else description.ranges
    return np.broadcast_to(options.valid_range or declared, cube.units.shape)


def _leave_out_strays(sample: Sample, ranges: np.ndarray, description: Description) -> list[str]:
    if not np.isfinite(ranges).any():
        return []
    ends = ranges[list(sample.dates)][..., None, None, None]
    stray = (sample.values < ends[:, :, 0]) | (sample.values > ends[:, :, 1])
    sample.values[stray] = np.nan
    channels = [(sample.dates[n], band) for n, band in np.argwhere(stray.any((2, 3, 4))).tolist()]
    if not channels:
        return []
    low, high = ranges[channels[0]]
    return [
        f"Values outside the valid range, {low:g} to {high:g}, are kept but not learnt from, in "
        f"{_named(description, channels)}."
    ]


def _levels(physical: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    some = physical[..., :: (physical.shape[2] // LEVEL_PIXELS) | 1]
    some = physical if np.isnan(some).all((0, 2)).any() else some
    return None if np.isnan(some).all() else usual_units(some)


def _varied(physical: np.ndarray) -> np.ndarray:
    """Flags the bands that vary and that most dates show, or all if nothing was seen."""
    shown = (~np.isnan(physical)).any(2).sum(0)
    if not shown.any():
        return shown == 0
    varies = (np.fmin.reduce(physical, 2) < np.fmax.reduce(physical, 2)).any(0)
    return varies & (shown > 0.8 * shown.max())


def _has_gaps(sample: Sample) -> np.ndarray:
    return sample.gaps.any((0, 2, 3, 4))


def _is_scattered(sample: Sample) -> bool:
    known = ~np.isnan(sample.values)[sample.gaps.any((2, 3, 4))]
    return bool(np.count_nonzero(known[..., 1:] & known[..., :-1]) < known[..., 1:].sum() / 2)


def _blank(sample: Sample, place: int, band: int, values: np.ndarray) -> None:
    for held in (sample.values[place, band], sample.pixels[place, band]):
        held[np.isin(held, values)] = np.nan


def _class_bands(
    sample: Sample, own: list[int], decided: KindOfData, description: Description, options: Options
) -> np.ndarray:
    classes = np.full(len(description.names), options.kind == "classes")
    if options.kind != "detect" or not own:
        return classes
    if description.has_colour_table and not is_surface(sample.values[own[0], 0]):
        raise InpaintError(
            f"{description.labels[sample.dates[own[0]]]} has a colour table, so its values cannot "
            'be interpolated. If it is a map of classes, set "Kind of data" to classes. If it is a '
            "picture, convert it with Raster > Conversion > PCT to RGB first."
        )
    for band in range(len(classes)) if decided.kind != "elevation" else ():
        pixels = sample.pixels[own, band]
        clearest = (~np.isnan(pixels)).sum(1).argmax()
        distinct = np.unique(pixels[clearest][~np.isnan(pixels[clearest])])
        classes[band] = class_values(sample.values[own[clearest], band], distinct) is not None
    return classes


def _flags(
    cube: Cube,
    sample: Sample,
    units: np.ndarray,
    decided: KindOfData,
    classes: np.ndarray,
    options: Options,
) -> dict[tuple[int, int], np.ndarray]:
    """A flag that one date shows holds for all that are stored alike, since windows see little."""
    flags: dict[tuple[int, int], np.ndarray] = {}
    screens, foreign = decided.light & (options.missed != "trust"), cube.foreign[list(sample.dates)]
    families = [np.flatnonzero(~foreign).tolist(), *np.flatnonzero(foreign)[:, None].tolist()]
    for band in np.flatnonzero(~classes).tolist():
        for places in families:
            for place, values in flags_of_band(
                sample, band, places, decided.kind, screens[band]
            ).items():
                date = sample.dates[place]
                alike = (units[:, band] == units[date, band]).all(1) & ~cube.foreign & ~cube.guides
                # A date that shows the value has been judged on its own.
                alike[list(sample.dates)] &= ~np.isin(sample.pixels[:, band], values).any(1)
                for other in {date, *np.flatnonzero(alike & ~cube.foreign[date]).tolist()}:
                    flags[other, band] = np.union1d(flags.get((other, band), values), values)
    return flags


def _optics(
    cube: Cube,
    description: Description,
    light: np.ndarray,
    levels: tuple[np.ndarray, np.ndarray] | None,
) -> Optics | None:
    if not light.any():
        return None
    optics = optics_of(cube.bands, light)
    is_named = any(cube.bands[band] for band in optics.bands)
    if levels is None:
        return replace(optics, factor=int(is_named and (cube.units[:, optics.bands, 0] != 1).all()))
    middles, spreads = (each[optics.bands] for each in levels)
    if description.units_typed and is_named:
        require_reflectance(middles, spreads)
    factor = reflectance_factor(middles, spreads) * is_named
    # Landsat's raw numbers are as large, but far from 0 even in the darkest band.
    is_raw = factor > 1 and optics.roles != ["ndvi"] and middles.min() > 0.65 * factor
    return replace(optics, factor=0 if is_raw else factor)


def _named(description: Description, channels: Iterable[tuple[int, int]]) -> str:
    names = [f"{description.labels[date]}, band {band + 1}" for date, band in channels]
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return "; ".join(names[:MOST_NAMED]) + more


def _kind_finding(
    decided: KindOfData, optics: Optics | None, description: Description, options: Options
) -> str:
    finding = f"The data is read as {KIND_WORDS[decided.kind]}, because {decided.reason}."
    if optics is None or options.missed == "trust":
        return finding
    others = [description.names[n] or f"band {n + 1}" for n in np.flatnonzero(~decided.light)]
    but = f", though not in {', '.join(others[:MOST_NAMED])}" if others else ""
    where = ", where they could harm a fill" if options.missed == "keep" else ""
    return f"{finding} Clouds that the masks missed are looked for{where}{but}."


def _other_findings(
    description: Description, rescaled: np.ndarray, firsts: np.ndarray, logarithmic: np.ndarray
) -> list[str]:
    labels = description.labels
    findings = [
        f"{labels[date]} is the same acquisition as {labels[first]}, so they count as one date."
        for date, first in enumerate(firsts)
        if first != date
    ][:MOST_NAMED]
    if rescaled.any():
        names = ", ".join(labels[date] for date in np.flatnonzero(rescaled)[:MOST_NAMED])
        findings.append(f"The units of {names} are worked out from the other dates.")
    if logarithmic.any():
        findings.append(
            "The values are positive and strongly skewed, so they are filled in logarithms."
        )
    return findings


def _warnings(
    description: Description,
    options: Options,
    optics: Optics | None,
    flags: dict[tuple[int, int], np.ndarray],
    classes: np.ndarray,
) -> list[str]:
    warnings = []
    if optics is None and options.missed == "replace" and options.kind == "detect":
        warnings.append(
            "Nothing shows that the values are reflectance or NDVI, so clouds that the masks missed "
            'are not looked for. If they are, name the bands, or set "Kind of data" (DATA_KIND).'
        )
    if flags:
        values = np.unique(np.concatenate(list(flags.values())))[:MOST_FLAGS]
        warnings.append(
            f"Many pixels hold {', '.join(f'{value:g}' for value in values)}, far from all other "
            f"values, in {_named(description, sorted(flags))}. They look like flags or undeclared "
            'NoData, so they are not learnt from. To have them all filled, set "NoData value".'
        )
    if classes.any() and options.kind == "detect":
        bands = ", ".join(str(band + 1) for band in np.flatnonzero(classes)[:MOST_NAMED])
        warnings.append(
            f"The values of band {bands} look like classes, so each gap takes the class of the "
            "nearest known pixel, and the estimated error does not apply. If they are measurements, "
            'set "Kind of data" (DATA_KIND).'
        )
    return warnings
