"""Measures how a team with a quorum fares with no faults, and when a robot dies and returns.

    python -m campaigns.team_recovery [--questions 150] [--returns 10] [--team N]

All runs are in `simulate_team` at `iq`, with crystals of ±20 ppm and the default timeout. With no faults, it
counts the answers that the whole team has proved. Then one robot is off for 6 s. A question counts as slow if
it takes the team's patience, a quarter of the timeout. The exit status is 1 if a target is missed.
"""

import random
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import otamax
from campaigns.arguments import count, parser_for
from sdr_node.config import PATIENCE_SHARE

HALF: dict[str, Any] = {"radio": {"duplex": "half"}, "channel": {"clock_ppm": 20, "self_interference_db": 60}}
TEAMS: dict[str, dict[str, Any]] = {
    "3 in earshot, full duplex": {"nodes": 3, "channel": {"clock_ppm": 20}},
    "4 in earshot, half duplex": {"nodes": 4, **HALF},
    "4 on a line, half duplex": {"nodes": 4, "topology": "line", **HALF},
    "8 in a grid, half duplex": {"nodes": 8, "topology": "grid", **HALF},
}
LEAST_WHOLE, MOST_SLOW, MOST_QUESTIONS = 0.99, 1, 8
OFF_FROM_S, OFF_FOR_S, AFTERWARDS_S = 4.0, 6.0, 10.0
QUESTIONS_IN_A_RUN = 50


def _scenario(team: str, seed: int) -> otamax.Scenario:
    return otamax.build_scenario(
        range=[0, 100], resolution=0.01, protocol="async", winner=True, seed=seed, **TEAMS[team]
    )


def calm_run(team: str, seed: int, questions: int) -> tuple[int, int]:
    """The answers that the whole team has proved, and all that there should be."""
    scenario = _scenario(team, seed)

    def program(node: otamax.Node) -> None:
        rng, number = random.Random(f"{seed} {node.name}"), -1
        while number < questions - 1:
            node.sleep(rng.uniform(0, 0.1))
            number = node.ask(rng.uniform(0, 100)).number

    answers = otamax.simulate_team(scenario, program, quorum="majority").answers
    whole = [one for own in answers.values() for one in own if one.proved and one.members == scenario.names]
    return len(whole), questions * len(scenario.names)


def outage_run(team: str, seed: int) -> tuple[int, float]:
    """The slow questions while the last robot is off, and those from its return until it is a member."""
    scenario = _scenario(team, seed)
    watcher, victim = scenario.names[0], scenario.names[-1]
    off_s = OFF_FROM_S + random.Random(seed).random()
    back_s = off_s + OFF_FOR_S
    timed: list[tuple[float, otamax.Answer]] = []

    def program(node: otamax.Node) -> None:
        rng = random.Random(f"{seed} {node.name}")
        while not (timed and timed[-1][0] > back_s and victim in timed[-1][1].members):
            node.sleep(rng.uniform(0, 0.1))
            answer = node.ask(rng.uniform(0, 100))
            if node.name == watcher:
                timed.append((node.now_s(), answer))

    outages = {victim: [(off_s, back_s)]}
    otamax.simulate_team(scenario, program, quorum="majority", outages=outages, seconds=back_s + AFTERWARDS_S)
    patience_s = PATIENCE_SHARE * scenario.timeout_s
    slow = sum(answer.seconds >= patience_s for at_s, answer in timed if off_s < at_s <= back_s)
    later = [answer.proved and victim in answer.members for at_s, answer in timed if at_s > back_s]
    return slow, later.index(True) + 1 if True in later else np.inf


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--questions", type=count, default=150, help="of each team, with no faults")
    parser.add_argument("--returns", type=count, default=10, help="of each team's robot")
    parser.add_argument("--team", type=int, choices=range(len(TEAMS)), help="only this one, counted from 0")
    arguments, is_met = parser.parse_args(), True
    lengths = [min(QUESTIONS_IN_A_RUN, left) for left in range(arguments.questions, 0, -QUESTIONS_IN_A_RUN)]
    print(
        "| Team | Proved by the whole team | Slow questions: median, most | Until it is back: median, most |"
    )
    print("|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for team in TEAMS if arguments.team is None else [list(TEAMS)[arguments.team]]:
            calm = [pool.submit(calm_run, team, seed, length) for seed, length in enumerate(lengths)]
            outages = [pool.submit(outage_run, team, seed) for seed in range(arguments.returns)]
            whole, answers = np.sum([run.result() for run in calm], axis=0)
            slow, back = np.transpose([run.result() for run in outages])
            cells = [
                f"{whole:,} of {answers:,}",
                *(f"{np.median(one):g}, {one.max():g}" for one in (slow, back)),
            ]
            print(f"| {team} | {' | '.join(cells)} |", flush=True)
            is_met &= (
                whole >= LEAST_WHOLE * answers and slow.max() <= MOST_SLOW and back.max() <= MOST_QUESTIONS
            )
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
