"""Where tiles are solved: on this machine's threads, or on a Dask cluster."""

from __future__ import annotations

import re
import socket
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from ..errors import InpaintError
from ..options import Options
from ..runtime import POLL_SECONDS, Runtime, start_runtime
from .tiling import TileResult, TileTask, solve_tile

Key = TypeVar("Key")
CONNECT_SECONDS = 5


class Executor(Protocol):
    def capacity(self) -> int:
        """How many tiles to keep under way."""

    def submit(self, task: TileTask) -> Future[TileResult]: ...

    def close(self) -> None: ...


class ThreadExecutor:
    """With fewer tiles in memory than there are cores, the tiles share the runtime's pool."""

    def __init__(self, workers: int, runtime: Runtime) -> None:
        self.workers = min(workers, runtime.threads)
        self.pool = ThreadPoolExecutor(self.workers, "nlfctn-tile")
        self.runtime = runtime.quiet()
        if self.workers == runtime.threads:
            self.runtime = replace(self.runtime, pool=None, threads=1)

    def capacity(self) -> int:
        return self.workers + 1

    def submit(self, task: TileTask) -> Future[TileResult]:
        return self.pool.submit(solve_tile, task, self.runtime)

    def close(self) -> None:
        self.pool.shutdown(wait=False, cancel_futures=True)


def solve_on_worker(task: TileTask, use_numba: bool) -> TileResult:
    with start_runtime(1, use_numba) as runtime:
        return solve_tile(task, runtime)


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
        runtime.feedback.info(f"Tiles go to the Dask cluster at {address}: {self.slots} threads.")

    def capacity(self) -> int:
        return self.slots + 2

    def submit(self, task: TileTask) -> Future[TileResult]:
        local: Future[TileResult] = Future()

        def finish(remote: Any) -> None:
            try:
                local.set_result(remote.result())
            except BaseException as error:  # Losing the scheduler raises a CancelledError.
                local.set_exception(
                    InpaintError(
                        f"The Dask cluster at {self.address} failed on a tile "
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


def run_tasks(
    executor: Executor, tasks: Iterable[tuple[Key, TileTask]], runtime: Runtime
) -> Iterator[tuple[Key, TileResult]]:
    """Results as they finish. Tasks are made only when there is room for them."""
    pending: dict[Future[TileResult], Key] = {}

    def collect(limit: int) -> Iterator[tuple[Key, TileResult]]:
        while len(pending) > limit:
            for future in runtime.first_done(pending):
                yield pending.pop(future), future.result()

    for key, task in tasks:
        pending[executor.submit(task)] = key
        yield from collect(executor.capacity() - 1)
    yield from collect(0)
