"""What a caller may set, and the limits on it."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Union

from .errors import InpaintError
from .kernels.plan import rank_count

METHODS = ("adaptive", "published", "global")
EFFORTS = ("fast", "balanced", "best")
MISSED = ("keep", "replace", "trust")
EMPTY_DATES = ("leave", "fill")
TEXTURES = ("smooth", "natural")
KINDS = ("detect", "reflectance", "picture", "elevation", "measurement", "classes")
DEFAULT_MEMORY_MB = 1536
MAX_CHANNELS = 50_000
MAX_RANK = 64
# The product of one factor's ranks: the size of the linear system that updates it.
MAX_FACTOR_RANK = 1024
CHOICES = {
    "method": METHODS,
    "effort": EFFORTS,
    "missed": MISSED,
    "empty_dates": EMPTY_DATES,
    "texture": TEXTURES,
    "kind": KINDS,
}
LIMITS = {
    "patch_size": (2, 32),
    "group_size": (2, 512),
    "iterations": (1, 100_000),
    "seed": (0, 2**31 - 1),
    "threads": (1, 1024),
    "memory_mb": (128, 4_000_000),
    "tile_size": (32, 1_000_000),
}
Ranks = Union[int, Sequence[int], None]


@dataclass(frozen=True)
class Options:
    """None means chosen from the data. `inpaint` documents each field."""

    method: str = "adaptive"
    effort: str = "balanced"
    seed: int = 0
    patch_size: int | None = None
    group_size: int | None = None
    global_ranks: Ranks = None
    group_ranks: Ranks = None
    iterations: int | None = None
    rho: float | None = None
    threads: int | None = None
    memory_mb: int | None = None
    tile_size: int | None = None
    scheduler: str | None = None
    use_numba: bool = True
    estimate_error: bool = True
    missed: str = "keep"
    empty_dates: str = "leave"
    valid_range: tuple[float, float] | None = None
    texture: str = "smooth"
    kind: str = "detect"
    max_days: float | None = None
    max_distance: float | None = None

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in allowed:
                raise InpaintError(
                    f"Unknown {name} {getattr(self, name)!r}. Use one of: {', '.join(allowed)}."
                )
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            unset = value is None and name != "seed"
            if not unset and not (isinstance(value, Integral) and low <= int(value) <= high):
                raise InpaintError(
                    f"The {name.replace('_', ' ')} is {value!r}. "
                    f"Use a whole number from {low} to {high}, or leave it unset."
                )
        if self.rho is not None and not (isinstance(self.rho, Real) and 1e-9 <= self.rho <= 1e6):
            raise InpaintError(
                f"Rho is {self.rho!r}. Use a number from 1e-9 to 1e6, such as 0.01, or leave it unset."
            )
        for name in ("max_days", "max_distance"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise InpaintError(
                    f"{name.upper()} is {value!r}. Use a number from 0 up, or leave it unset."
                )
        for name in ("global_ranks", "group_ranks"):
            object.__setattr__(self, name, _checked_ranks(getattr(self, name), name))
        # The expected error says how much detail may be added.
        object.__setattr__(self, "estimate_error", self.estimate_error or self.texture == "natural")
        object.__setattr__(self, "valid_range", _checked_range(self.valid_range))

    @property
    def is_tuned(self) -> bool:
        """Whether the user has set any of the method's own settings."""
        settings = (
            self.patch_size,
            self.group_size,
            self.global_ranks,
            self.group_ranks,
            self.iterations,
            self.rho,
        )
        return self.method != "adaptive" or any(settings)

    @property
    def deciding(self) -> Options:
        """The same options without those that only say where a run is worked."""
        return replace(self, threads=None, memory_mb=None, scheduler=None)

    @property
    def memory_bytes(self) -> int:
        return (self.memory_mb or DEFAULT_MEMORY_MB) * 2**20


def _checked_range(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    values = list(limits) if hasattr(limits, "__iter__") else []
    if (
        len(values) != 2
        or not all(isinstance(v, Real) for v in values)
        or not values[0] < values[1]
    ):
        raise InpaintError(
            f"The valid range is {limits!r}. Give the least and the greatest possible value, in "
            "that order, such as 0, 10000."
        )
    return float(values[0]), float(values[1])


def _checked_ranks(ranks: object, name: str) -> tuple[int, ...] | None:
    if ranks is None:
        return None
    values = list(ranks) if hasattr(ranks, "__iter__") else [ranks]
    if not values or not all(isinstance(v, Integral) and 1 <= int(v) <= MAX_RANK for v in values):
        raise InpaintError(
            f"The {name.replace('_', ' ')} are {ranks!r}. "
            f"Use whole numbers from 1 to {MAX_RANK}, or leave them unset."
        )
    return tuple(int(value) for value in values)


def parse_ranks(text: str, name: str) -> tuple[int, ...] | None:
    """Read ranks typed as `6, 2, 4` or `(6 2 4)`. Empty text is None."""
    words = re.findall(r"[^\s,;，()\[\]\ufeff\u200b]+", text)
    if not all(word.isdecimal() and len(word) < 9 for word in words):
        raise InpaintError(
            f"The {name} {text!r} cannot be read. Type whole numbers separated by commas, "
            "such as 6, 2, 4, or leave them unset."
        )
    return _checked_ranks([int(word) for word in words] or None, name)


def ranks_for_order(ranks: Ranks, modes: Sequence[str], name: str) -> tuple[int, ...] | None:
    """The user's ranks, one for each pair of modes. A single number stands for all."""
    given = _checked_ranks(ranks, name)
    if given is None:
        return None
    order, count = len(modes), rank_count(len(modes))
    if len(given) not in (1, count):
        raise InpaintError(
            f"{len(given)} {name} were given, but this data has the modes {', '.join(modes)}. "
            f"Give {count} (R12, R13, ...), or one for all, or leave them unset."
        )
    given = given * (count // len(given))
    if max(factor_ranks(given, order)) > MAX_FACTOR_RANK:
        raise InpaintError(
            f"The {name} {given} are too large: those of one mode may multiply to "
            f"{MAX_FACTOR_RANK} at most. Lower them, or leave them unset."
        )
    return given


def factor_ranks(ranks: Sequence[int], order: int) -> list[int]:
    """For each mode, the product of the ranks that link it to the others."""
    pairs = [(j, k) for j in range(order) for k in range(j + 1, order)]
    return [math.prod(r for r, pair in zip(ranks, pairs) if mode in pair) for mode in range(order)]


def parameter_count(shape: Sequence[int], ranks: Sequence[int]) -> int:
    return sum(size * rank for size, rank in zip(shape, factor_ranks(ranks, len(shape))))


def require_memory(needed_bytes: int, options: Options, what: str) -> None:
    """For ranks and groups that the user has chosen. A limit below the default refuses nothing."""
    if needed_bytes > max(options.memory_bytes, DEFAULT_MEMORY_MB * 2**20):
        raise InpaintError(
            f"{what} would need about {needed_bytes // 2**20} MB, and the memory limit is "
            f"{options.memory_bytes // 2**20} MB. Lower these settings, or raise the memory limit."
        )
