"""Works out, once and from a sample, what is the same for every tile of a set."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...fctn.gap_kinds import HOLES
from ...fctn.published import PublishedMethod, spectral_modes
from ...options import DEFAULT_MEMORY_MB, Options
from ...runtime import Runtime
from ..adaptive import AdaptiveMethod
from ..overview import TileReader
from ..start.covariance import anneal_covariances, estimate_covariances
from .holdout import WHOLE_SAMPLE_PIXELS, WINDOW_SIDE, hide_values, sample_windows
from .uncertainty import ErrorModel, fit_error_model
from .validation import FEWEST_HIDDEN, validate

# For each effort: the folds on a scene that is its own sample, and the most windows on a larger one.
FOLDS = {"fast": (3, 4), "balanced": (3, 8), "best": (10, 16)}
# At fast effort the windows hold this share of a scene, or that many values if that is more. They
# stay wide enough for a cloud and its surroundings, unless the channels are many.
FAST_SHARE, FAST_VALUES = 0.1, 1_000_000
FEWEST_WINDOWS, USEFUL_SIDE, SMALLEST_SIDE = 4, 112, 48
# The measured peak while the folds are validated.
BYTES_PER_SAMPLE_VALUE = 90
# Folds are not repeated beyond this many values.
ENOUGH_VALUES = 3_200_000
# With no more than this share hidden, the validation's own fill is as good a start as a new one.
DRAFT_SHARE = 0.05
# A scene has deep holes if this share of its gaps is deeper than hidden values can be.
DEEP_SHARE = 0.01
# On real series of one band, NDVI and sea temperature, true errors were this many times the hidden
# values': what is seen beside a cloud is not like what lies under it.
LONE_BAND_ERROR = 1.2
# The paper's methods are slow, so their error is measured on smaller windows.
PUBLISHED_WINDOW_SIDE = 112


@dataclass(frozen=True)
class Calibration:
    method: AdaptiveMethod | PublishedMethod
    errors: ErrorModel | None
    hidden_count: int = 0

    @property
    def tested(self) -> bool:
        return self.hidden_count >= FEWEST_HIDDEN


def sample_plan(shape: tuple[int, ...], channels: int, options: Options) -> tuple[int, int]:
    """The side and the number of the validation windows. A side of 0 means the whole scene."""
    pixels, (repeats, most) = shape[0] * shape[1], FOLDS[options.effort]
    room = DEFAULT_MEMORY_MB * 2**20 // (BYTES_PER_SAMPLE_VALUE * max(channels, 8))
    if options.method != "adaptive":
        return PUBLISHED_WINDOW_SIDE, int(np.clip(pixels // 400_000, 1, 4)) * options.estimate_error
    if pixels <= min(WHOLE_SAMPLE_PIXELS, room):
        return 0, int(np.clip(min(room, ENOUGH_VALUES // max(channels, 16)) // pixels, 1, repeats))
    fast = options.effort == "fast"
    sampled = max(FAST_SHARE * pixels, FAST_VALUES / channels) if fast else np.inf
    side = np.clip(np.sqrt(sampled / FEWEST_WINDOWS), USEFUL_SIDE, WINDOW_SIDE)
    side = int(np.clip(np.sqrt(room / FEWEST_WINDOWS), SMALLEST_SIDE, side))
    count = np.clip(pixels // (6 * side**2), FEWEST_WINDOWS, most)
    return side, int(min(count, max(2, room // side**2)))


def calibrate(
    reader: TileReader, one_tile: bool, options: Options, runtime: Runtime
) -> Calibration:
    survey, channel_set = reader.survey, reader.channel_set
    published = PublishedMethod(channel_set.bands, channel_set.dates, options)
    side, count = sample_plan(survey.shape, len(channel_set.channels), options)
    if count == 0:
        return Calibration(published, None)
    rng, kind = np.random.default_rng(options.seed), survey.gap_kind(channel_set.channels)
    windows = sample_windows(survey, channel_set, count, rng, side) if side else [survey.extent]
    tiles = [reader.read(window) for window in windows]
    repeats = count if kind.repeats_folds and not side else 1
    folds = [hide_values(tile, kind, rng, n % 2 == 1) for n, tile in enumerate(tiles * repeats)]
    hidden = sum(len(fold.truth) for fold in folds)
    guesses = None
    if kind.anneals:
        covariances, guesses = anneal_covariances(
            [fold.tile for fold in folds], runtime.part(0, 0.15)
        )
    else:
        covariances = estimate_covariances(tiles, runtime)
    runtime = runtime.part(0.15, 1)
    method: AdaptiveMethod | PublishedMethod = published
    if options.method == "adaptive":
        modes = spectral_modes(channel_set.bands, channel_set.dates)
        deep_holes = reader.share_deeper_than(HOLES.thinning_cell) > DEEP_SHARE
        validated = validate(
            folds, covariances, modes, kind, guesses, deep_holes, side > 0, options, runtime
        )
        method, results = validated.method, validated.results
        few_hidden = hidden <= DRAFT_SHARE * np.count_nonzero(~np.isnan(tiles[0].known))
        if few_hidden and not kind.repeats_folds and one_tile and side == 0:
            method = replace(validated.method, draft=results[0])
    else:
        results = [
            published.restore(
                fold.tile, (options.seed,), runtime.part(n / len(folds), (n + 1) / len(folds))
            )
            for n, fold in enumerate(folds)
        ]
    if not options.estimate_error:
        return Calibration(method, None, hidden)
    errors = fit_error_model(folds, results, covariances, runtime.kernels)
    if survey.shape[2] == 1 < survey.shape[3]:
        errors = replace(errors, offsets=errors.offsets + 2 * np.log(LONE_BAND_ERROR))
    return Calibration(method, errors, hidden)
