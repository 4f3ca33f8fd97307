"""What vectors cost: python benchmarks/vectors.py [bench] [length]

bench: one question of four elements against four questions, on virtual Plutos that answer 2 ms late. The two
take turns. It also gives a node's own work in a frame.
length: the time and the memory for 1,000 elements against 100, each in a process of its own.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import closing

import numpy as np

import otamax
from channel_sim.servers.pluto.faults import Faults
from channel_sim.servers.pluto.iiod import PlutoServers
from otamax.scenario.derive import medium_of, topology_of
from otamax.studies.statistics import median_interval

NODES, ELEMENTS, TURNS, LATE_S = 4, 4, 21, 0.002

LONG = """
import sys, time, tracemalloc, otamax
plan = otamax.build_scenario(range=[0, 1], nodes=4, protocol="exact", elements=int(sys.argv[1]))
otamax.simulate(plan.replace(elements=4))
started = time.process_time()
(result,) = otamax.simulate(plan)
took_s = time.process_time() - started
tracemalloc.start()
otamax.simulate(plan)
print(result.frames, took_s, tracemalloc.get_traced_memory()[1] / 2**20)
"""


def seconds_for(network: otamax.Network, questions: list[np.ndarray]) -> float:
    started = time.perf_counter()
    assert all(network.ask(values).status == "agreed" for values in questions)
    return time.perf_counter() - started


def bench() -> None:
    plan = otamax.build_scenario(range=[0, 1], nodes=NODES, protocol="exact", channel={"clock_ppm": 20})
    drawn = np.random.default_rng(1).random((TURNS, NODES, ELEMENTS))
    with (
        closing(PlutoServers(medium_of(plan, topology_of(plan)))) as servers,
        tempfile.TemporaryDirectory() as out,
    ):
        for pluto in servers.network.plutos:
            pluto.faults = Faults(LATE_S)
        nodes = {name: {"radio": uri} for name, uri in zip(plan.names, servers.uris, strict=True)}
        with otamax.connect(plan.replace(nodes=nodes), level="bench", out=out) as network:
            ratios = [seconds_for(network, [own]) / seconds_for(network, list(own.T)) for own in drawn]
        record = otamax.load_record(out)
    print("One question over four: {:.2f} ({:.2f} to {:.2f})".format(*median_interval(ratios)))
    vectors = [result for result in record.results if isinstance(result.true_max, list)]
    first_frames = [record.array("work_s", result.trial)[1:4] for result in vectors]  # which carry values
    work_s, air_s = np.median(first_frames), vectors[0].frame_samples / plan.radio.sample_rate_hz
    print(f"A node's work on a frame of values: {1e3 * work_s:.2f} ms, {work_s / air_s:.0%} of its air time")


def length() -> None:
    short, long = (
        np.array(subprocess.check_output([sys.executable, "-c", LONG, str(elements)]).split(), dtype=float)
        for elements in (100, 1000)
    )
    parts = zip(("frames", "s", "MiB"), long, long / short, strict=True)
    print(
        "1,000 elements: " + "; ".join(f"{size:.1f} {what}, {ratio:.1f} times" for what, size, ratio in parts)
    )


if __name__ == "__main__":
    for study in (bench, length):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
