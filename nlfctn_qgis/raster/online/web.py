"""Runs many requests side by side on one thread, with retries, redirects and the rule for logins.

A job is a generator: it yields a `WebRequest` and is sent its `Reply`. The requests themselves are
made by a `Transport`, which QGIS provides.
"""

from __future__ import annotations

import math
import re
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any, Protocol, TypeVar, Union
from urllib.parse import urljoin, urlsplit

from ...core.errors import InpaintError
from ...core.runtime import Runtime

# As many as a browser opens to one host.
AT_ONCE = 6
FIRST_WAIT, MOST_REDIRECTS = 0.5, 5
# In first waits: the longest between two tries, and how long a busy server is tried in all.
LONGEST_WAIT, PATIENCE = 30, 600
# A host that cannot be connected to gets only this many tries. After as many, a file that still
# fails is given up if its host gives another.
FEW_TRIES = 4
WORTH_RETRYING = (0, 408, 425, 429, 500, 502, 503, 504)
POLL_SECONDS, LONGEST_URL = 0.05, 8000
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class WebRequest:
    """A longer reply than `most_bytes` is cut off. With `login`, the user's is added."""

    url: str
    most_bytes: int
    body: bytes | None = None
    headers: Mapping[str, str] = field(default_factory=dict)
    login: bool = False


@dataclass(frozen=True)
class Reply:
    """`status` is 0 if none came whole, and `failure` then says why. It is `refused` if no connection
    was made. Headers are in lower case."""

    status: int
    content: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)
    failure: str = ""
    too_long: bool = False
    refused: bool = False


class Transport(Protocol):
    def start(self, request: WebRequest, done: Callable[[Reply], None]) -> None:
        """It must not follow redirects."""

    def wait(self, seconds: float) -> None:
        """Calls `done` for what has finished, and returns early if any has."""

    def abort(self) -> None: ...


Steps = Generator[Union[WebRequest, float], Any, Outcome]


class Unreachable(InpaintError):
    """A server does not answer, however often it is asked."""


def web_address(link: object, base: str = "") -> str | None:
    """Only http and https, without a password. A relative link is resolved against `base`."""
    if (
        not isinstance(link, str)
        or len(link) > LONGEST_URL
        or re.search(r"[\x00-\x1f<>\\]|^/vsi", link)
    ):
        return None
    with suppress(ValueError):
        parts = urlsplit(url := urljoin(base, link.strip()))
        if (
            parts.scheme in ("http", "https")
            and parts.hostname
            and "@" not in parts.netloc
            and parts.port != 0
        ):
            return url
    return None


def origin_of(url: str) -> tuple[str, str, int]:
    parts = urlsplit(url)
    return (
        parts.scheme,
        parts.hostname or "",
        parts.port or (443 if parts.scheme == "https" else 80),
    )


class Web:
    """The login goes only to the scheme, host and port of `login_for`."""

    def __init__(self, transport: Transport, runtime: Runtime, login_for: str = "") -> None:
        self.transport, self.runtime = transport, runtime
        self.login_origin = origin_of(login_for) if login_for else None
        self.quiet_until = 0.0
        self.received = 0
        self.last_good: dict[object, WebRequest] = {}
        self.announced = -math.inf

    def fetch(self, request: WebRequest) -> Steps[Reply]:
        """Raises `Unreachable` if the whole server keeps failing. One file's failure is returned."""
        failures, redirects, started = 0, 0, time.monotonic()
        while True:
            origin = origin_of(request.url)
            reply = yield replace(request, login=origin == self.login_origin)
            self.received += len(reply.content)
            if reply.status in (301, 302, 303, 307, 308):
                target, redirects = (
                    web_address(reply.headers.get("location"), request.url),
                    redirects + 1,
                )
                if target is None or redirects > MOST_REDIRECTS:
                    return replace(
                        reply, failure="it redirects in a loop, or to what is no web address"
                    )
                request = replace(
                    request, url=target, body=None if reply.status == 303 else request.body
                )
            elif reply.status not in WORTH_RETRYING or reply.too_long:
                if reply.status == 206:
                    self.last_good[origin] = request
                return reply
            else:
                failures += 1
                if (
                    failures >= FEW_TRIES
                    and reply.status != 429
                    and (yield from self._gives_others(request))
                ):
                    return replace(
                        reply, failure=reply.failure or f"HTTP {reply.status} every time"
                    )
                yield self._pause(origin, reply, failures, time.monotonic() - started)

    def _gives_others(self, failing: WebRequest) -> Steps[bool]:
        good = self.last_good.get(origin := origin_of(failing.url))
        if good is None or "Range" not in failing.headers or good.url == failing.url:
            return False
        headers = {**good.headers, "Range": "bytes=0-0"}
        reply = yield replace(good, headers=headers, login=origin == self.login_origin)
        return bool(reply.status == 206)

    def _pause(
        self, origin: tuple[str, str, int], reply: Reply, failures: int, waited: float
    ) -> float:
        asked, why = _retry_after(reply), reply.failure or f"HTTP {reply.status}"
        offline = reply.refused and failures >= FEW_TRIES and origin not in self.last_good
        if offline or waited + asked > max(PATIENCE * FIRST_WAIT, min(2 * asked, 300)):
            cure = "The fault is the server's, so run again later"
            if not reply.status:
                cure = "Check the connection and QGIS's proxy settings, and run again"
            raise Unreachable(
                f"{origin[1]} does not answer ({why}). {cure}: what was read so far is kept."
            )
        if failures > 1 and time.monotonic() - self.announced > 60 and not reply.refused:
            self.announced = time.monotonic()
            self.runtime.feedback.info(
                f"{origin[1]} is busy ({why}). It is tried again for up to five minutes."
            )
        # A server that asks for a pause gets it from all jobs.
        self.quiet_until = max(self.quiet_until, time.monotonic() + asked)
        return FIRST_WAIT * min(2 ** (failures - 1), LONGEST_WAIT)

    def run(self, job: Steps[Outcome]) -> Outcome:
        return self.run_all([job], self.runtime.quiet())[0]

    def run_all(
        self, jobs: Iterable[Steps[Outcome]], runtime: Runtime, at_once: int = AT_ONCE
    ) -> list[Outcome]:
        waiting, results = deque(enumerate(jobs)), dict[int, Outcome]()
        count, ready = len(waiting), list[tuple[float, int, Steps[Outcome], Any]]()

        def answered(number: int, job: Steps[Outcome], reply: Reply) -> None:
            ready.append((0.0, number, job, reply))

        try:
            while len(results) < count:
                runtime.report(len(results) / count)
                while waiting and count - len(waiting) - len(results) < at_once:
                    ready.append((0.0, *waiting.popleft(), None))
                now = time.monotonic()
                due = [each for each in ready if now >= max(each[0], self.quiet_until)]
                if not due:
                    self.transport.wait(POLL_SECONDS)
                    continue
                ready.remove(due[0])
                _, number, job, answer = due[0]
                try:
                    step = job.send(answer)
                except StopIteration as end:
                    results[number] = end.value
                    continue
                if isinstance(step, WebRequest):
                    self.transport.start(step, partial(answered, number, job))
                else:
                    ready.append((now + step, number, job, None))
        finally:
            self.transport.abort()
        return [results[number] for number in range(count)]


def _retry_after(reply: Reply) -> float:
    """In seconds."""
    text = reply.headers.get("retry-after", "").strip()
    with suppress(ValueError, TypeError, OverflowError):
        return (
            int(text)
            if text.isdecimal()
            else max(0, parsedate_to_datetime(text).timestamp() - time.time())
        )
    return 0
