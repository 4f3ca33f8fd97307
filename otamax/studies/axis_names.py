"""What a sweep's figures call each key of a scenario, and its unit."""

_NAMES = {
    "nodes": ("network size", "nodes"),
    "rounds": ("limit on rounds", "rounds"),
    "bits": ("width of a value", "bits"),
    "resolution": ("resolution", "units of the values"),
    "tolerance": ("tolerance", "units of the values"),
    "pace": ("pace", "steps per frame"),
    "guard": ("noise guard κ", "σ"),
    "hops": ("hop bound", "hops"),
    "round_s": ("time of a round", "s"),
    "motion.speed_m_s": ("speed", "m/s"),
    "motion.area_m": ("area", "m"),
    "topology.radius": ("radio range", "units of the positions"),
    "topology.random": ("probability of a link", ""),
    "topology.degree": ("added degree", "neighbours"),
    "topology.min_pdr": ("least delivery ratio", "share of packets"),
    "topology.channel": ("channel number", ""),
    "topology.noise_dbm": ("noise floor", "dBm"),
    "channel.snr_db": ("SNR of a link", "dB"),
    "channel.rician_k": ("Rician K", "power ratio"),
    "channel.doppler_hz": ("Doppler spread", "Hz"),
    "channel.link_spread_db": ("spread of the links' gains", "dB"),
    "channel.clock_ppm": ("largest clock error", "ppm"),
    "channel.clock_drift_ppm_per_s": ("largest clock drift", "ppm/s"),
    "channel.self_interference_db": ("self-interference", "dB"),
    "channel.iq_image_db": ("I/Q image", "dB"),
    "channel.dc_offset_dbfs": ("DC offset", "dBFS"),
    "channel.adc_bits": ("converter's resolution", "bits"),
    "radio.frequency_hz": ("carrier frequency", "Hz"),
    "radio.tx_gain_db": ("transmit gain", "dB"),
    "radio.rx_gain_db": ("receive gain", "dB"),
    "frame.samples": ("frame length", "samples"),
    "elements": ("length of the vector", "elements"),
    "frame.lanes": ("lanes in a frame", ""),
    "frame.layout": ("frame layout", ""),
    "frame.packet_samples": ("packet length", "samples"),
    "receiver.pool_rounds": ("pool of the guard", "rounds"),
    "receiver.threshold": ("pilot threshold", "σ"),
}
_UNIT_OF_ENDING = {"db": "dB", "dbfs": "dBFS", "hz": "Hz", "s": "s", "deg": "degrees", "samples": "samples"}
_OWNER = {"interference": "interferer's ", "multipath": "echo's "}


def name_and_unit(key: str) -> tuple[str, str]:
    """A key's name in words, and its unit, which may be empty.

    A key that is not listed, such as a protocol's own option, is spelt out.
    """
    if key in _NAMES:
        return _NAMES[key]
    *words, ending = key.rpartition(".")[2].split("_")
    owner = next((text for part, text in _OWNER.items() if f".{part}" in key), "")
    if words and ending in _UNIT_OF_ENDING:
        return owner + " ".join(words), _UNIT_OF_ENDING[ending]
    return owner + " ".join([*words, ending]), ""
