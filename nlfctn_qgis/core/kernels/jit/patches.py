"""Finding similar patches, cutting groups out of an image, and adding them back."""

from __future__ import annotations

import numpy as np

from .vectors import LANES, any_less, at, fma, inline, kernel, load, splat, store, total, where_nan

# Candidates are compared in runs of this many columns. Planes carry that much padding.
RUN = 2 * LANES


@inline
def _insert(distances: np.ndarray, places: np.ndarray, distance: float, place: int) -> None:
    slot = len(distances) - 1
    while slot > 0 and distances[slot - 1] > distance:
        distances[slot], places[slot] = distances[slot - 1], places[slot - 1]
        slot -= 1
    distances[slot], places[slot] = distance, place


@kernel("i8[:, ::1](f4[:, :, ::1], f4[:, :, ::1], f4[:, ::1], i8[::1], i8, i8, i8, f8)")
def match_patches(
    planes: np.ndarray,
    gaps: np.ndarray,
    barred: np.ndarray,
    keys: np.ndarray,
    patch: int,
    members: int,
    radius: int,
    distance_cost: float,
) -> np.ndarray:
    """A run is dropped as soon as none of it can still qualify."""
    channels, height, width = planes.shape
    groups = np.empty((len(keys), members), np.int64)
    distances = np.empty(members, np.float32)
    found = np.empty(RUN, np.float32)
    squares = np.empty(width, np.float32)
    key_gaps = np.empty(len(gaps) * patch**2 + 1, np.int64)
    for number in range(len(keys)):
        key, places = keys[number], groups[number]
        key_row, key_column = key // width, key % width
        gap_count = 0
        for plane in range(len(gaps)):
            for line in range(patch):
                first = (plane * height + line) * width
                for index in range(first, first + patch):
                    key_gaps[gap_count] = index
                    gap_count += at(gaps, key + index) > 0
        distances[:] = np.inf
        distances[0] = -1
        places[:] = key
        left, right = max(0, key_column - radius), min(width - RUN - patch, key_column + radius)
        for column in range(left, right + RUN):
            squares[column] = (
                distance_cost * (column - key_column) ** 2 if column <= right else np.inf
            )
        # Near rows first: they set a tight bound early.
        for turn in range(2 * radius + 1):
            row = key_row + (turn + 1) // 2 * (1 if turn % 2 else -1)
            if row < 0 or row > height - patch:
                continue
            row_cost = splat(distance_cost * (row - key_row) ** 2)
            for column in range(left, right + 1, RUN):
                place = row * width + column
                bound = splat(distances[members - 1])
                low = load(barred, place) + load(squares, column) + row_cost
                high = load(barred, place + LANES) + load(squares, column + LANES) + row_cost
                for channel in range(channels):
                    if not (any_less(low, bound) or any_less(high, bound)):
                        break
                    for line in range(patch):
                        first = (channel * height + line) * width
                        low_sum = high_sum = splat(0)
                        for index in range(first, first + patch):
                            value = splat(at(planes, key + index))
                            a = load(planes, place + index) - value
                            b = load(planes, place + index + LANES) - value
                            low_sum, high_sum = fma(a, a, low_sum), fma(b, b, high_sum)
                        low, high = low + low_sum, high + high_sum
                    if channel == 0:
                        for entry in range(gap_count):
                            index = at(key_gaps, entry)
                            low = low + load(gaps, place + index)
                            high = high + load(gaps, place + index + LANES)
                if any_less(low, bound) or any_less(high, bound):
                    store(found, 0, low)
                    store(found, LANES, high)
                    for lane in range(RUN):
                        if found[lane] < distances[members - 1] and place + lane != key:
                            _insert(distances, places, found[lane], place + lane)
    return groups


