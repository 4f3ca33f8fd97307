"""The analog receiver on a channel that otamax did not write: python benchmarks/foreign_channel.py

GNU Radio's blocks carry the frames (gnuradio_channel.py). The truth is Σ ξ x / Σ ξ, with each ξ measured by
a probe through the same link. A second table moves the senders' carriers, to find how much error u stands.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from baseband.arrays import FRAME_RMS, ifft
from baseband.energy import receive
from baseband.frame import Layout, draw_roles
from baseband.pilots import BALANCED
from baseband.scaling import PowerMap

UNIT = PowerMap(0, 1)


def frames_of(layout: Layout, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`states` has a row of senders for each round."""
    keys = rng.integers(2**62, size=states.shape)
    rows = [layout.build(layout.symbols(keys[k]), draw_roles(1, k), x, 1.0) for k, x in enumerate(states)]
    return np.array([[np.roll(frame, rng.integers(layout.samples)) for frame in row] for row in rows])


def judge(layout: Layout, captures: np.ndarray, truth: np.ndarray) -> tuple[str, bool]:
    nobody, found = np.array([False]), []
    for k, capture in enumerate(captures.astype(np.complex64)):
        heard = receive(layout, draw_roles(1, k), UNIT, capture[None], nobody, capture[:0])
        if heard.heard[0]:
            found.append((heard.average[0] - truth[k], heard.std_error[0]))
    if len(found) < 20:
        return f"{len(found)} | | | |", False
    error, sigma = np.array(found).T
    bias, scatter = np.mean(error / sigma), np.std(error / sigma)
    cells = f"{len(found)} | {np.median(sigma):.2%} | {error.mean():+.3%} | {bias:+.2f} | {scatter:.2f}"
    return cells, abs(bias) < 1 and abs(scatter - 1) < 0.25


def gnuradio(python: str, rounds: int) -> bool:
    layout, rng, met = Layout(pilot=BALANCED), np.random.default_rng(1), True
    print("| Senders | SNR | Heard | σ | Mean error | Bias / σ | Scatter / σ |\n" + "|---" * 7 + "|")
    for senders in (1, 3):
        states = rng.random((rounds, senders))
        frames = frames_of(layout, states, rng).reshape(-1, layout.samples)
        probes = ifft(layout.scatter(layout.symbols(rng.integers(2**62, size=len(frames))))) * FRAME_RMS
        with tempfile.TemporaryDirectory() as folder:
            given, made = Path(folder, "in.npz"), Path(folder, "out.npy")
            np.savez(given, frames=frames, probes=probes)
            subprocess.run([python, Path(__file__).with_name("gnuradio_channel.py"), given, made], check=True)
            arrived, probed, noise = np.load(made).reshape(rounds, senders, 3, -1).transpose(2, 0, 1, 3)
        gains = np.mean(np.abs(probed) ** 2, axis=2)
        truth = np.sum(gains * states, axis=1) / gains.sum(axis=1)
        for snr_db in (5, 20, 35):
            floor = noise[:, 0] * FRAME_RMS * 10 ** (-snr_db / 20)
            cells, good = judge(layout, arrived.sum(axis=1) + floor, truth)
            print(f"| {senders} | {snr_db} dB | {cells} |", flush=True)
            met &= good
    return met


def carrier_error(rounds: int) -> None:
    print(
        "\n| Samples | Carrier error | Heard | σ | Mean error | Bias / σ | Scatter / σ |\n" + "|---" * 7 + "|"
    )
    for samples in (4096, 8192, 16384, 65536):
        layout, rng = Layout(samples, BALANCED), np.random.default_rng(1)
        states = np.zeros((rounds, 1))  # spill pulls u towards the middle, and so most from the ends
        frames = frames_of(layout, states, rng)[:, 0]
        noise = rng.normal(size=(rounds, samples, 2)) @ [1, 1j] * FRAME_RMS * 0.1 / 2**0.5  # 20 dB
        for offset_hz in (0, 30, 120, 370, 400, 490, 700, 1000, 2000, 4000):
            turn = np.exp(2j * np.pi * offset_hz / 1e6 * np.arange(samples))
            print(f"| {samples} | {offset_hz} Hz | {judge(layout, frames * turn + noise, states[:, 0])[0]} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--gnuradio-python", default="/usr/bin/python3")
    arguments = parser.parse_args()
    if subprocess.run([arguments.gnuradio_python, "-c", "import gnuradio"], capture_output=True).returncode:
        sys.exit("GNU Radio is missing: sudo apt-get install gnuradio, or pass --gnuradio-python")
    met = gnuradio(arguments.gnuradio_python, arguments.rounds)
    carrier_error(arguments.rounds)
    sys.exit(int(not met))


if __name__ == "__main__":
    main()
