"""Checks that samples leave a Pluto's FPGA and come back through the chip's digital loopback.

The loopback does not mute the transmitter. So the oscillator must be off, and the gain is turned fully down.
"""

import numpy as np

from baseband.arrays import Samples
from sdr_node.config.settings import LEAST_TX_GAIN_DB
from sdr_node.radios.base import SelfTest
from sdr_node.radios.pluto.connection import DAC, Attribute, PlutoConnection
from sdr_node.radios.pluto.iio_errors import SLOW, name_of, unless_unsupported
from sdr_node.radios.pluto.settings import SETTINGS, TX_GAINS
from sdr_node.radios.pluto.timing_engine import CLOSED_GATE, PLUG_IN_ANEW, has_engine

_LOOPBACK, _GAIN = SETTINGS["loopback"][0], SETTINGS[TX_GAINS[0]][0]
_REGISTERS: Attribute = (DAC, "debug", "direct_reg_access")
_STATUS, _UNDERFLOW = 0x80000088, 0x1  # the bit stays set until a 1 is written to it

_PERIOD = 1024  # samples of the pattern
_PERIODS = 4  # in the capture, of which the last is judged
_LEAST_LIKENESS = 0.9  # a sound loopback gives 1, and noise about 0.1
_CAPTURES = 2  # that must time out, so that a radio which froze for a moment is not called blocked


def _pattern() -> Samples:
    parts = np.random.default_rng(0).choice([-0.25, 0.25], 2 * _PERIOD)
    return parts.astype(np.float32).view(np.complex64)


def _likeness(sent: Samples, received: Samples) -> float:
    """Their correlation at the best shift, from 0 to 1."""
    peak = np.abs(np.fft.ifft(np.fft.fft(received) * np.fft.fft(sent).conj())).max()
    return float(peak / (np.linalg.norm(sent) * np.linalg.norm(received))) if received.any() else 0.0


def _capture(radio: PlutoConnection) -> Samples | None:
    """One period from the loopback, or None if no samples come though the radio answers."""
    for _ in range(_CAPTURES):
        try:
            block = radio.receive(_PERIODS * _PERIOD)
        except OSError as error:
            if name_of(error) not in SLOW:
                raise
            radio.stop_receiving(failed=True)
            radio.read(_LOOPBACK)
        else:
            radio.stop_receiving()
            return block[-_PERIOD:]
    return None


def _starves(radio: PlutoConnection) -> bool:
    """Whether the converter still gets no samples, now that a cyclic buffer has long been pushed."""
    with unless_unsupported():
        radio.write(_REGISTERS, f"{_STATUS:#x} {_UNDERFLOW:#x}", "a register")
        radio.write(_REGISTERS, f"{_STATUS:#x}", "a register")
        return bool(int(radio.read(_REGISTERS), 0) & _UNDERFLOW)
    return False


def _send_and_judge(radio: PlutoConnection) -> SelfTest:
    cause = CLOSED_GATE if has_engine(radio) else PLUG_IN_ANEW
    radio.start_sending(sent := _pattern())
    received = _capture(radio)
    if received is None:
        return SelfTest("blocked", f"its FPGA delivers no captures, though the radio answers. {cause}")
    if _likeness(sent, received) >= _LEAST_LIKENESS:
        return SelfTest("passed", "its samples leave the FPGA and reach the chip.")
    if _starves(radio):
        return SelfTest("blocked", f"its samples never leave the FPGA, so it sends nothing. {cause}")
    return SelfTest("inconclusive", "its samples did not come back, but the FPGA reports no underflow.")


def loop_back(radio: PlutoConnection) -> SelfTest:
    """Run the self-test. It puts back what it has changed, unless it raises."""
    gain_db = radio.read(_GAIN).removesuffix("dB").strip()
    found = SelfTest("inconclusive", "its firmware does not offer the chip's loopback.")
    radio.write(_GAIN, LEAST_TX_GAIN_DB, TX_GAINS[0])
    if _switch_loopback_on(radio):
        found = _send_and_judge(radio)
        radio.stop_sending()
        radio.write(_LOOPBACK, 0, "loopback")
    radio.write(_GAIN, gain_db, TX_GAINS[0])
    return found


def _switch_loopback_on(radio: PlutoConnection) -> bool:
    with unless_unsupported():
        radio.write(_LOOPBACK, 1, "loopback")
        return True
    return False
