"""Channels that mix every impairment at random. A trial may end short or give up, but never wrong."""

from functools import partial
from typing import Any

import numpy as np

import otamax
from experiments import cells, trials
from experiments.experiment import Experiment
from experiments.runner import Case, Runner
from otamax.studies.measure import Row

PROTOCOLS = ("finite-time", "exact", "async")
CHANNELS = {
    ("finite-time", "full"): 2000,
    ("exact", "full"): 2000,
    ("async", "full"): 200,
    ("finite-time", "half"): 1000,
    ("exact", "half"): 1000,
}

Keys = dict[str, Any]


def interferer(rng: np.random.Generator) -> Keys:
    """The keys of a random tone, burst source or chirp."""
    kind = str(rng.choice(["tone", "tone", "bursts", "chirp"]))
    source: Keys = {"kind": kind, "power_db": rng.uniform(-20, 25), "offset_hz": rng.uniform(-450e3, 450e3)}
    if kind == "bursts":
        source |= {"duty": rng.uniform(0.02, 0.6), "length_s": 10 ** rng.uniform(-4.3, -1.5)}
    if kind == "chirp":
        source |= {"span_hz": 10 ** rng.uniform(3.5, 6), "length_s": 10 ** rng.uniform(-4, -1)}
    return source


def edges(rng: np.random.Generator, count: int, directed: bool) -> list[list[object]]:
    """A line, star, ring or tree, plus none, some or all of the other links. Gains are SNRs less 20 dB."""
    shape = "ring" if directed else rng.choice(["line", "star", "ring", "tree"])

    def before(node: int) -> int:
        return 0 if shape == "star" else int(rng.integers(node)) if shape == "tree" else node - 1

    pairs = {(before(node), node) for node in range(1, count)}
    if shape == "ring" and (count > 2 or directed):
        pairs.add((count - 1, 0) if directed else (0, count - 1))
    extra = rng.choice([0, 0, 0.3, 1])
    others = ((a, b) for a in range(count) for b in range(count) if a < b or (directed and a != b))
    pairs |= {pair for pair in others if rng.random() < extra}
    low, high = (0, 70) if rng.random() < 0.4 else np.sort(rng.uniform(0, 70, 2))
    return [[f"n{a + 1}", f"n{b + 1}", rng.uniform(low, high) - 20] for a, b in sorted(pairs)]


def draw(number: int, analog: bool = False) -> Keys:
    """The keys of the scenario with this number. For an `analog` protocol, the frame's length varies too."""
    rng = np.random.default_rng([10, number])
    count, directed = int(rng.integers(2, 9)), bool(rng.random() < 0.25)

    def sometimes(chance: float, value: object, otherwise: object = None) -> object:
        return value if rng.random() < chance else otherwise

    echoes = [
        {"delay_samples": int(10 ** rng.uniform(0, 1.8)), "gain_db": rng.uniform(-20, 0)}
        for _ in range(rng.choice([0, 0, 1, 2]))
    ]
    channel = {
        "fading": rng.choice(["none", "static", "rayleigh", "rician"]),
        "doppler_hz": sometimes(0.3, rng.uniform(0, 15)),
        "multipath": echoes,
        "clock_ppm": rng.uniform(0, 25),
        "clock_drift_ppm_per_s": sometimes(0.3, rng.uniform(0, 2), 0),
        "self_interference_db": rng.uniform(0, 45),
        "distortion_db": rng.uniform(-50, -28),
        "iq_image_db": rng.uniform(-50, -25),
        "carrier_leak_db": rng.uniform(-60, -30),
        "dc_offset_dbfs": rng.uniform(-70, -35),
        "phase_noise_deg": sometimes(0.8, rng.uniform(0, 2)),
        "converter_noise_dbfs": sometimes(0.7, rng.uniform(-76, -64)),
        "adc_bits": sometimes(0.1, 8, 12),
        "interference": [interferer(rng) for _ in range(rng.choice([0, 0, 1, 1, 2, 4]))],
    }
    # A low maximum leaves the most room to end over.
    values = rng.uniform(0, rng.uniform(0.1, 1), count)
    return {
        "range": [0, 1],
        "seed": number,
        "nodes": {f"n{i + 1}": value for i, value in enumerate(values.tolist())},
        "topology": {"edges": edges(rng, count, directed), "directed": directed},
        "channel": channel,
        "radio": {"rx_gain_db": sometimes(0.1, int(rng.integers(0, 60)))},  # starved or clipping
        "frame": {"samples": rng.choice([4096, 4096, 8192, 16384])} if analog else {},
    }


def in_half_duplex(keys: Keys) -> Keys:
    """The same channel, with its self-interference stretched from at most 45 dB to at most 100."""
    louder_db = keys["channel"]["self_interference_db"] * 100 / 45
    channel, radio = keys["channel"] | {"self_interference_db": louder_db}, keys["radio"] | {"duplex": "half"}
    return keys | {"channel": channel, "radio": radio, "rounds": 80}


def run_channel(protocol: str, duplex: str, number: int) -> list[Row]:
    keys = draw(number, trials.is_analog(protocol))
    keys = in_half_duplex(keys) if duplex == "half" else keys
    return trials.run_trial(otamax.build_scenario(protocol=protocol, **keys), 0, to_the_end=True)


def _run(runner: Runner) -> list[Row]:
    cases = [
        Case({"protocol": protocol, "duplex": duplex}, channels, partial(run_channel, protocol, duplex))
        for (protocol, duplex), channels in CHANNELS.items()
    ]
    return runner.summarise(cases, trials.summary)


def _table(rows: list[Row]) -> str:
    wrong = {
        "Wrong": cells.with_interval("wrong", cells.percent),
        "Most over": cells.plain("over_most", cells.percent),
    }
    return cells.markdown(
        rows, {"Protocol": cells.protocol, "Duplex": cells.label("duplex")} | trials.AGREED | wrong
    )


HOSTILE = Experiment(
    "hostile", "Whether a number is ever wrong, on channels with random faults", _run, _table
)
