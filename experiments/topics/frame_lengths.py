"""What `exact` costs with its shortest frames, and how each length fares on hostile channels."""

from functools import partial

import otamax
from experiments import cells, public_data, trials
from experiments.experiment import Experiment
from experiments.runner import Case, Runner
from experiments.topics import from_files, hostile
from otamax.studies.measure import Row

LENGTHS = (512, 1024, 2048, 4096)
HOSTILE_CHANNELS = 1000  # for each length; every second one is in half duplex
SIZES = (20, 50, 100)
TRIALS, GRENOBLE_TRIALS = 100, 30


def _proof_cost(scenario: otamax.Scenario, trial: int) -> list[Row]:
    (row,) = trials.run_trial(scenario, trial)
    return [row | {"samples": row["frames"] * scenario.frame.tone_samples}]


def _case(name: str, count: int, scenario: otamax.Scenario) -> Case:
    return Case({"case": name, "nodes": len(scenario.nodes)}, count, partial(_proof_cost, scenario))


def _cost_summary(rows: list[Row]) -> Row:
    wrong = {"wrong_count": sum(row["wrong"] for row in rows)}
    return trials.cost_summary(("frames", "samples"), rows) | wrong


def _run_shortest(runner: Runner) -> list[Row]:
    shortest = {"protocol": "exact", "frame": {"tone_samples": min(LENGTHS)}}
    cases = []
    for nodes in SIZES:
        scenario = otamax.build_scenario(range=[0, 1], nodes=nodes, channel={"clock_ppm": 20}, **shortest)
        cases.append(_case(f"{nodes} nodes", TRIALS, scenario))
    described = from_files.read("grenoble")
    keys = public_data.add_to(described["scenario"], "grenoble", runner)
    grenoble = otamax.build_scenario(**keys, **shortest).replace(**described["cases"]["Half duplex"])
    cases.append(_case("Grenoble, half duplex", GRENOBLE_TRIALS, grenoble))
    return runner.summarise(cases, _cost_summary)


def _shortest_table(rows: list[Row]) -> str:
    costs = {
        "Frames, median": cells.with_interval("frames"),
        "Samples, median": cells.with_interval("samples"),
        "Most samples": cells.plain("samples_most"),
        "Wrong": cells.plain("wrong_count"),
    }
    return cells.markdown(rows, {"Case": cells.label("case")} | trials.AGREED | costs)


def _hostile_channel(length: int, number: int) -> list[Row]:
    keys = hostile.draw(number) | {"frame": {"tone_samples": length}}
    keys = hostile.in_half_duplex(keys) if number % 2 else keys
    return trials.run_trial(otamax.build_scenario(protocol="exact", **keys), 0)


def _run_hostile(runner: Runner) -> list[Row]:
    cases = [
        Case({"tone_samples": length}, HOSTILE_CHANNELS, partial(_hostile_channel, length))
        for length in LENGTHS
    ]
    return runner.summarise(cases, trials.summary)


def _hostile_table(rows: list[Row]) -> str:
    outcome = {"Frames, median": cells.with_interval("frames"), "Wrong": cells.plain("wrong_count")}
    return cells.markdown(
        rows, {"`frame.tone_samples`": cells.plain("tone_samples")} | trials.AGREED | outcome
    )


SHORTEST_FRAMES = Experiment(
    "shortest-frames",
    "The samples until `exact` has its proof, with frames of 512 samples",
    _run_shortest,
    _shortest_table,
    needs=("grenoble",),
)
HOSTILE_LENGTHS = Experiment(
    "hostile-lengths", "`exact` with each length of frame, on hostile channels", _run_hostile, _hostile_table
)
