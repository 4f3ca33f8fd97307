"""Checks that seeded simulations give the same states in this tree as in a release.

    python -m campaigns.same_states [RELEASE] [--runs 200] [--first 0]

Each seed draws one small scenario, which both sides simulate at once, through the public interface alone.
Every node's state after every round must be equal to the last bit, and so must every key of the release's
result. Of the warnings only the number counts, since their wording may change. The exit status is 1 if a
scenario differs, or fails on either side. Needs the `test` extra.
"""

import json
import random
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import otamax
from benchmarks.release import WORKER_FLAG, add_release_argument, both_sides, serve
from campaigns.arguments import count, parser_for

PROVED_ASYNC = "async with a proof"
# Users' own protocols, each with its scenario in a side's own folder `examples`.
EXAMPLES = {
    "average": "average.yaml",
    "broadcast": "schemes/broadcast.yaml",
    "energy": "schemes/energy.yaml",
    "model_average": "schemes/model_average.yaml",
}
ANALOG = ("asymptotic", "finite-time", "robust")
DIGITAL = ("async", PROVED_ASYNC, "exact", "tdma", "follow")
# Seeds take these in turn. The digital protocols have the most options, and so come more often.
KINDS = (*DIGITAL, *ANALOG, *EXAMPLES, *DIGITAL, "async", PROVED_ASYNC, "exact")
MODES = (("iq", "full"), ("ideal", "half"), ("iq", "half"), ("ideal", "full"))  # the level, and the duplex

RANGES = ([0, 1], [15, 35], [-40, 10])
# The length of a vector, or None for single values. Ten turns take each protocol through them all.
LENGTHS = (None, 1, 2, None, 4, None, 9, None, 4, 9)
TOPOLOGIES = (
    "complete",
    "line",
    "ring",
    "star",
    "grid",
    {"shape": "ring", "directed": True},
    {"random": 0.3},
)
NEW_READING_CHANCE = 0.1  # for each node and round of `follow`
NO_READING_CHANCE = 0.2  # that such a reading is None

Simulated = dict[str, Any]  # a result's keys with its `trace`, or only "raised"


@dataclass(frozen=True)
class SeededScenario:
    """One scenario, and the level at which it is simulated."""

    seed: int
    kind: str
    level: str
    settings: dict[str, Any]

    @classmethod
    def draw(cls, seed: int) -> "SeededScenario":
        rng = random.Random(seed)
        turn, place = divmod(seed, len(KINDS))
        kind, (level, duplex) = KINDS[place], MODES[(turn + place) % len(MODES)]
        if kind in ("energy", "model_average"):
            level = "iq"  # a waveform of one's own needs samples
        elements = None if kind == "follow" else LENGTHS[(turn + 3 * place) % len(LENGTHS)]
        if kind == "model_average":
            elements = elements or 9  # it takes vectors only
        settings = {"seed": seed, "radio": {"duplex": duplex}}
        settings |= _network(rng, kind) | _values(rng, kind, elements)
        if kind not in EXAMPLES:
            settings |= _protocol(rng, kind)
        return cls(seed, kind, level, settings)

    @property
    def shape(self) -> str:
        elements = self.settings.get("elements")
        return "single values" if elements is None else "vectors of 1" if elements == 1 else "longer vectors"


def _network(rng: random.Random, kind: str) -> dict[str, Any]:
    # Over three values at once overload a value frame, which takes the digital protocols' other rules.
    nodes = rng.choice([2, 3, 5, 8, 14] if kind in DIGITAL else [2, 3, 4, 6])
    channel = {
        "snr_db": rng.choice([3, 10, 20, 20, 30]),
        "clock_ppm": rng.choice([0, 0, 5, 25]),
        "fading": rng.choice(["rayleigh", "rayleigh", "rician", "static", "none"]),
        "self_interference_db": rng.choice([20, 20, 20, 45]),
    }
    topology = rng.choice(TOPOLOGIES if nodes <= 8 else ["complete", "star", "grid"])
    return {"nodes": nodes, "topology": topology, "channel": channel}


def _values(rng: random.Random, kind: str, elements: int | None) -> dict[str, Any]:
    """The range, the length of a vector, and what is sought in each element."""
    settings: dict[str, Any] = {"range": rng.choice(RANGES), "objective": rng.choice(["max", "max", "min"])}
    if elements is not None:
        settings |= {"elements": elements, "frame": {"lanes": rng.choice([1, 2, 4, 8])}}
        if rng.random() < 0.4:
            settings["objective"] = [rng.choice(["max", "min"]) for _ in range(elements)]
    if kind != "energy":  # which takes two rounds
        settings["rounds"] = rng.choice([20, 30] if kind in DIGITAL else [8, 14])
    return settings


