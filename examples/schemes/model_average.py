"""Six nodes on a ring fit one linear model of 64 parameters, and average it over the air by energy.

    python model_average.py [--level iq|bench] [--spread-db 0] [--iterations 8]

After N. Michelusi, "Non-Coherent Over-the-Air Decentralized Gradient Descent", arXiv:2211.10777, in which
half-duplex nodes send their parameters as energies on the subcarriers of one OFDM frame.

A parameter, as a share g of the range, has two blocks of subcarriers, with powers g and 1 − g. A listener
measures the energies r and r′ in them, less the noise, and moves a step ε towards the senders' mean:

    u = 1/2 + (r − r′) / 2(r + r′) = Σ_k |h_k|² g_k / Σ_k |h_k|²    g ← g + ε (u − g)

The links' gains weight that mean. So with unequal links the nodes still meet, but not at the plain mean.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import otamax
from sdr_node import Capture, Protocol, Waveform

BLOCK, GUARD = 96, 4  # subcarriers, and the idle ones after them, which take up a CFO
THRESHOLD = 6  # standard errors of the noise's energy, above which someone counts as heard
POWER = 0.5  # of full power, which keeps the peaks of a sum of subcarriers below the converter's limit
STEP = 0.3  # ε
PARAMETERS, EXAMPLES = 64, 48  # each node has too few examples to fit the model by itself


class Energies(Waveform):
    """A waveform with two blocks of subcarriers for each parameter, whose powers are g and 1 − g."""

    samples = 16384

    def blocks(self) -> np.ndarray:
        """The subcarriers, (2, elements, BLOCK). They are permuted anew in each round, alike at all nodes."""
        assert self.setup.elements is not None
        rng = np.random.default_rng(int(2**53 * self.setup.common_random(self.round)))
        starts = (BLOCK + GUARD) * (
            rng.permutation(2 * self.setup.elements) - self.setup.elements
        ) + GUARD // 2
        return starts.reshape(2, -1, 1) + np.arange(BLOCK)

    def modulate(self, symbol: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        blocks, spectrum = self.blocks(), np.zeros(self.samples, dtype=complex)
        amplitudes = np.sqrt([symbol, 1 - symbol])[..., None]
        spectrum[blocks] = amplitudes * np.exp(2j * np.pi * rng.random(blocks.shape))
        return np.fft.ifft(spectrum) * self.samples * np.sqrt(POWER / blocks[0].size)

    def demodulate(self, capture: Capture) -> dict[str, Any]:
        bins = np.abs(np.fft.fft(capture.samples, norm="ortho")[blocks := self.blocks()]) ** 2
        plus, minus = bins.mean(axis=2) - capture.noise_power
        total = np.mean(plus + minus)  # the same for every parameter, so all are pooled to measure it
        heard = total > THRESHOLD * 2 * capture.noise_power / np.sqrt(blocks.size)
        return {"heard": heard, "share": 0.5 + (plus - minus) / (2 * total)}


class ModelAverage(Protocol):
    """Average consensus on vectors, in which a coin says whether a node sends or listens and moves."""

    modem = Energies
    takes_vectors = True

    def send(self) -> tuple[np.ndarray, np.ndarray]:
        shares = (self.state - self.setup.low) / (self.setup.high - self.setup.low)
        return np.clip(shares, 0, 1), self.setup.random(self.round) < 0.5

    def update(self, received: Any) -> None:
        mean = self.setup.low + (self.setup.high - self.setup.low) * received.share
        moves = received.heard & (self.setup.random(self.round) >= 0.5)  # a sender hears itself, if anything
        self.state = np.where(moves[:, None], self.state + STEP * (mean - self.state), self.state)

    @staticmethod
    def target(values: np.ndarray) -> np.ndarray:
        return values.mean(axis=0)


def fit(network: otamax.Network, nodes: int, iterations: int) -> list[float]:
    """Learn and average in turn, and return each iteration's error.

    That is the worst node's distance from the least-squares fit of all data, over that fit's length.
    """
    rng = np.random.default_rng(1)
    inputs, truth = rng.normal(size=(nodes, EXAMPLES, PARAMETERS)), rng.uniform(-0.7, 0.7, PARAMETERS)
    outputs = inputs @ truth + rng.normal(0, 0.01, (nodes, EXAMPLES))
    best = np.linalg.lstsq(inputs.reshape(-1, PARAMETERS), outputs.ravel())[0]
    models, errors = np.zeros((nodes, PARAMETERS)), []
    for _ in range(iterations):
        for model, node_inputs, node_outputs in zip(models, inputs, outputs, strict=True):
            least_change_that_fits = np.linalg.lstsq(node_inputs, node_outputs - node_inputs @ model)[0]
            model += least_change_that_fits
        models = np.array(list(network.ask(np.clip(models, -1, 1)).final.values()))
        errors.append(float(np.linalg.norm(models - best, axis=1).max() / np.linalg.norm(best)))
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--level", choices=["iq", "bench"], default="iq", help="bench has virtual Plutos")
    parser.add_argument("--spread-db", type=float, default=0, help="from the weakest link to the strongest")
    parser.add_argument("--iterations", type=int, default=8)
    given = parser.parse_args()
    scenario = otamax.load_scenario(
        Path(__file__).with_suffix(".yaml"), channel={"link_spread_db": given.spread_db}
    )
    with otamax.connect(scenario, level=given.level, radios="virtual-pluto") as network:
        errors = fit(network, len(scenario.names), given.iterations)
    for iteration, error in enumerate(errors, 1):
        print(f"iteration {iteration}: the worst node is {error:.1%} from the fit of all data (simulated)")


if __name__ == "__main__":
    main()
