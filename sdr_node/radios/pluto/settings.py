"""The settings of a Pluto that the driver takes charge of: where each is, and what it must read back."""

from sdr_node.radios.pluto.connection import ADC, DAC, PHY, Attribute

SettingValue = float | str

TONES = [f"tone_{number}_scale" for number in range(8)]  # the last four only in 2r2t mode
TX_GAINS = ["tx_hardwaregain_chan0", "tx_hardwaregain_chan1"]  # likewise the second
RX_GAIN = "rx_hardwaregain_chan0"
MARK: Attribute = (DAC, "out altvoltage0", "phase")  # of a tone that is off, so it has no effect
POSITION: Attribute = (PHY, "debug", "otamax_position")  # only a virtual Pluto lists it
REGISTER: Attribute = (ADC, "debug", "direct_reg_access")
SCRATCH = 0x80000008  # a register of the receiving core that has no effect either, for firmware with no tones
CALIBRATION_TONES_HZ = 2e6  # from the carrier; the furthest is a fresh radio's, at 1.92 MHz
STOCK_TUNING_HZ = (325e6, 3800e6)

_CORES = (("tx", DAC, "out"), ("rx", ADC, "in"))
_TRIMS = {"calibscale": 1.0, "calibphase": 0.0, "calibbias": 0.0}

# Each setting's attribute, and how far from it the value may read back.
SETTINGS: dict[str, tuple[Attribute, float]] = {
    "tx_powerdown": ((PHY, "out altvoltage1", "powerdown"), 0),
    "rx_powerdown": ((PHY, "out altvoltage0", "powerdown"), 0),
    "tx_lo": ((PHY, "out altvoltage1", "frequency"), 20),
    "rx_lo": ((PHY, "out altvoltage0", "frequency"), 20),
    "tx_lo_external": ((PHY, "out altvoltage1", "external"), 0),
    "rx_lo_external": ((PHY, "out altvoltage0", "external"), 0),
    **{
        name: ((PHY, "", name), 0)
        for name in ("ensm_mode", "calib_mode", "trx_rate_governor", "xo_correction")
    },
    **{name: ((PHY, "debug", name), 0) for name in ("loopback", "bist_prbs", "bist_tone")},
    "sample_rate": ((PHY, "in voltage0", "sampling_frequency"), 10),
    "rx_stream_rate": ((ADC, "in voltage0", "sampling_frequency"), 10),
    "tx_stream_rate": ((DAC, "out voltage0", "sampling_frequency"), 10),
    "rx_rf_bandwidth": ((PHY, "in voltage0", "rf_bandwidth"), 300e3),
    "tx_rf_bandwidth": ((PHY, "out voltage0", "rf_bandwidth"), 300e3),
    "rx_port": ((PHY, "in voltage0", "rf_port_select"), 0),
    "tx_port": ((PHY, "out voltage0", "rf_port_select"), 0),
    **{
        f"{loop}_tracking_en": ((PHY, "in voltage0", f"{loop}_tracking_en"), 0)
        for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset")
    },
    "gain_control_mode_chan0": ((PHY, "in voltage0", "gain_control_mode"), 0),
    RX_GAIN: ((PHY, "in voltage0", "hardwaregain"), 1),
    **{name: ((PHY, f"out voltage{n}", "hardwaregain"), 0.25) for n, name in enumerate(TX_GAINS)},
    **{name: ((DAC, f"out altvoltage{n}", "scale"), 0) for n, name in enumerate(TONES)},
    **{
        f"{side}_{part}_{trim}": ((core, f"{direction} voltage{n}", trim), 1e-3)
        for side, core, direction in _CORES
        for n, part in enumerate("iq")
        for trim in _TRIMS
    },
}

USUAL: dict[str, SettingValue] = {
    "calib_mode": "auto",
    "loopback": 0,
    "tx_lo_external": 0,
    "rx_lo_external": 0,
    "trx_rate_governor": "nominal",
    "bist_prbs": 0,
    "bist_tone": 0,
    "rx_port": "A_BALANCED",
    "tx_port": "A",
    # With equal oscillators, quadrature tracking takes a mirrored spectrum for an image, and never settles.
    "quadrature_tracking_en": 0,
    # No frame has anything at DC, so these two only save headroom.
    "rf_dc_offset_tracking_en": 1,
    "bb_dc_offset_tracking_en": 1,
    **{
        f"{side}_{part}_{trim}": value
        for side, _, _ in _CORES
        for part in "iq"
        for trim, value in _TRIMS.items()
    },
}
"""What another program may have left otherwise. Each is written only if the radio has it and it differs."""

NEEDED = ("tx_lo_external", "rx_lo_external", "bist_prbs", "bist_tone", "loopback", "xo_correction")
"""Of the settings that another program may have left: with these wrong, a radio is of no use or may leave its
band. It does without the others if it cannot set them."""


def rx_gain_range_db(frequency_hz: float) -> tuple[int, int]:
    """The least and the most receive gain of a stock Pluto at this frequency."""
    return (-1, 73) if frequency_hz <= 1.3e9 else (-3, 71) if frequency_hz <= 4e9 else (-10, 62)


def as_written(name: str, value: SettingValue) -> SettingValue:
    return f"{value} 0 0 0" if name == "bist_tone" else value  # its mode, frequency, level and mask


def as_read(text: str) -> SettingValue:
    try:
        return float(text.removesuffix("dB"))
    except ValueError:
        return text


def fits(name: str, wanted: SettingValue, actual: SettingValue) -> bool:
    """Whether a setting reads back near enough to what was written."""
    if isinstance(wanted, str) or isinstance(actual, str):
        return actual == wanted
    return abs(actual - wanted) <= SETTINGS[name][1]
