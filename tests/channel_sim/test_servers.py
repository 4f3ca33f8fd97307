"""The two servers on the wire, which needs no libiio."""

import contextlib
import socket
from contextlib import closing

import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_sim.servers.radio_server import ChannelServer
from otamax.scenario.derive import medium_of, topology_of
from sdr_node.errors import RadioError
from sdr_node.radios import open_radio
from tests.support import PATIENCE_S, cli, scenario, write

WORDS = (
    "READ WRITE OPEN CLOSE READBUF WRITEBUF PRINT TIMEOUT SET BINARY INPUT OUTPUT DEBUG CYCLIC iio:device0 "
    "iio:device3 iio:device2 voltage0 altvoltage1 frequency hardwaregain 00000003 0 "
    "4 16 64 -1 nan 99999999999999"
)
LINES = st.lists(st.sampled_from(WORDS.split()), max_size=6).map(
    lambda words: " ".join(words).encode() + b"\r\n"
)
OPENINGS = st.sampled_from([b"OPEN iio:device2 16 00000003 CYCLIC\r\n", b"OPEN iio:device3 16 00000003\r\n"])


def talk(uri, data):
    with socket.create_connection(("127.0.0.1", int(uri.rpartition(":")[2])), PATIENCE_S) as connection:
        answer = b""
        with contextlib.suppress(ConnectionError):
            connection.sendall(data)
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_WR)
            while block := connection.recv(1 << 16):
                answer += block
        return answer


def test_iiod_survives_malformed_input(plutos, capfd):
    servers = plutos()

    @settings(max_examples=300)
    @given(st.lists(LINES | OPENINGS | st.binary(max_size=80), max_size=6))
    def throw(parts):
        talk(servers.uris[0], b"".join(parts))
        assert talk(servers.uris[0], b"VERSION\r\n") == b"0.24.virtual\n"

    throw()
    assert not servers.devices[0].buffers and "Traceback" not in capfd.readouterr().err


def test_iiod_refuses_any_malformed_value_or_takes_it(plutos, capfd):
    from channel_sim.servers.pluto.context import power_on

    uri = plutos().uris[0]
    targets = [" ".join((*place, name)).encode() for place, names in power_on().items() for name in names]

    @settings(max_examples=300)
    @given(st.sampled_from(targets), st.binary(max_size=12) | st.floats().map(lambda x: str(x).encode()))
    def throw(target, value):
        answer = talk(uri, b"WRITE %s %d\r\n%sVERSION\r\n" % (target, len(value), value)).split()
        assert answer[1] == b"0.24.virtual" and int(answer[0]) in (len(value), -13, -22, -95)

    throw()
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (b"BINARY\r\n", -22),
        (b"READ iio:device9 x\r\n", -2),
        (b"OPEN iio:device3 99999999999 00000003\r\n", -12),
        (b"WRITE iio:device0 ensm_mode 99999999999\r\n", -27),
        (b"READBUF iio:device4 64\r\n", -9),
        (b"A" * 1024, -22),
    ],
)
def test_iiod_names_its_refusal(plutos, request_, code):
    assert talk(plutos().uris[0], request_) == b"%d\n" % code


@pytest.fixture
def channel():
    plan = scenario()
    with closing(ChannelServer(medium_of(plan, topology_of(plan)), plan.names)) as server:
        yield server


def test_a_simulated_radio_has_one_owner_and_a_known_name(channel):
    with closing(open_radio(channel.uris[0], "a")):
        with pytest.raises(RadioError, match="already uses"):
            open_radio(channel.uris[0], "a")
        with pytest.raises(RadioError, match='no node "z"'):
            open_radio(channel.uris[0], "z")


def test_the_channel_survives_malformed_requests(channel):
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.rcvtimeo = 1000 * PATIENCE_S
        peer.connect("tcp://" + channel.uris[0].removeprefix("sim:"))
        peer.send(b"open".ljust(16) + b"b")
        assert peer.recv().startswith(b"ok")

        @given(
            st.sampled_from([b"open", b"send", b"capture", b"adjust", b"configure", b"?"]),
            st.binary(max_size=17),
        )
        def throw(verb, body):
            peer.send(verb.ljust(16) + body)
            assert peer.recv().startswith((b"ok ", b"error "))

        throw()


def test_a_busy_port_is_named(channel):
    port = channel.uris[0].rpartition(":")[2]
    for flags in ([], ["--virtual-pluto"]):
        done = cli(write(), "--port", port, *flags, module="channel_sim")
        assert done.returncode == 3 and f"cannot listen on port {port}" in done.stderr
