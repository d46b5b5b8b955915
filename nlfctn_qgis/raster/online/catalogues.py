"""The catalogues that the dialog offers, and the tokens that one of them hands out."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timezone
from urllib.parse import quote, urljoin

from ...core.errors import InpaintError
from ..products.bands import parse_band_names
from ..products.files import parsed_json
from ..products.readers.stac import moment_of
from .web import Steps, Web, WebRequest, origin_of, web_address

EARTH_SEARCH = "https://earth-search.aws.element84.com/v1"
PLANETARY_COMPUTER = "https://planetarycomputer.microsoft.com/api/stac/v1"
_COPERNICUS = "Contains modified Copernicus Sentinel data"
# A token is renewed this many seconds before it expires.
TOKEN_MARGIN = 60


@dataclass(frozen=True)
class Catalogue:
    """With `in_order`, a later collection is used only for what the earlier ones lack. If `signed`,
    its files need a token."""

    url: str
    collections: tuple[str, ...]
    credit: str
    in_order: bool = False
    signed: bool = False


# In the order of the dialog's choice.
CATALOGUES = (
    Catalogue(EARTH_SEARCH, ("sentinel-2-c1-l2a", "sentinel-2-l2a"), f"{_COPERNICUS}, from Earth Search by Element 84.", True),
    Catalogue(PLANETARY_COMPUTER, ("sentinel-2-l2a",), f"{_COPERNICUS}, from Microsoft Planetary Computer.", signed=True),
    Catalogue(PLANETARY_COMPUTER, ("landsat-c2-l2",), "Landsat data courtesy of the U.S. Geological Survey, from Microsoft Planetary Computer.", signed=True),
    Catalogue(PLANETARY_COMPUTER, ("hls2-s30", "hls2-l30"), f"NASA's Harmonized Landsat and Sentinel-2, from Microsoft Planetary Computer. {_COPERNICUS}.", signed=True),
    Catalogue("", (), ""),
    Catalogue(PLANETARY_COMPUTER, ("sentinel-2-l2a", "landsat-c2-l2"), f"{_COPERNICUS}, and Landsat data courtesy of the U.S. Geological Survey, from Microsoft Planetary Computer.", signed=True),
)  # fmt: skip


def choose_catalogue(choice: int, url: str = "", collections: str = "") -> Catalogue:
    """A typed address or list of collections takes the place of the choice's own."""
    chosen, names = CATALOGUES[choice], parse_band_names(collections)
    if typed := re.sub("[\ufeff\u200b]", "", url).strip().strip("\"'<>“”"):
        address = web_address(typed)
        if address is None or re.search(r"[?#\s]", address):
            raise InpaintError(
                "The STAC API's address must start with https:// or http://, and hold no password or "
                'query. Put a login under "Login".'
            )
        root, collection = re.fullmatch(
            r"(.*?)(?:/search|/collections(?:/([^/]+)(?:/items)?)?)?/*", address
        ).groups()  # type: ignore[union-attr]
        chosen, names = replace(chosen, url=root), names or tuple(filter(None, [collection]))
        chosen = replace(chosen, signed=chosen.signed or root == PLANETARY_COMPUTER)
    if not chosen.url or not (names or chosen.collections):
        raise InpaintError(
            'Another STAC API needs its address and a collection. Set "STAC API" and "Collections".'
        )
    if names or origin_of(chosen.url) != origin_of(CATALOGUES[choice].url):
        names = names or chosen.collections
        chosen = replace(chosen, collections=names, credit=_credit(chosen.url, names))
    return chosen


def _credit(url: str, collections: Sequence[str]) -> str:
    copernicus = any(re.search("(?i)sentinel|hls", name) for name in collections)
    return (
        f"Data of {', '.join(collections)}, from {origin_of(url)[1]}."
        + f" {_COPERNICUS}." * copernicus
    )


class Tokens:
    """Planetary Computer's, by collection. They go only to its storage."""

    def __init__(self, catalogue: Catalogue, web: Web) -> None:
        self.catalogue, self.web = catalogue, web
        self.held: dict[str, tuple[str, float]] = {}
        self.asking: set[str] = set()

    def are_for(self, url: str) -> bool:
        (scheme, host, _), own = origin_of(url), origin_of(self.catalogue.url)
        storage = scheme == "https" and host.endswith(".blob.core.windows.net")
        return self.catalogue.signed and (storage or (scheme, host) == own[:2])

    def signed(self, url: str, collection: str, refused: str = "") -> Steps[str]:
        """`refused` is a signed address that no longer works."""
        if not self.are_for(url):
            return url
        while collection in self.asking:
            yield 0.05
        token, good_until = self.held.get(collection, ("", 0))
        if time.time() > good_until or (token and refused.endswith(token)):
            self.asking.add(collection)
            try:
                token, _ = self.held[collection] = yield from self._renewed(collection)
            finally:
                self.asking.remove(collection)
        return f"{url.partition('?')[0]}?{token}"

    def _renewed(self, collection: str) -> Steps[tuple[str, float]]:
        address = urljoin(self.catalogue.url, f"/api/sas/v1/token/{quote(collection, '')}")
        reply = yield from self.web.fetch(WebRequest(address, 2**16))
        with suppress(ValueError, LookupError, TypeError):
            about = parsed_json(reply.content)
            if reply.status == 200 and re.fullmatch(r"[\w%&=.:+/~-]+", about["token"]):
                expiry = moment_of({"datetime": about.get("msft:expiry")})
                until = (
                    expiry.replace(tzinfo=timezone.utc).timestamp() - TOKEN_MARGIN if expiry else 0
                )
                # A wrong clock here must not make each request ask for a token.
                return about["token"], max(until, time.time() + TOKEN_MARGIN)
        raise InpaintError(
            f"The catalogue gave no token for its files (HTTP {reply.status}). Try again later, or choose another source."
        )
