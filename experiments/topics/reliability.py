"""What each protocol costs at equal reliability, against the number of nodes and against `tdma`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator

from experiments import cells
from experiments.curves import draw_medians
from experiments.experiment import Experiment
from experiments.runner import Runner
from otamax import build_scenario
from otamax.studies.measure import Row
from otamax.studies.reliability import Reliability
from otamax.studies.sweep import Axis, Sweep
from otamax.views.plots.style import COLOURS, colour_numbers, styled

RELIABILITY = 0.99
SIZES = (5, 10, 20, 30, 50, 100)
SNRS_DB = (0, 10, 20)
BASELINE = "tdma"
MARKER_OF = {"finite-time": "o", "async": "s", "exact": "^", BASELINE: "D"}
COSTS = {"samples": "samples", "energy": "energy of all nodes,\nfull-power samples"}

_ESTIMATES = [key + end for key in ("success", *COSTS, "energy_busiest") for end in ("", "_low", "_high")]


def run(
    runner: Runner,
    sizes: Sequence[int] = SIZES,
    snrs_db: Sequence[int] = SNRS_DB,
    reliability: float = RELIABILITY,
) -> list[Row]:
    """A row for each size, SNR and protocol. One that no setting makes reliable enough has no costs."""
    scenario = build_scenario(range=[0, 1], nodes=sizes[0], topology="complete", channel={"clock_ppm": 20})
    axes = [Axis.of("nodes", sizes), Axis.of("channel.snr_db", snrs_db), Axis.of("protocol", MARKER_OF)]
    goal = Reliability.checked(reliability)
    sweep = Sweep(scenario, [], axes, "iq", runner.folder / "sweep", goal=goal)
    return [
        {"snr_db": int(row["channel.snr_db"]), "nodes": int(row["nodes"]), "protocol": row["protocol"]}
        | {"trials": goal.trials}
        | {key: row[key] for key in ("reliability", "setting", "confirmations", *_ESTIMATES)}
        for row in sweep.run(goal.trials, runner.workers, None, runner.status, runner.say).summary
    ]


def _curve(rows: list[Row], snr_db: int, protocol: str) -> list[Row]:
    """One protocol's rows at one SNR, from the smallest network on."""
    found = [row for row in rows if (row["snr_db"], row["protocol"]) == (snr_db, protocol)]
    return sorted(found, key=lambda row: row["nodes"])


def _beats(row: Row, baseline: Row, cost: str) -> bool:
    """Whether it is cheaper beyond both intervals, or reaches the reliability where the baseline does not."""
    if row[cost] is None:
        return False
    return baseline[cost] is None or bool(row[f"{cost}_high"] < baseline[f"{cost}_low"])


def where_it_wins(curve: list[Row], baseline: list[Row], cost: str) -> str:
    """The sizes at which a protocol beats the baseline, in words."""
    sizes = [row["nodes"] for row in curve]
    won = [row["nodes"] for row, other in zip(curve, baseline, strict=True) if _beats(row, other, cost)]
    if not won:
        return "never"
    if won == sizes[-len(won) :]:
        return f"from {won[0]} nodes"
    return f"only at {', '.join(map(str, won))} nodes"


def table(rows: list[Row]) -> str:
    """From how many nodes each protocol beats `tdma`, and where it did not reach the reliability."""
    lines, all_reached = [], all(row["samples"] is not None for row in rows)
    for snr_db in sorted({row["snr_db"] for row in rows}):
        baseline = _curve(rows, snr_db, BASELINE)
        for protocol in MARKER_OF:
            curve = _curve(rows, snr_db, protocol)
            missed = ", ".join(str(row["nodes"]) for row in curve if row["samples"] is None)
            line = {"SNR": f"{snr_db} dB", "Protocol": f"`{protocol}`"}
            for cost in COSTS:
                wins = cells.NOTHING if protocol == BASELINE else where_it_wins(curve, baseline, cost)
                line[f"Beats `{BASELINE}` in {cost}"] = wins
            if not all_reached:
                line["Falls short of the reliability at"] = f"{missed} nodes" if missed else "no size"
            if protocol != BASELINE or missed:
                lines.append(line)
    return cells.markdown(lines, {heading: cells.label(heading) for heading in lines[0]})


def _draw(axes: Axes, rows: list[Row], snr_db: int, cost: str) -> None:
    """One cost of every protocol at one SNR. A size that is not reliable enough leaves a gap."""
    for (protocol, marker), colour in zip(MARKER_OF.items(), colour_numbers(list(MARKER_OF)), strict=True):
        curve = _curve(rows, snr_db, protocol)
        sizes = [row["nodes"] for row in curve]
        gapped = [{key: np.nan if cell is None else cell for key, cell in row.items()} for row in curve]
        draw_medians(axes, sizes, gapped, cost, color=COLOURS[colour], marker=marker, label=protocol)
    axes.set(xscale="log", yscale="log")
    axes.set_xticks(sizes, [str(size) for size in sizes])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(EngFormatter())


def plot(rows: list[Row], path: Path) -> None:
    snrs_db = sorted({row["snr_db"] for row in rows})
    with styled():
        figure = Figure(figsize=(10, 6))
        grid = figure.subplots(len(COSTS), len(snrs_db), sharex=True, sharey="row", squeeze=False)
        for panels, (cost, label) in zip(grid, COSTS.items(), strict=True):
            for axes, snr_db in zip(panels, snrs_db, strict=True):
                _draw(axes, rows, snr_db, cost)
            panels[0].set_ylabel(label)
        for top, bottom, snr_db in zip(grid[0], grid[-1], snrs_db, strict=True):
            top.set_title(f"{snr_db} dB")
            bottom.set_xlabel("nodes")
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(MARKER_OF)
        )
        title = f"Mean cost at a reliability of {100 * rows[0]['reliability']:g}%, simulated."
        if any(row["samples"] is None for row in rows):
            title += " Where a point is missing, no setting reached that."
        figure.suptitle(title, fontsize=10)
        figure.savefig(path)


AGAINST_RELIABILITY = Experiment(
    "against-reliability",
    "Samples and energy of four protocols at 99% reliability, against the number of nodes",
    run,
    table,
    plot,
)
