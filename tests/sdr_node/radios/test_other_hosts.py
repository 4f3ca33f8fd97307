"""The driver on hosts whose error numbers are not Linux's, and on one that runs out of ports."""

import json
import subprocess
import sys
from contextlib import closing

import pytest

from channel_sim.servers.pluto.context import TX_LO
from otamax.bench.doctor.examine import examine
from otamax.bench.run import Local
from otamax.engine.interfaces import RunListener
from sdr_node.config.settings import RadioSettings
from sdr_node.errors import RadioError
from sdr_node.host import system
from sdr_node.radios import open_radio
from tests.sdr_node.radios.test_pluto_faults import TONE
from tests.support import PATIENCE_S, ROOT, VALUES, scenario

pytestmark = pytest.mark.pluto

HOSTS = {
    "macOS": {"EDEADLK": 11, "EAGAIN": 35, "ETIMEDOUT": 60, "ECONNREFUSED": 61, "EOPNOTSUPP": 102},
    "Windows": {"ETIMEDOUT": 10060, "ECONNREFUSED": 10061, "EOPNOTSUPP": 10045},
}
AS_THAT_HOST = """
import errno, json, sys
import adi, numpy
for name, code in json.loads(sys.argv[1]).items():
    errno.errorcode.pop(getattr(errno, name))
    setattr(errno, name, code)
for name, code in json.loads(sys.argv[1]).items():
    errno.errorcode[code] = name
"""
CAPTURE = """
from sdr_node.errors import RadioError
from sdr_node.radios import open_radio
try:
    print(len(open_radio(sys.argv[2], "").capture(4096)))
except RadioError as error:
    print(error)
"""
SERVE = """
import socket
from tests.support import Plutos
servers = Plutos(2)
servers.devices[0].faults.fail_next("VERSION")
with socket.create_connection(("127.0.0.1", int(servers.uris[0].rpartition(":")[2]))) as link:
    link.sendall(b"VERSION\\nWRITE ad9361-phy INPUT voltage0 hardwaregain 1\\n5")
    answers = link.makefile()
    print(answers.readline().strip(), answers.readline().strip())
"""


def on(host, code, *arguments):
    command = [sys.executable, "-c", AS_THAT_HOST + code, json.dumps(HOSTS[host]), *arguments]
    return subprocess.check_output(command, text=True, cwd=ROOT, timeout=PATIENCE_S).strip()


@pytest.mark.parametrize("host", HOSTS)
def test_the_virtual_pluto_answers_with_linuxs_numbers(host):
    assert on(host, SERVE) == "-110 -95"


@pytest.mark.parametrize("host", HOSTS)
def test_the_radios_timeouts_are_tried_again_and_named(plutos, host):
    servers = plutos(firmware="v0.32")  # with no timing engine to suspect
    for code in (110, 11):
        servers.devices[0].faults.fail_next("READBUF", code)
    assert on(host, CAPTURE, servers.uris[0]) == "4096"
    servers.devices[0].faults.fail_next("READBUF", 110, times=99)
    assert "it timed out. The link is slow" in on(host, CAPTURE, servers.uris[0])


def fail_to_connect(monkeypatch, code):
    import iio

    def refuse(self, *_):
        self._buffer = self._context = None
        raise OSError(code, "a text of the host's")

    for kind in (iio.Buffer, iio.Context):
        monkeypatch.setattr(kind, "__init__", refuse)


@pytest.mark.parametrize(("code", "advice"), [(10061, "iiod is not running"), (10065, "Nothing answers")])
def test_the_errors_of_windows_sockets_get_their_advice(plutos, monkeypatch, code, advice):
    uri = plutos().uris[0]
    fail_to_connect(monkeypatch, code)
    with pytest.raises(RadioError, match=advice):
        open_radio(uri, "")


@pytest.mark.parametrize("code", [10048, 10055, 99])
@pytest.mark.parametrize("after_a_timeout", [False, True])
def test_a_host_with_no_port_left_still_powers_down(plutos, monkeypatch, code, after_a_timeout):
    servers = plutos()
    with closing(open_radio(servers.uris[0], "")) as radio:
        radio.configure(RadioSettings())
        radio.transmit(TONE)
        fail_to_connect(monkeypatch, code)
        servers.devices[0].faults.fail_next("WRITE", times=after_a_timeout)
        with pytest.raises(RadioError, match=r"run out of ports.*USB"):
            radio.adjust(915e6, 40), radio.capture(4096)
        assert servers.devices[0].attributes.number(TX_LO, "powerdown") == 1


NO_PORTS = """
import socket, subprocess, numpy
from sdr_node.errors import RadioError
from sdr_node.radios import open_radio
from sdr_node.config.settings import RadioSettings
from tests.support import Plutos
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
servers = Plutos(2)
radio = open_radio(servers.uris[0], "")
radio.configure(RadioSettings())
radio.transmit(numpy.ones(4096, numpy.complex64) / 4)
with open("/proc/sys/net/ipv4/ip_local_port_range", "w") as ports:
    ports.write("2000 2000")
taken = socket.create_server(("127.0.0.1", 2000))
try:
    radio.capture(4096)
except RadioError as error:
    print(error, servers.devices[0].oscillator_on)
radio.close()
"""


@pytest.mark.hosts
def test_so_does_one_that_really_has_none():
    command = ["unshare", "--net", sys.executable, "-c", NO_PORTS]
    shown = subprocess.check_output(command, text=True, cwd=ROOT, timeout=PATIENCE_S)
    assert "run out of ports" in shown and shown.endswith("False\n")


@pytest.mark.parametrize("few_ports", [False, True])
def test_the_doctor_warns_of_ip_on_a_host_with_few_ports(plutos, monkeypatch, few_ports):
    monkeypatch.setattr(system, "KEEPS_CLOSED_PORTS", few_ports, raising=False)
    found = examine(scenario(plutos(VALUES).nodes()), Local(), RunListener()).findings
    warned = [finding for finding in found if finding.kind == "ports"]
    assert len(warned) == few_ports and all("USB" in finding.advice for finding in warned)
