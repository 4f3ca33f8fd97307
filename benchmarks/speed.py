"""Speed and scale, as ratios within one run: python benchmarks/speed.py [--only channel,round,...]

The two sides of a ratio take turns, and the median of the turns' ratios is given, so that a busy host slows
both alike. The floor has one thread; everything else may use every core.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.fft

import otamax
from baseband.arrays import FRAME_RMS, random_phasors
from channel_sim.models.air import Air, AirRack
from experiments import GNURADIO_PYTHON
from otamax.bench.controller import Controller
from otamax.bench.run import Local, open_bench
from otamax.engine.calibration.calibrator import Calibrator
from otamax.engine.interfaces import NodeGroup
from otamax.engine.run.simulator import iq_nodes
from otamax.engine.threads import spreading
from otamax.record.writer import Recorder
from otamax.scenario.derive import medium_of, rules_of, topology_of, values_of
from otamax.studies.statistics import median_interval

SAMPLES = 16384
TURNS = 7
WHOLE_PROCESS_TURNS = 11
SPREAD = None  # set in main


def report(work: str, detail: str, ratio: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"| {work} | {detail} | {ratio} | {target} | {verdict} |", flush=True)


def seconds(work: Callable[[], object], repeats: int) -> float:
    started = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - started) / repeats


def take_turns(
    first: Callable[[], float], second: Callable[[], float], turns: int
) -> list[tuple[float, float]]:
    return [(first(), second()) for _ in range(turns)]


def race(
    ours: Callable[[], float], theirs: Callable[[], float], turns: int = TURNS
) -> tuple[float, float, float]:
    ours()
    pairs = take_turns(ours, theirs, turns)
    return tuple(map(statistics.median, zip(*((a, b, a / b) for a, b in pairs), strict=True)))


def everyone_sends(nodes: int, **settings: object) -> otamax.Scenario:
    """The dearest round: the example's protocol never lets a node fall silent."""
    return otamax.load_scenario(Path(__file__).parents[1] / "examples/average.yaml", nodes=nodes, **settings)


def ready(group: NodeGroup, scenario: otamax.Scenario) -> NodeGroup:
    Calibrator(group, scenario).calibrate(0)
    group.begin(rules_of(scenario), values_of(scenario, 0))
    return group


def in_process(scenario: otamax.Scenario) -> NodeGroup:
    return ready(iq_nodes(scenario, topology_of(scenario), 0, SPREAD), scenario)


def capture_all(rack: AirRack) -> None:
    """In batches of eight, as the simulator does."""
    SPREAD(rack.listen(SAMPLES, np.zeros(16, dtype=bool)), [slice(0, 8), slice(8, 16)])


def channel(gnuradio_python: str) -> None:
    if subprocess.run([gnuradio_python, "-c", "import gnuradio"], capture_output=True).returncode:
        report("Channel", "NOT MEASURED: sudo apt-get install gnuradio, or pass --gnuradio-python", "")
        return
    for kind, fading, samples, target in (
        ("fading", {"doppler_hz": 5}, 100_000, 75),
        ("constant", {"fading": "static"}, 2_000_000, 4.5),
    ):
        scenario = otamax.build_scenario(range=[0, 1], nodes=16, channel={"clock_ppm": 25, **fading})
        air = Air(medium_of(scenario, topology_of(scenario)))
        air.medium.spread = SPREAD
        rack = AirRack(air)
        rack.transmit(list(range(16)), FRAME_RMS * random_phasors(np.arange(16), SAMPLES))

        def ours(rack: AirRack = rack) -> float:
            return 240 * SAMPLES / seconds(lambda: capture_all(rack), 100)

        def theirs(kind: str = kind, samples: int = samples) -> float:
            script = Path(__file__).with_name("gnuradio_mesh.py")
            output = subprocess.check_output([gnuradio_python, script, kind, str(samples)], text=True)
            return float(output.split()[-1])

        a, b, ratio = race(ours, theirs, 3)
        detail = f"{a / 1e6:.0f} M link-samples/s; GNU Radio {b / 1e6:.1f} M"
        report(f"Channel, {kind} gains", detail, f"{ratio:.1f}", f"at least {target}", ratio >= target)


def round_against_floor() -> None:
    rng = np.random.default_rng(1)
    for nodes in (16, 100):
        group = in_process(everyone_sends(nodes))
        frames = random_phasors(np.arange(nodes), SAMPLES)
        gains = frames[:, :nodes].copy()

        def floor(frames: np.ndarray = frames, gains: np.ndarray = gains) -> None:
            scipy.fft.fft(gains @ scipy.fft.ifft(frames))
            rng.standard_normal((len(frames), 2 * SAMPLES), dtype=np.float32)

        repeats = 500 // nodes
        a, b, ratio = race(
            lambda c=group, r=repeats: seconds(c.step, r), lambda f=floor, r=repeats: seconds(f, r)
        )
        detail = f"{1e3 * a:.1f} ms; floor {1e3 * b:.1f} ms"
        report(f"`iq` round, {nodes} nodes", detail, f"{ratio:.2f}", "at most 1.2", ratio <= 1.2)


