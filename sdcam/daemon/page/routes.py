"""Answers the page's requests. A GET only reads; a POST steers the camera or capture."""

import base64
import hmac
import json
import logging
import math
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any
from urllib.parse import parse_qsl

from sdcam.config.settings import Page, is_loopback
from sdcam.daemon.control import MARK, PAUSE, RESUME, TRIGGER
from sdcam.daemon.page.preview import Previews, View
from sdcam.daemon.pipeline import Pipeline
from sdcam.daemon.status import prometheus_text
from sdcam.errors import Error, InputError
from sdcam.live_pictures.folder import PictureFolder
from sdcam.recording.records import checked_mark_name
from sdcam.sources.camera.adjustments import Adjustments

log = logging.getLogger(__name__)

HTML = "text/html; charset=utf-8"
TEXT = "text/plain; charset=utf-8"
JSON = "application/json"
JPEG = "image/jpeg"
ASSETS = {
    "/": ("index.html", HTML),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    **{
        f"/{name}.js": (f"{name}.js", "text/javascript; charset=utf-8")
        for name in ("page", "view", "camera", "control", "common", "night")
    },
}
# The form that asks for the token needs these.
OPEN_ROUTES = ("/page.css", "/night.js")
CAMERA_ROUTES = ("/camera", "/autofocus")
CHANGE_ROUTES = (*CAMERA_ROUTES, *(f"/{action}" for action in (PAUSE, RESUME, TRIGGER, MARK)))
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
LONGEST_BODY = 500


@dataclass(frozen=True)
class Site:
    settings: Page
    pipeline: Pipeline
    previews: Previews
    picture_folder: PictureFolder | None
    adjustments: Adjustments | None

    @property
    def token(self) -> str | None:
        return self.settings.token

    def camera(self) -> dict[str, Any] | None:
        if self.adjustments is None:
            return None
        return asdict(self.adjustments.state()) | {"changes_allowed": self.settings.allow_changes}

    def status(self) -> dict[str, Any]:
        names = [path.name for path in self.picture_folder.latest] if self.picture_folder else []
        return dict(self.pipeline.status()) | {
            "latest_pictures": names,
            "camera": self.camera(),
            "changes_allowed": self.settings.allow_changes,
        }


