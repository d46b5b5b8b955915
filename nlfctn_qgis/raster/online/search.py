"""Asks a STAC API for the items of an area and a period, through all its pages."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any
from urllib.parse import quote, urlencode

from ...core.errors import InpaintError
from ..products.files import parsed_json
from ..products.readers.stac import Item
from .catalogues import Catalogue
from .web import Reply, Steps, Web, WebRequest, origin_of, web_address

# Earth Search fails on much longer pages.
PAGE_ITEMS = 100
MOST_PAGES, MOST_ITEMS, LARGEST_PAGE, MOST_BYTES = 500, 4000, 16 * 2**20, 200 * 2**20
_JSON = {"Content-Type": "application/json", "Accept": "application/geo+json, application/json"}
LOGIN_CURE = 'Set "Login" under Advanced parameters, or choose a source that needs none.'


def search(
    web: Web,
    catalogue: Catalogue,
    box: Sequence[float],
    start: date,
    end: date,
    warnings: list[str],
) -> Steps[list[tuple[Item, str]]]:
    """Each item once, with the address that its links are relative to."""
    body = {
        "collections": list(catalogue.collections),
        "bbox": list(box),
        "datetime": f"{start}T00:00:00Z/{end}T23:59:59Z",
        "limit": PAGE_ITEMS,
    }
    request: WebRequest | None = _posted(f"{catalogue.url}/search", body)
    found, asked, size = dict[str, tuple[Item, str]](), set[object](), 0
    while request:
        asked.add(ascii(request))
        reply = yield from web.fetch(request)
        if reply.status in (405, 501) and len(asked) == 1:
            # Only GET is required of a server.
            words = {
                k: ",".join(map(str, v)) if isinstance(v, list) else v for k, v in body.items()
            }
            request = WebRequest(f"{request.url}?{urlencode(words)}", LARGEST_PAGE, None, _JSON)
            continue
        page, before, size = _page(reply, request.url), len(found), size + len(reply.content)
        for item in (each for each in page["features"] if isinstance(each, dict)):
            own = web_address(_link(item, "self").get("href"), request.url)
            found.setdefault(
                f"{item.get('collection')} {item.get('id')}", (item, own or request.url)
            )
        if len(found) > MOST_ITEMS or len(asked) > MOST_PAGES or size > MOST_BYTES:
            raise InpaintError(
                f"The search gives over {MOST_ITEMS} scenes, {MOST_PAGES} pages or {MOST_BYTES >> 20} MB, "
                "which is the limit. Choose a smaller area or a shorter period."
            )
        request = _following(page, request, body, warnings) if page["features"] else None
        if request and (len(found) == before or ascii(request) in asked):
            warnings.append(
                "The catalogue's pages repeat themselves, so some scenes may be missing."
            )
            break
        body = json.loads(request.body) if request and request.body else body
    return list(found.values())


def unknown_collections(web: Web, catalogue: Catalogue) -> Steps[list[str]]:
    """Most servers answer a search in a collection that they lack with an empty list."""
    unknown = []
    for name in catalogue.collections:
        address = f"{catalogue.url}/collections/{quote(name, '')}"
        reply = yield from web.fetch(WebRequest(address, LARGEST_PAGE, None, _JSON))
        unknown += [name] * (reply.status == 404)
    return unknown


def _posted(url: str, body: object) -> WebRequest:
    return WebRequest(url, LARGEST_PAGE, json.dumps(body, sort_keys=True).encode(), _JSON)


def _link(holder: Item, relation: str) -> Item:
    links = holder.get("links")
    found = (e for e in (links if isinstance(links, list) else ()) if isinstance(e, dict))
    return next((each for each in found if each.get("rel") == relation), {})


def _following(page: Item, last: WebRequest, body: Item, warnings: list[str]) -> WebRequest | None:
    if not (link := _link(page, "next")):
        return None
    url = web_address(link.get("href"), last.url)
    if url is None:
        warnings.append(
            "The catalogue's link to its next page is no web address, so some scenes may be missing."
        )
        return None
    request = WebRequest(url, LARGEST_PAGE, None, _JSON)
    if str(link.get("method")).upper() == "POST":
        own = link["body"] if isinstance(link.get("body"), dict) else None
        request = _posted(url, {**body, **(own or {})} if link.get("merge") or own is None else own)
    given = link["headers"] if isinstance(link.get("headers"), dict) else {}
    plain = {
        name: value
        for name, value in given.items()
        if isinstance(value, str)
        and f"{name}{value}".isascii()
        and f"{name}{value}".isprintable()
        and name.lower() not in ("host", "content-length", "authorization", "cookie")
    }
    return replace(
        request, headers={**(last.headers if link.get("merge") else {}), **plain, **_JSON}
    )


def _page(reply: Reply, url: str) -> Any:
    host = origin_of(url)[1]
    if reply.status in (401, 403, 407):
        raise InpaintError(f"{host} needs a login, or refuses the one that is set. {LOGIN_CURE}")
    if reply.too_long:
        raise InpaintError(
            f"A page from {host} is over {LARGEST_PAGE >> 20} MB, which is the limit. Check the address of the STAC API."
        )
    try:
        page = parsed_json(reply.content)
    except ValueError:
        page = None
    if reply.status == 200 and isinstance(page, dict) and isinstance(page.get("features"), list):
        return page
    if reply.status == 200 and reply.content.lstrip()[:1] == b"<":
        raise InpaintError(
            f"{host} answers with a web page, which may ask for a login. Check the address of the STAC API. {LOGIN_CURE}"
        )
    told = (
        page.get("description") or page.get("detail") if isinstance(page, dict) else reply.failure
    )
    why = f"HTTP {reply.status}" + f": {' '.join(str(told).split())[:200]}" * bool(told)
    raise InpaintError(
        f"{host} gives no list of scenes ({why}). Check the address of the STAC API, and the collections."
    )
