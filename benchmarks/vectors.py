"""Measures what vectors cost, with `exact` and four nodes.

    python -m benchmarks.vectors [--only bench,length] [--toy]

bench: one question of four elements against four questions, on virtual Plutos that answer 2 ms late. The two
take turns. It also gives a node's own work in a frame.
length: the frames, the time and the memory for 1,000 elements against 100.
"""

import sys
import tempfile
import time
import tracemalloc
from typing import Any

import numpy as np

import otamax
from benchmarks.timing import Comparison, parser_for
from campaigns.harness import virtual_plutos
from channel_sim.servers.pluto.faults import Faults

NODES, ELEMENTS, LATE_S = 4, 4, 0.002
VALUE_FRAMES = slice(1, 4)  # the rows of a trial's first frames, which carry values and no ACKs


def seconds_for(network: otamax.Network, questions: list[Any]) -> float:
    started_s = time.perf_counter()
    for values in questions:
        if (result := network.ask(values)).status != "agreed":
            sys.exit(f"error: a question did not agree, so its time means nothing: {result.to_json()}")
    return time.perf_counter() - started_s


def time_bench(toy: bool) -> None:
    scenario = otamax.build_scenario(range=[0, 1], nodes=NODES, protocol="exact", channel={"clock_ppm": 20})
    turns = np.random.default_rng(1).random((1 if toy else 21, NODES, ELEMENTS))
    with virtual_plutos(scenario) as servers, tempfile.TemporaryDirectory() as out:
        for pluto in servers.network.plutos:
            pluto.faults = Faults(LATE_S)
        nodes = {name: {"radio": uri} for name, uri in zip(scenario.names, servers.uris, strict=True)}
        with otamax.connect(scenario.replace(nodes=nodes), level="bench", out=out) as network:
            pairs = [(seconds_for(network, [values]), seconds_for(network, [*values.T])) for values in turns]
        record = otamax.load_record(out)
        of_vectors = [result for result in record.results if isinstance(result.true_max, list)]
        work_s = np.median([record.array("work_s", result.trial)[VALUE_FRAMES] for result in of_vectors])
    air_s = of_vectors[0].frame_samples / scenario.radio.sample_rate_hz
    print(f"One question over four: {Comparison.of(pairs).ratio_with_interval}")
    print(f"A node's work on a frame of values: {1e3 * work_s:.2f} ms, {work_s / air_s:.0%} of its air time")


def cost_of_length(elements: int) -> tuple[int, float, float]:
    """A simulated trial's frames, its processor time in seconds, and the peak of what it allocates in MiB."""
    scenario = otamax.build_scenario(range=[0, 1], nodes=NODES, protocol="exact", elements=elements)
    otamax.simulate(scenario.replace(elements=ELEMENTS))  # the first call imports
    started_s = time.process_time()
    (result,) = otamax.simulate(scenario)
    took_s = time.process_time() - started_s
    tracemalloc.start()  # which slows it, and so gets a run of its own
    otamax.simulate(scenario)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return result.frames, took_s, peak / 2**20


def time_length(toy: bool) -> None:
    few = 2 if toy else 100
    short, long = np.array(cost_of_length(few)), np.array(cost_of_length(10 * few))
    figures = zip(("frames", "s", "MiB"), long, long / short, strict=True)
    texts = (f"{size:.1f} {unit}, {ratio:.1f} times" for unit, size, ratio in figures)
    print(f"{10 * few:,} elements: {'; '.join(texts)}")


PARTS = {"bench": time_bench, "length": time_length}


def main() -> None:
    arguments = parser_for(__doc__, PARTS).parse_args()
    for part in arguments.only:
        PARTS[part](arguments.toy)


if __name__ == "__main__":
    main()