@kernel("f4[:, ::1](f4[:, :, ::1], i8[:, ::1], i8)")
def cut_groups(image: np.ndarray, groups: np.ndarray, patch: int) -> np.ndarray:
    _, width, channels = image.shape
    length = patch * channels
    out = np.empty((groups.size * patch, length), np.float32)
    for member in range(groups.size):
        for line in range(patch):
            first, row = (at(groups, member) + line * width) * channels, member * patch + line
            for index in range(length):
                out[row, index] = at(image, first + index)
    return out.reshape(len(groups), -1)


@kernel("void(f4[:, :, ::1], f4[:, ::1], i8[:, ::1], i8, f4[:, ::1], b1[::1])")
def add_groups(
    sums: np.ndarray,
    counts: np.ndarray,
    groups: np.ndarray,
    patch: int,
    estimates: np.ndarray,
    sound: np.ndarray,
) -> None:
    _, width, channels = sums.shape
    length = patch * channels
    flat_sums, flat_counts = sums.reshape(-1), counts.reshape(-1)
    for member in range(groups.size):
        if sound[member // groups.shape[1]]:
            for line in range(patch):
                pixel, first = at(groups, member) + line * width, (member * patch + line) * length
                target = flat_sums[pixel * channels : pixel * channels + length]
                for index in range(length):
                    target[index] += at(estimates, first + index)
                for index in range(patch):
                    flat_counts[pixel + index] += 1


@kernel("f4[::1](f4[:, ::1], f4[:, ::1])")
def mean_square_difference(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    rows, size = a.shape
    out = np.empty(rows, np.float32)
    whole = size // LANES * LANES
    for row in range(rows):
        squares = counts = splat(0)
        for index in range(row * size, row * size + whole, LANES):
            value = load(b, index)
            difference = where_nan(value, splat(0), load(a, index) - value)
            squares = fma(difference, difference, squares)
            counts = counts + where_nan(value, splat(0), splat(1))
        square, count = total(squares), total(counts)
        for index in range(whole, size):
            if not np.isnan(b[row, index]):
                square += (a[row, index] - b[row, index]) ** 2
                count += 1
        out[row] = square / max(count, 1)
    return out


@kernel("Tuple((f4[:, ::1], f4[::1]))(f4[:, ::1], f4[:, ::1], i8, b1)")
def standardise_groups(
    values: np.ndarray, known: np.ndarray, channels: int, centre: bool
) -> tuple[np.ndarray, np.ndarray]:
    count, size = values.shape
    # Means are repeated to a longer period, so that the loops vectorise for few channels too.
    period = size
    for repeats in range(max(1, 128 // channels), size // channels):
        if size % (repeats * channels) == 0:
            period = repeats * channels
            break
    means, scales = np.zeros((count, period), np.float32), np.empty(count, np.float32)
    for group in range(count):
        mean, squares = means[group], np.zeros(period, np.float32)
        for first in range(group * size, (group + 1) * size, period):
            for index in range(period):
                mean[index] += at(values, first + index)
        for channel in range(channels):
            mean[channel::channels] = centre * mean[channel::channels].sum() * channels / size
        for first in range(group * size, (group + 1) * size, period):
            for index in range(period):
                deviation = at(values, first + index) - mean[index]
                squares[index] += deviation * deviation
        scales[group] = np.sqrt(squares.sum() / size) + 1e-6
        inverse = np.float32(1) / scales[group]
        for array in (values, known):
            for first in range(0, size, period):
                piece = array[group, first : first + period]
                for index in range(period):
                    piece[index] = (piece[index] - mean[index]) * inverse
    return means, scales


@kernel("void(f4[:, ::1], f4[:, ::1], f4[::1])")
def unstandardise_groups(values: np.ndarray, means: np.ndarray, scales: np.ndarray) -> None:
    period = means.shape[1]
    for group in range(len(values)):
        mean, scale = means[group], scales[group]
        for first in range(0, values.shape[1], period):
            piece = values[group, first : first + period]
            for index in range(period):
                piece[index] = piece[index] * scale + mean[index]