def bench() -> None:
    scenario = everyone_sends(8)
    local = in_process(scenario)
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(scenario, "bench", Path(folder))
        with open_bench(scenario, Local(), recorder.path, print) as controller:
            controller.gather(60, everyone=True)
            ready(controller, scenario)

            def step() -> None:
                recorder.stepped(0, 1, controller.step(), controller.present)

            a, b, ratio = race(lambda: seconds(step, 60), lambda: seconds(local.step, 60))
    report(
        "Bench round, 8 processes",
        f"{1e3 * a:.1f} ms; in process {1e3 * b:.1f} ms",
        f"{ratio:.2f}",
        "at most 3",
        ratio <= 3,
    )


def question() -> None:
    """Against the time that its own frames take, each a round of the controller."""
    plan, rng, in_frames = (
        otamax.build_scenario(range=[0, 1], nodes=8, protocol="exact"),
        np.random.default_rng(1),
        [],
    )
    step = Controller.step

    def timed(*arguments: object) -> object:
        started, telemetry = time.perf_counter(), step(*arguments)
        in_frames.append(time.perf_counter() - started)
        return telemetry

    def frames_s() -> float:
        total_s, in_frames[:] = sum(in_frames), []
        return total_s / 30

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(Controller, "step", timed),
        otamax.connect(plan, level="bench", out=folder) as network,
    ):
        a, b, ratio = race(
            lambda: (in_frames.clear(), seconds(lambda: network.ask(rng.random(8)), 30))[1], frames_s
        )
    detail = f"{1e3 * a:.1f} ms; its frames {1e3 * b:.1f} ms"
    report("A question to `exact`, 8 processes", detail, f"{ratio:.2f}", "at most 1.5", ratio <= 1.5)


def node_work() -> None:
    """As the node processes themselves time it. Two of them, so that neither waits for a core."""
    for protocol in ("average:Average", "asymptotic", "finite-time", "robust", "exact", "async", "tdma"):
        plan = everyone_sends(2, protocol=protocol, rounds=40 if protocol == "async" else 100)
        with tempfile.TemporaryDirectory() as folder:
            results = otamax.run_bench(plan, out=folder, trials={"exact": 30, "tdma": 30}.get(protocol, 1))
            record = otamax.load_record(results[0].record)
            work_s = float(np.nanmedian(np.concatenate([record.array("work_s", n) for n in record.trials])))
        air_s, analog = results[0].frame_samples / 1e6, results[0].frame_samples == SAMPLES
        detail, share = f"{1e3 * work_s:.2f} ms; on the air {1e3 * air_s:.1f} ms", work_s / air_s
        target = ("at most 15%", share <= 0.15) if analog else ()
        report(f"A node's own work, {protocol}", detail, f"{share:.1%}", *target)


def process_seconds(command: list) -> float:
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 1)


def on_core(core: int, command: list) -> list:
    return ["taskset", "-c", str(core), *command]


def report_gain(
    work: str, on_all: Callable[[], float], on_one: Callable[[], float], least: float | None = None
) -> None:
    """What all cores gain over one, with its 95% interval: other users of a host move this ratio most."""
    pairs = take_turns(on_all, on_one, WHOLE_PROCESS_TURNS)
    all_s, one_s = map(statistics.median, zip(*pairs, strict=True))
    gain, low, high = median_interval([one / every for every, one in pairs])
    target = () if least is None else (f"at least {least}", gain >= least)
    report(work, f"{all_s:.1f} s; one core {one_s:.1f} s", f"{gain:.2f} ({low:.2f} to {high:.2f})", *target)


def trials() -> None:
    """Whole processes, start-up included, on all cores and on one."""
    path = Path(__file__).parents[1] / "examples/random.yaml"
    plan = f"otamax.load_scenario({str(path)!r}).replace(nodes=8)"
    for name, words in (
        (
            "simulate, 60 trials of 8 nodes",
            ["-m", "otamax", "simulate", path, "--set=nodes=8", "--trials=60"],
        ),
        ("otamax.simulate, the same", ["-c", f"import otamax; otamax.simulate({plan}, trials=60)"]),
    ):
        command = [sys.executable, *words]
        pinned = on_core(min(os.sched_getaffinity(0)), command)
        report_gain(name, partial(process_seconds, command), partial(process_seconds, pinned), least=1.7)
    report_two_halves([sys.executable, "-m", "otamax", "simulate", path, "--set=nodes=8"])


