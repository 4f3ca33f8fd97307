"""Lets a bench change the links and the time of its channel, which is another process. On loopback only."""

import struct
import threading

import numpy as np
import zmq

from channel_sim.medium import Medium
from channel_sim.topology import Topology


class Helm:
    """The bench's end. Its calls return once the channel has them, or raise TimeoutError."""

    def __init__(self, timeout_s: float) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.REQ)
        self._socket.sndtimeo = self._socket.rcvtimeo = round(1000 * timeout_s)
        self._socket.req_relaxed = self._socket.req_correlate = 1  # Ctrl-C may fall between the two halves
        self.port = self._socket.bind_to_random_port("tcp://127.0.0.1")

    def relink(self, topology: Topology) -> None:
        self._send(b"links", topology.ids.astype("<i8").tobytes(), topology.gains_db.astype("<f8").tobytes())

    def pass_time(self, seconds: float) -> None:
        self._send(b"time", struct.pack("<d", seconds))

    def _send(self, *parts: bytes) -> None:
        try:
            self._socket.send_multipart(parts)
            self._socket.recv()
        except zmq.Again as error:
            raise TimeoutError from error

    def close(self) -> None:
        self._context.destroy(linger=0)


class Rudder:
    """The channel's end. What it is told takes effect with the next frame, in the thread that makes that."""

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
        verb, *body = self._socket.recv_multipart()
        with self._lock:
            if verb == b"links":
                ids, gains_db = np.frombuffer(body[0], "<i8"), np.frombuffer(body[1], "<f8")
                self._links = Topology.from_ids(self._medium.nodes, ids, gains_db)
            else:
                self._passed_s += struct.unpack("<d", body[0])[0]
        self._socket.send(b"")

    def _carry_out(self) -> None:
        with self._lock:
            if self._links is not None:
                self._medium.relink(self._links)
            self._medium.pass_time(self._passed_s)
            self._links, self._passed_s = None, 0.0

    def close(self) -> None:
        self._context.destroy(linger=0)
