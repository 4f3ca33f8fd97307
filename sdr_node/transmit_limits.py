"""A node's own limits on its transmitter. They come from its command line, and no message changes them."""

from dataclasses import dataclass

from sdr_node.errors import RefusedError
from sdr_node.settings import RadioSettings

DEFAULT_MAX_TX_GAIN_DB = -20.0
DEFAULT_BANDS_MHZ = ((863.0, 870.0), (902.0, 928.0), (2400.0, 2483.5))


def parse_band(text: str) -> tuple[float, float]:
    """`902:928`, in MHz."""
    try:
        low, high = (float(part) for part in text.removesuffix("MHz").split(":"))
    except ValueError:
        low = high = 0.0
    if not 0 < low <= high <= 6000:
        raise RefusedError(f"--allow-band {text}: write LOW:HIGH in MHz, as in 902:928.")
    return low, high


@dataclass(frozen=True)
class Limits:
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
        carrier_mhz = settings.frequency_hz / 1e6
        if not any(low <= carrier_mhz <= high for low, high in self.bands_mhz):
            bands = ", ".join(f"{low:g}:{high:g}" for low, high in self.bands_mhz)
            raise RefusedError(
                f"{carrier_mhz:g} MHz is outside this node's bands ({bands}). "
                "Change radio.frequency_hz, or start the node with --allow-band."
            )

    def as_flags(self) -> list[str]:
        bands = [f"--allow-band={low!r}:{high!r}" for low, high in self.bands_mhz]
        return [f"--max-tx-gain-db={self.max_tx_gain_db!r}", *bands]
