"""The simulated channel's settings. A level in dB that is None switches its impairment off."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from channel_sim.arrays import Floats

Decibels = Annotated[float, Meta(ge=-200, le=200, extra={"unit": "dB"})]
Below = Annotated[float, Meta(ge=-200, le=-10, extra={"unit": "dB"})]
FadingKind = Literal["none", "static", "rayleigh", "rayleigh-power", "rician"]


class Echo(Struct, frozen=True):
    """One path after the direct one."""

    delay_samples: Annotated[int, Meta(ge=1, le=1024)]
    gain_db: Decibels  # against the direct path


class Interferer(Struct, frozen=True):
    """A foreign signal, which every receiver hears."""

    kind: Literal["tone", "bursts", "chirp", "sigmf"]
    power_db: Decibels = 0.0  # against one neighbour; for bursts, while one lasts
    offset_hz: Annotated[float, Meta(ge=-30e6, le=30e6, extra={"unit": "Hz"})] = 0.0
    duty: Annotated[float, Meta(gt=0, lt=1)] = 0.1
    length_s: Annotated[float, Meta(ge=1e-5, le=1e3, extra={"unit": "s"})] = (
        0.005  # a burst's mean; a sweep's
    )
    span_hz: Annotated[float, Meta(gt=0, le=30e6, extra={"unit": "Hz"})] = 125e3  # a chirp's
    path: str | None = None

    def __post_init__(self) -> None:
        if (self.kind == "sigmf") != (self.path is not None):
            raise ValueError("`path` names the recording of `kind: sigmf`. Give both or neither.")


class ChannelConfig(Struct, frozen=True):
    """A scenario's `channel` section: fading, noise, the radios' impairments and interferers."""

    fading: Annotated[str, Meta(max_length=200)] = "rayleigh"  # a `FadingKind`, or module:Class
    rician_k: Annotated[float, Meta(ge=0, le=1e6)] = 4.0  # direct over scattered power, not in dB
    doppler_hz: Annotated[float, Meta(ge=0, le=2000, extra={"unit": "Hz"})] | None = None
    snr_db: Annotated[float, Meta(ge=-40, le=70, extra={"unit": "dB"})] = 20.0
    link_spread_db: Annotated[float, Meta(ge=0, le=100, extra={"unit": "dB"})] = 0.0
    multipath: Annotated[tuple[Echo, ...], Meta(max_length=16)] = ()
    unaligned_starts: bool = True
    clock_ppm: Annotated[float, Meta(ge=0, le=100, extra={"unit": "ppm"})] = 0.0
    clock_drift_ppm_per_s: Annotated[float, Meta(ge=0, le=10)] = 0.0
    self_interference_db: Annotated[float, Meta(ge=-200, le=100, extra={"unit": "dB"})] | None = 20.0
    distortion_db: Below | None = -40.0
    iq_image_db: Below | None = -40.0
    carrier_leak_db: Below | None = -50.0
    dc_offset_dbfs: Below | None = -50.0
    # For each oscillator. Analog Devices gives 0.3° for the Pluto; the spectrum's shape is an assumption.
    phase_noise_deg: Annotated[float, Meta(ge=0, le=20, extra={"unit": "deg"})] | None = 0.3
    converter_noise_dbfs: Below | None = -70.0  # an assumption: about half a count in I and in Q
    adc_bits: Annotated[int, Meta(ge=4, le=16)] | None = 12
    interference: Annotated[tuple[Interferer, ...], Meta(max_length=16)] = ()
    reciprocal: bool = False  # both directions of a link fade alike
    options: dict[str, float | str] = {}  # for a user's fading model

    @property
    def has_user_fading(self) -> bool:
        """Whether `fading` names a user's `FadingModel`."""
        return ":" in self.fading


class Band(Struct, frozen=True):
    """The radios' nominal settings, at which `snr_db` holds."""

    frequency_hz: float = 915e6
    sample_rate_hz: float = 1e6
    tx_gain_db: float = -30.0
    signal_rms: float = 0.25  # of a full-power transmission, with full scale as 1


class RadioTraits(Struct, frozen=True):
    """What single radios have in place of the channel's settings, each (nodes,). NaN leaves the setting."""

    clock_ppm: Floats
    self_interference_db: Floats
