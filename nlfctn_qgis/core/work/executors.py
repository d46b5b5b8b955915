"""Where pieces are solved: on this machine's threads, or on a Dask cluster."""

from __future__ import annotations

import re
import socket
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, Protocol

from ..errors import InpaintError
from ..options import Options
from ..runtime import POLL_SECONDS, Runtime, start_runtime
from .pieces import Arrays, Piece, Store, Task

CONNECT_SECONDS = 5
LOG_SECONDS = 30

# Of the memory limit. The rest holds decoded scenes, the next block, and a result that is being stored.
BLOCKS_SHARE = 0.75


class Executor(Protocol):
    def capacity(self) -> int:
        """How many tiles to keep under way."""

    def submit(self, task: Task) -> Future[Arrays]: ...

    def close(self) -> None: ...


class ThreadExecutor:
    """Where few blocks fit or are left, they share the runtime's pool, so that all cores work. Else
    each keeps to its own thread, which spares many switches."""

    def __init__(self, workers: int, count: int, runtime: Runtime) -> None:
        self.workers, self.left = min(workers, runtime.threads), count
        self.pool = ThreadPoolExecutor(self.workers, "nlfctn-tile")
        self.runtime = runtime.quiet()

    def capacity(self) -> int:
        return self.workers + 1

    def submit(self, task: Task) -> Future[Arrays]:
        self.left -= 1
        busy = self.workers == self.runtime.threads <= self.left
        return self.pool.submit(
            task.solve, replace(self.runtime, pool=None) if busy else self.runtime
        )

    def close(self) -> None:
        self.pool.shutdown(wait=False, cancel_futures=True)


def solve_on_worker(task: Task, use_numba: bool) -> Arrays:
    with start_runtime(1, use_numba) as runtime:
        return task.solve(runtime)


class DaskExecutor:
    """The scheduler runs a tile again if its worker dies."""

    def __init__(self, address: str, use_numba: bool, runtime: Runtime) -> None:
        self.address, self.use_numba = address, use_numba
        self.futures: dict[str, Any] = {}
        connector = ThreadPoolExecutor(1, "nlfctn-connect")
        connecting = connector.submit(_connect, address)
        connector.shutdown(wait=False)
        self.client = runtime.result(connecting)
        self.slots = sum(self.client.nthreads().values())
        if self.slots == 0:
            self.client.close()
            raise InpaintError(
                f"The Dask scheduler at {address} has no workers. Start some with "
                "`dask worker ADDRESS`, or leave the scheduler unset to run on this computer."
            )
        runtime.feedback.info(f"Blocks go to the Dask cluster at {address}: {self.slots} threads.")

    def capacity(self) -> int:
        return self.slots + 2

    def submit(self, task: Task) -> Future[Arrays]:
        local: Future[Arrays] = Future()

        def finish(remote: Any) -> None:
            try:
                local.set_result(remote.result())
            except BaseException as error:  # Losing the scheduler raises a CancelledError.
                local.set_exception(
                    InpaintError(
                        f"The Dask cluster at {self.address} failed on a block "
                        f"({type(error).__name__}: {error}). Check that it is running and that its "
                        "workers have this version of nlfctn_qgis, then run again to carry on."
                    )
                )
            self.futures.pop(remote.key, None)

        # A closure, so that Dask passes the task on whole instead of searching it for keys.
        use_numba = self.use_numba
        remote = self.client.submit(lambda: solve_on_worker(task, use_numba), pure=False)
        self.futures[remote.key] = remote
        remote.add_done_callback(finish)
        return local

    def close(self) -> None:
        self.client.close(timeout=10 * POLL_SECONDS)


def scheduler_address(text: str) -> tuple[str, str, int]:
    found = re.fullmatch(
        r"(?:(tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\])(?::(\d{1,5}))?/?", text.strip()
    )
    if not found or int(found[3] or 0) > 65535:
        raise InpaintError(
            f"The scheduler address {text!r} cannot be read. Use the form tcp://host:8786, "
            "or leave it unset to run on this computer."
        )
    return found[1] or "tcp", found[2], int(found[3] or 8786)


