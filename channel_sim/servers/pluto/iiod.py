"""The virtual Plutos' servers, which speak the text protocol of iiod 0.24 on loopback."""

import contextlib
import selectors
import socket
import socketserver
import threading

from channel_sim.models.medium import Medium
from channel_sim.servers.pluto.device import PlutoNetwork, VirtualPluto
from channel_sim.servers.pluto.errors import Linux, RefusalError, refusal
from channel_sim.servers.pluto.faults import SILENCE
from channel_sim.servers.pluto.firmware import ADC, DAC, LATEST, XADC, Firmware
from channel_sim.servers.pluto.listing import context_xml, device_called

MAX_LINE_BYTES = 1024
MAX_ATTRIBUTE_BYTES = 1 << 16
MAX_CONNECTIONS = 64  # for each Pluto

_BOTH_CHANNELS = "00000003"
_VERBS = ("PRINT", "VERSION", "TIMEOUT", "SET", "READ", "WRITE", "OPEN", "CLOSE", "READBUF", "WRITEBUF")


def _count(word: str) -> int:
    if not word.isdecimal():
        raise refusal(Linux.EINVAL)
    return int(word)


class _RequestHandler(socketserver.StreamRequestHandler):
    """One connection. A refusal is a negative errno, and the connection goes on if it is still in step."""

    server: "_Listener"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        """Answer request after request, and at the end close the buffers that this client left open."""
        self._pluto, self._lock = self.server.pluto, self.server.lock
        self._owned: set[str] = set()
        self._in_step = True
        try:
            while self._in_step and (line := self.rfile.readline(MAX_LINE_BYTES)):
                self._in_step = line.endswith(b"\n")
                words = line.decode("ascii", "replace").split()
                if words == ["EXIT"]:
                    break
                if words:
                    self.wfile.write(self._try(words if self._in_step else []))
        except ConnectionError:
            pass
        finally:
            with self._lock:
                for device in self._owned:
                    self._pluto.close(device)

    def _try(self, words: list[str]) -> bytes:
        """The answer to a request, after any fault that is due. A refusal is its negative errno."""
        if len(words) > 1:
            words[1] = device_called(words[1], self._pluto.attributes.mode)
        self._pluto.faults.hold_up()
        try:
            with self._lock:
                fault = self._pluto.faults.meet(words[0] if words and words[0] in _VERBS else "")
            return self._answer(words) if fault is None else self._fail(words, fault)
        except ConnectionError:
            raise
        except RefusalError as error:
            return b"%d\n" % -(error.errno or Linux.EIO)
        except OSError:
            return b"%d\n" % -Linux.EIO

    def _fail(self, words: list[str], fault: int) -> bytes:
        if words[:1] == ["WRITE"]:
            self._read(min(_count(words[-1]), MAX_ATTRIBUTE_BYTES))
        if fault == SILENCE:
            return b""
        raise refusal(fault)

    def _read(self, count: int) -> bytes:
        data = self.rfile.read(count)
        if len(data) < count:
            raise ConnectionError
        return data

    def _answer(self, words: list[str]) -> bytes:
        """Carry out a request, and return its answer."""
        pluto = self._pluto
        match words:
            case ["PRINT"]:
                xml = context_xml(pluto.serial, pluto.faults.has_transceiver, pluto.attributes.mode).encode()
                return b"%d\n%s\n" % (len(xml), xml)
            case ["VERSION"]:
                return b"0.24.virtual\n"
            case ["TIMEOUT", _] | ["SET", _, "BUFFERS_COUNT", _]:
                _count(words[-1])
                return b"0\n"
            case ["READ" | "WRITE" | "OPEN", device, *_] if (
                device != XADC and not pluto.faults.has_transceiver
            ):
                self._in_step = words[0] != "WRITE"
                raise refusal(Linux.ENODEV)
            case ["GETTRIG", _]:
                raise refusal(Linux.ENOENT)
            case ["READ", *place, name]:
                with self._lock:
                    value = pluto.read(tuple(place), name).encode() + b"\0"
                return b"%d\n%s\n" % (len(value), value)
            case ["WRITE", *place, name, length]:
                if _count(length) > MAX_ATTRIBUTE_BYTES:
                    self._in_step = False
                    raise refusal(Linux.EFBIG)
                text = self._read(int(length)).decode("ascii", "replace").strip("\0\r\n ")
                with self._lock:
                    pluto.write(tuple(place), name, text)
                return b"%d\n" % int(length)
            case ["OPEN", device, samples, mask, *flag] if mask == _BOTH_CHANNELS and flag in (
                [],
                ["CYCLIC"],
            ):
                with self._lock:
                    pluto.open(device, _count(samples), bool(flag))
                self._owned.add(device)
                return b"0\n"
            case ["CLOSE" | "READBUF" | "WRITEBUF", device, *_] if device not in self._owned:
                raise refusal(Linux.EBADF)
            case ["CLOSE", device]:
                self._owned.remove(device)
                with self._lock:
                    pluto.close(device)
                return b"0\n"
            case ["READBUF", device, length] if (
                device == ADC and _count(length) == 4 * pluto.buffers[ADC].samples
            ):
                with self._lock:
                    data = pluto.pull()
                return b"%d\n%s\n%s" % (len(data), _BOTH_CHANNELS.encode(), data)
            case ["WRITEBUF", device, length] if device == DAC:
                if _count(length) % 4 or not 0 < int(length) <= 4 * pluto.buffers[DAC].samples:
                    raise refusal(Linux.EINVAL)
                self.wfile.write(b"0\n")
                data = self._read(int(length))
                with self._lock:
                    pluto.push(data)
                return b"%d\n" % len(data)
        raise refusal(Linux.EINVAL)


