"""A driver for URIs such as adi:127.0.0.1:30431: a Pluto through plain pyadi-iio."""

import adi
import numpy as np

from sdr_node import Driver, RadioSettings

LEAD_IN = 2048  # samples that are dropped, since a transmission may begin with junk


class PlainAdi(Driver):
    def __init__(self, uri: str, name: str) -> None:
        self.sdr = adi.Pluto("ip:" + uri.removeprefix("adi:"))
        oscillator = self.sdr.ctx.find_device("ad9361-phy").find_channel("altvoltage1", True)
        self.powerdown = oscillator.attrs["powerdown"]

    def configure(self, settings: RadioSettings) -> None:
        self.sdr.gain_control_mode_chan0 = "manual"
        self.adjust(settings.frequency_hz, 0)
        self.sdr.sample_rate = int(settings.sample_rate_hz)
        self.sdr.rx_rf_bandwidth = self.sdr.tx_rf_bandwidth = int(1.5 * settings.sample_rate_hz)
        self.sdr.tx_cyclic_buffer = True
        self.set_tx_gain(settings.tx_gain_db)

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        self.sdr.tx_lo = round(frequency_hz)
        self.sdr.rx_lo = round(frequency_hz) + 20  # equal oscillators mislead the chip's I/Q correction
        self.sdr.rx_hardwaregain_chan0 = rx_gain_db

    def set_tx_gain(self, gain_db: float) -> None:
        self.sdr.tx_hardwaregain_chan0 = gain_db

    def transmit(self, frame: np.ndarray | None) -> None:
        self.sdr.tx_destroy_buffer()
        self.powerdown.value = "0"
        if frame is not None:
            self.sdr.tx(frame * 2**14)  # half the DAC's full scale, which leaves the filters room

    def capture(self, samples: int) -> np.ndarray:
        self.sdr.rx_buffer_size = LEAD_IN + samples
        counts = self.sdr.rx()
        self.sdr.rx_destroy_buffer()  # one that stays open would queue old samples
        return counts[LEAD_IN:] / 2**11  # the ADC's full scale

    def silence(self) -> None:
        self.sdr.tx_destroy_buffer()
        self.powerdown.value = "1"
