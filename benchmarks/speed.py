"""Measures speed and scale against their targets, as ratios within one run. Linux only.

    python -m benchmarks.speed [--only channel,round,...] [--toy]

The two sides of a ratio take turns, and the median of the turns' ratios is given, so that a busy host slows
both alike. The bare round has one thread; everything else may use every core.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.fft

import otamax
from baseband.arrays import FRAME_RMS, random_phasors
from benchmarks.probe import Cost, cost_of
from benchmarks.timing import Comparison, host, parser_for, ratio_of, seconds, take_turns
from channel_sim.models.air import Air, AirRack
from experiments import GNURADIO_PYTHON
from otamax.bench.controller import Controller
from otamax.engine.threads import spreading
from otamax.scenario.derive import medium_of, topology_of

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
ANALOG_SAMPLES = 16384
MESH_NODES = 16  # as in gnuradio_mesh.py
SPARSE = {"degree": 6}
ENDLESS = 10**6  # rounds, for a trial that is stepped for as long as the timing takes


@dataclass(frozen=True)
class Speed:
    """The parts of this benchmark, at full or at toy size. Each prints its rows of the table."""

    toy: bool
    gnuradio_python: str

    def size(self, full: int, toy: int) -> int:
        return toy if self.toy else full

    def report(self, work: str, measured: str, ratio: str = "", target: str = "", met: bool = True) -> None:
        verdict = "" if self.toy or not target else "met" if met else "MISSED"
        print(f"| {work} | {measured} | {ratio} | {target} | {verdict} |", flush=True)

    def race(self, ours: Callable[[], float], theirs: Callable[[], float], turns: int = 7) -> Comparison:
        ours()  # the first call fills caches
        return take_turns(ours, theirs, self.size(turns, toy=1))

    def channel(self) -> None:
        """The simulated channel's link-samples per second, against those of GNU Radio."""
        if subprocess.run([self.gnuradio_python, "-c", "import gnuradio"], capture_output=True).returncode:
            self.report("Channel", "NOT MEASURED: sudo apt-get install gnuradio, or pass --gnuradio-python")
            return
        for gains, fading, gnuradio_samples, least in (
            ("fading", {"doppler_hz": 5}, 100_000, 75),
            ("constant", {"fading": "static"}, 2_000_000, 4.5),
        ):
            found = self.race(
                partial(mesh_rate, fading, self.size(100, toy=1)),
                partial(
                    gnuradio_mesh_rate, self.gnuradio_python, gains, self.size(gnuradio_samples, toy=500)
                ),
                turns=3,
            )
            measured = f"{found.first / 1e6:.0f} M link-samples/s; GNU Radio {found.second / 1e6:.1f} M"
            ratio = f"{found.ratio:.1f}"
            self.report(f"Channel, {gains} gains", measured, ratio, f"at least {least}", found.ratio >= least)

    def round(self) -> None:
        """A round at `iq`, against the arithmetic that any simulator needs."""
        for nodes in (self.size(16, toy=2), self.size(100, toy=3)):
            repeats = self.size(500 // nodes, toy=1)
            with otamax.connect(everyone_sends(nodes, rounds=ENDLESS), level="iq") as network:
                found = self.race(
                    partial(seconds, network.start().step, repeats),
                    partial(seconds, bare_round(nodes), repeats),
                )
            measured = f"{1e3 * found.first:.1f} ms; a bare round {1e3 * found.second:.1f} ms"
            ratio = f"{found.ratio:.2f}"
            self.report(f"`iq` round, {nodes} nodes", measured, ratio, "at most 1.2", found.ratio <= 1.2)

    def node(self) -> None:
        """A node's own work in a frame, as two node processes time it. More would wait for a core."""
        for protocol in ("average:Average", "asymptotic", "finite-time", "robust", "exact", "async", "tdma"):
            rounds = self.size(40 if protocol == "async" else 100, toy=3)
            trials = self.size(30, toy=1) if protocol in ("exact", "tdma") else 1  # those end by themselves
            scenario = everyone_sends(2, protocol=protocol, rounds=rounds)
            with tempfile.TemporaryDirectory() as folder:
                result, *_ = otamax.run_bench(scenario, radios="sim", out=folder, trials=trials)
                record = otamax.load_record(folder)
                work_s = np.nanmedian(np.concatenate([record.array("work_s", n) for n in record.trials]))
            air_s = result.frame_samples / scenario.radio.sample_rate_hz
            measured, share = f"{1e3 * work_s:.2f} ms; on the air {1e3 * air_s:.1f} ms", work_s / air_s
            target = "at most 15%" if result.frame_samples == ANALOG_SAMPLES else ""
            self.report(f"A node's own work, {protocol}", measured, f"{share:.1%}", target, share <= 0.15)

    def bench(self) -> None:
        """A recorded round of node processes, against the same round at `iq`."""
        nodes, repeats = self.size(8, toy=2), self.size(60, toy=2)
        scenario = everyone_sends(nodes, rounds=ENDLESS)
        with (
            tempfile.TemporaryDirectory() as folder,
            otamax.connect(scenario, radios="sim", out=folder) as bench,
            otamax.connect(scenario, level="iq") as simulation,
        ):
            found = self.race(
                partial(seconds, bench.start().step, repeats),
                partial(seconds, simulation.start().step, repeats),
            )
        measured = f"{1e3 * found.first:.1f} ms; in process {1e3 * found.second:.1f} ms"
        ratio = f"{found.ratio:.2f}"
        self.report(f"Bench round, {nodes} processes", measured, ratio, "at most 3", found.ratio <= 3)

    def question(self) -> None:
        """A question on a bench, against the time of its own frames, each a round of the controller."""
        nodes, repeats = self.size(8, toy=2), self.size(30, toy=1)
        scenario = otamax.build_scenario(range=[0, 1], nodes=nodes, protocol="exact")
        rng, step = np.random.default_rng(1), Controller.step
        frames_s: list[float] = []

        def timed_step(*arguments: Any, **options: Any) -> object:
            started_s = time.perf_counter()
            telemetry = step(*arguments, **options)
            frames_s.append(time.perf_counter() - started_s)
            return telemetry

        def question_and_frames_s(network: otamax.Network) -> tuple[float, float]:
            frames_s.clear()
            question_s = seconds(lambda: network.ask(rng.random(nodes).tolist()), repeats)
            return question_s, sum(frames_s) / repeats

        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.object(Controller, "step", timed_step),
            otamax.connect(scenario, radios="sim", out=folder) as network,
        ):
            question_and_frames_s(network)  # the first question calibrates
            found = Comparison.of([question_and_frames_s(network) for _ in range(self.size(7, toy=1))])
        work = f"A question to `exact`, {nodes} processes"
        measured = f"{1e3 * found.first:.1f} ms; its frames {1e3 * found.second:.1f} ms"
        self.report(work, measured, f"{found.ratio:.2f}", "at most 1.5", found.ratio <= 1.5)

    def trials(self) -> None:
        """Many trials on all cores against one, as whole processes with their start-up."""
        path, trials, nodes = str(EXAMPLES / "random.yaml"), self.size(60, toy=2), self.size(8, toy=2)
        command = [sys.executable, "-m", "otamax", "simulate", path, f"--set=nodes={nodes}"]
        call = f"otamax.simulate(otamax.load_scenario({path!r}, nodes={nodes}), trials={trials})"
        for work, words in (
            (f"simulate, {trials} trials of {nodes} nodes", [*command, f"--trials={trials}"]),
            ("otamax.simulate, the same", [sys.executable, "-c", f"import otamax; {call}"]),
        ):
            self._report_speed_up(work, partial(process_s, words), partial(process_s, words, core=0), 1.7)

        def two_halves_s() -> float:
            """What this host's second core gives to two commands that share nothing."""
            with ThreadPoolExecutor() as pool:
                return max(pool.map(partial(process_s, [*command, f"--trials={trials // 2}"]), (0, 1)))

        whole_s = partial(process_s, [*command, f"--trials={trials}"], core=0)
        self._report_speed_up(f"Two commands of {trials // 2} trials, side by side", two_halves_s, whole_s)

    def _report_speed_up(
        self, work: str, on_all: Callable[[], float], on_one: Callable[[], float], least: float = 0
    ) -> None:
        """What all cores gain over one, with its interval: other users of a host move this ratio most."""
        found = take_turns(on_one, on_all, self.size(11, toy=1))
        measured = f"{found.second:.1f} s; one core {found.first:.1f} s"
        target = f"at least {least}" if least else ""
        self.report(work, measured, found.ratio_with_interval, target, found.ratio >= least)

    def thousand(self) -> None:
        """The digital protocols with 1,000 nodes."""
        nodes = self.size(1000, toy=8)
        for protocol, rounds in (("exact", 40), ("async", 20)):
            for shape, topology in (("complete", "complete"), ("sparse", SPARSE)):
                cost = probe(nodes=nodes, protocol=protocol, rounds=rounds, topology=topology)
                work = f"`{protocol}`, {nodes:,} nodes, {shape}"
                self.report(work, described(cost), "", "under 1 GiB", cost.peak_mib < 1024)

    def scale(self) -> None:
        """How the time and the memory of `finite-time` grow with nodes, rounds and trials."""
        few, rounds = self.size(100, toy=8), self.size(20, toy=2)
        many = 10 * few
        small, large = (probe(nodes=nodes, rounds=rounds, topology=SPARSE) for nodes in (few, many))
        for name, unit, of_large, of_small in (
            ("time", "s", large.run_wall_s, small.run_wall_s),
            ("added memory", "MiB", large.added_mib, small.added_mib),
        ):
            work, ratio = f"Sparse `iq`, {many:,} nodes: {name}", ratio_of(of_large, of_small)
            measured = f"{of_large:.1f} {unit}; {few} nodes {of_small:.1f} {unit}"
            self.report(work, measured, f"{ratio:.1f}", "near 10, not 100", ratio < 20)

        complete = probe(nodes=many, rounds=3)
        work, share = f"`iq`, {many:,} nodes: peak memory", complete.peak_mib / 4096
        measured = f"sparse {large.peak_mib:.0f} MiB, complete {complete.peak_mib:.0f} MiB"
        self.report(work, measured, f"{share:.2f}", "under 1, of 4 GiB", share < 1)

        most = self.size(10_000, toy=20)
        ideal = probe("ideal", nodes=most, rounds=600, topology=SPARSE)
        work = f"`finite-time`, `ideal`, {most:,} nodes, sparse"
        self.report(work, described(ideal), "", "agreed", ideal.status == "agreed")

        times, short = self.size(100, toy=2), probe(nodes=4, rounds=rounds)
        for name, long in (
            ("rounds", probe(nodes=4, rounds=times * rounds)),
            ("trials", probe(trials=times, nodes=4, rounds=rounds)),
        ):
            ratio = long.peak_mib / short.peak_mib
            measured = f"{long.peak_mib:.0f} MiB; before {short.peak_mib:.0f} MiB"
            self.report(f"Memory, {times} times the {name}", measured, f"{ratio:.2f}", "flat", ratio < 1.1)


