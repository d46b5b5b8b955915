"""The tables that docs/benchmarks.md quotes."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")
# Other work on the machine only ever adds time, so a short timing is the best of this many.
ROUNDS = int(os.environ.get("NLFCTN_BENCH_ROUNDS", 3))


def timed(function: Callable[..., Outcome], *args: Any, **options: Any) -> tuple[Outcome, float]:
    started = time.perf_counter()
    return function(*args, **options), time.perf_counter() - started


def heading(title: str, columns: Sequence[str]) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )
