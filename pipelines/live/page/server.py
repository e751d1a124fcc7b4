"""Serving the page, `/health` and overrides, to those who may have them."""

import base64
import hmac
import json
import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from feeders.errors import InputError
from pipelines.live.connection import Connection
from pipelines.live.jobs import market_now
from pipelines.live.overrides import Override
from pipelines.live.page.view import PageDocuments, render
from pipelines.live.settings import PageSettings, is_loopback_host

AUTOMATIC = "auto"
"""The mode that ends an override."""

_DOCUMENTS = ("plan", "status", "controls")
_LARGEST_REQUEST_BYTES = 4096
_NEW_PLAN_S = 10.0
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class StatusPage(Connection):
    """Shows the documents that it is handed. It holds them in memory, so a full disk hides none."""

    name = "the page"

    def __init__(self, settings: PageSettings, title: str) -> None:
        self.settings, self.title = settings, title
        self.token = settings.token.get_secret_value().strip() if settings.token else ""
        self.secrets = (self.token,)
        self.form_key = secrets.token_urlsafe(16)
        self.documents: dict[str, Mapping[str, Any]] = {}
        self._steer: Callable[[Override | None], None] | None = None
        self._has_status = threading.Event()

    @contextmanager
    def serving(self, folder: Path) -> Iterator[str]:
        """Answer requests until the block ends, at first from `folder`. Gives the address."""
        for name in _DOCUMENTS:
            with suppress(OSError, ValueError, TypeError, RecursionError):
                self.documents[name] = dict(json.loads((folder / f"{name}.json").read_bytes()))
        host, port = self.settings.host, self.settings.port or 0
        try:
            server = (_Server6 if ":" in host else _Server)((host, port), partial(_Handler, self))
        except OSError as error:
            raise InputError(
                f"the page cannot listen on {host}, port {port} ({error.strerror}); choose another "
                "with --page-port"
            ) from None
        with server:
            threading.Thread(target=server.serve_forever, args=[1.0], daemon=True).start()
            try:
                yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}"
            finally:
                server.shutdown()

    def open(self, steer: Callable[[Override | None], None]) -> None:
        self._steer = steer

    def publish(self, name: str, document: Mapping[str, Any]) -> None:
        if name in _DOCUMENTS:
            self.documents[name] = document
        if name == "status":
            self._has_status.set()

    def steer(self, fields: Mapping[str, Any]) -> Override | None:
        """Pass on an override, and wait a little for the plan that follows it."""
        if self._steer is None:
            raise InputError("Gridcast is still starting; try again in a moment")
        override, power_kw = None, fields.get("power_kw")
        if isinstance(power_kw, str):
            with suppress(ValueError):
                power_kw = float(power_kw) if power_kw.strip() else None
        if (mode := fields.get("mode")) != AUTOMATIC:
            duration = str(fields.get("duration", "1h"))
            override = Override.lasting(mode, duration, market_now(), power_kw)
        self._has_status.clear()
        self._steer(override)
        self._has_status.wait(_NEW_PLAN_S)
        return override


class _Server(ThreadingTCPServer):
    allow_reuse_address = os.name == "posix"
    daemon_threads = True

    def handle_error(self, *_: object) -> None:
        """A client that goes away is no news."""


class _Server6(_Server):
    address_family = socket.AF_INET6


