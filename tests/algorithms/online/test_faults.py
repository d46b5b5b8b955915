"""What servers do wrong, played by a mock on 127.0.0.1."""

import json
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qgis.core import QgsApplication, QgsAuthMethodConfig, QgsProcessingException

from nlfctn_qgis.raster.online import search
from nlfctn_qgis.raster.online.ranges import Ranges
from nlfctn_qgis.raster.online.web import web_address
from scripts import servers
from scripts.servers import page

from ...runner import Log
from .conftest import CLEAR_DAYS, DAYS

SECOND = DAYS[1].replace("-", "")
WITHOUT_SECOND = [day for day in CLEAR_DAYS if day != DAYS[1]]


def searches(server):
    return [each for each in server.asked if each.path.startswith("/search")]


@pytest.mark.parametrize("kind", ["get", "post", "merge", "empty last page", "no post", "headers"])
def test_every_kind_of_paging_is_followed(online, server, kind):
    def pages(asked):
        if not asked.path.startswith("/search"):
            return None
        if kind == "no post" and asked.body:
            return 405, b"", {}
        at = int(
            (asked.body or {}).get("at")
            or asked.headers.get("X-At")
            or asked.path.partition("at=")[2]
            or 0
        )
        link = {"href": f"/search?at={at + 2}"}
        if kind in ("post", "merge"):
            assert at == 0 or ("bbox" in asked.body) == (kind == "merge")
            link = {
                "href": "/search",
                "method": "POST",
                "body": {"at": at + 2},
                "merge": kind == "merge",
            }
        elif kind == "headers":
            link = {"href": "/search", "headers": {"X-At": str(at + 2)}}
        return page(
            server.items[at : at + 2], link if at < 4 or kind == "empty last page" else None
        )

    server.meddle = pages
    assert list(online(BANDS="red")) == CLEAR_DAYS


def test_a_loop_of_pages_ends_with_a_warning(run, online, server):
    server.meddle = lambda e: e.path.startswith("/search") and page(
        server.items, {"href": f"/search?{len(server.asked)}"}
    )
    assert list(online(BANDS="red")) == CLEAR_DAYS and len(searches(server)) == 2
    assert "pages repeat themselves" in run.log.warnings[0]


def test_endless_and_huge_pages_are_refused(online, server, monkeypatch):
    monkeypatch.setattr(search, "MOST_PAGES", 5)
    server.meddle = lambda _: page(
        [{"id": len(server.asked)}], {"href": f"/search?{len(server.asked)}"}
    )
    with pytest.raises(QgsProcessingException, match="which is the limit"):
        online()
    server.meddle = lambda _: (200, b" " * (search.LARGEST_PAGE + 9), {})
    with pytest.raises(QgsProcessingException, match="over 16 MB"):
        online()


def test_failures_that_pass_are_retried_after_the_asked_wait(online, server):
    expected, seen, times = online(BANDS="red", OUTPUT_FOLDER="TEMPORARY_OUTPUT"), set(), []

    def flaky(asked):
        times.append(time.monotonic())
        if asked.path in seen:
            return None
        seen.add(asked.path)
        if asked.path == "/search":
            return 429, b"", {"Retry-After": "1"}
        return (503, b"", {}) if "SCL" in asked.path else (206, b"cut", {"Content-Length": "999"})

    server.meddle = flaky
    np.testing.assert_equal(online(BANDS="red"), expected)
    assert times[1] - times[0] >= 1


def test_a_lost_connection_is_one_message_and_what_was_read_is_kept(online, server):
    def lost(asked):
        if "B04" in asked.path:
            raise ConnectionError

    server.meddle = lost
    with pytest.raises(
        QgsProcessingException, match="does not answer.*what was read so far is kept"
    ):
        online(BANDS="red")
    server.meddle, server.asked[:] = lambda _: None, []
    assert list(online(BANDS="red")) == CLEAR_DAYS and not any(
        "SCL" in e.path for e in server.asked
    )


def test_being_offline_is_one_message(online, server):
    with servers.file_server(server.folder) as gone:
        pass
    with pytest.raises(QgsProcessingException, match="does not answer.*Check the connection"):
        online(STAC_URL=gone.url)


@pytest.mark.parametrize("where", ["/search", ".tif"])
@pytest.mark.parametrize(
    "wall", [(403, b"", {}), (200, b"<html>Sign in", {"Content-Type": "text/html"})]
)
def test_a_login_wall_is_one_message(online, server, where, wall):
    server.meddle = lambda asked: asked.path.endswith(where) and wall
    with pytest.raises(QgsProcessingException, match='login.*Set "Login"'):
        online()