def report_two_halves(command: list) -> None:
    """What this host's second core gives to two commands that share nothing."""
    first, second, *_ = sorted(os.sched_getaffinity(0)) * 2

    def on(core: int, trials: int) -> float:
        return process_seconds(on_core(core, [*command, f"--trials={trials}"]))

    def side_by_side() -> float:
        with ThreadPoolExecutor() as pool:
            return max(pool.map(on, (first, second), (30, 30)))

    report_gain("Two commands of 30 trials, side by side", side_by_side, partial(on, first, 60))


def thousand() -> None:
    for protocol, rounds in (("exact", 40), ("async", 20)):
        for shape, topology in (("complete", "complete"), ("sparse", {"degree": 6})):
            time_s, _, peak, status, frames = probe(
                nodes=1000, protocol=protocol, rounds=rounds, topology=topology
            )
            detail = f"{status}, {frames} frames, {time_s:.1f} s, {peak:.0f} MiB"
            report(f"`{protocol}`, 1,000 nodes, {shape}", detail, "", "under 1 GiB", peak < 1024)


_PROBE = """
import json, sys, time, otamax
def peak_mib():
    return int(next(l for l in open("/proc/self/status") if "VmHWM" in l).split()[1]) / 1024
settings, level, trials = json.loads(sys.argv[1])
from otamax.engine.run.simulator import simulate_trial
scenario = otamax.build_scenario(range=[0, 1], **settings)
before, started = peak_mib(), time.perf_counter()
for trial in range(trials):
    result = simulate_trial(scenario, level, trial)
elapsed = time.perf_counter() - started
print(json.dumps([elapsed, peak_mib() - before, peak_mib(), result.status, result.frames]))
"""


def probe(level: str = "iq", trials: int = 1, **settings: object) -> list:
    """Seconds, added and peak MiB, status and frames, from a process of its own."""
    return json.loads(
        subprocess.check_output([sys.executable, "-c", _PROBE, json.dumps([settings, level, trials])])
    )


def scale() -> None:
    sparse = {"topology": {"degree": 6}}
    small, large = (probe(nodes=nodes, rounds=20, **sparse) for nodes in (100, 1000))
    for name, key, unit in (("time", 0, "s"), ("added memory", 1, "MiB")):
        ratio = large[key] / small[key]
        detail = f"{large[key]:.1f} {unit}; 100 nodes {small[key]:.1f} {unit}"
        report(f"Sparse `iq`, 1,000 nodes: {name}", detail, f"{ratio:.1f}", "near 10, not 100", ratio < 20)
    dense = probe(nodes=1000, rounds=3)
    report(
        "`iq`, 1,000 nodes: peak memory",
        f"sparse {large[2]:.0f} MiB, complete {dense[2]:.0f} MiB",
        f"{dense[2] / 4096:.2f}",
        "under 1, of 4 GiB",
        dense[2] < 4096,
    )
    time_s, _, peak, status, frames = probe("ideal", nodes=10_000, rounds=600, **sparse)
    detail = f"{status}, {frames} frames, {time_s:.1f} s, {peak:.0f} MiB"
    report("`finite-time`, `ideal`, 10,000 nodes, sparse", detail, "", "agreed", status == "agreed")
    short = probe(nodes=4, rounds=20)
    for name, other in (
        ("rounds", probe(nodes=4, rounds=2000)),
        ("trials", probe(trials=100, nodes=4, rounds=20)),
    ):
        ratio = other[2] / short[2]
        report(
            f"Memory, 100 times the {name}",
            f"{other[2]:.0f} MiB; before {short[2]:.0f} MiB",
            f"{ratio:.2f}",
            "flat",
            ratio < 1.1,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="channel,round,node,bench,question,trials,thousand,scale")
    parser.add_argument("--gnuradio-python", default=GNURADIO_PYTHON)
    arguments = parser.parse_args()
    parts = {
        "channel": lambda: channel(arguments.gnuradio_python),
        "round": round_against_floor,
        "node": node_work,
        "bench": bench,
        "question": question,
        "trials": trials,
        "thousand": thousand,
        "scale": scale,
    }
    if unknown := set(arguments.only.split(",")) - set(parts):
        parser.error(f"--only has no part {', '.join(unknown)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"numpy {np.__version__}\n"
    )
    print("| Work | Measured | Ratio | Target | |\n|---|---|---|---|---|")
    global SPREAD
    with spreading() as SPREAD:
        for name in arguments.only.split(","):
            parts[name]()


if __name__ == "__main__":
    main()
