"""Draws the networks and the runs of the paper's examples."""

import tempfile

import networkx
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import otamax
from otamax.scenario.derive import topology_of, values_of
from otamax.studies.paper import examples
from otamax.views.plots.style import COLOURS, colours_of

GRAPHS = {"1": "Examples 1, 2, 4 and 5", "3": "Example 3", "6": "Example 6: one of its random networks"}
CORNERS = {0: (0, 1), 1: (1, 1), 2: (0, 0), 3: (1, 0)}


def graphs() -> Figure:
    """The examples' networks, with the holders of the maximum marked."""
    figure = Figure(figsize=(9, 3))
    panels = figure.subplots(1, len(GRAPHS), width_ratios=[1, 1, 1.6])
    for axes, (name, title) in zip(panels, GRAPHS.items(), strict=True):
        scenario = examples()[name][0]
        links, values = topology_of(scenario), values_of(scenario, 0)
        graph = networkx.empty_graph(links.nodes)
        graph.add_edges_from(zip(links.senders.tolist(), links.receivers.tolist(), strict=True))
        is_small = links.nodes == len(CORNERS)
        networkx.draw(
            graph,
            CORNERS if is_small else networkx.spring_layout(graph, seed=1),
            ax=axes,
            labels=dict(enumerate(scenario.names)) if is_small else {},
            node_size=600 if is_small else 45,
            node_color=[COLOURS[4] if value == values.max() else "white" for value in values],
            edgecolors="black",
            width=1 if is_small else 0.5,
        )
        axes.set_title(title)
        axes.margins(0.2 if is_small else 0.03)
    return figure


def authorisations() -> Figure:
    """The states and who is authorised, for one network under both of the paper's protocols."""
    figure = Figure(figsize=(9, 4.2))
    columns = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[2, 1]).T
    for (above, below), name in zip(columns, ("1", "5"), strict=True):
        scenario = examples()[name][0]
        with tempfile.TemporaryDirectory() as folder:
            (result,) = otamax.simulate(scenario, level="ideal", out=f"{folder}/run")
            record = otamax.load_record(str(result.record))
        states, sent = record.array("x"), record.array("y")[1:]
        for node, course, line in zip(scenario.names, states.T, ("-", "-", "-.", ":"), strict=True):
            above.plot(
                course, line, color="black" if course[0] == result.true_max else COLOURS[-1], label=node
            )
        above.set_title(f"{scenario.protocol}, in Example {name}")
        colours = ListedColormap(["#f1f1f1", *colours_of([scenario.protocol])])
        edges = np.arange(len(sent) + 1), np.arange(len(scenario.names) + 1) - 0.5
        below.pcolormesh(*edges, sent.T, cmap=colours, edgecolors="white")
        below.set_yticks(range(len(scenario.names)), scenario.names)
        below.set(xlabel="round k", ylim=(len(scenario.names) - 0.5, -0.5))
    columns[0][0].set_ylabel("state x(k)")
    columns[0][1].set_ylabel("authorised")
    columns[0][0].legend(ncols=2)
    return figure