class _Listener(socketserver.ThreadingTCPServer):
    """One virtual Pluto's port, with a thread for each connection."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 32
    timeout = 0

    def __init__(self, port: int, pluto: VirtualPluto, lock: threading.Condition) -> None:
        self.pluto, self.lock = pluto, lock
        self.connections: set[socket.socket] = set()
        super().__init__(("127.0.0.1", port), _RequestHandler)

    def verify_request(self, request: object, client_address: object) -> bool:
        assert isinstance(request, socket.socket)
        self.connections.add(request)
        return len(self.connections) <= MAX_CONNECTIONS

    def close_request(self, request: object) -> None:
        assert isinstance(request, socket.socket)
        request.close()
        with self.lock:
            self.connections.discard(request)
            self.lock.notify_all()


class PlutoServers:
    """A virtual Pluto for each radio of `medium`, on ports from `first_port` up, or on free ones."""

    def __init__(self, medium: Medium, first_port: int = 0, firmware: Firmware = LATEST) -> None:
        """Start serving. Raises OSError if a port is taken."""
        self.network = PlutoNetwork(medium, firmware)
        self._listeners: list[_Listener] = []
        with contextlib.ExitStack() as stack:
            for node, pluto in enumerate(self.network.plutos):
                listener = _Listener(first_port and first_port + node, pluto, self.network.lock)
                self._listeners.append(stack.enter_context(listener))
            stack.pop_all()
        self.uris = [f"ip:127.0.0.1:{listener.server_address[1]}" for listener in self._listeners]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    @property
    def clients(self) -> int:
        return sum(len(listener.connections) for listener in self._listeners)

    def _accept(self) -> None:
        with selectors.DefaultSelector() as selector:
            for listener in self._listeners:
                selector.register(listener, selectors.EVENT_READ, listener)
            while not self._stopping.is_set():
                for key, _ in selector.select(0.05):
                    key.data.handle_request()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        for listener in self._listeners:
            listener.server_close()
            for connection in list(listener.connections):
                with contextlib.suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