def _connect(address: str) -> Any:
    scheme, host, port = scheduler_address(address)
    try:
        from distributed import Client
    except ImportError as error:
        raise InpaintError(
            "A scheduler is set, but Dask is not installed. Install the package `distributed` in "
            "QGIS's Python, or leave the scheduler unset to run on this computer."
        ) from error
    try:
        # Dask itself retries a refused connection until its timeout.
        socket.create_connection((host.strip("[]"), port), CONNECT_SECONDS).close()
        return Client(f"{scheme}://{host}:{port}", timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, UnicodeError) as error:
        raise InpaintError(
            f"The Dask scheduler at {address} cannot be reached ({error}). Check the address and "
            "that it is running, or leave it unset to run on this computer."
        ) from error


@contextmanager
def cluster_for(options: Options, runtime: Runtime) -> Iterator[Executor | None]:
    if not options.scheduler:
        yield None
        return
    executor = DaskExecutor(options.scheduler, options.use_numba, runtime)
    try:
        yield executor
    finally:
        executor.close()


def blocks_at_once(memory_bytes: int, block_bytes: int) -> int:
    return max(1, int(BLOCKS_SHARE * memory_bytes / max(block_bytes, 1)))


class Dispatcher:
    """A `Completer` for one job. It logs the time left of the `whole` run."""

    def __init__(self, cluster: Executor | None, memory_bytes: int, whole: Runtime) -> None:
        self.cluster, self.memory_bytes, self.span = cluster, memory_bytes, whole.span
        self.started = self.logged = time.monotonic()

    def __call__(
        self, pieces: Sequence[Piece], store: Store, piece_bytes: int, runtime: Runtime
    ) -> None:
        left = [piece for piece in pieces if piece.key not in store]
        if len(left) < len(pieces):
            done = len(pieces) - len(left)
            runtime.feedback.info(f"Carrying on: {done} of {len(pieces)} blocks are done.")
        workers = blocks_at_once(self.memory_bytes, piece_bytes)
        if left and self.cluster is None and piece_bytes > self.memory_bytes:
            runtime.feedback.warn(
                f"One block needs about {piece_bytes // 2**20} MB, and the memory limit is "
                f"{self.memory_bytes // 2**20} MB. The run goes on, one block at a time."
            )
        if self.cluster is None and min(len(left), workers, runtime.threads) == 1:
            for done, piece in enumerate(left):
                part = runtime.part(done / len(left), (done + 1) / len(left))
                store[piece.key] = piece.make().solve(part)
                self._log_time_left(part, 1)
            return
        with ExitStack() as stack:
            executor = self.cluster or stack.enter_context(
                closing(ThreadExecutor(workers, len(left), runtime))
            )
            total, share = sum(piece.cost for piece in left), 0.0
            for piece, result in _results(executor, left, runtime):
                store[piece.key] = result
                del result
                share += piece.cost / total
                runtime.report(min(share, 1))
                self._log_time_left(runtime, share)

    def _log_time_left(self, part: Runtime, fraction: float) -> None:
        now = time.monotonic()
        if self.span and part.span and now - self.logged >= LOG_SECONDS:
            reached = part.span[0] + fraction * (part.span[1] - part.span[0])
            seconds = (now - self.started) * (self.span[1] - reached) / (reached - self.span[0])
            left = (
                f"{seconds / 60:.0f} minutes" if seconds > 100 else f"{max(seconds, 0):.0f} seconds"
            )
            part.feedback.info(f"About {left} left.")
            self.logged = now


def _results(
    executor: Executor, pieces: Sequence[Piece], runtime: Runtime
) -> Iterator[tuple[Piece, Arrays]]:
    """As they finish. Tasks are made only when there is room for them."""
    pending: dict[Future[Arrays], Piece] = {}

    def collect(limit: int) -> Iterator[tuple[Piece, Arrays]]:
        while len(pending) > limit:
            # One at a time, so that a cancel is heard between any two.
            future = runtime.first_done(pending).pop()
            yield pending.pop(future), future.result()

    for piece in pieces:
        pending[executor.submit(piece.make())] = piece
        yield from collect(executor.capacity() - 1)
    yield from collect(0)
