"""Draws one trial of a digital protocol, round by round."""

import tempfile

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import otamax
from otamax.views.plots.style import COLOURS, colours_of
from sdr_node import Outcome
from sdr_node.protocols.proof.acks import FIRST_ACK
from sdr_node.protocols.proof.schedule import single_value_schedule

VALUES = {"a": 9, "b": 4, "c": 6, "d": 2}
STAGES = {"below the maximum": "#f1f1f1", "at the maximum": "#cde6f5", "has passed": "#a9dfcd"}

WINDOW, ROUNDS = 12, 72
READINGS = {0: [20, 24, 18], 7: [20, 30, 18], 27: [20, 22, 18]}  # of three nodes, from these rounds on


def exact() -> Figure:
    """Each node's state and list of ACKs, which follows from what the record says that it heard."""
    plan = otamax.build_scenario(range=[0, 10], nodes=VALUES, protocol="exact", resolution=1, topology="line")
    with tempfile.TemporaryDirectory() as folder:
        (result,) = otamax.simulate(plan, level="ideal", out=f"{folder}/run")
        record = otamax.load_record(str(result.record))
    states, heard, proved = (
        record.array("x"),
        record.array("heard_word"),
        record.array("outcome") == Outcome.DONE,
    )
    schedule = single_value_schedule(len(VALUES), hops=len(VALUES) - 1)
    kinds = ["", *("V" if schedule.carries_values(k) else "R" for k in range(len(states) - 1))]
    figure = Figure(figsize=(9, 2.9))
    axes = figure.subplots()
    stages = (states == result.true_max).astype(int) + proved
    axes.pcolormesh(stages.T, cmap=ListedColormap(list(STAGES.values())), vmin=0, vmax=2, edgecolors="white")
    for node in range(len(VALUES)):
        acks = 1 << node
        for round_, kind in enumerate(kinds):
            if round_ and states[round_, node] > states[round_ - 1, node]:
                acks = 1 << node
            if kind == "R":
                acks |= int(np.nan_to_num(heard[round_, node])) >> FIRST_ACK
            listed = "".join(name for place, name in enumerate(VALUES) if acks >> place & 1)
            text = f"{states[round_, node]:g}" if kind != "R" else "✓" if proved[round_, node] else listed
            axes.text(round_ + 0.5, node + 0.5, text, ha="center", va="center")
    axes.set_xticks(
        np.arange(len(kinds)) + 0.5, ["start", *(f"{k}\n{kind}" for k, kind in enumerate(kinds) if k)]
    )
    axes.set_yticks(np.arange(len(VALUES)) + 0.5, list(VALUES))
    axes.set(xlabel="round: V shows a node's state after it, and R its list of seats", ylabel="node")
    axes.invert_yaxis()
    keys = [Patch(facecolor=colour, label=stage) for stage, colour in STAGES.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    return figure


def follow() -> Figure:
    """A node's result beside the highest reading, over six windows."""
    keys = {"protocol": "follow", "options": {"window": WINDOW}, "rounds": ROUNDS, "topology": "line"}
    plan = otamax.build_scenario(range=[15, 35], nodes=READINGS[0], resolution=1, **keys)
    readings, highest, results = READINGS[0], [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        otamax.connect(plan, level="ideal", out=f"{folder}/run") as network,
    ):
        trial = network.start()
        for round_ in range(ROUNDS):
            readings = READINGS.get(round_, readings)
            results.append(trial.step(readings).states[plan.names[-1]])
            highest.append(max(readings))
    figure = Figure(figsize=(8.5, 3))
    axes = figure.subplots()
    edges = range(1, ROUNDS + 2)
    axes.stairs(
        results, edges, baseline=None, color=colours_of(["follow"])[0], linewidth=2.5, label="a node's result"
    )
    axes.stairs(
        highest,
        edges,
        baseline=None,
        color=COLOURS[1],
        linestyle="--",
        linewidth=1.5,
        label="the highest reading",
    )
    for window, start in enumerate(range(0, ROUNDS, WINDOW)):
        axes.axvspan(start, start + WINDOW, color="#f1f1f1" if window % 2 else "white", zorder=0)
        axes.text(start + WINDOW / 2, max(highest) + 0.8, f"window {window}", ha="center")
    axes.set(xlabel="round", ylabel="value", xlim=(0, ROUNDS), ylim=(min(highest) - 1, max(highest) + 2))
    axes.set_xticks(range(0, ROUNDS + 1, WINDOW))
    axes.grid(False)
    figure.legend(loc="outside lower center", ncols=2)
    return figure
