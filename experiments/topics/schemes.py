"""Two schemes of other papers, from examples/schemes, against our own."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from scipy.special import ndtri

import otamax
from examples.schemes import energy
from experiments import estimates, trials
from experiments.curves import draw_medians
from experiments.experiment import Experiment, least_trials
from experiments.runner import Case, Runner
from otamax.engine.run.simulator import simulate_trial
from otamax.studies.measure import Job, Row, measure
from otamax.views.plots.style import colours_of, log_ticks, styled
from sdr_node import Protocol, Reception

SHARES = (0.2, 0.45, 0.7, 0.9)  # the sensors' values, in a range of 1
SNRS_DB = (-10, -5, 0, 5, 10, 20, 30)
SAMPLES = 16384  # in all: one frame of ours, or two of the other scheme
SCHEMES: dict[str, dict[str, Any]] = {
    "energy in the time domain": {
        "protocol": "examples.schemes.energy:EnergyMean",
        "rounds": 2,
        "options": {"samples": SAMPLES // 2},
    },
    "our frame": {"protocol": f"{__name__}:OneFrameMean", "rounds": 1, "frame": {"samples": SAMPLES}},
}
INTERFERERS: dict[str, list[dict[str, Any]]] = {
    "no interferer": [],
    "a steady tone": [{"kind": "tone", "power_db": 10, "offset_hz": 120e3}],
    "bursts of noise": [{"kind": "bursts", "power_db": 10}],
}

SIZES = (4, 8, 16, 32)
PROTOCOLS: dict[str, dict[str, Any]] = {
    "finite-time": {"protocol": "finite-time", "rounds": 200},
    "async": {"protocol": "async", "rounds": 200},
    "tdma": {"protocol": "tdma"},
    "random broadcast": {"protocol": "examples.schemes.broadcast:RandomBroadcast", "rounds": 5000},
}
NETWORKS: dict[str, Any] = {"all hear all": "complete", "a square grid": "grid"}


class OneFrameMean(Protocol):
    """The sensors send once, on our analog frame, and the centre takes the average that it hears."""

    judged_at = energy.EnergyMean.judged_at
    target = staticmethod(energy.EnergyMean.target)

    def send(self) -> tuple[np.ndarray, np.ndarray]:
        return self.state, self.setup.index != energy.CENTRE

    def update(self, received: Reception) -> None:
        self.state = np.where(received.heard, received.average, self.state)


def _error(scheme: str, interferer: str, snr_db: float, trial: int) -> list[Row]:
    channel = {"fading": "none", "snr_db": snr_db, "clock_ppm": 20, "interference": INTERFERERS[interferer]}
    plan = otamax.build_scenario(
        range=[0, 1],
        nodes=[0, *SHARES],
        topology="star",
        radio={"duplex": "half"},
        channel=channel,
        **SCHEMES[scheme],
    )
    return [{"error": simulate_trial(plan, "iq", trial, threads=1).error}]


def _run_errors(runner: Runner) -> list[Row]:
    cases = [
        Case({"scheme": s, "interferer": i, "snr_db": snr_db}, least_trials(0), partial(_error, s, i, snr_db))
        for s in SCHEMES
        for i in INTERFERERS
        for snr_db in SNRS_DB
    ]
    return runner.summarise(cases, lambda found: estimates.median("error", [row["error"] for row in found]))


def _plot_errors(rows: list[Row], path: Path) -> None:
    with styled():
        figure = Figure(figsize=(9, 3.8))
        panels = figure.subplots(1, len(INTERFERERS), sharey=True)
        for axes, interferer in zip(panels, INTERFERERS, strict=True):
            for scheme, marker, colour in zip(
                SCHEMES, "so", colours_of(["theirs", "finite-time"]), strict=True
            ):
                curve = [row for row in rows if (row["scheme"], row["interferer"]) == (scheme, interferer)]
                draw_medians(axes, SNRS_DB, curve, "error", 100, marker=marker, color=colour, label=scheme)
            axes.set(title=interferer, yscale="log", xlabel="SNR of a link, dB")
        variances = [energy.variance(np.array(SHARES), 10 ** (db / 10), SAMPLES // 2) for db in SNRS_DB]
        median = 100 * ndtri(0.75) * np.sqrt(variances)  # of a normal error's size
        panels[0].plot(SNRS_DB, median, "k:", label="energy, from the derived variance")
        panels[0].set_ylabel("median error, % of the range")
        log_ticks(panels[0].yaxis, *panels[0].get_ylim())
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.savefig(path)


def _costs(protocol: str, network: str, nodes: int, trial: int) -> list[Row]:
    plan = otamax.build_scenario(range=[0, 1], nodes=nodes, topology=NETWORKS[network], **PROTOCOLS[protocol])
    row = measure(Job(plan, "iq", trial, until_agreed=True))
    return [row | {"agreed": row["status"] == "agreed"}]


def _run_costs(runner: Runner) -> list[Row]:
    cases = [
        Case({"way": way, "network": network, "nodes": n}, least_trials(n), partial(_costs, way, network, n))
        for way in PROTOCOLS
        for network in NETWORKS
        for n in SIZES
    ]
    return runner.summarise(cases, partial(trials.cost_summary, ("air_time_s", "transmissions")))


def _plot_costs(rows: list[Row], path: Path) -> None:
    measures = (("air_time_s", 1e3, "air time, ms"), ("transmissions", 1, "transmissions of a node"))
    with styled():
        figure = Figure(figsize=(9, 6))
        grid = figure.subplots(len(measures), len(NETWORKS), sharex=True, sharey="row")
        for line, (key, factor, label) in zip(grid, measures, strict=True):
            for axes, network in zip(line, NETWORKS, strict=True):
                for way, marker, colour in zip(PROTOCOLS, "o^D<", colours_of(list(PROTOCOLS)), strict=True):
                    curve = [row for row in rows if (row["way"], row["network"]) == (way, network)]
                    draw_medians(axes, SIZES, curve, key, factor, marker=marker, color=colour, label=way)
                axes.set(title=network, xscale="log", yscale="log")
                axes.set_xticks(SIZES, [str(size) for size in SIZES])
                axes.xaxis.set_minor_locator(NullLocator())
            line[0].set_ylabel(label)
            log_ticks(line[0].yaxis, *line[0].get_ylim())
        for axes in grid[-1]:
            axes.set_xlabel("nodes")
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(PROTOCOLS)
        )
        figure.savefig(path)


AGAINST_ENERGY = Experiment(
    "against-energy", "A mean by energy in the time domain, and by our frame", _run_errors, plot=_plot_errors
)
AGAINST_BROADCAST = Experiment(
    "against-broadcast", "The costs of random broadcast, and of three of ours", _run_costs, plot=_plot_costs
)