PARTS = ("channel", "round", "node", "bench", "question", "trials", "thousand", "scale")  # methods of Speed


def everyone_sends(nodes: int, **settings: Any) -> otamax.Scenario:
    """A scenario with the dearest rounds: the example's protocol never lets a node fall silent."""
    return otamax.load_scenario(EXAMPLES / "average.yaml", nodes=nodes, **settings)


def bare_round(nodes: int) -> Callable[[], None]:
    """The least work in a round: two FFTs and a frame of noise for each node, and one matrix product."""
    rng, frames = np.random.default_rng(1), random_phasors(np.arange(nodes), ANALOG_SAMPLES)
    gains = frames[:, :nodes].copy()

    def work() -> None:
        scipy.fft.fft(gains @ scipy.fft.ifft(frames))
        rng.standard_normal((nodes, 2 * ANALOG_SAMPLES), dtype=np.float32)

    return work


def mesh_rate(fading: Any, captures: int) -> float:
    """Our channel's link-samples per second, while every node of a full mesh sends and captures."""
    scenario = otamax.build_scenario(range=[0, 1], nodes=MESH_NODES, channel={"clock_ppm": 25, **fading})
    air = Air(medium_of(scenario, topology_of(scenario)))
    rack, nobody = AirRack(air), np.zeros(MESH_NODES, dtype=bool)
    batches = [slice(0, 8), slice(8, MESH_NODES)]  # as the simulator cuts them
    with spreading() as spread:
        air.medium.spread = spread
        rack.transmit(
            list(range(MESH_NODES)), FRAME_RMS * random_phasors(np.arange(MESH_NODES), ANALOG_SAMPLES)
        )

        def capture_all() -> None:
            spread(rack.listen(ANALOG_SAMPLES, nobody), batches)

        capture_all()  # the first capture fills caches
        return MESH_NODES * (MESH_NODES - 1) * ANALOG_SAMPLES / seconds(capture_all, captures)


