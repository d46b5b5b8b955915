"""What a run needs from its surroundings: kernels, threads, progress and cancelling."""

from __future__ import annotations

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from .errors import Cancelled
from .kernels import numpy_kernels
from .kernels.backend import load_kernels, single_threaded_blas
from .kernels.protocol import Kernels

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
POLL_SECONDS = 0.1
_thread = threading.local()


class Feedback:
    """Where a run reports to. This one ignores everything; subclass it to listen."""

    def progress(self, fraction: float) -> None:
        """Called with the share of the run that is done."""

    def info(self, message: str) -> None:
        """Called with a line for the log."""

    def debug(self, message: str) -> None:
        """Called with a detail of the solver, which most users do not need."""
        self.info(message)

    def warn(self, message: str) -> None:
        """Called with something that the user should know about the result."""

    def cancelled(self) -> bool:
        return False


class PartOfRun(Feedback):
    """For a step that takes the run from `start` to `stop`."""

    def __init__(self, whole: Feedback, start: float, stop: float) -> None:
        self.whole, self.start, self.stop = whole, start, stop

    def progress(self, fraction: float) -> None:
        self.whole.progress(self.start + fraction * (self.stop - self.start))

    def info(self, message: str) -> None:
        self.whole.info(message)

    def debug(self, message: str) -> None:
        self.whole.debug(message)

    def warn(self, message: str) -> None:
        self.whole.warn(message)

    def cancelled(self) -> bool:
        return self.whole.cancelled()


@dataclass(frozen=True)
class Runtime:
    """`start_runtime` makes one for solving. `Runtime(feedback)` will do for reading and writing."""

    feedback: Feedback = field(default_factory=Feedback)
    kernels: Kernels = numpy_kernels
    threads: int = 1
    pool: ThreadPoolExecutor | None = None
    span: tuple[float, float] | None = (0.0, 1.0)
    closed: threading.Event = field(default_factory=threading.Event)

    @property
    def spare_threads(self) -> int:
        """For a library with threads of its own."""
        return 1 if _in_pool() else self.threads

    def check(self) -> None:
        if self.closed.is_set() or self.feedback.cancelled():
            raise Cancelled

    def report(self, fraction: float) -> None:
        self.check()
        if self.span and not _in_pool():
            self.feedback.progress(self.span[0] + fraction * (self.span[1] - self.span[0]))

    def part(self, start: float, stop: float) -> Runtime:
        """A runtime whose progress from 0 to 1 is this one's from start to stop."""
        if self.span is None:
            return self
        low, width = self.span[0], self.span[1] - self.span[0]
        return replace(self, span=(low + start * width, low + stop * width))

    def quiet(self) -> Runtime:
        return replace(self, span=None)

    def map(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], ahead: int = 0
    ) -> Iterator[Outcome]:
        """Results in the order of the items, so that the thread count cannot change a sum.

        Only a few items are under way at once, or at most `ahead`. Inside a pool thread it runs serially.
        """
        if self.pool is None or _in_pool() or (isinstance(items, Sized) and len(items) < 2):
            for item in items:
                self.check()
                yield function(item)
            return
        pending: deque[Future[Outcome]] = deque()
        for item in items:
            pending.append(self.pool.submit(function, item))
            if len(pending) > min(2 * self.threads, ahead or sys.maxsize):
                yield self.result(pending.popleft())
        while pending:
            yield self.result(pending.popleft())

    def first_done(self, futures: Iterable[Future[Outcome]]) -> set[Future[Outcome]]:
        while True:
            self.check()
            done = wait(list(futures), POLL_SECONDS, FIRST_COMPLETED).done
            if done:
                return done

    def result(self, future: Future[Outcome]) -> Outcome:
        return self.first_done([future]).pop().result()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def start_runtime(
    threads: int | None = None, use_numba: bool = True, feedback: Feedback | None = None
) -> Iterator[Runtime]:
    feedback = feedback or Feedback()
    threads = threads or available_cores()
    kernels, note = _load_while_cancellable(use_numba, feedback)
    is_slow = use_numba and kernels is numpy_kernels
    (feedback.info if is_slow else feedback.debug)(f"{note} Threads: {threads}.")
    pool = ThreadPoolExecutor(threads, "nlfctn", _enter_pool) if threads > 1 else None
    runtime = Runtime(feedback, kernels, threads, pool)
    with single_threaded_blas():
        try:
            yield runtime
        finally:
            runtime.closed.set()
            if pool:
                pool.shutdown(cancel_futures=True)


def _load_while_cancellable(use_numba: bool, feedback: Feedback) -> tuple[Kernels, str]:
    """Compiling cannot be interrupted, so a cancelled run leaves it to finish alone."""
    loader = ThreadPoolExecutor(1, "nlfctn-compile")
    future: Future[Any] = loader.submit(load_kernels, use_numba)
    loader.shutdown(wait=False)
    if not wait([future], 10 * POLL_SECONDS).done:
        feedback.info("Preparing the solver. The first run on a computer compiles it.")
    while not wait([future], POLL_SECONDS).done:
        if feedback.cancelled():
            raise Cancelled
    return future.result()


def _enter_pool() -> None:
    _thread.in_pool = True


def _in_pool() -> bool:
    return getattr(_thread, "in_pool", False)
