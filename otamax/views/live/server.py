"""The HTTP server of the live page: its three files, and `/state`. It listens on loopback only."""

import json
import math
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any

from otamax.errors import BenchError
from otamax.scenario.loader import Scenario
from otamax.views.live.view import LiveView
from sdr_node.host import system

_SCRIPT_WAITS_S = 60
_OPEN_PAGE_S = 10  # after a poll, in which a page counts as open. A browser on a busy host can take seconds
_FILES = {
    "/": ("page.html", "text/html; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
    "/plots.js": ("plots.js", "text/javascript; charset=utf-8"),
}
_STATE = re.compile(r"/state(?:\?node=([0-9]{1,6})(?:&trials=([0-9]{1,12}))?)?")
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'"
)


class _Server(ThreadingHTTPServer):
    """Serves one view, and notes when a page last polled and whether one has seen the run's end."""

    allow_reuse_address = system.REUSE_ADDRESS

    def __init__(self, port: int, view: LiveView) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.view, self.polled_s, self.end_viewed = view, -math.inf, threading.Event()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # browsers hang up all the time
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    """Answers one request for a file of the page, or for its state."""

    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        # Another site's page can reach loopback by pointing its own host name at it.
        if self.headers.get("Host", "").rsplit(":", 1)[0] not in ("127.0.0.1", "localhost"):
            self.send_error(403)
        elif asked := _STATE.fullmatch(self.path):
            self.server.polled_s = time.monotonic()
            state = self.server.view.snapshot(int(asked[1] or 0), int(asked[2] or 0))
            self._send(json.dumps(state).encode(), "application/json")
            if state["over"]:
                self.server.end_viewed.set()
        elif self.path in _FILES:
            name, kind = _FILES[self.path]
            self._send(files("otamax.views.live").joinpath(name).read_bytes(), kind)
        else:
            self.send_error(404)

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(200)
        headers = {"Content-Type": kind, "Content-Length": str(len(body)), "Cache-Control": "no-store"}
        for name, value in (headers | {"Content-Security-Policy": _POLICY}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since the page polls several times a second."""


def _keep_up(say: Callable[[str], None]) -> None:
    """Keep the page up after the run, for a user who has yet to open it. No script waits for ever."""
    if not system.is_terminal(0) or system.in_background():
        return
    for_a_user = system.typed_at_a_prompt() and system.is_terminal(1)
    until = "until" if for_a_user else f"for {_SCRIPT_WAITS_S} s, or until"
    say(f"The run is over, and the radios are down. The page stays up {until} you press Enter.")
    deadline_s = math.inf if for_a_user else time.monotonic() + _SCRIPT_WAITS_S
    with suppress(KeyboardInterrupt):
        while time.monotonic() < deadline_s and not system.enter_pressed(0.2):
            pass


@contextmanager
def live_page(scenario: Scenario, port: int, say: Callable[[str], None]) -> Iterator[LiveView]:
    """Serve the page on this port, or with 0 on a free one. Yields the listener for the run."""
    view = LiveView(scenario)
    try:
        server = _Server(port, view)
    except OSError as error:
        raise BenchError(
            f"cannot serve the live page on port {port}: {error.strerror}. Choose another --live-port."
        ) from error
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    say(f"Live page: http://127.0.0.1:{server.server_port}/")
    try:
        yield view
        view.end("The run is over.")
        _keep_up(say)
    except (KeyboardInterrupt, SystemExit):
        view.end("The run was interrupted.")
        raise
    except Exception as error:
        view.end(f"The run has stopped: {error}")
        raise
    finally:
        server.end_viewed.wait(max(server.polled_s + _OPEN_PAGE_S - time.monotonic(), 0))
        server.shutdown()
        server.server_close()