@pytest.mark.parametrize("fault", ["missing", "vrt", "damaged", "redirect"])
def test_a_bad_asset_costs_only_its_scene(run, online, server, fault):
    def bad(asked):
        if SECOND in asked.path and "B04" in asked.path:
            whole = (server.folder / asked.path[1:]).read_bytes()
            return {
                "missing": (404, b"", {}),
                "vrt": (200, b'<VRTDataset rasterXSize="1" rasterYSize="1"></VRTDataset>', {}),
                "damaged": (200, whole[:1500] + b"\1" * (len(whole) - 1500), {}),
                "redirect": (302, b"", {"Location": (server.folder / asked.path[1:]).as_uri()}),
            }[fault]

    server.meddle = bad
    assert list(online(BANDS="red")) == WITHOUT_SECOND and SECOND in run.log.warnings[0]


@pytest.mark.parametrize(
    "prefix", ["file://", "/vsizip/", "/vsicurl/http://127.0.0.1", "vrt://", "GTIFF_DIR:1:"]
)
def test_a_link_to_a_local_file_is_never_opened(run, online, server, prefix):
    for asset in server.items[1]["assets"].values():
        asset["href"] = prefix + asset["href"].replace(server.url, str(server.folder))
    assert list(online(BANDS="red")) == WITHOUT_SECOND and SECOND in run.log.warnings[0]


@given(st.text(max_size=12), st.sampled_from(["", "http://", "//", "file:", "https://a@"]))
def test_only_web_addresses_come_of_any_link(text, start):
    url = web_address(start + text, "http://127.0.0.1/a/")
    assert url is None or url.lower().startswith(("http://", "https://"))


def test_a_token_is_renewed_in_mid_run_and_is_never_written(run, online, server):
    tokens = []

    def guarded(asked):
        if asked.path.startswith("/api/sas/v1/token/sentinel-2-c1-l2a"):
            tokens.append(f"se=1&sig=hush{len(tokens)}")
            return (
                200,
                json.dumps({"token": tokens[-1], "msft:expiry": "2999-01-01T00:00:00Z"}).encode(),
                {},
            )
        expired = len(tokens) == 1 and "B04" in asked.path
        if ".tif" in asked.path and (expired or not asked.path.endswith(tokens[-1])):
            return 403, b"", {}

    server.meddle = guarded
    assert list(online(SOURCE=1, BANDS="red", OUTPUT_REPORT="TEMPORARY_OUTPUT")) == CLEAR_DAYS
    assert len(tokens) == 2 and "hush" not in run.log and "hush" not in searches(server)[0].path
    files = [path for path in run.folder.rglob("*") if path.is_file()]
    assert not any(b"hush" in path.read_bytes() or "hush" in str(path) for path in files)


def test_a_login_goes_only_to_its_own_host(run, online, server, published):
    logins, config = QgsApplication.authManager(), QgsAuthMethodConfig("Basic")
    if logins.isDisabled() or not logins.setMasterPassword("test", True):
        pytest.skip("this QGIS has no store for logins")
    config.setName("catalogue")
    config.setConfigMap({"username": "name", "password": "hush"})
    assert logins.storeAuthenticationConfig(config)[0]
    with servers.file_server(server.folder) as other:
        server.meddle = lambda e: ".tif" in e.path and (307, b"", {"Location": other.url + e.path})
        assert list(online(AUTH=config.id(), BANDS="red")) == CLEAR_DAYS
    assert all("Authorization" in each.headers for each in server.asked)
    assert other.asked and not any("Authorization" in each.headers for each in other.asked)


def test_cancelling_does_not_wait_for_a_server_that_hangs(online, server):
    log, released, gave_up = Log(), threading.Event(), []

    def hang(asked):
        if ".tif" in asked.path:
            log.cancel()
            gave_up.append(not released.wait(30))

    server.meddle = hang
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        online(log=log)
    assert not gave_up
    released.set()


def test_a_catalogues_text_stays_text(run, online, server):
    server.items[1]["id"] = '../<script>alert("x")</script>'
    server.items[1]["assets"]["red"]["href"] += "gone"
    server.items.append(
        {"id": ["odd"], "properties": 3, "assets": {"red": {"href": "a.tif"}}, "bbox": "x"}
    )
    online(BANDS="red")
    report = (run.folder / "out" / "report.html").read_text()
    assert "<script" not in report and "&lt;script&gt;" in report


@given(st.lists(st.tuples(st.integers(0, 900), st.integers(1, 200)), min_size=1, max_size=8))
def test_no_byte_is_read_twice_and_none_is_left_out(tmp_path_factory, wanted):
    whole, folder, count = (
        bytes(np.arange(1000).astype("u1") | 1),
        tmp_path_factory.mktemp("r"),
        np.zeros(1000),
    )
    for start, size in wanted:
        ranges = Ranges(folder)
        for first, last in ranges.lacking([(start, min(start + size, 1000))]):
            ranges.add(first, whole[first:last], 1000)
            count[first:last] += 1
        assert ranges.read(start, min(start + size, 1000)) == whole[start : start + size]
    assert count.max() == 1