def _protocol(rng: random.Random, kind: str) -> dict[str, Any]:
    settings: dict[str, Any] = {"protocol": kind}
    if kind == PROVED_ASYNC:
        settings = {"protocol": "async", "proof": True}
    if kind in DIGITAL:
        settings |= {"winner": rng.random() < 0.4, "bits": rng.choice([4, 8, 16, 16, 24])}
    if settings["protocol"] in ("async", "follow"):
        settings["pace"] = rng.choice([1, 1, 0.7, 0.4])
    if kind == "follow":
        settings |= {"rounds": 60, "options": {"window": rng.choice([12, 20])}}
    return settings


def simulate_case(seed: int, source: str) -> Simulated:
    """Simulate a seed's scenario. This runs in a side's worker, and `source` is that side's folder."""
    case = SeededScenario.draw(seed)
    level: Any = case.level
    try:
        if case.kind in EXAMPLES:
            scenario = otamax.load_scenario(Path(source, "examples", EXAMPLES[case.kind]), **case.settings)
        else:
            scenario = otamax.build_scenario(**case.settings)
        if case.kind == "follow":
            return _follow_new_readings(scenario, level)
        (result,) = otamax.simulate(scenario, level=level, trace=True)
    except Exception as error:  # to be listed with its scenario, while the other seeds go on
        return {"raised": f"{type(error).__name__}: {error}"}
    return json.loads(result.to_json())


def _follow_new_readings(scenario: otamax.Scenario, level: Any) -> Simulated:
    """Step through a trial of `follow`, whose readings rise, fall and fail."""
    rng, sure = random.Random(scenario.seed), []
    with otamax.connect(scenario, level=level, trace=True) as network:
        trial = network.start()
        while not trial.done:
            readings = {
                name: None if rng.random() < NO_READING_CHANCE else rng.uniform(*scenario.range)
                for name in scenario.names
                if rng.random() < NEW_READING_CHANCE
            }
            sure.append(trial.step(readings or None).sure)
        return json.loads(trial.result().to_json()) | {"sure": sure}


def differences(ours: Simulated, release: Simulated) -> list[str]:
    """What differs between this tree's outcome and the release's, in words."""
    sides = {"this tree": ours, "the release": release}
    if raised := [f"{side} raised {found['raised']}" for side, found in sides.items() if "raised" in found]:
        return raised
    found = _state_differences(ours["trace"], release["trace"])
    if len(ours["warnings"]) != len(release["warnings"]):
        found.append(f"the warnings are {ours['warnings']}, and were {release['warnings']}")
    for key, before in release.items():
        if key in ("trace", "warnings"):
            continue
        if key not in ours:
            found.append(f"`{key}` is missing")
        elif ours[key] != before:
            is_long = isinstance(before, dict | list)
            found.append(f"`{key}` differs" if is_long else f"`{key}` is {ours[key]}, and was {before}")
    return found


def _state_differences(ours: list[dict[str, Any]], release: list[dict[str, Any]]) -> list[str]:
    """The first round whose states differ, if there is one."""
    for number, (now, before) in enumerate(zip(ours, release, strict=False)):
        for name in {**before, **now}:
            if not np.array_equal(now.get(name, []), before.get(name, [])):
                states = f"{name} has {now.get(name)}, and had {before.get(name)}"
                return [f"the states first differ in round {number}: {states}"]
    if len(ours) != len(release):
        return [f"the states are equal while both run: for {len(ours) - 1} rounds, and {len(release) - 1}"]
    return []


def print_summary(cases: list[SeededScenario], differing: list[SeededScenario]) -> None:
    """A table of how many scenarios differ, by protocol and by the shape of the values."""
    counts, bad = (Counter((case.kind, case.shape) for case in some) for some in (cases, differing))
    print("\n| Protocol | Values | Scenarios | Differ |\n|---|---|---|---|")
    for (kind, shape), scenarios in sorted(counts.items()):
        print(f"| {kind} | {shape} | {scenarios} | {bad[kind, shape]} |")


def main() -> None:
    if sys.argv[1:] == [WORKER_FLAG]:
        return serve(simulate_case)
    parser = parser_for(__doc__)
    add_release_argument(parser)
    parser.add_argument("--runs", type=count, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    cases = [SeededScenario.draw(seed) for seed in range(arguments.first, arguments.first + arguments.runs)]
    differing, rounds = [], 0
    with (
        both_sides(arguments.release) as (tree, release),
        tree.worker(__file__) as tree_worker,
        release.worker(__file__) as release_worker,
    ):
        for case in cases:
            for worker in (tree_worker, release_worker):
                worker.send(simulate_case, case.seed, str(worker.side.source))
            ours, theirs = tree_worker.receive(), release_worker.receive()
            rounds += theirs.get("frames", 0)
            if found := differences(ours, theirs):
                differing.append(case)
                print(f"seed {case.seed}: {case.kind} at {case.level}, {json.dumps(case.settings)}")
                print(*(f"    {text}" for text in found), sep="\n", flush=True)
    print_summary(cases, differing)
    print(
        f"\n{len(cases) - len(differing)} of {len(cases)} scenarios, with {rounds:,} rounds in all, "
        f"give the states and results of {arguments.release}."
    )
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
