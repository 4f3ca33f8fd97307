"""A radio in `channel-sim`, reached over ZMQ. channel_sim.servers.radio_server describes the requests."""

import struct
from typing import Any

import numpy as np
import zmq

from baseband.arrays import Samples
from sdr_node.config.settings import RadioSettings
from sdr_node.errors import RadioError, RefusedError
from sdr_node.host.access import is_local
from sdr_node.radios.base import Movable
from sdr_node.radios.driver import Driver

_TIMEOUT_MS = 5000
_VERB_BYTES = 16


class SimRadio(Driver, Movable):
    """The driver for `sim:` URIs. It needs no marks or reading back, as no other process gets its radio."""

    def __init__(self, uri: str, name: str) -> None:
        self._uri = uri
        self._taken: dict[str, float] = {}  # what the channel has accepted
        self.identity = {"kind": "sim", "model": "channel-sim", "serial": f"{uri}/{name}", "firmware": ""}
        address = "tcp://" + uri.removeprefix("sim:").removeprefix("tcp://").removeprefix("//")
        if not is_local(address):
            raise RefusedError(f"{uri}: channel-sim serves its own host only. Write sim:127.0.0.1:PORT.")
        context: zmq.SyncContext = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger, self._socket.immediate = 0, True
        self._socket.sndtimeo, self._socket.rcvtimeo = 1500, _TIMEOUT_MS
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self._socket.close()
            raise RefusedError(f"{uri}: {error.strerror}. Write sim:127.0.0.1:PORT.") from error
        self._ask(b"open", name.encode())

    def _ask(self, verb: bytes, body: bytes | memoryview = b"") -> memoryview:
        """Send one request to the channel, and return the body of its answer."""
        try:
            self._socket.send(verb.ljust(_VERB_BYTES) + body)
            answer = self._socket.recv()
            if answer.startswith(b"ok "):
                return memoryview(answer)[_VERB_BYTES:]
            problem = answer[_VERB_BYTES:].decode(errors="replace")
        except zmq.ZMQError:
            problem = "no answer. Is channel-sim running there?"
        self._socket.close()  # a late answer would be taken for the next one
        raise RadioError(f"{self._uri}: {problem}")

    def configure(self, settings: RadioSettings) -> None:
        self._ask(b"configure", struct.pack("<2d", settings.sample_rate_hz, settings.tx_gain_db))
        fixed_db = settings.rx_gain_db  # the channel takes any, also beyond what calibration would choose
        self.rx_gain_range_db = Driver.rx_gain_range_db if fixed_db is None else (fixed_db, fixed_db)
        self._taken |= {"sample_rate_hz": settings.sample_rate_hz, "tx_gain_db": settings.tx_gain_db}

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        self._ask(b"adjust", struct.pack("<2d", frequency_hz, rx_gain_db))
        self._taken |= {"frequency_hz": frequency_hz, "rx_gain_db": rx_gain_db}

    def set_tx_gain(self, gain_db: float) -> None:
        self._ask(b"configure", struct.pack("<2d", self._taken["sample_rate_hz"], gain_db))

    def transmit(self, frame: Samples | None) -> None:
        self._ask(b"send", b"" if frame is None else frame.data)

    def capture(self, samples: int) -> Samples:
        return np.frombuffer(self._ask(b"capture", struct.pack("<I", samples)), dtype=np.complex64)

    def silence(self) -> None:
        if not self._socket.closed:
            self._ask(b"silence")

    def move(self, position: tuple[float, ...]) -> None:
        self._ask(b"move", " ".join(map(repr, position)).encode())

    def describe(self) -> dict[str, Any]:
        return {"settings": self._taken}

    def close(self) -> None:
        self._socket.close()  # the channel silences a radio whose connection ends
