"""Vectors: whether one is ever wrong, and what it costs against its length."""

from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import otamax
from experiments import cells, trials
from experiments.curves import draw_medians
from experiments.experiment import Experiment, least_trials
from experiments.runner import Case, Runner
from experiments.topics import hostile
from otamax.engine.run.simulator import SimulatedSession
from otamax.engine.run.trial import Trial, run_to_the_end
from otamax.studies.measure import Row
from otamax.views.plots.style import colours_of, log_ticks, styled

CHANNELS_IN_EACH_MODE = 500
SIZES, LENGTHS = (4, 20), (1, 2, 4, 8, 16)
WAYS = ("exact, one question", "exact, a question for each element", "tdma, one question")


def run_hostile(duplex: str, job: int) -> list[Row]:
    """One of the hostile channels, with vectors in place of its values. Each mode has channels of its own."""
    number = 2 * job + (duplex == "half")
    keys, rng = hostile.draw(number), np.random.default_rng([41, number])
    keys = hostile.in_half_duplex(keys) if duplex == "half" else keys
    shape = len(keys["nodes"]), int(rng.integers(2, 13))
    values = rng.uniform(0, rng.uniform(0.1, 1), shape)
    keys["nodes"] = dict(zip(keys["nodes"], values.tolist(), strict=True))
    return trials.run_trial(otamax.build_scenario(protocol="exact", **keys), 0)


def _run_hostile(runner: Runner) -> list[Row]:
    cases = [
        Case({"duplex": duplex}, CHANNELS_IN_EACH_MODE, partial(run_hostile, duplex))
        for duplex in ("full", "half")
    ]
    return runner.summarise(cases, trials.summary)


def hostile_table(rows: list[Row]) -> str:
    wrong = {"Wrong": cells.with_interval("wrong", cells.percent)}
    return cells.markdown(rows, {"Duplex": cells.label("duplex")} | trials.AGREED | wrong)


def _cost(way: str, nodes: int, elements: int, trial: int) -> list[Row]:
    is_separate = way == WAYS[1]
    keys = {"protocol": way.partition(",")[0], "elements": None if is_separate else elements}
    plan = otamax.build_scenario(range=[0, 1], nodes=nodes, channel={"clock_ppm": 20}, **keys)
    with closing(SimulatedSession(plan, "iq", (), False, trial, threads=1)) as session:
        numbers = range(trial * elements, (trial + 1) * elements) if is_separate else [trial]
        results = [run_to_the_end(Trial(session, number)) for number in numbers]
    frames = sum(result.frames for result in results)
    air_ms = 1e3 * frames * results[0].frame_samples / plan.radio.sample_rate_hz
    return [
        {"agreed": all(result.status == "agreed" for result in results), "frames": frames, "air_ms": air_ms}
    ]


def _run_costs(runner: Runner) -> list[Row]:
    cases = [
        Case({"way": way, "nodes": n, "elements": length}, least_trials(n), partial(_cost, way, n, length))
        for way in WAYS
        for n in SIZES
        for length in LENGTHS
    ]
    return runner.summarise(cases, partial(trials.cost_summary, ("frames", "air_ms")))


def _plot_costs(rows: list[Row], path: Path) -> None:
    with styled():
        figure = Figure(figsize=(9, 6))
        grid = figure.subplots(2, len(SIZES), sharex=True, sharey="row")
        for line, (key, label) in zip(grid, (("frames", "frames"), ("air_ms", "air time, ms")), strict=True):
            for axes, nodes in zip(line, SIZES, strict=True):
                for way, style in zip(WAYS, ("s-", "s--", "D-"), strict=True):
                    curve = [row for row in rows if (row["way"], row["nodes"]) == (way, nodes)]
                    (colour,) = colours_of([way.partition(",")[0]])
                    draw_medians(axes, LENGTHS, curve, key, fmt=style, color=colour, label=way)
                axes.set(title=f"{nodes} nodes", xscale="log", yscale="log")
                axes.set_xticks(LENGTHS, [str(length) for length in LENGTHS])
                axes.xaxis.set_minor_locator(NullLocator())
            line[0].set_ylabel(label)
            log_ticks(line[0].yaxis, *line[0].get_ylim())
        for axes in grid[-1]:
            axes.set_xlabel("elements")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(WAYS))
        figure.savefig(path)


HOSTILE_VECTORS = Experiment(
    "hostile-vectors",
    "Whether an element is ever wrong, on channels with random faults",
    _run_hostile,
    hostile_table,
)
AGAINST_ELEMENTS = Experiment(
    "against-elements", "The cost of a vector against its length", _run_costs, plot=_plot_costs
)
