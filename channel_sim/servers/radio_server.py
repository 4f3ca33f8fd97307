"""Serves the medium to node processes over ZMQ, on loopback.

A request is one frame: a verb, padded with spaces to 16 bytes, and then its body. So is the answer, whose
verb is `ok`, or `error` with a reason.

    open NAME     configure <rate, gain: 2 doubles>     adjust <frequency, gain: 2 doubles>
    send <complex64 samples; none to idle>     capture <count: uint32>     silence     move <x y z: text>
"""

import struct
import threading

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from channel_sim.arrays import Samples
from channel_sim.models.air import Air, Port
from channel_sim.models.medium import Medium
from channel_sim.servers.position import parse_position

MAX_SAMPLES = 1 << 18
_VERB_BYTES = 16


class ChannelServer:
    """Serves all nodes' `sim:` radios on one port, in a thread. `uris` has each node's."""

    def __init__(self, medium: Medium, names: list[str], port: int = 0) -> None:
        """Start serving. Raises OSError if the port is taken."""
        self._medium, self._names = medium, names
        air = Air(medium)
        self._ports = [Port(air, node) for node in range(len(names))]
        self._owners: dict[bytes, tuple[int, int]] = {}  # peer → node, and the connection's descriptor
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.maxmsgsize = _VERB_BYTES + 8 * MAX_SAMPLES
        self._monitor = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        try:
            self._socket.bind(f"tcp://127.0.0.1:{port or '*'}")
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise OSError(error.errno, error.strerror) from error
        self.uris = ["sim:" + self._socket.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")] * len(
            names
        )
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def clients(self) -> int:
        return len(self._owners)

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self) -> None:
        """The server's thread: it answers requests, and watches for processes that hang up."""
        poller = zmq.Poller()
        poller.register(self._monitor, zmq.POLLIN)
        poller.register(self._socket, zmq.POLLIN)
        while not self._stopping.is_set():
            ready = dict(poller.poll(50))
            if self._monitor in ready:  # first, since a new connection may reuse the descriptor
                self._hang_up(recv_monitor_message(self._monitor)["value"])
            elif ready:
                peer, request = self._socket.recv(), self._socket.recv(copy=False)
                while request.more:
                    request = self._socket.recv(copy=False)
                try:
                    answer = b"ok".ljust(_VERB_BYTES) + self._answer(peer, request)
                except (ValueError, struct.error) as error:
                    answer = b"error".ljust(_VERB_BYTES) + str(error).encode()
                self._socket.send(peer, zmq.SNDMORE)
                self._socket.send(answer)

    def _hang_up(self, descriptor: int) -> None:
        """Silence the radio whose process has gone."""
        for peer, (node, owned) in list(self._owners.items()):
            if owned == descriptor:
                self._ports[node].silence()
                del self._owners[peer]

    def _open(self, peer: bytes, frame: zmq.Frame) -> bytes:
        """Give a peer the radio of the node that it names."""
        name = frame.bytes[_VERB_BYTES:].decode()
        if name not in self._names:
            raise ValueError(f'the channel\'s scenario has no node "{name[:64]}"')
        node = self._names.index(name)
        if any(node == owned for owned, _ in self._owners.values()):
            raise ValueError(f'another process already uses the simulated radio of "{name}"')
        self._owners[peer] = node, int(frame.get(zmq.SRCFD))
        return b""

    def _answer(self, peer: bytes, request: zmq.Frame) -> bytes | memoryview:
        """Carry out a request, and return the answer's body. Raises ValueError with the reason."""
        verb, body = bytes(request.buffer[:_VERB_BYTES]).rstrip(), request.buffer[_VERB_BYTES:]
        if verb == b"open":
            return self._open(peer, request)
        if peer not in self._owners:
            raise ValueError("the channel was restarted, and has lost this radio's settings")
        node = self._owners[peer][0]
        port = self._ports[node]
        if verb == b"capture":
            (count,) = struct.unpack("<I", body)
            if not 0 < count <= MAX_SAMPLES:
                raise ValueError(f"a capture has 1 to {MAX_SAMPLES} samples")
            return port.capture(count).data
        if verb == b"send":
            port.transmit(_frame(body) if len(body) else None)
        elif verb == b"silence":
            port.silence()
        elif verb == b"move":
            self._medium.on_move(node, parse_position(bytes(body).decode()))
        elif verb == b"adjust":
            port.adjust(*_two_settings(body, 1e10, 100))
        elif verb == b"configure":
            rate_hz, gain_db = _two_settings(body, 1e10, 100)
            if rate_hz != self._medium.sample_rate_hz:
                raise ValueError(
                    f"the channel runs at {self._medium.sample_rate_hz:g} S/s. Give it the same scenario"
                )
            port.set_tx_gain(gain_db)
        else:
            raise ValueError("unknown request. Run the same otamax version on both sides")
        return b""


def _frame(body: memoryview) -> Samples:
    """The checked samples of a `send`."""
    samples = np.frombuffer(body, dtype=np.complex64)
    if not np.abs(samples.view(np.float32)).max() < 16:  # one NaN would reach every receiver
        raise ValueError("a frame holds NaN, or samples far beyond full scale")
    return samples


def _two_settings(body: memoryview, most_hz: float, most_db: float) -> tuple[float, float]:
    """A frequency or rate in Hz and a gain in dB, both checked."""
    hertz, decibels = struct.unpack("<2d", body)
    if not (0 < hertz < most_hz and abs(decibels) < most_db):
        raise ValueError("a setting is out of range")
    return hertz, decibels