def gnuradio_mesh_rate(python: str, gains: str, samples: int) -> float:
    """GNU Radio's link-samples per second on the same mesh."""
    script = Path(__file__).with_name("gnuradio_mesh.py")
    return float(subprocess.check_output([python, str(script), gains, str(samples)], text=True).split()[-1])


def process_s(command: list[str], core: int | None = None) -> float:
    """The time that a command takes. `core` pins it to one, counted among those that this process may use."""
    if core is not None:
        cores = sorted(os.sched_getaffinity(0))
        command = ["taskset", "-c", str(cores[core % len(cores)]), *command]
    return seconds(partial(subprocess.run, command, check=True, capture_output=True))


def probe(level: str = "iq", trials: int = 1, **settings: object) -> Cost:
    """The cost of a scenario with these settings, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.yaml")
        path.write_text(json.dumps({"range": [0, 1], **settings}))
        return cost_of(path, level, trials)


def described(cost: Cost) -> str:
    return f"{cost.status}, {cost.frames} frames, {cost.run_wall_s:.1f} s, {cost.peak_mib:.0f} MiB"


def main() -> None:
    parser = parser_for(__doc__, PARTS)
    parser.add_argument("--gnuradio-python", default=GNURADIO_PYTHON)
    arguments = parser.parse_args()
    speed = Speed(arguments.toy, arguments.gnuradio_python)
    print(f"{host()}\n")
    print("| Work | Measured | Ratio | Target | |\n|---|---|---|---|---|")
    for part in arguments.only:
        getattr(speed, part)()


if __name__ == "__main__":
    main()
