"""The mean of the sensors' values at a fusion centre, from the energy that it receives.

After M. Goldenbaum and S. Stańczak, "Robust Analog Function Computation via Wireless Multiple-Access
Channels", IEEE Transactions on Communications 61(9), 3863–3877, 2013.

Sensor k scales its value to a share g_k of the range, and sends M samples of that power with random phases:

    s_k[m] = √g_k · exp(jθ_k[m])        P = (1/M) Σ_m |y[m]|² − σ²        E[P] = Σ_k |h_k|² g_k

The sensors do not know their links here. So a first frame, with g_k = 1, measures Σ_k |h_k|², and the centre
divides by that. With equal links the quotient is the mean of the g_k; otherwise the links' gains weight it.
"""

from typing import Any

import numpy as np

from sdr_node import Capture, Protocol, Setup, Waveform

CENTRE = 0  # the first node of the scenario
THRESHOLD = 5  # standard errors of the noise's energy, above which someone counts as heard


class Energy(Waveform):
    """A waveform whose power is the symbol, and whose phases are random."""

    @property
    def samples(self) -> int:  # type: ignore[override]
        return int(self.setup.options.get("samples", 2048))

    def modulate(self, symbol: float, rng: np.random.Generator) -> np.ndarray:
        return np.sqrt(symbol) * np.exp(2j * np.pi * rng.random(self.samples))

    def demodulate(self, capture: Capture) -> dict[str, float]:
        power = np.mean(np.abs(capture.samples) ** 2) - capture.noise_power
        return {"heard": power > THRESHOLD * capture.noise_power / np.sqrt(self.samples), "power": power}


class EnergyMean(Protocol):
    """The mean at the centre, in `rounds: 2`. Even rounds measure the links, and odd ones carry values."""

    modem = Energy
    judged_at = (CENTRE,)

    def __init__(self, values: np.ndarray, setup: Setup) -> None:
        super().__init__(values, setup)
        self.values = values

    def send(self) -> tuple[np.ndarray, np.ndarray]:
        share = (self.values - self.setup.low) / (self.setup.high - self.setup.low)
        return share if self.round % 2 else np.ones_like(share), self.setup.index != CENTRE

    def update(self, received: Any) -> None:
        if self.round % 2 == 0:
            self.full_power = np.where(received.heard, received.power, np.nan)
            return
        mean = self.setup.low + (self.setup.high - self.setup.low) * received.power / self.full_power
        self.state = np.where((self.setup.index == CENTRE) & ~np.isnan(mean), mean, self.state)

    @staticmethod
    def target(values: np.ndarray) -> float:
        """The sensors' mean. The centre has no reading of its own."""
        return float(np.delete(values, CENTRE).mean())


def variance(shares: np.ndarray, snr: float, samples: int, silent_samples: int = 65_536) -> float:
    """The variance of the centre's quotient, in range², to first order and with equal links of this `snr`.

    One sample's |y|² has variance (Σa + 1)² − Σa², where a_k = snr · g_k and the noise has power 1. Both
    frames add that, and the centre's measurement of its noise, from `silent_samples`, adds a last term.
    """

    def of_a_frame(powers: np.ndarray) -> float:
        return float((powers.sum() + 1) ** 2 - (powers**2).sum()) / samples

    mean, full = shares.mean(), np.full(len(shares), snr)
    both = of_a_frame(snr * shares) + mean**2 * of_a_frame(full)
    return (both + (1 - mean) ** 2 / silent_samples) / full.sum() ** 2
