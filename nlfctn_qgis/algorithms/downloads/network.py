"""Requests through QGIS's network manager, so that its proxies, certificates and logins apply."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from qgis.core import QgsApplication, QgsNetworkAccessManager, QgsProcessingException
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QTimer, QUrl
from qgis.PyQt.QtNetwork import QNetworkReply, QNetworkRequest

from ...raster.online.web import Reply, WebRequest, web_address
from ..support.base import tr

# Sooner than QGIS's own timeout, which would write the address, with any token, to its log.
SILENT_SECONDS = 45
_ATTRIBUTE = QNetworkRequest.Attribute


def address_of_login(login: str) -> str:
    """The Resource of a stored login, if it is a web address."""
    config = QgsApplication.authManager().availableAuthMethodConfigs().get(login)
    if config is None:
        raise QgsProcessingException(
            tr("There is no stored login with that id. Choose one, or leave the login unset.")
        )
    return web_address(config.uri()) or ""


@dataclass
class _Transfer:
    reply: QNetworkReply
    most_bytes: int
    done: Callable[[Reply], None]
    content: bytearray = field(default_factory=bytearray)
    heard: float = field(default_factory=time.monotonic)


class QgisTransport:
    """A `raster.online.web.Transport`, for the thread that makes it. QGIS's blocking request would
    follow redirects with the login, and take a reply of any size."""

    def __init__(self, login: str = "") -> None:
        self.login, self.transfers = login, list[_Transfer]()
        self.loop, self.timer = QEventLoop(), QTimer()
        self.timer.setSingleShot(True)
        self.timer.timeout.connect(self.loop.quit)
        self.patience = min(
            SILENT_SECONDS, 0.0009 * QgsNetworkAccessManager.timeout() or SILENT_SECONDS
        )

    def start(self, request: WebRequest, done: Callable[[Reply], None]) -> None:
        asked, logins = QNetworkRequest(QUrl(request.url)), QgsApplication.authManager()
        for attribute, value in (
            (
                _ATTRIBUTE.RedirectPolicyAttribute,
                QNetworkRequest.RedirectPolicy.ManualRedirectPolicy,
            ),
            (_ATTRIBUTE.CacheLoadControlAttribute, QNetworkRequest.CacheLoadControl.AlwaysNetwork),
            (_ATTRIBUTE.CacheSaveControlAttribute, False),
        ):
            asked.setAttribute(attribute, getattr(value, "value", value))
        for name, text in request.headers.items():
            asked.setRawHeader(name.encode(), text.encode())
        if request.login and self.login:
            updated = logins.updateNetworkRequest(asked, self.login)
            if not (updated[0] if isinstance(updated, tuple) else updated):
                raise QgsProcessingException(
                    tr("The login cannot be used. Check it under Options > Authentication.")
                )
            asked = updated[1] if isinstance(updated, tuple) else asked
        manager = QgsNetworkAccessManager.instance()
        reply = manager.get(asked) if request.body is None else manager.post(asked, request.body)
        reply.setReadBufferSize(request.most_bytes + 1)
        if request.login and self.login:
            logins.updateNetworkReply(reply, self.login)
        reply.finished.connect(self.loop.quit)
        self.transfers.append(_Transfer(reply, request.most_bytes, done))

    def wait(self, seconds: float) -> None:
        if not any(each.reply.isFinished() for each in self.transfers):
            self.timer.start(round(1000 * seconds))
            self.loop.exec(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            self.timer.stop()
        for transfer in list(self.transfers):
            if reply := self._ended(transfer):
                self._drop(transfer)
                transfer.done(reply)

    def _ended(self, transfer: _Transfer) -> Reply | None:
        reply = transfer.reply
        if reply.bytesAvailable():
            transfer.content += bytes(reply.readAll())
            transfer.heard = time.monotonic()
        status = reply.attribute(_ATTRIBUTE.HttpStatusCodeAttribute) or 0
        if len(transfer.content) > transfer.most_bytes:
            return Reply(status, too_long=True)
        if not reply.isFinished():
            silent = time.monotonic() - transfer.heard > self.patience
            return (
                Reply(0, failure=f"nothing came for {self.patience:.0f} seconds")
                if silent
                else None
            )
        if reply.error() != QNetworkReply.NetworkError.NoError and status < 300:
            # Qt's own text may hold the address.
            closed = reply.error() == QNetworkReply.NetworkError.RemoteHostClosedError
            refused = reply.error() in _FAILURES and not closed
            return Reply(
                0, failure=_FAILURES.get(reply.error(), "the connection failed"), refused=refused
            )
        headers = {
            bytes(k).decode("latin-1").lower(): bytes(v).decode("latin-1")
            for k, v in reply.rawHeaderPairs()
        }
        return Reply(status, bytes(transfer.content), headers)

    def _drop(self, transfer: _Transfer) -> None:
        self.transfers.remove(transfer)
        if not sip.isdeleted(transfer.reply):
            transfer.reply.abort()
            transfer.reply.deleteLater()

    def abort(self) -> None:
        for transfer in list(self.transfers):
            self._drop(transfer)


_FAILURES = {
    QNetworkReply.NetworkError.HostNotFoundError: "its name is not found: the computer may be offline",
    QNetworkReply.NetworkError.ConnectionRefusedError: "the connection is refused",
    QNetworkReply.NetworkError.RemoteHostClosedError: "the connection was closed",
    QNetworkReply.NetworkError.SslHandshakeFailedError: "its certificate is not trusted",
    QNetworkReply.NetworkError.ProxyConnectionRefusedError: "the proxy refuses the connection",
    QNetworkReply.NetworkError.ProxyNotFoundError: "the proxy is not found",
}
