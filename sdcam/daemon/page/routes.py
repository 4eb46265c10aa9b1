"""Answers the page's requests. Every route only reads."""

import base64
import hmac
import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any
from urllib.parse import parse_qsl

from sdcam.config.settings import is_loopback
from sdcam.daemon.page.preview import Previews, View
from sdcam.daemon.status import Status, prometheus_text
from sdcam.errors import Error, InputError

HTML = "text/html; charset=utf-8"
TEXT = "text/plain; charset=utf-8"
JSON = "application/json"
ASSETS = {
    "/": ("index.html", HTML),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
COOKIE_AGE_S = 30 * 86400
LARGEST_ZOOM = 64


@dataclass(frozen=True)
class Site:
    status: Callable[[], Status]
    previews: Previews
    token: str | None


class Handler(BaseHTTPRequestHandler):
    timeout = 10

    def __init__(self, site: Site, *connection: Any) -> None:
        self._site = site
        super().__init__(*connection)

    def version_string(self) -> str:
        return "sdcam"

    def log_message(self, format: str, *args: Any) -> None:
        """Silent: a request line may hold the token."""

    def do_GET(self) -> None:
        route, _, query_text = self.path.partition("?")
        query = dict(parse_qsl(query_text))
        try:
            if self._admit(route, query):
                self._answer(route, query)
        except InputError as error:
            self._reply_text(HTTPStatus.BAD_REQUEST, str(error))
        except Error as error:
            self._reply_text(HTTPStatus.SERVICE_UNAVAILABLE, str(error))

    def do_HEAD(self) -> None:
        self.do_GET()

    def _admit(self, route: str, query: dict[str, str]) -> bool:
        """Replies itself, unless the request may go on."""
        if self._site.token is None:
            # Another site's script can reach loopback, by pointing its own name at 127.0.0.1.
            host = re.sub(r":\d+$", "", self.headers.get("Host", "")).strip("[]").lower()
            if not is_loopback(host):
                self._reply_text(
                    HTTPStatus.FORBIDDEN, "open the page as localhost, or set page.token"
                )
            return is_loopback(host)
        # Cookies ignore the port, and one device may run several cameras.
        cookie = f"sdcam-{self.connection.getsockname()[1]}"
        in_query = self._is_token(query.get("token", "").replace(" ", "+"))
        if in_query and route == "/":
            # The redirection takes the token out of the address bar.
            kept = f"{cookie}={self._site.token}; Max-Age={COOKIE_AGE_S}; HttpOnly; SameSite=Lax"
            self._reply(HTTPStatus.SEE_OTHER, TEXT, b"", {"Location": "./", "Set-Cookie": kept})
            return False
        offered = [
            *re.findall(r"(?i)^bearer +(\S+)", self.headers.get("Authorization", "")),
            *re.findall(rf"(?:^|; *){cookie}=([^;]*)", self.headers.get("Cookie", "")),
        ]
        if in_query or any(map(self._is_token, offered)) or route == "/page.css":
            return True
        challenge = {"WWW-Authenticate": "Bearer"}
        if route == "/":
            self._reply(HTTPStatus.UNAUTHORIZED, HTML, _asset("token.html"), challenge)
        else:
            advice = b"send the header 'Authorization: Bearer TOKEN'\n"
            self._reply(HTTPStatus.UNAUTHORIZED, TEXT, advice, challenge)
        return False

    def _is_token(self, offered: str) -> bool:
        return hmac.compare_digest(offered.encode(), (self._site.token or "").encode())

    def _answer(self, route: str, query: dict[str, str]) -> None:
        if route in ASSETS:
            name, kind = ASSETS[route]
            self._reply(HTTPStatus.OK, kind, _asset(name))
        elif route == "/status.json":
            self._reply(HTTPStatus.OK, JSON, json.dumps(self._site.status()).encode())
        elif route == "/metrics":
            text = prometheus_text(self._site.status())
            self._reply(HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", text.encode())
        elif route in ("/preview.jpg", "/preview.json"):
            self._answer_preview(route, _view(query))
        else:
            self._reply_text(HTTPStatus.NOT_FOUND, "try /, /status.json, /metrics or /preview.jpg")

    def _answer_preview(self, route: str, view: View) -> None:
        preview = self._site.previews.get(view)
        if preview is None:
            raise Error("waiting for the first frame")
        if route == "/preview.jpg":
            self._reply(HTTPStatus.OK, "image/jpeg", preview.jpeg)
        else:
            content = preview.figures | {"jpeg": base64.b64encode(preview.jpeg).decode()}
            self._reply(HTTPStatus.OK, JSON, json.dumps(content).encode())

    def _reply_text(self, status: HTTPStatus, line: str) -> None:
        self._reply(status, TEXT, f"{line}\n".encode(errors="replace"))

    def _reply(
        self, status: HTTPStatus, kind: str, body: bytes, headers: dict[str, str] | None = None
    ) -> None:
        self.send_response(status)
        content = {"Content-Type": kind, "Content-Length": str(len(body))}
        for name, value in (HEADERS | content | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _asset(name: str) -> bytes:
    return resources.files(__package__).joinpath(name).read_bytes()


def _view(query: dict[str, str]) -> View:
    def number(name: str, default: float, least: float, most: float) -> float:
        try:
            value = float(query.get(name, default))
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise InputError(f"{name} must be a number from {least} to {most}")
        return value

    return View(
        zoom=number("zoom", 1, 1, LARGEST_ZOOM),
        x=number("x", 0.5, 0, 1),
        y=number("y", 0.5, 0, 1),
        stretch=bool(number("stretch", 1, 0, 1)),
    )
