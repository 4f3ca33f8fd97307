"""A node's own limits on its transmitter. They come from its command line, and no message changes them."""

from dataclasses import dataclass

from sdr_node.config.settings import FRAME_REACH, RadioSettings
from sdr_node.errors import RefusedError

DEFAULT_MAX_TX_GAIN_DB = -20.0
DEFAULT_BANDS_MHZ = ((863.0, 870.0), (902.0, 928.0), (2400.0, 2483.5))

_HIGHEST_MHZ = 6100.0  # a little beyond what any Pluto reaches
_ROUNDING_MHZ = 1e-9


def parse_band(text: str) -> tuple[float, float]:
    """A band in MHz, from text such as `902:928`."""
    try:
        low, high = (float(part) for part in text.removesuffix("MHz").split(":"))
    except ValueError:
        low = high = 0.0
    if not 0 < low <= high <= _HIGHEST_MHZ:
        raise RefusedError(f"--allow-band {text}: write LOW:HIGH in MHz, as in 902:928.")
    return low, high


@dataclass(frozen=True)
class Limits:
    """The highest transmit gain and the bands that a node may use."""

    max_tx_gain_db: float = DEFAULT_MAX_TX_GAIN_DB
    bands_mhz: tuple[tuple[float, float], ...] = DEFAULT_BANDS_MHZ

    @classmethod
    def from_flags(cls, max_tx_gain_db: float | None, bands: list[str] | None) -> "Limits":
        most_db = DEFAULT_MAX_TX_GAIN_DB if max_tx_gain_db is None else max_tx_gain_db
        return cls(most_db, tuple(map(parse_band, bands or ())) or DEFAULT_BANDS_MHZ)

    def check(self, settings: RadioSettings) -> None:
        if not settings.tx_gain_db <= self.max_tx_gain_db:
            raise RefusedError(
                f"a transmit gain of {settings.tx_gain_db:g} dB is above this node's limit of "
                f"{self.max_tx_gain_db:g} dB. Lower radio.tx_gain_db, "
                "or start the node with --max-tx-gain-db."
            )
        self._band_hz(settings)

    def _band_hz(self, settings: RadioSettings) -> tuple[float, float]:
        """The one that holds the whole sampled band."""
        carrier_mhz, half_mhz = settings.frequency_hz / 1e6, settings.sample_rate_hz / 2e6
        for low, high in self.bands_mhz:
            if (
                low - _ROUNDING_MHZ <= carrier_mhz - half_mhz
                and carrier_mhz + half_mhz <= high + _ROUNDING_MHZ
            ):
                return 1e6 * low, 1e6 * high
        bands = ", ".join(f"{low:g}:{high:g}" for low, high in self.bands_mhz)
        raise RefusedError(
            f"a signal from {carrier_mhz - half_mhz:.10g} to {carrier_mhz + half_mhz:.10g} MHz "
            f"reaches outside this node's bands ({bands}). "
            "Change radio.frequency_hz, or start the node with --allow-band."
        )

    def trim_range_hz(self, settings: RadioSettings, reach: float = FRAME_REACH) -> tuple[float, float]:
        """How far the node may retune, down and up, before a frame would leave the band."""
        low_hz, high_hz = self._band_hz(settings)
        reach_hz = reach * settings.sample_rate_hz
        return low_hz + reach_hz - settings.frequency_hz, high_hz - reach_hz - settings.frequency_hz

    def as_flags(self) -> list[str]:
        bands = [f"--allow-band={low!r}:{high!r}" for low, high in self.bands_mhz]
        return [f"--max-tx-gain-db={self.max_tx_gain_db!r}", *bands]


ANY_SETTING = Limits(0.0, ((1.0, _HIGHEST_MHZ),))
"""For a simulated radio, which radiates nothing."""
