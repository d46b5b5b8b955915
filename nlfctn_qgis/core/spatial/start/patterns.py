"""Per-pixel algebra on the channels that are missing. Pixels with one pattern share the work."""

from __future__ import annotations

import numpy as np

from ...kernels.protocol import Kernels

# Fields of several channels are padded with zeros to a multiple of this, and of the kernels' vector width.
FIELD_BLOCK = 8
# The patterns of so few channels fit a byte, and are counted without sorting.
MOST_COUNTED_CHANNELS = 8


def padded_width(channels: int, kernels: Kernels) -> int:
    block = max(FIELD_BLOCK, kernels.LANES)
    return 1 if channels == 1 else -(-channels // block) * block


def as_field(values: np.ndarray, kernels: Kernels) -> np.ndarray:
    """The values themselves, if they need no padding."""
    width = padded_width(values.shape[1], kernels)
    if width == values.shape[1]:
        return np.ascontiguousarray(values, np.float32)
    field = np.zeros((len(values), width), np.float32)
    field[:, : values.shape[1]] = values
    return field


def as_mixer(matrix: np.ndarray, kernels: Kernels) -> np.ndarray:
    """The matrix padded on both axes, for `kernels.mix`."""
    return as_field(as_field(matrix.T, kernels).T, kernels)


def mixed(field: np.ndarray, mixer: np.ndarray, kernels: Kernels) -> np.ndarray:
    out = np.empty((len(field), mixer.shape[1]), np.float32)
    kernels.mix(field, mixer, out, False)
    return out


def _distinct_rows(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns them, each row's place among them, and their counts."""
    channels = flags.shape[1]
    if channels <= MOST_COUNTED_CHANNELS:
        codes, bits = np.zeros(len(flags), np.uint8), np.arange(channels)
        for channel in range(channels):
            codes |= flags[:, channel].view(np.uint8) << np.uint8(channel)
        counts = np.bincount(codes)
        used = np.flatnonzero(counts)
        return (
            (used[:, None] >> bits) & 1 > 0,
            (np.cumsum(counts > 0, dtype=np.int64) - 1).take(codes),
            counts[used],
        )
    packed = np.packbits(flags, axis=1)
    words = np.zeros((len(packed), -(-packed.shape[1] // 8) * 8), np.uint8)
    words[:, : packed.shape[1]] = packed
    keys = words.view(np.uint64 if words.shape[1] == 8 else f"V{words.shape[1]}").ravel()
    _, first, places, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    return flags[first], places, counts


class Patterns:
    """The distinct rows of `missing`, which is (pixels, channels).

    Where a pixel lacks most channels, it is the block of known ones that is inverted, by

        inv(P[m, m]) = S[m, m] - S[m, k] inv(S[k, k]) S[k, m],   S = inv(P),

    so no block is wider than half the channels.
    """

    def __init__(self, missing: np.ndarray, kernels: Kernels) -> None:
        self.kernels = kernels
        self.missing, self.of_pixel, self.counts = _distinct_rows(missing)
        self.mask = as_field(missing, kernels)
        channels = missing.shape[1]
        self.by_known = bool(missing.size and missing.mean() > 0.6 and channels > 2 * FIELD_BLOCK)
        chosen = self.missing != self.by_known
        sizes = chosen.sum(1)
        self.layout = (
            np.r_[0, np.cumsum(sizes)].astype(np.int64),
            np.ascontiguousarray(np.nonzero(chosen)[1], np.int64),
            (np.cumsum(sizes**2) - sizes**2).astype(np.int64),
        )
        self.storage = int((sizes**2).sum()) + kernels.LANES


class BlockInverse:
    """inv(P[m, m]) for each pixel's missing channels m. For a Gaussian with precision P, this is
    the covariance of what is missing, given the rest."""

    def __init__(self, patterns: Patterns, precision: np.ndarray) -> None:
        self.patterns, self.precision = patterns, precision
        self.matrix = np.linalg.inv(precision) if patterns.by_known else precision
        self.mixer = as_mixer(self.matrix, patterns.kernels)
        self.inverses = np.zeros(patterns.storage, np.float32)
        matrix = np.ascontiguousarray(self.matrix, np.float64)
        patterns.kernels.invert_blocks(matrix, *patterns.layout, self.inverses)

    def _blocks_times(self, field: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        patterns, out = self.patterns, np.empty_like(field) if out is None else out
        patterns.kernels.apply_blocks(
            patterns.of_pixel, *patterns.layout, self.inverses, field, out
        )
        return out

    def times(self, field: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The product with a field, on the missing channels; 0 on the others."""
        if not self.patterns.by_known:
            return self._blocks_times(field, out)
        kernels = self.patterns.kernels
        field = field * self.patterns.mask
        out = self._blocks_times(mixed(field, self.mixer, kernels), out)
        kernels.combine(field, 1, out, -1)
        kernels.mix(field, self.mixer, out, False)
        out *= self.patterns.mask
        return out

    def conditional_mean(self, field: np.ndarray) -> np.ndarray:
        """`field`, which is 0 where missing, with the expected values put there."""
        kernels = self.patterns.kernels
        if self.patterns.by_known:
            return field + self.patterns.mask * mixed(
                self._blocks_times(field), self.mixer, kernels
            )
        return field - self._blocks_times(mixed(field, self.mixer, kernels))

    def total(self) -> np.ndarray:
        """The sum over pixels of the conditional covariance: (channels, channels)."""
        patterns = self.patterns
        by_pattern = patterns.counts.astype(np.float64)
        total = patterns.kernels.sum_blocks(
            len(self.matrix), *patterns.layout, self.inverses, by_pattern
        )
        if patterns.by_known:
            return by_pattern.sum() * self.matrix - self.matrix @ total @ self.matrix
        return total


def conditional_variances(
    missing: np.ndarray, precisions: list[np.ndarray], kernels: Kernels
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each pixel's pattern, and for each precision the variances by (pattern, channel)."""
    pixels = Patterns(missing, kernels)
    distinct = Patterns(pixels.missing, kernels)
    tables = []
    for precision in precisions:
        inverse, table = (
            BlockInverse(distinct, precision),
            np.zeros(pixels.missing.shape, np.float32),
        )
        for channel in np.flatnonzero(pixels.missing.any(0)):
            unit = np.zeros_like(distinct.mask)
            unit[:, channel] = 1
            table[:, channel] = inverse.times(unit)[:, channel]
        tables.append(np.maximum(table, 1 / np.diag(precision).astype(np.float32)))
    return pixels.of_pixel, tables
