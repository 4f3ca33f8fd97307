"""What a commanded node makes of its controller's messages, damaged and stale ones included."""

import contextlib
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr_node.config.settings import RadioSettings, Rules
from sdr_node.config.transmit_limits import Limits
from sdr_node.errors import RefusedError
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.messages import (
    Begin,
    Configure,
    Dismiss,
    Done,
    Fault,
    Goodbye,
    Hello,
    Listen,
    MessageError,
    Transmit,
)
from tests.support import PATIENCE_S, cli, write

PLAN = Rules("finite-time", (15, 35), 3)
VALID = [
    Configure(1, 1, 0, RadioSettings(), PLAN),
    Begin(1, 2, PLAN, 20.0),
    Hello(1, "a", "1", {}),
    Done(1, 2, {"x": 1.0}),
]


@settings(max_examples=500)
@given(st.sampled_from(VALID), st.integers(0, 400), st.binary(max_size=6), st.integers(0, 6))
def test_a_damaged_message_is_refused_or_still_valid(message, place, junk, cut):
    data = messages.encode(message)
    place %= len(data)
    for decode in (messages.decode_order, messages.decode_report):
        with contextlib.suppress(MessageError):
            decoded = decode(data[:place] + junk + data[place + cut :])
            assert type(decode(messages.encode(decoded))) is type(decoded)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"tx_gain_db": float("nan")}, "tx_gain_db"),
        ({"tx_gain_db": 10}, "tx_gain_db"),
        ({"limit": 0}, "unknown field"),
    ],
)
def test_settings_in_a_message_are_validated(change, complaint):
    raw = msgspec.to_builtins(VALID[0])
    raw["radio"] |= change
    with pytest.raises(MessageError, match=complaint):
        messages.decode_order(b"otamax/6 " + msgspec.msgpack.encode(raw))


def test_oversized_and_deeply_nested_messages_are_refused():
    with pytest.raises(MessageError, match="above the limit"):
        messages.decode_order(b"otamax/6 " + bytes(messages.MAX_ORDER_BYTES))
    with pytest.raises(MessageError):
        messages.decode_order(b"otamax/6 \x81\xa1x" + b"\x91" * 60_000)


@pytest.mark.parametrize("settings_", [RadioSettings(tx_gain_db=-19), RadioSettings(frequency_hz=1090e6)])
def test_a_node_has_limits_by_default(settings_):
    with pytest.raises(RefusedError, match="this node's"):
        Limits().check(settings_)


class FakeController:
    """Stands in for a controller, to send a real node what a real one would not."""

    def __init__(self, socket):
        self.socket = socket
        socket.rcvtimeo, socket.linger = 1000 * PATIENCE_S, 0
        self.address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"

    def expect(self, kind):
        while True:
            self.peer, data = self.socket.recv_multipart()
            report = messages.decode_report(data)
            if isinstance(report, kind):
                return report
            assert isinstance(report, Hello), report

    def send(self, *orders):
        for order in orders:
            self.socket.send_multipart(
                [self.peer, order if isinstance(order, bytes) else messages.encode(order)]
            )


@pytest.fixture
def commanded_node(processes):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        controller = FakeController(socket)
        node = processes.node("a", processes.channel(write())["a"], controller.address)
        yield controller, node, controller.expect(Hello).ticket


def test_a_node_ignores_junk_and_repeated_late_and_stale_orders(commanded_node):
    controller, node, ticket = commanded_node
    configure = Configure(ticket, 5, 0, RadioSettings(), PLAN)
    controller.send(
        b"junk", b"otamax/6 \xc1", configure, configure, Transmit(ticket, 4), Listen(ticket - 1, 9)
    )
    controller.send(Dismiss(ticket - 1, True), Begin(ticket, 6, PLAN, 20.0))
    assert [controller.expect(Done).seq for _ in range(2)] == [5, 6]
    controller.send(Dismiss(ticket, True))
    assert controller.expect(Goodbye).ticket == ticket and node.wait(PATIENCE_S) == 0


def test_a_node_does_not_load_a_module_that_the_controller_names(commanded_node):
    controller, _, ticket = commanded_node
    Path("planted.py").write_text("open('loaded', 'w')")
    controller.send(Configure(ticket, 1, 0, RadioSettings(), Rules("planted:P", (0, 1), 2)))
    fault = controller.expect(Fault)
    assert fault.refused and "--allow-protocol planted:P" in fault.reason and not Path("loaded").exists()


def test_a_node_names_a_version_mismatch(commanded_node):
    controller, node, _ = commanded_node
    controller.send(b"otamax/99 anything")
    assert node.wait(PATIENCE_S) == 2 and "version 99" in node.stderr.read()


def test_a_node_needs_keys_beyond_loopback():
    from sdr_node.host.access import require_keys

    with pytest.raises(RefusedError, match="otamax keys"):
        require_keys("tcp://controller.invalid:5570", None)
    assert cli("--name", "a", "--radio", "ip:", module="sdr_node").returncode == 2


def test_a_node_process_imports_little():
    heavy = "{'scipy', 'matplotlib', 'adi', 'otamax', 'channel_sim', 'yaml', 'typer'}"
    code = f"import sys, sdr_node.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
