"""Runs a function in a new process, so that its peak memory is its own."""

from __future__ import annotations

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def _measure(function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, float]:
    outcome = function(*args)
    # Unlike getrusage, this does not inherit the parent's peak.
    return outcome, int(
        re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    ) / 1024


def with_peak_mb(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, function, args).result()
