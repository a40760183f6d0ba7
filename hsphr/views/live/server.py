"""The live page's server. It can switch a laser on, so it answers only its own page.

Every address has ?token=T. Besides those in `routes`:

GET /                 the page
GET /presence         never ends, so that the server knows when the page is closed
GET /report?entry=ID  a listed entry's report. Its token is another, which opens nothing else
"""

import hmac
import json
import os
import secrets
import select
import socketserver
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from html import escape
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from pydantic import ValidationError

from hsphr.errors import HsphrError
from hsphr.views.assets import assemble
from hsphr.views.live import routes
from hsphr.views.live.logbook import report_in
from hsphr.views.live.panel import PATTERNS, PanelRequest
from hsphr.views.live.shared_state import BusyError, SharedState

LOOPBACK = "127.0.0.1"
LONGEST_REQUEST = 2**20
PRESENCE_POLL_S = 0.5
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
# A report is a file that anyone may have changed. The sandbox gives it an origin of its own.
REPORT_HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts allow-downloads allow-modals; "
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
}


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # there it would let two programs share a port

    def __init__(self, port: int, shared: SharedState) -> None:
        try:
            super().__init__((LOOPBACK, port), Handler)
        except OSError as error:
            raise HsphrError(
                f"Port {port} cannot be used: {error.strerror}. Choose another with --port, or "
                "leave --port out to get a free one."
            ) from error
        port = self.server_address[1]
        self.shared, self.ended = shared, threading.Event()
        self.token, self.report_token = secrets.token_urlsafe(24), secrets.token_urlsafe(24)
        self.hosts = {f"{LOOPBACK}:{port}", f"localhost:{port}"}
        self.url = f"http://{LOOPBACK}:{port}/?token={self.token}"
        self.page = assemble(
            "live/assets/live.html",
            ("live/assets/live.css",),
            ("live/assets/align.js", "live/assets/day.js", "live/assets/live.js"),
            title=escape(shared.bench.name),
            patterns="".join(f"<option>{name}</option>" for name in PATTERNS),
        )

    @contextmanager
    def serving(self) -> Iterator[None]:
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield
        finally:
            self.ended.set()
            self.shutdown()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # else a browser went away
            super().handle_error(request, client_address)


class Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 10

    def do_GET(self) -> None:
        if not self._admitted():
            return
        shared = self.server.shared
        if self._route == "/":
            self._send(HTTPStatus.OK, self.server.page, "text/html")
        elif self._route == "/state":
            self._send_json(routes.state(shared, self._query))
        elif self._route == "/list":
            self._send_json(routes.listing(shared) | {"report_token": self.server.report_token})
        elif self._route == "/report":
            self._send_report()
        elif self._route == "/presence":
            self._stay_connected()
        else:
            self._send(HTTPStatus.NOT_FOUND, b"There is no such page.")

    def do_POST(self) -> None:
        # Read even what is refused: closing on unread data resets the connection.
        length = self.headers.get("Content-Length", "")
        fits = length.isdecimal() and len(length) < 9 and int(length) <= LONGEST_REQUEST
        body = self.rfile.read(int(length)) if fits else b""
        if not self._admitted():
            return
        shared = self.server.shared
        try:
            if self._route == "/work":
                routes.ask_for_work(shared, routes.WorkRequest.model_validate_json(body))
            elif self._route != "/control":
                self._send(HTTPStatus.NOT_FOUND, b"There is no such page.")
                return
            elif (request := PanelRequest.model_validate_json(body)).stop:
                self._send(HTTPStatus.ACCEPTED, b"")  # first, since the process may end at once
                shared.quit()
                return
            else:
                shared.control(request)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"][:2])) or "The request"
            self._send(HTTPStatus.BAD_REQUEST, f"{place}: {first['msg']}.".encode())
        except ValueError as error:
            self._send(HTTPStatus.BAD_REQUEST, str(error).encode())
        except BusyError as error:
            self._send(HTTPStatus.CONFLICT, str(error).encode())
        else:
            self._send(HTTPStatus.ACCEPTED, b"")

    def _admitted(self) -> bool:
        self._route, _, query = self.path.partition("?")
        self._query = dict(parse_qsl(query))
        host = self.headers.get("Host", "").lower()
        own = f"http://{host}"
        token = self.server.report_token if self._route == "/report" else self.server.token
        if host not in self.server.hosts or self.headers.get("Origin", own) != own:
            refusal = "Requests from other hosts and origins are refused."
        elif not hmac.compare_digest(self._query.get("token", "").encode(), token.encode()):
            refusal = "Open the whole address that hsphr live printed. It changes with each run."
        else:
            return True
        self._send(HTTPStatus.FORBIDDEN, refusal.encode())
        return False

    def _send_report(self) -> None:
        folder, page = self.server.shared.logbook.find(self._query.get("entry", "")), None
        with suppress(OSError):
            page = path.read_bytes() if folder and (path := report_in(folder)) else None
        if page is None:
            self._send(HTTPStatus.NOT_FOUND, b"That report is no longer in the folder.")
        else:
            self._send(HTTPStatus.OK, page, "text/html", REPORT_HEADERS)

    def _stay_connected(self) -> None:
        with self.server.shared.pages.one_more() as counted:
            self._send_head(HTTPStatus.OK, {"Content-Type": "text/event-stream"})
            self.wfile.write(b"retry: 1000\n\n")
            # A browser sends nothing more, so the connection is readable only once it is closed.
            while counted and not self.server.ended.is_set():
                if select.select([self.connection], [], [], PRESENCE_POLL_S)[0]:
                    break
                self.wfile.write(b":\n")

    def _send_json(self, document: dict[str, Any]) -> None:
        self._send(HTTPStatus.OK, json.dumps(document).encode(), "application/json")

    def _send(
        self,
        status: HTTPStatus,
        body: bytes,
        kind: str = "text/plain",
        headers: Mapping[str, str] | None = None,
    ) -> None:
        sizes = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        self._send_head(status, {**sizes, **(headers or {})})
        self.wfile.write(body)

    def _send_head(self, status: HTTPStatus, headers: dict[str, str]) -> None:
        self.send_response(status)
        for name, value in (HEADERS | headers).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: they hold the token."""
