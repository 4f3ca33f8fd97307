"""What differs between the stock firmware versions, and what an owner can make of one."""

from typing import NamedTuple

# A device goes by its name here, since its number differs between versions.
PHY, XADC, DAC, ADC = "ad9361-phy", "xadc", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
PINS, SUPPLY = "one-bit-adc-dac", "adm1177"
ENGINE, ENGINE_NAME = "iio-axi-tdd-0", "adi-iio-fakedev"  # the timing engine's label, and its name


class Firmware(NamedTuple):
    """One version of the stock firmware, on the board that it was listed from."""

    version: str
    board: str
    kernel: str
    devices: tuple[str, ...]  # in the order of their numbers
    xo_hz: int  # the crystal of the radio that was listed
    rx_lo_hz: int = 2_399_999_998
    dac_core_version: int = 0x90262
    has_labels: bool = True  # and what else came with Linux 5 and 6
    calibrates_powered_down: bool = True  # the driver may run the transmit oscillator for a calibration
    open_gates: tuple[str, ...] = ()  # the timing engine's outputs at power-on, which let samples pass


_V0_39 = Firmware(
    "v0.39", "Rev.C", "6.1.0", (PHY, XADC, PINS, DAC, ADC, ENGINE), 40_000_120, open_gates=("0", "1", "1")
)
FIRMWARE = {
    firmware.version: firmware
    for firmware in (
        _V0_39,
        # We have the source of its FPGA, but no listing. So all else is as in v0.39.
        _V0_39._replace(version="v0.38", kernel="5.15.0", open_gates=("0", "1", "0")),
        Firmware(
            "v0.32",
            "Rev.C",
            "4.19.0",
            (PHY, XADC, DAC, ADC),
            40_000_159,
            rx_lo_hz=2_400_000_000,
            dac_core_version=0x90162,
            has_labels=False,
        ),
        Firmware(
            "v0.29",
            "Rev.B",
            "4.9.0",
            (SUPPLY, PHY, XADC, DAC, ADC),
            39_999_853,
            dac_core_version=0x90062,
            has_labels=False,
            calibrates_powered_down=False,
        ),
    )
}
LATEST = _V0_39


class Mode(NamedTuple):
    """What an owner's firmware and boot settings make of a Pluto."""

    dual: bool = False  # 2r2t: a second receiver and transmitter, on the same oscillators
    wide: bool = False  # as an AD9364, which tunes further
    firmware: Firmware = LATEST
    tones: bool = True  # tezuka's firmware has no tone generators, and no I/Q trims in its sender
    tdd: bool = False  # the chip either sends or receives
    plays_on: bool = False  # a destroyed cyclic buffer does, as is reported of Analog Devices' Linux 6.12

    @property
    def tuning_hz(self) -> tuple[int, int]:
        return (70_000_000, 6_000_000_000) if self.wide else (325_000_000, 3_800_000_000)

    @property
    def kernel(self) -> str:
        return "6.12.0" if self.plays_on else self.firmware.kernel


STOCK = Mode()
