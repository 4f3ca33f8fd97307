"""Lets a bench change the links and the time of its channel, which is another process. On loopback only."""

import struct
import threading

import numpy as np
import zmq

from channel_sim.models.medium import Medium
from channel_sim.models.topology import Topology

_LINKS, _TIME, _BOOKMARK, _REWIND = b"L", b"T", b"B", b"R"  # an order's first byte


class SteeringClient:
    """The bench's end. Its calls return once the channel has them, or raise TimeoutError."""

    def __init__(self, timeout_s: float) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.REQ)
        self._socket.sndtimeo = self._socket.rcvtimeo = round(1000 * timeout_s)
        self._socket.req_relaxed = self._socket.req_correlate = 1  # Ctrl-C may fall between the two halves
        self.port = self._socket.bind_to_random_port("tcp://127.0.0.1")

    def relink(self, topology: Topology) -> None:
        self._send(_LINKS + topology.ids.astype("<i8").tobytes() + topology.gains_db.astype("<f8").tobytes())

    def pass_time(self, seconds: float) -> None:
        self._send(_TIME + struct.pack("<d", seconds))

    def bookmark(self) -> None:
        self._send(_BOOKMARK)

    def rewind(self) -> None:
        self._send(_REWIND)

    def _send(self, order: bytes) -> None:
        """Send an order and wait for its receipt. It is one part, since Ctrl-C may fall between two."""
        try:
            self._socket.send(order)
            self._socket.recv()
        except zmq.Again as error:
            raise TimeoutError from error

    def close(self) -> None:
        self._context.destroy(linger=0)


class SteeringServer:
    """The channel's end. Links and time take effect with the next frame, in the thread that makes that."""

    def __init__(self, medium: Medium, port: int) -> None:
        self._medium, self._lock = medium, threading.Lock()
        self._links: Topology | None = None
        self._passed_s = 0.0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.REP)
        self._socket.connect(f"tcp://127.0.0.1:{port}")
        medium.before_frame = self._carry_out

    def listen(self, seconds: float) -> None:
        """Take one order, if it comes within this time."""
        if not self._socket.poll(round(1000 * seconds)):
            return
        order = self._socket.recv()
        verb, body = order[:1], order[1:]
        with self._lock:
            if verb == _LINKS:
                ids, gains_db = np.split(np.frombuffer(body, "<i8"), 2)
                self._links = Topology.from_ids(self._medium.nodes, ids, gains_db.view("<f8"))
            elif verb == _TIME:
                self._passed_s += struct.unpack("<d", body)[0]
            elif verb == _BOOKMARK:
                self._medium.pass_time(self._passed_s)
                self._passed_s = 0.0
                self._medium.bookmark()
            else:
                self._medium.rewind()
        self._socket.send(b"")

    def _carry_out(self) -> None:
        """Apply the links and the time that have come since the last frame."""
        with self._lock:
            if self._links is not None:
                self._medium.relink(self._links)
            self._medium.pass_time(self._passed_s)
            self._links, self._passed_s = None, 0.0

    def close(self) -> None:
        self._context.destroy(linger=0)
