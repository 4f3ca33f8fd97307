"""The paper's Examples 1 to 6, and its comparison with TDMA, with enough trials for intervals."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from experiments import cells, estimates, trials
from experiments.curves import draw_medians
from experiments.experiment import Experiment, least_trials
from experiments.runner import Case, Runner
from otamax import Scenario
from otamax.engine.run.simulator import Level, simulate_trial
from otamax.studies.measure import Row
from otamax.studies.paper import RACES, Race, examples, race, ratios
from otamax.views.plots.style import log_ticks, styled

SIZES = (5, 10, 15, 20, 30, 50, 100)
LEVELS: tuple[Level, ...] = ("ideal", "iq")
RATIOS = dict(zip(("slots", "frames", "samples"), RACES.items(), strict=True))


def _example(scenario: Scenario, trial: int) -> list[Row]:
    result = simulate_trial(scenario, "ideal", trial)
    return [{"agreed_at": result.agreed_at}]


def _example_summary(found: list[Row]) -> Row:
    rounds = [trial["agreed_at"] for trial in found]
    agreed = estimates.share("agreed", [k is not None for k in rounds])
    return agreed | estimates.median("agreed_at", [k for k in rounds if k is not None])


def _run_examples(runner: Runner) -> list[Row]:
    """A row for each example. Those that fade get more rounds than in `otamax reproduce`, for slow draws."""
    cases = []
    for name, (scenario, paper) in examples().items():
        plan = scenario if scenario.channel.fading == "none" else scenario.replace(rounds=300)
        labels = {"example": name, "protocol": plan.protocol, "nodes": len(plan.nodes), "paper": paper}
        cases.append(Case(labels, least_trials(len(plan.nodes)), partial(_example, plan)))
    return runner.summarise(cases, _example_summary)


def _race(nodes: int, level: Level, trial: int) -> list[Row]:
    return [race(Race(trial, nodes, 1, level))]


def _race_summary(found: list[Row]) -> Row:
    each = {key: ratios(found, *pair) for key, (_, pair) in RATIOS.items()}
    summary = estimates.share(
        "agreed", [bool(np.isfinite(of_trial).all()) for of_trial in zip(*each.values(), strict=True)]
    )
    for key, ratio in each.items():
        summary |= estimates.median(key, ratio[np.isfinite(ratio)].tolist())
    return summary


def _run_races(runner: Runner) -> list[Row]:
    cases = [
        Case({"level": level, "nodes": nodes}, least_trials(nodes), partial(_race, nodes, level))
        for level in LEVELS
        for nodes in SIZES
    ]
    return runner.summarise(cases, _race_summary)


def _plot_races(rows: list[Row], path: Path) -> None:
    with styled():
        figure = Figure(figsize=(10, 3.8))
        for axes, (key, (title, _)) in zip(figure.subplots(1, 3, sharey=True), RATIOS.items(), strict=True):
            for level, style in zip(LEVELS, ("ko-", "ks--"), strict=True):
                curve = [row for row in rows if row["level"] == level]
                draw_medians(axes, SIZES, curve, key, fmt=style, capsize=3, label=level)
            axes.axhline(1, color="black", linewidth=1)
            axes.set(title=title, xlabel="nodes", xscale="log", yscale="log")
            axes.set_xticks(SIZES, [str(size) for size in SIZES])
            axes.xaxis.set_minor_locator(NullLocator())
        log_ticks(axes.yaxis, *axes.get_ylim())
        figure.axes[0].legend()
        figure.supylabel("median cost ratio; TDMA wins below 1", fontsize=10)
        figure.savefig(path)


_EXAMPLE_COLUMNS = {
    "Example": cells.label("example"),
    "Protocol": cells.protocol,
    "The paper's k": cells.label("paper"),
    **trials.AGREED,
    "Our k, median": cells.with_interval("agreed_at"),
}
_RACE_COLUMNS = {
    "Level": cells.label("level"),
    "Nodes": cells.plain("nodes"),
    "Trials": cells.plain("trials"),
    "All agreed": cells.plain("agreed_count"),
    "Lock step over `finite-time`, in slots": cells.with_interval("slots"),
    "`tdma` over `exact`, in frames": cells.with_interval("frames"),
    "`tdma` over `exact`, in samples": cells.with_interval("samples"),
}
PAPER_EXAMPLES = Experiment(
    "paper-examples",
    "The paper's Examples 1 to 6",
    _run_examples,
    partial(cells.markdown, columns=_EXAMPLE_COLUMNS),
)
AGAINST_TDMA = Experiment(
    "against-tdma",
    "The paper's comparison with TDMA, at `ideal` and at `iq`",
    _run_races,
    partial(cells.markdown, columns=_RACE_COLUMNS),
    _plot_races,
)
