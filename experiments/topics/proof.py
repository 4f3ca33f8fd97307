"""`async` with `proof: true`: the steps until every node has its proof, and whether one is ever wrong."""

from functools import partial
from typing import Any

import numpy as np

import otamax
from experiments import cells, estimates, public_data, trials
from experiments.experiment import Experiment, least_trials
from experiments.runner import Case, Runner
from experiments.topics import hostile
from experiments.topics.vectors import hostile_table
from otamax.studies.measure import Row

PACES = (1, 0.5)
CHANNELS_IN_EACH_MODE = 500
VECTOR_SHARE, PACED_SHARE = 0.25, 0.25  # of the hostile channels
MOST_ELEMENTS = 6

_PROOF: dict[str, Any] = {"protocol": "async", "proof": True}
_MODES: dict[str, dict[str, Any]] = {
    "full": {},
    "half": {"radio": {"duplex": "half"}, "channel": {"self_interference_db": 60}},
}
_NETWORKS: dict[str, dict[str, Any]] = {
    "4 nodes": {"nodes": 4},
    "20 nodes": {"nodes": 20},
    "A line of 9": {"nodes": 9, "topology": "line"},
}
_GRENOBLE = {
    "values": "random",
    "topology": {"channel": 20, "noise_dbm": -100, "over_time": False},
    "channel": {"fading": "none", "clock_ppm": 20},
}


def _with_steps(scenario: otamax.Scenario, trial: int) -> list[Row]:
    return [row | {"steps": row["frames"] * scenario.pace} for row in trials.run_trial(scenario, trial)]


def _summary(found: list[Row]) -> Row:
    return trials.summary(found) | estimates.median("steps", [row["steps"] for row in found if row["agreed"]])


def _run_networks(networks: dict[str, dict[str, Any]], runner: Runner) -> list[Row]:
    cases = []
    for name, keys in networks.items():
        network = otamax.build_scenario(**{"range": [0, 1], "channel": {"clock_ppm": 20}} | _PROOF | keys)
        for pace in PACES:
            for duplex, changes in _MODES.items():
                work = partial(_with_steps, network.replace(pace=pace, **changes))
                labels = {"case": name, "pace": pace, "duplex": duplex, "nodes": len(network.nodes)}
                cases.append(Case(labels, least_trials(len(network.nodes)), work))
    return runner.summarise(cases, _summary)


def _run_grenoble(runner: Runner) -> list[Row]:
    return _run_networks({"Grenoble": public_data.add_to(_GRENOBLE, "grenoble", runner)}, runner)


def _table(rows: list[Row]) -> str:
    head = {"Network": cells.label("case"), "`pace`": cells.plain("pace"), "Duplex": cells.label("duplex")}
    steps = {"Steps, median": cells.with_interval("steps"), "Wrong": cells.plain("wrong_count")}
    return cells.markdown(rows, head | trials.AGREED | steps)


def run_hostile(duplex: str, job: int) -> list[Row]:
    """One of the hostile channels. Each mode has channels of its own."""
    number = 2 * job + (duplex == "half")
    keys, rng = hostile.draw(number), np.random.default_rng([42, number])
    keys = hostile.in_half_duplex(keys) if duplex == "half" else keys
    keys["pace"] = 0.5 if rng.random() < PACED_SHARE else 1
    if rng.random() < VECTOR_SHARE:
        values = rng.uniform(0, rng.uniform(0.1, 1), (len(keys["nodes"]), rng.integers(2, MOST_ELEMENTS + 1)))
        keys["nodes"] = dict(zip(keys["nodes"], values.tolist(), strict=True))
    return trials.run_trial(otamax.build_scenario(**_PROOF, **keys), 0)


def _run_hostile(runner: Runner) -> list[Row]:
    cases = [Case({"duplex": mode}, CHANNELS_IN_EACH_MODE, partial(run_hostile, mode)) for mode in _MODES]
    return runner.summarise(cases, trials.summary)


PROOF = Experiment(
    "proof", "The steps until every node of `async` has its proof", partial(_run_networks, _NETWORKS), _table
)
PROOF_GRENOBLE = Experiment(
    "proof-grenoble", "The same on the measured links of Grenoble", _run_grenoble, _table, needs=("grenoble",)
)
HOSTILE_PROOF = Experiment(
    "hostile-proof",
    "Whether `async` ever proves a wrong value, on channels with random faults",
    _run_hostile,
    hostile_table,
)
