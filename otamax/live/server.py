"""Serves the live page. A round only appends to a queue, so no browser can hold it up."""

import json
import math
import re
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any

import numpy as np

from baseband.arrays import Bools, Floats, Samples
from baseband.frame import GROUPS, cell_edges, draw_roles
from baseband.meters import spectrum_dbfs
from otamax.engine.interfaces import Moment, RunListener, Start
from otamax.engine.result import Result
from otamax.errors import BenchError
from otamax.scenario.derive import rules_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import usable, with_its_reach, with_snr
from otamax.words import provenance, radio_kinds
from sdr_node.host import system
from sdr_node.telemetry import Column, RoundTelemetry, filled

_SCRIPT_WAITS_S = 60
_ROUNDS_KEPT = 200
_MOST_LINKS = 2000  # more would only blacken the map
_POINTS = 512  # of a spectrum
_FILES = {
    "/": ("page.html", "text/html; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'"
)


def _first_element(columns: dict[str, Column]) -> dict[str, Column]:
    return {key: column if column.ndim == 1 else column[:, 0] for key, column in columns.items()}


def _plain(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in np.asarray(values, dtype=float).tolist()]


class LiveView(RunListener):
    def __init__(self, scenario: Scenario) -> None:
        self._facts: dict[str, Any] = {"names": scenario.names, "protocol": scenario.protocol}
        self._set(origin="", status="starting", trial=0, target=None, warnings=[], over=False)
        self._rounds: deque[tuple[int, dict[str, Column]]] = deque(maxlen=_ROUNDS_KEPT)
        self._moments: deque[Moment] = deque(maxlen=_ROUNDS_KEPT)
        self._scenario, self._asked = with_its_reach(scenario), False
        self._captures: dict[int, tuple[int, int, Samples, int | None]] = {}  # trial, round, samples, dropped
        self.viewed, self.end_viewed = threading.Event(), threading.Event()

    def _set(self, **facts: Any) -> None:
        self._facts = self._facts | facts  # a new dict, so that a reader never sees half a change

    def status(self, text: str) -> None:
        self._set(status=text)

    def joined(self, radios: dict[str, dict[str, str]]) -> None:
        self._set(origin=provenance("bench", radio_kinds(radios)))

    def began(self, start: Start) -> None:
        self._rounds = deque([(0, _first_element({"x": start.states}))], maxlen=_ROUNDS_KEPT)
        status = "running" if start.states.ndim == 1 else "running; the plot shows element 0"
        self._set(status=status, trial=start.trial, target=float(np.ravel(start.target)[0]))

    def moved(self, moment: Moment) -> None:
        if moment.round == 0:
            self._moments = deque(maxlen=_ROUNDS_KEPT)
        self._moments.append(moment)

    def _map(self) -> dict[str, Any] | None:
        """The nodes' latest paths, and the links that they can use now."""
        moments = self._moments.copy()
        if not moments or np.isnan((now := moments[-1]).scene.positions).any():
            return None
        paths = np.stack([moment.scene.positions[:, :2] for moment in moments], axis=1)
        links = usable(self._scenario, with_snr(self._scenario, now.scene.links))
        is_shown = now.has_links and len(links.senders) <= _MOST_LINKS
        return {
            "time_s": now.time_s,
            "paths": paths.round(3).tolist(),
            "links": np.column_stack([links.senders, links.receivers]).tolist() if is_shown else [],
            "parts": len(links.parts) if now.has_links else None,
        }

    def offered(self, trial: int, round_: int, readings: Floats, target: float) -> None:
        self._set(target=target)

    def wants_samples(self, trial: int, round_: int) -> bool:
        """Only for a browser that has asked since the last time."""
        wanted, self._asked = self._asked or round_ == 1, False
        return wanted

    def captured(self, trial: int, round_: int, node: int, samples: Samples) -> None:
        if len(samples) >= _POINTS:
            self._captures[node] = trial, round_, samples, None

    def _spectrum(self, node: int) -> dict[str, Any] | None:
        if node not in self._captures:
            return None
        trial, round_, samples, dropped = self._captures[node]
        cells = draw_roles(rules_of(self._scenario, trial).key, round_ - 1)[
            (dropped or 0) >> np.arange(GROUPS) & 1 == 1
        ]
        khz = self._scenario.radio.sample_rate_hz / 1e3
        spans = (
            np.stack([cell_edges(cells.min(axis=1))[:, 0], cell_edges(cells.max(axis=1))[:, 1]], axis=1) * khz
        )
        dbfs = np.maximum(spectrum_dbfs(samples, _POINTS), -120).round(1).tolist()
        return {"node": node, "k": round_, "khz": khz, "dbfs": dbfs, "dropped": spans.tolist()}

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        self._rounds.append((round_, _first_element(filled(telemetry))))
        for node, (_, taken_in, samples, _) in list(self._captures.items()):
            if taken_in == round_ and telemetry.dropped is not None:
                self._captures[node] = trial, round_, samples, int(np.nan_to_num(telemetry.dropped[node]))

    def finished(self, result: Result) -> None:
        self._set(status=result.status, warnings=result.warnings)

    def end(self) -> None:
        self._set(over=True)

    def snapshot(self, node: int = 0) -> dict[str, Any]:
        facts, rounds = self._facts, self._rounds.copy()
        self.viewed.set()
        self._asked, facts = True, facts | {"spectrum": self._spectrum(node), "map": self._map()}
        keys = ("x", "y", "snr_db", "clipped")
        return facts | {
            "rounds": [{"k": k} | {key: _plain(t[key]) for key in keys if key in t} for k, t in rounds]
        }


class _Server(ThreadingHTTPServer):
    view: LiveView
    allow_reuse_address = system.REUSE_ADDRESS

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # browsers hang up all the time
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        # Another site's page can reach loopback by pointing its own host name at it.
        if self.headers.get("Host", "").rsplit(":", 1)[0] not in ("127.0.0.1", "localhost"):
            self.send_error(403)
        elif asked := re.fullmatch(r"/state(?:\?node=([0-9]{1,6}))?", self.path):
            state = self.server.view.snapshot(int(asked[1] or 0))
            self._send(json.dumps(state).encode(), "application/json")
            if state["over"]:
                self.server.view.end_viewed.set()
        elif self.path in _FILES:
            name, kind = _FILES[self.path]
            self._send(files("otamax.live").joinpath(name).read_bytes(), kind)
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
        """Requests are not news."""


def _keep_up(say: Callable[[str], None]) -> None:
    """After the run, for a user who has yet to open the page. No script waits for ever."""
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
    try:
        server = _Server(("127.0.0.1", port), _Handler)
    except OSError as error:
        raise BenchError(
            f"cannot serve the live page on port {port}: {error.strerror}. Choose another --live-port."
        ) from error
    server.view = view = LiveView(scenario)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    say(f"Live page: http://127.0.0.1:{server.server_port}/")
    try:
        yield view
        view.end()
        _keep_up(say)
    finally:
        view.end()
        view.end_viewed.wait(2 * view.viewed.is_set())  # lets an open page fetch the last state
        server.shutdown()
        server.server_close()
