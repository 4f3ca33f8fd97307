"""Channels that mix every impairment at random: python benchmarks/hostile.py [--channels 2000]

A channel is fixed by its number. Ending short or giving up is allowed; a wrong number is not. The exit
status is 1 if `finite-time` ends more than 2% over on any channel, or another protocol is wrong.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import sys
from collections import Counter
from functools import partial

import numpy as np

import otamax
from otamax.engine.interfaces import RunListener
from otamax.engine.simulator import simulate_trial
from otamax.studies.pool import run_all
from sdr_node import Outcome

PROTOCOLS = ("finite-time", "exact", "async")


def interferer(rng: np.random.Generator) -> dict:
    kind = str(rng.choice(["tone", "tone", "bursts", "chirp"]))
    source = {"kind": kind, "power_db": rng.uniform(-20, 25), "offset_hz": rng.uniform(-450e3, 450e3)}
    if kind == "bursts":
        source |= {"duty": rng.uniform(0.02, 0.6), "length_s": 10 ** rng.uniform(-4.3, -1.5)}
    if kind == "chirp":
        source |= {"span_hz": 10 ** rng.uniform(3.5, 6), "length_s": 10 ** rng.uniform(-4, -1)}
    return source


def edges(rng: np.random.Generator, count: int, directed: bool) -> list:
    """A line, star, ring or tree, plus none, some or all of the other links. Gains are SNRs less 20 dB."""
    shape = "ring" if directed else rng.choice(["line", "star", "ring", "tree"])
    before = {"star": lambda i: 0, "tree": lambda i: int(rng.integers(i))}.get(shape, lambda i: i - 1)
    pairs = {(before(i), i) for i in range(1, count)}
    if shape == "ring" and (count > 2 or directed):
        pairs.add((count - 1, 0) if directed else (0, count - 1))
    extra = rng.choice([0, 0, 0.3, 1])
    others = ((a, b) for a in range(count) for b in range(count) if a < b or (directed and a != b))
    pairs |= {pair for pair in others if rng.random() < extra}
    low, high = (0, 70) if rng.random() < 0.4 else np.sort(rng.uniform(0, 70, 2))
    return [[f"n{a + 1}", f"n{b + 1}", rng.uniform(low, high) - 20] for a, b in sorted(pairs)]


def draw(number: int, low: bool = False) -> dict:
    """With `low`, the maximum lies in the lowest fifth of the range."""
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
    values = rng.uniform(0, rng.uniform(0.1, 1), count) * (0.2 if low else 1)
    return {
        "range": [0, 1],
        "seed": number,
        "nodes": {f"n{i + 1}": value for i, value in enumerate(values.tolist())},
        "topology": {"edges": edges(rng, count, directed), "directed": directed},
        "channel": channel,
        "radio": {"rx_gain_db": sometimes(0.1, int(rng.integers(0, 60)))},  # starved or clipping
        "frame": {"samples": rng.choice([4096, 4096, 8192, 16384])},
    }


class WrongValues(RunListener):
    """Notes a wrong value in any round, even one that is withdrawn later."""

    def __init__(self, checks: bool) -> None:
        self.checks, self.accepted_wrongly, self.invented = checks, False, False

    def began(self, start) -> None:
        self._states = start.states

    def stepped(self, trial, round_, telemetry, present) -> None:
        states = telemetry.x
        self.invented |= not np.isin(states, self._states).all()
        self.accepted_wrongly |= self.checks and bool(
            (states[telemetry.outcome == Outcome.DONE] != self._states.max()).any()
        )


def in_half_duplex(keys: dict) -> dict:
    """The same channel, with the own signal stretched from at most 45 dB to at most 100."""
    own_db = keys["channel"]["self_interference_db"] * 100 / 45
    channel, radio = keys["channel"] | {"self_interference_db": own_db}, keys["radio"] | {"duplex": "half"}
    return keys | {"channel": channel, "radio": radio, "rounds": 80}


def keys_of(number: int, low: bool, half: bool) -> dict:
    return in_half_duplex(draw(number, low)) if half else draw(number, low)


def run(task: tuple[int, str], low: bool = False, half: bool = False) -> dict:
    number, protocol = task
    judge = WrongValues(checks=protocol == "exact")
    plan = otamax.build_scenario(protocol=protocol, **keys_of(number, low, half))
    result = simulate_trial(plan, "iq", 0, [judge])
    over = max(result.final.values()) - result.true_max
    wrong = over > 0.02 if protocol == "finite-time" else judge.accepted_wrongly or judge.invented
    return {
        "status": result.status,
        "wrong": wrong,
        "over": over,
        "error": result.error,
        "frames": result.frames,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--protocol", choices=PROTOCOLS, action="append")
    parser.add_argument("--low", action="store_true", help="keep the maximum in the range's lowest fifth")
    parser.add_argument("--half", action="store_true", help="in half duplex, with twice the rounds")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--show", type=int, metavar="NUMBER", help="print this channel as a scenario")
    arguments = parser.parse_args()
    if arguments.show is not None:
        keys = keys_of(arguments.show, arguments.low, arguments.half)
        print(json.dumps(otamax.build_scenario(**keys).to_dict()))
        return
    breached = False
    for protocol in arguments.protocol or PROTOCOLS:
        tasks = ((arguments.first + number, protocol) for number in range(arguments.channels))
        rows = []
        for (number, _), row in run_all(
            partial(run, low=arguments.low, half=arguments.half), tasks, arguments.workers
        ):
            rows.append(row)
            if row["wrong"]:
                print(f"{protocol}, channel {number}: {row}", flush=True)
        wrong = sum(row["wrong"] for row in rows)
        breached |= wrong > 0
        print(
            f"{protocol}, {len(rows)} channels: {wrong} wrong; {dict(Counter(r['status'] for r in rows))}; "
            f"worst over {max(r['over'] for r in rows):.2%}; "
            f"median error {np.median([r['error'] for r in rows]):.2%}",
            flush=True,
        )
    sys.exit(int(breached))


if __name__ == "__main__":
    main()
