"""Ten nodes that scatter or gather between questions, and ten that wander during one."""

import tempfile
from functools import partial

import numpy as np

import otamax
from experiments import cells, estimates, trials
from experiments.experiment import Experiment
from experiments.runner import Case, Runner
from otamax.studies.measure import Row

PROTOCOLS = ("finite-time", "async", "exact")
NODES = 10
PATH_LOSS = {"exponent": 3, "reference_m": 15}
NEAREST = 0.04  # of the widest distances, which takes 42 dB off the path loss
JOURNEYS, QUESTIONS_ON_A_JOURNEY = 42, 12
WANDER_TRIALS = 1000
WANDER_LINKS = (
    {"radius": 30},
    {"radius": 30, "path_loss": PATH_LOSS},
    {"shape": "complete", "path_loss": PATH_LOSS},
)


def _journey(protocol: str, way: str, seed: int) -> list[Row]:
    """A row for each stop on the way from the nearest places to the widest, or back."""
    rng = np.random.default_rng(seed)
    widest = rng.uniform(-25, 25, (NODES, 2))
    scales = np.geomspace(1, NEAREST, QUESTIONS_ON_A_JOURNEY)[:: 1 if way == "gather" else -1]
    plan = otamax.build_scenario(
        range=[0, 100],
        nodes={f"n{number}": {"x": x, "y": y} for number, (x, y) in enumerate(widest * scales[0])},
        topology={"shape": "complete", "path_loss": PATH_LOSS},
        protocol=protocol,
        seed=seed,
        rounds=20,
    )
    outcomes = []
    with tempfile.TemporaryDirectory() as folder, otamax.connect(plan, out=folder) as network:
        for scale in scales:
            network.move(widest * scale)
            outcomes.append(trials.outcome_of(network.ask(rng.uniform(0, 100, NODES)), plan))
    return outcomes


def _wander(protocol: str, number: int) -> list[Row]:
    """One trial on random waypoints. The area, the speed and the kind of links differ from trial to trial."""
    rng = np.random.default_rng([30, number])
    side_m, speed_m_s = rng.choice([40, 70, 100]), rng.choice([1, 5, 20])
    plan = otamax.build_scenario(
        range=[0, 100],
        nodes=NODES,
        protocol=protocol,
        round_s=0.2,
        motion={"model": "random-waypoint", "area_m": [side_m, side_m], "speed_m_s": speed_m_s},
        topology=WANDER_LINKS[number % len(WANDER_LINKS)],
    )
    return trials.run_trial(plan, number)


def _run_scatter(runner: Runner) -> list[Row]:
    cases = [
        Case({"protocol": protocol, "way": way}, JOURNEYS, partial(_journey, protocol, way))
        for protocol in PROTOCOLS
        for way in ("scatter", "gather")
    ]
    return runner.summarise(cases, lambda found: estimates.share("agreed", [one["agreed"] for one in found]))


def _wander_summary(found: list[Row]) -> Row:
    unexplained = sum(not trial["agreed"] and not trial["names_a_partition"] for trial in found)
    return trials.summary(found) | {"unexplained_count": unexplained}


def _run_wander(runner: Runner) -> list[Row]:
    cases = [
        Case({"protocol": protocol}, WANDER_TRIALS, partial(_wander, protocol)) for protocol in PROTOCOLS
    ]
    return runner.summarise(cases, _wander_summary)


_SCATTER_LABELS = {"Protocol": cells.protocol, "The nodes": cells.label("way")}
_WANDER_COLUMNS = {
    "Protocol": cells.protocol,
    **trials.AGREED,
    "Did not agree, and named no split": cells.plain("unexplained_count"),
    "Wrong": cells.plain("wrong_count"),
    "Most over": cells.plain("over_most", cells.percent),
}
SCATTER = Experiment(
    "scatter",
    "Nodes that scatter or gather over 42 dB of path loss",
    _run_scatter,
    partial(cells.merged, labels=_SCATTER_LABELS, columns=trials.AGREED),
)
WANDER = Experiment(
    "wander",
    "Nodes on random waypoints, which often partition the network",
    _run_wander,
    partial(cells.markdown, columns=_WANDER_COLUMNS),
)
