"""Serves the live page and the metrics.

What always holds:
- It only reads. No request changes anything but the time until which the swarm is watched.
- Each client has a thread and a time limit, and holds no lock that the router needs while it is
  waited for. A cache bounds the work that clients cause, but for one node's short history.
- A request must name this host, or an IP address. So another site's page cannot reach it by
  pointing a name of its own here.
"""

import json
import math
import re
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

from uav_router import clock
from uav_router.errors import InputError
from uav_router.live import metrics
from uav_router.live.packing import SWARM_SCRIPTS, pack

MAX_CLIENTS = 32
CLIENT_TIMEOUT_S = 5.0
_WATCHED_FOR_S = 5.0
_CACHED_S = 0.2
_FREE_BIND = 15  # the address may be that of a radio which is not up yet
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
}

_SCRIPTS = (*SWARM_SCRIPTS, "live.js")
_HISTORY = re.compile(r"/history/([0-9]{1,5})\.json")

Metrics = Callable[[], dict[str, Any]]
History = Callable[[int], list[Any]]
Resource = tuple[str, Callable[[], bytes]]


class LiveServer(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(
        self, address: str, port: int, picture: Metrics, status: Metrics, history: History
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        try:
            super().__init__((address, port), _Handler, bind_and_activate=False)
            self.socket.setsockopt(socket.IPPROTO_IP, _FREE_BIND, 1)
            self.server_bind()
            self.server_activate()
        except OSError as error:
            self.server_close()
            raise InputError(
                f"cannot serve on port {port} of {address} ({error.strerror}): set http_port to "
                "another"
            ) from None
        page = pack("uav-router", "swarm.html", _SCRIPTS, connects="'self'").encode()
        self.resources: dict[str, Resource] = {
            "/": ("text/html; charset=utf-8", lambda: page),
            "/swarm.json": ("application/json", _Cached(lambda: self._watched(picture))),
            "/metrics": (metrics.CONTENT_TYPE, _Cached(lambda: metrics.exposition(status()))),
        }
        self._history = history
        self._watched_until = -math.inf
        self._clients: dict[Any, float] = {}  # each socket, and when it came
        threading.Thread(target=self.serve_forever, name="http", daemon=True).start()

    @property
    def is_watched(self) -> bool:
        return clock.now() < self._watched_until

    def find(self, path: str) -> Resource | None:
        if found := _HISTORY.fullmatch(path):
            return "application/json", lambda: json.dumps(self._history(int(found[1]))).encode()
        return self.resources.get(path)

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if is_welcome := len(self._clients) < MAX_CLIENTS:
            self._clients[request] = clock.now()
        return is_welcome

    def service_actions(self) -> None:
        """A client that sends or reads a byte now and then would never time out by itself."""
        for request, came_at in self._clients.copy().items():
            if clock.now() - came_at > CLIENT_TIMEOUT_S:
                with suppress(OSError):
                    request.shutdown(socket.SHUT_RDWR)

    def shutdown_request(self, request: Any) -> None:
        self._clients.pop(request, None)
        super().shutdown_request(request)

    def _watched(self, picture: Metrics) -> bytes:
        self._watched_until = clock.now() + _WATCHED_FOR_S
        return json.dumps(picture(), separators=(",", ":"), allow_nan=False).encode()


class _Cached:
    def __init__(self, make: Callable[[], bytes]) -> None:
        self._make, self._lock = make, threading.Lock()
        self._value, self._made_at = b"", -math.inf

    def __call__(self) -> bytes:
        with self._lock:
            if clock.now() - self._made_at > _CACHED_S:
                self._value, self._made_at = self._make(), clock.now()
            return self._value


class _Handler(BaseHTTPRequestHandler):
    server: LiveServer
    server_version, sys_version = "uav-router", ""

    def handle(self) -> None:
        with suppress(OSError):  # the client has left, or was cut off
            super().handle()

    def do_GET(self) -> None:
        resource = self.server.find(self.path.partition("?")[0])
        if not is_own_host(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Use this node's IP address or host name")
        elif resource is None:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            body = resource[1]()
            self.send_response(HTTPStatus.OK)
            own = {"Content-Type": resource[0], "Content-Length": str(len(body))}
            for name, value in (own | _HEADERS).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body * (self.command == "GET"))

    do_HEAD = do_GET

    def log_message(self, format: str, *arguments: Any) -> None:
        """A page asks twice a second."""


def is_own_host(header: str) -> bool:
    own = socket.gethostname().lower()
    try:
        name = (urlsplit(f"//{header}").hostname or "").removesuffix(".")
        return name in ("localhost", own, f"{own.partition('.')[0]}.local") or bool(
            ip_address(name)
        )
    except ValueError:
        return False