class RefusedError(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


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
        self._handle(self._read)

    def do_HEAD(self) -> None:
        self._handle(self._read)

    def do_POST(self) -> None:
        self._handle(self._change)

    def _handle(self, answer: Callable[[str, dict[str, str]], None]) -> None:
        route, _, query_text = self.path.partition("?")
        try:
            answer(route, dict(parse_qsl(query_text)))
        except RefusedError as error:
            self._reply_text(error.status, str(error))
        except InputError as error:
            self._reply_text(HTTPStatus.BAD_REQUEST, str(error))
        except Error as error:
            self._reply_text(HTTPStatus.SERVICE_UNAVAILABLE, str(error))

    def _change(self, route: str, query: dict[str, str]) -> None:
        # Closing on an unread body could reset the connection before the reply is read.
        body = self._body()
        if route not in CHANGE_ROUTES:
            raise RefusedError(
                HTTPStatus.NOT_IMPLEMENTED, f"only {', '.join(CHANGE_ROUTES)} take POST"
            )
        if not self._admit(route, query):
            return
        self._check_origin()
        if not self._site.settings.allow_changes:
            raise RefusedError(
                HTTPStatus.FORBIDDEN, "changes are off; set page.allow_changes and page.token"
            )
        if route in CAMERA_ROUTES:
            self._change_camera(route, body)
        else:
            self._control(route.removeprefix("/"), body)

    def _control(self, action: str, body: bytes) -> None:
        pipeline, name = self._site.pipeline, ""
        if action == MARK:
            name = checked_mark_name(_json_object(body, '{"name": "lamp on"}').get("name"))
        if pipeline.stopping:
            raise RefusedError(HTTPStatus.CONFLICT, "capture is stopping")
        if action == TRIGGER and pipeline.counters.events is None:
            raise RefusedError(HTTPStatus.CONFLICT, "start capture with --trigger for that")
        if action == TRIGGER and (pipeline.control.paused or pipeline.pause):
            raise RefusedError(HTTPStatus.CONFLICT, "no frame is being recorded")
        pipeline.control.ask(action, name)
        log.info(f"{self.client_address[0]} asked capture to {action}{name and f' {name!r}'}")
        self._reply_json({"paused": pipeline.control.paused})

    def _change_camera(self, route: str, body: bytes) -> None:
        if (camera := self._site.adjustments) is None:
            raise RefusedError(HTTPStatus.CONFLICT, "this source has no exposure, gain or focus")
        changes = _json_object(body, '{"exposure_s": 0.5, "gain": 4}')
        if route == "/autofocus":
            camera.autofocus()
        else:
            camera.change(**changes)
        asked = "an autofocus sweep" if route == "/autofocus" else json.dumps(changes)
        log.info(f"{self.client_address[0]} asked the camera for {asked}")
        self._reply_json(self._site.camera())

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "0")
        if not re.fullmatch(r"[0-9]{1,9}", length) or int(length) > LONGEST_BODY:
            raise InputError(f"send at most {LONGEST_BODY} bytes, with their Content-Length")
        if "Transfer-Encoding" in self.headers:
            raise RefusedError(HTTPStatus.LENGTH_REQUIRED, "send the body's Content-Length")
        return self.rfile.read(int(length))

    def _check_origin(self) -> None:
        """A browser sends our cookie with a request from any other port's page on this host."""
        own = [f"{scheme}://{self.headers.get('Host', '')}".lower() for scheme in ("http", "https")]
        if (
            self.headers.get("Origin", own[0]).lower() not in own
            or self.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin"
        ):
            raise RefusedError(HTTPStatus.FORBIDDEN, "another site's page may not change anything")
        # For browsers that send neither header: no other site can send this type without asking.
        if self.headers.get_content_type() != JSON:
            raise RefusedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"send 'Content-Type: {JSON}'")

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
        if in_query or any(map(self._is_token, offered)) or route in OPEN_ROUTES:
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

    def _read(self, route: str, query: dict[str, str]) -> None:
        if not self._admit(route, query):
            return
        if route in ASSETS:
            name, kind = ASSETS[route]
            self._reply(HTTPStatus.OK, kind, _asset(name))
        elif route == "/status.json":
            self._reply_json(self._site.status())
        elif route == "/metrics":
            text = prometheus_text(self._site.pipeline.status())
            self._reply(HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", text.encode())
        elif route in ("/preview.jpg", "/preview.json"):
            self._answer_preview(route, _view(query))
        elif route == "/event.jpg":
            self._reply(HTTPStatus.OK, JPEG, self._event_picture(query.get("number", "")))
        elif route == "/picture.jpg":
            self._reply(HTTPStatus.OK, JPEG, self._picture(query.get("name")))
        else:
            self._reply_text(HTTPStatus.NOT_FOUND, "try /, /status.json, /metrics or /preview.jpg")

    def _answer_preview(self, route: str, view: View) -> None:
        preview = self._site.previews.get(view)
        if preview is None:
            raise Error("waiting for the first frame")
        if route == "/preview.jpg":
            self._reply(HTTPStatus.OK, JPEG, preview.jpeg)
        else:
            self._reply_json(preview.figures | {"jpeg": base64.b64encode(preview.jpeg).decode()})

    def _event_picture(self, number: str) -> bytes:
        if not re.fullmatch(r"[0-9]{1,18}", number):
            raise InputError("number must be that of one of the latest events")
        if (picture := self._site.pipeline.event_picture(int(number))) is None:
            raise RefusedError(HTTPStatus.NOT_FOUND, "that is not one of the latest events")
        return self._site.previews.of_array(picture)

    def _picture(self, name: str | None) -> bytes:
        """The name is only looked up, and never becomes a path."""
        if folder := self._site.picture_folder:
            for path in folder.latest:
                if name in (None, path.name):
                    return self._site.previews.of_file(path, folder.developed)
        raise RefusedError(HTTPStatus.NOT_FOUND, "there is no such picture among the latest")

    def _reply_json(self, content: object) -> None:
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


def _json_object(body: bytes, example: str) -> dict[str, object]:
    try:
        content = json.loads(body or b"{}")
    except ValueError:
        content = None
    if not isinstance(content, dict):
        raise InputError(f"expected a JSON object, such as {example}")
    return content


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
