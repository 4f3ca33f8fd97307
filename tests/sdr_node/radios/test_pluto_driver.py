"""The Pluto's driver on a virtual Pluto that behaves, and the URIs that name one."""

import sys
from contextlib import ExitStack, closing

import numpy as np
import pytest

from sdr_node.config.settings import RadioSettings
from sdr_node.errors import NodeError, RadioError, RefusedError
from sdr_node.radios import check_uri, open_radio
from sdr_node.radios.pluto import libiio
from sdr_node.radios.pluto.driver import Pluto
from sdr_node.radios.pluto.setup import PlutoSetup
from tests.support import cli, free_port, write

TONE = (0.25 * np.exp(2j * np.pi * 0.125 * np.arange(4096))).astype(np.complex64)


def exercise(servers):
    """Asserts each behaviour that the driver must add to pyadi-iio."""
    with ExitStack() as stack:
        a, b = (stack.enter_context(closing(open_radio(uri, ""))) for uri in servers.uris)
        for radio in (a, b):
            radio.configure(RadioSettings())
            radio.adjust(915e6, 40)
        levels = []
        for scale in (1, 0.25):
            a.transmit(TONE * np.float32(scale))
            levels.append(np.std(b.capture(4096)))
        assert levels[0] == pytest.approx(100 / 2048 * 10 ** ((40 - 71 + 40) / 20), rel=0.1)
        assert levels[0] / levels[1] == pytest.approx(4, rel=0.05)
    assert servers.silent()


@pytest.fixture
def servers(plutos):
    return plutos(channel={"fading": "none", "snr_db": 40})


@pytest.mark.pluto
def test_levels_survive_captures_are_fresh_and_the_end_is_silent_twice_over(servers):
    exercise(servers)
    exercise(servers)
    assert not any(device.buffers for device in servers.devices)


@pytest.mark.pluto
@pytest.mark.parametrize("step", ["_drop_queued_captures", "_use_manual_gain", "power_up", "power_down"])
def test_taking_a_step_out_of_the_driver_is_noticed(servers, monkeypatch, step):
    def nothing(self):
        self.powered = step == "power_up"

    monkeypatch.setattr(Pluto if hasattr(Pluto, step) else PlutoSetup, step, nothing)
    with pytest.raises((AssertionError, NodeError)):
        exercise(servers)


@pytest.mark.pluto
def test_samples_beyond_full_scale_clip_and_do_not_wrap(servers):
    with closing(open_radio(servers.uris[0], "")) as radio:
        radio.transmit(np.full(64, 3 - 3j, dtype=np.complex64))
        assert (servers.devices[0]._stream == 1 - 1j).all()


@pytest.mark.pluto
def test_a_setting_that_does_not_take_is_reported(servers, monkeypatch):
    with closing(open_radio(servers.uris[0], "")) as radio:
        with pytest.raises(RefusedError, match="will not set rx_lo"):
            radio.configure(RadioSettings(frequency_hz=100e6))
        radio.configure(RadioSettings())
        monkeypatch.setattr(servers.devices[0].attributes, "set_rx_gain", lambda gain_db, place=None: None)
        with pytest.raises(RadioError, match="rx_hardwaregain_chan0 was set to 30 but reads 71"):
            radio.adjust(915e6, 30)


@pytest.mark.pluto
def test_a_refused_connection_says_why():
    with pytest.raises(RadioError, match="iiod is not running"):
        open_radio(f"ip:127.0.0.1:{free_port()}", "")


@pytest.mark.pluto
def test_a_serial_number_opens_its_usb_uri(servers, monkeypatch):
    import iio

    listed = {
        "usb:1.4.5": "0456:b673 (PlutoSDR (ADALM-PLUTO)), serial=10447a",
        "usb:1.5.5": "(PlutoSDR), serial=10447b",
    }
    connect = iio.Context.__init__
    monkeypatch.setattr(libiio, "scan_usb", lambda iio: listed)
    monkeypatch.setattr(
        iio.Context, "__init__", lambda self, uri: connect(self, servers.uris[list(listed).index(uri)])
    )
    with closing(open_radio("serial:47B", "")) as radio:
        assert radio.identity["serial"] == servers.devices[1].serial


def test_an_unknown_serial_number_lists_the_attached_ones(monkeypatch):
    listed = {"usb:1.4.5": "(PlutoSDR), serial=10447a", "usb:1.5.5": "0456:b673 (a clone), serial="}
    monkeypatch.setattr(libiio, "scan_usb", lambda iio: listed)
    with pytest.raises(RadioError, match=r"Attached: 10447a, one with a blank number at usb:1\.5\.5"):
        libiio.find_serial(None, "ffff")


@pytest.mark.parametrize("uri", ["", "ip:", "usb:", "ip::30431", "ip: ", "127.0.0.1", "local:"])
def test_a_uri_that_would_scan_is_refused(uri):
    with pytest.raises(RefusedError):
        check_uri(uri)


@pytest.mark.parametrize(("library", "fix"), [(None, "libiio0"), ("libiio.so.0", "pip install")])
def test_a_missing_or_mismatched_libiio_gets_the_command_that_fixes_it(tmp_path, monkeypatch, library, fix):
    (tmp_path / "iio.py").write_text("raise Exception('libiio version 1.x required')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "iio", raising=False)
    monkeypatch.setattr(libiio, "_RELEASE_0", ())
    monkeypatch.setattr("ctypes.util.find_library", lambda name: library)
    with pytest.raises(RefusedError, match=f"Fix it: .*{fix}"):
        libiio.load()


@pytest.mark.cold  # a fork has the real bindings already
def test_all_but_the_pluto_path_works_without_libiio(tmp_path, monkeypatch):
    (tmp_path / "iio.py").write_text("raise OSError('no libiio')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert cli("run", write(protocol="exact")).returncode == 0
    done = cli("run", write(), "--radios", "virtual-pluto")
    assert done.returncode == 3 and "Fix it" in done.stderr
