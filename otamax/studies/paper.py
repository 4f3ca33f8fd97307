"""The study behind `otamax reproduce`: the paper's Examples 1 to 6, and its comparison with TDMA."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from otamax import files
from otamax.engine.run.simulator import Level, simulate_trial
from otamax.scenario.derive import topology_of, values_of
from otamax.scenario.loader import Scenario, build_scenario
from otamax.studies.csv_text import to_csv
from otamax.studies.measure import Job, Row, measure
from otamax.studies.pool import run_all
from otamax.views.plots.style import log_ticks, save, styled
from otamax.views.report.figures import draw_states

_FADING = "rayleigh-power"  # the paper's
_MOST_ROUNDS = {"ideal": 20_000, "iq": 400}


def _four(protocol: str, links: str, a: float = 3.0, fading: str = "none") -> Scenario:
    """The paper's four nodes, with `links` such as "ab ac" and the value `a` at the first."""
    return build_scenario(
        protocol=protocol,
        range=[0, 10],
        rounds=12,
        nodes={"a": a, "b": 4, "c": 3, "d": 3},
        topology={"edges": [list(link) for link in links.split()]},
        channel={"fading": fading},
    )


def examples() -> dict[str, tuple[Scenario, str]]:
    """Each example, and the round from which the paper has every node at the maximum.

    The paper draws all six links between its four nodes, but its numbers come from these five.
    """
    five = "ab ac ad bd cd"
    large = build_scenario(
        protocol="finite-time",
        range=[0, 10],
        rounds=140,
        nodes=30,
        topology={"degree": 3},
        channel={"fading": _FADING},
    )
    return {
        "1": (_four("asymptotic", five), "never"),
        "2": (_four("asymptotic", five, a=3.1), "4"),
        "3": (_four("asymptotic", "ab ac ad bd"), "7"),
        "4": (_four("asymptotic", five, fading=_FADING), "finite"),
        "5": (_four("finite-time", five), "8"),
        "5, fading": (_four("finite-time", five, fading=_FADING), "finite"),
        "6": (large, "27, on its own network"),
    }


def reproduce_examples(folder: Path, seed: int) -> list[Row]:
    """Runs each example, writes its states and its figure to `folder`, and returns a row for each."""
    summary = []
    for name, (base, paper) in examples().items():
        scenario = base.replace(seed=seed)
        result = simulate_trial(scenario, "ideal", trace=True)
        assert result.trace is not None and result.true_max is not None
        stem = folder / f"example-{name.replace(', ', '-')}"
        trace = [{"k": k} | states for k, states in enumerate(result.trace)]
        files.replace(stem.with_suffix(".csv"), to_csv(trace, list(trace[0])))
        with styled():
            figure = Figure(figsize=(7, 3.4))
            axes = figure.subplots()
            states = np.array([list(x.values()) for x in result.trace])
            states = states[: (result.agreed_at or result.rounds) + 11]
            draw_states(axes, states, scenario.names, result.true_max, f"maximum, {result.true_max:.6g}")
            if len(scenario.nodes) == 4:
                axes.lines[3].set_linestyle("--")  # d often lies on a
            outcome = (
                f"{result.error:.3g} short at k = {result.rounds}"
                if result.agreed_at is None
                else f"all at the maximum from k = {result.agreed_at}"
            )
            axes.set(xlabel="round k", title=f"Example {name} ({scenario.protocol}): {outcome}")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            figure.legend(loc="outside right upper")
            save(figure, stem)
        row: Row = {"example": name, "protocol": scenario.protocol, "paper": paper}
        summary.append(row | {"agreed_at": result.agreed_at, "final_error": result.error})
    files.replace(folder / "examples.csv", to_csv(summary, list(summary[0])))
    return summary


@dataclass(frozen=True)
class Race:
    """One random network, on which TDMA and the other protocols are timed."""

    number: int
    nodes: int
    seed: int
    level: Level


def race(network: Race) -> Row:
    """The costs of TDMA and of the protocols over the air, on one random network."""
    count, level = network.nodes, network.level
    scenario = build_scenario(
        range=[0, 1],
        nodes=count,
        seed=network.seed,
        rounds=_MOST_ROUNDS[level],
        topology={"random": min(1.0, math.log(count) / count)},
        channel={"fading": _FADING},
    )
    links = topology_of(scenario, network.number)
    holder = int(values_of(scenario, network.number).argmax())
    # The paper's baseline updates in lock step: a sweep of n slots carries the maximum one hop.
    row: Row = {
        "network": network.number,
        "nodes": count,
        "hops": links.hops,
        "lock_step_slots": count * links.reach(holder),
    }
    for protocol in ("finite-time", "exact", "tdma"):
        costs = measure(Job(scenario.replace(protocol=protocol), level, network.number, until_agreed=True))
        row |= {
            f"{protocol.replace('-', '_')}_{key}": costs[key] for key in ("agreed_at", "slots", "samples")
        }
    return row


def ratios(rows: list[Row], baseline: str, ours: str) -> np.ndarray:
    """Each row's cost of the `baseline` over `ours`.

    Above 1, computing over the air is cheaper. It is NaN where either side did not agree.
    """
    return np.array([row[baseline] / row[ours] if row[baseline] and row[ours] else np.nan for row in rows])


RACES = {
    "The paper's: lock-step TDMA over\nfinite-time, in slots": ("lock_step_slots", "finite_time_slots"),
    "tdma over exact, each until\nit ends, in frames": ("tdma_slots", "exact_slots"),
    "tdma over exact, in samples\nwith perfect timing": ("tdma_samples", "exact_samples"),
}


def reproduce_comparison(
    folder: Path, seed: int, level: Level, networks: int, workers: int | None, status: Callable[[str], None]
) -> list[Row]:
    """Races on so many `networks` of 3 to 100 nodes, and returns the rows that it writes and draws."""
    sizes = np.rint(np.linspace(3, 100, networks)).astype(int).tolist()
    rows = []
    for _, row in run_all(
        race, [Race(number, size, seed, level) for number, size in enumerate(sizes)], workers
    ):
        rows.append(row)
        status(f"{len(rows)} of {networks} random networks")
    rows.sort(key=lambda row: row["network"])
    files.replace(folder / f"tdma-{level}.csv", to_csv(rows, list(rows[0])))
    with styled():
        figure = Figure(figsize=(11, 3.9))
        for axes, (title, pair) in zip(figure.subplots(1, 3, sharey=True), RACES.items(), strict=True):
            ratio = ratios(rows, *pair)
            axes.semilogy(sizes, ratio, "o", markersize=4)
            axes.axhline(1, color="#D55E00", linewidth=1.2)
            missing = int(np.isnan(ratio).sum())
            axes.set(
                title=title, xlabel="nodes" + (f" ({missing} without agreement left out)" if missing else "")
            )
            log_ticks(axes.yaxis, *axes.get_ylim())
        figure.supylabel("cost ratio; TDMA wins below 1", fontsize=10)
        figure.suptitle(f"{networks} random networks, simulated at {level}", fontsize=10)
        save(figure, folder / f"tdma-{level}")
    return rows
