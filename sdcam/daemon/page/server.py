"""Listens for the page's requests, asleep until one comes."""

import contextlib
import errno
import logging
import socket
import socketserver
import sys
import threading
from functools import partial
from typing import Any

from sdcam.config.settings import PAGE_PORT
from sdcam.daemon.page.routes import Handler, Site
from sdcam.errors import Error

log = logging.getLogger(__name__)

DEFAULT_ADDRESS = ("127.0.0.1", PAGE_PORT)
MOST_CONNECTIONS = 32


class PageServer(socketserver.ThreadingTCPServer):
    """With no address it takes the default one or, if that is in use, any free port."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, address: tuple[str, int] | None, site: Site) -> None:
        host, port = address or DEFAULT_ADDRESS
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._slots = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self._closed = False
        try:
            try:
                super().__init__((host, port), partial(Handler, site))
            except OSError as error:
                if address or error.errno != errno.EADDRINUSE:
                    raise
                super().__init__((host, 0), partial(Handler, site))
        except (OSError, TypeError) as error:
            reason = getattr(error, "strerror", error)
            raise Error(
                f"cannot serve the page on {host}:{port} ({reason}); "
                "choose another address with --page, or pass --page off"
            ) from error
        threading.Thread(target=self._serve, name="page", daemon=True).start()

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        if host in ("0.0.0.0", "::"):
            host = socket.gethostname()
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)  # Wakes the listener.
        self.server_close()

    def _serve(self) -> None:
        with contextlib.suppress(OSError, ValueError):  # Closed between the test and the wait.
            while not self._closed:
                self.handle_request()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Each connection takes a thread, and capture must not be crowded out."""
        return self._slots.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._slots.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):  # Viewers come and go.
            log.warning(f"the page failed to answer: {error!r}")