class _RefusalError(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class _Handler(BaseHTTPRequestHandler):
    timeout = 10
    server_version, sys_version = "Gridcast", ""

    def __init__(self, page: StatusPage, *arguments: Any) -> None:
        self.page = page
        super().__init__(*arguments)

    def do_GET(self) -> None:
        self._answer(self._show)

    def do_HEAD(self) -> None:
        self._answer(self._show)

    def do_POST(self) -> None:
        self._answer(self._take_override)

    def log_message(self, *_: object) -> None:
        """Requests are not logged, since an address can hold a secret."""

    def _answer(self, respond: Callable[[str], None]) -> None:
        try:
            self._require_access()
            respond(urlsplit(self.path).path)
        except _RefusalError as refusal:
            self._send_json(refusal.status, {"error": str(refusal)})

    def _show(self, path: str) -> None:
        published, name = PageDocuments(self.page.documents), path.removesuffix(".json").strip("/")
        if path == "/":
            self._send_page(HTTPStatus.OK)
        elif path == "/health":
            health = published.health(market_now())
            status = HTTPStatus.OK if health["fresh"] else HTTPStatus.SERVICE_UNAVAILABLE
            self._send_json(status, health)
        elif name in self.page.documents:
            self._send_json(HTTPStatus.OK, self.page.documents[name])
        else:
            raise _RefusalError(HTTPStatus.NOT_FOUND, "there is no such page")

    def _take_override(self, path: str) -> None:
        if path != "/override":
            raise _RefusalError(HTTPStatus.NOT_FOUND, "post overrides to /override")
        is_json = self.headers.get_content_type() == "application/json"
        fields = self._fields(is_json)
        self._require_same_site(is_json, str(fields.get("key", "")))
        try:
            override = self.page.steer(fields)
        except InputError as error:
            if is_json:
                raise _RefusalError(HTTPStatus.BAD_REQUEST, str(error)) from None
            self._send_page(HTTPStatus.BAD_REQUEST, str(error))
            return
        if is_json:
            self._send_json(HTTPStatus.OK, {"override": override and override.as_json()})
        else:
            self._send(HTTPStatus.SEE_OTHER, "text/plain", "", Location="./")

    def _fields(self, is_json: bool) -> dict[str, Any]:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and len(length) < 9 and int(length) <= _LARGEST_REQUEST_BYTES):
            raise _RefusalError(HTTPStatus.BAD_REQUEST, "an override needs a body of 4 KiB at most")
        with suppress(ValueError, RecursionError):
            text = self.rfile.read(int(length)).decode()
            if isinstance(fields := json.loads(text) if is_json else dict(parse_qsl(text)), dict):
                return fields
        raise _RefusalError(HTTPStatus.BAD_REQUEST, 'write {"mode": "hold", "duration": "2h"}')

    def _require_access(self) -> None:
        if self.page.token:
            if not _is_same(self._offered_token(), self.page.token):
                raise _RefusalError(HTTPStatus.UNAUTHORIZED, "give the page's token")
            return
        # Another site can point its own name at loopback, and so pass for this one.
        with suppress(ValueError):
            if is_loopback_host(urlsplit(f"//{self.headers.get('Host', '')}").hostname or ""):
                return
        raise _RefusalError(HTTPStatus.FORBIDDEN, "under another name the page needs a token")

    def _offered_token(self) -> str:
        """A bearer token, or the password that a browser asked for."""
        scheme, _, offered = self.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "basic":
            return offered.strip()
        try:
            return base64.b64decode(offered).decode().partition(":")[2]
        except ValueError:
            return ""

    def _require_same_site(self, is_json: bool, form_key: str) -> None:
        """A browser lets another site post a form here, but neither read its key nor send JSON."""
        origin, site = self.headers.get("Origin"), self.headers.get("Sec-Fetch-Site")
        is_own_origin = origin is None or origin.partition("://")[2] == self.headers.get("Host")
        if not (site == "same-origin" if site else is_own_origin):
            raise _RefusalError(HTTPStatus.FORBIDDEN, "another site cannot send an override")
        if not (is_json or _is_same(form_key, self.page.form_key)):
            raise _RefusalError(HTTPStatus.FORBIDDEN, "reload the page, or send application/json")

    def _send_page(self, status: HTTPStatus, error: str = "") -> None:
        page = self.page
        text = render(page.title, PageDocuments(page.documents), market_now(), page.form_key, error)
        self._send(status, "text/html", text)

    def _send_json(self, status: HTTPStatus, document: Mapping[str, Any]) -> None:
        self._send(status, "application/json", json.dumps(document) + "\n")

    def _send(self, status: HTTPStatus, kind: str, text: str, **more: str) -> None:
        body = text.encode()
        headers = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        if status is HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="Gridcast", charset="UTF-8"'
        self.send_response(status)
        for name, value in (_HEADERS | headers | more).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _is_same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())
