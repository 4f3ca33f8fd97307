"""Robots share tasks by bidding over the air: python auction.py [ideal | iq | bench] [SCENARIO]

In each round, every free robot bids for the open task that it can reach best. All learn the highest bid and
who made it, and each strikes that robot and that task from its own table. Nothing else passes between them.
Name a scenario to use its nodes as the robots, and its radios on a bench. Writes auction.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import otamax

BEST_SCORE = 100  # of a task at a robot's feet
SCORE_STEP = 0.0001  # scores count to four decimals; that leaves room for 65 robots and 65 tasks
NO_BID = 0


def for_auction(scenario: otamax.Scenario, tasks: int) -> otamax.Scenario:
    """The scenario with a range for bids. A bid is a whole number: the score in steps, then the task."""
    robots = {node.name: {"radio": node.radio, "x": node.x, "y": node.y} for node in scenario.nodes}
    highest_bid = (round(BEST_SCORE / SCORE_STEP) + 1) * tasks
    return scenario.replace(protocol="exact", winner=True, nodes=robots, range=[0, highest_bid], resolution=1)


class Bidder:
    """One robot, which knows its own scores and what it has heard."""

    def __init__(self, name: str, scores: np.ndarray) -> None:
        self.name, self.scores = name, scores
        self.assignment: dict[int, str] = {}  # who has each task

    def bid(self) -> int:
        """Its bid for its best open task. Of equal scores, the first task wins, and then the first robot."""
        if self.name in self.assignment.values():
            return NO_BID
        count = len(self.scores)
        return max(
            round(score / SCORE_STEP) * count + count - task
            for task, score in enumerate(self.scores)
            if task not in self.assignment
        )

    def learn(self, highest_bid: float, winner: str) -> None:
        self.assignment[-round(highest_bid) % len(self.scores)] = winner


def auction(network: otamax.Network, names: list[str], scores: np.ndarray) -> list[Bidder]:
    """Run all rounds of bidding. `scores`, from 0 to BEST_SCORE, has a row of tasks for each robot."""
    if not ((scores >= 0) & (scores <= BEST_SCORE)).all():
        raise otamax.InputError(f"a score lies outside 0 to {BEST_SCORE}. Scale the scores into that range.")
    robots = [Bidder(name, row) for name, row in zip(names, scores, strict=True)]
    for _ in range(min(scores.shape)):
        result = network.ask([robot.bid() for robot in robots])
        if result.accepted != names:
            sys.exit(f"A round of bidding failed. {' '.join(result.warnings)}")
        for robot in robots:
            robot.learn(result.final[robot.name], result.winners[robot.name])
    return robots


def draw(
    names: list[str], robots_at: np.ndarray, tasks_at: np.ndarray, assignment: dict[int, str], title: str
) -> None:
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes = figure.subplots()
    for round_, (task, name) in enumerate(assignment.items(), 1):
        start = robots_at[names.index(name)]
        axes.annotate("", tasks_at[task], start, arrowprops={"arrowstyle": "->", "shrinkA": 7, "shrinkB": 7})
        axes.annotate(f"{name}, round {round_}", start, (0, -17), textcoords="offset points", ha="center")
    axes.scatter(*robots_at.T, s=90, color="#0072B2", label="robot")
    axes.scatter(*tasks_at.T, s=70, color="#D55E00", marker="s", label="task")
    axes.set(title=title, xlabel="x, m", ylabel="y, m", xlim=(-8, 68), ylim=(-5, 68), aspect="equal")
    figure.legend(loc="outside right upper")
    figure.savefig("auction.png", dpi=130)


def main(level: str = "iq", path: str | None = None) -> None:
    scenario = (
        otamax.load_scenario(path) if path else otamax.build_scenario(range=[0, 1], nodes=6, topology="ring")
    )
    names = scenario.names
    robots_at, tasks_at = np.random.default_rng(3).uniform(0, 60, (2, len(names), 2))
    scores = BEST_SCORE - np.linalg.norm(robots_at[:, None] - tasks_at, axis=2)
    with otamax.connect(for_auction(scenario, len(tasks_at)), level=level) as network:
        robots = auction(network, names, scores)
    for robot in robots:
        print(
            f"{robot.name} has it that:",
            ", ".join(f"{who} takes task {task}" for task, who in robot.assignment.items()),
        )
    draw(
        names,
        robots_at,
        tasks_at,
        robots[0].assignment,
        f"Tasks as {names[0]} has them, at the level {level}",
    )
    print("Wrote auction.png")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:3])
    except (otamax.InputError, otamax.BenchError) as error:
        sys.exit(str(error))
