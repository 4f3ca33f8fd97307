"""Four robots share ten tasks by the consensus-based bundle algorithm (CBBA) of Choi, Brunet and How (2009).

Each robot builds a bundle of tasks, and bids what each adds to its own reward. One question over the air then
gives every task's highest bid and its winner. Each robot then builds its bundle anew, from the tasks that it
can still win. They go on until an auction changes nothing.

    python cbba.py [--level ideal|iq|bench] [--half] [--seed N]
"""

import argparse
from dataclasses import dataclass, field

import numpy as np

import otamax

ROBOTS, TASKS, MOST_IN_A_BUNDLE = 4, 10, 3
FIELD_M, SPEED_M_S = 100.0, 1.0
REWARD, DISCOUNT_PER_S = 100.0, 0.99  # a task that is reached after t seconds is worth 100 · 0.99^t
RESOLUTION = 0.01  # of a bid
MOST_AUCTIONS = 2 * TASKS


def reward_of(start: np.ndarray, path: list[int], tasks: np.ndarray) -> float:
    """What a robot earns by driving from `start` to the tasks of `path`, in that order."""
    legs_m = np.linalg.norm(np.diff(np.vstack([start, tasks[path]]), axis=0), axis=1)
    return float(np.sum(REWARD * DISCOUNT_PER_S ** (np.cumsum(legs_m) / SPEED_M_S)))


@dataclass
class Robot:
    """One bidder, which knows the tasks, its place and the auctions' answers. Bids count in RESOLUTION."""

    name: str
    start: np.ndarray
    tasks: np.ndarray
    bundle: dict[int, int] = field(default_factory=dict)  # its bid for each task, in the order of adding
    path: list[int] = field(default_factory=list)  # the same tasks, in the order of driving
    rivals: dict[int, tuple[int, str]] = field(default_factory=dict)  # the highest bids of others, and whose

    def best_insertion(self, task: int) -> tuple[int, list[int]]:
        """The bid for a task, and the path with that task at its best place.

        CBBA converges if no later bid is above an earlier one, so a bid is cut down to the last.
        """
        paths = [[*self.path[:place], task, *self.path[place:]] for place in range(len(self.path) + 1)]
        path = max(paths, key=lambda way: reward_of(self.start, way, self.tasks))
        gain = reward_of(self.start, path, self.tasks) - reward_of(self.start, self.path, self.tasks)
        return min([round(gain / RESOLUTION), *self.bundle.values()]), path

    def can_win(self, task: int, bid: int) -> bool:
        """Whether a bid beats the highest that a rival has made. Of equal bids, the first robot's wins."""
        highest, holder = self.rivals.get(task, (0, ""))
        return bid > highest or (bid == highest and self.name < holder)

    def build_bundle(self) -> None:
        """Choose tasks anew for an auction, since one that was out of reach may have been dropped."""
        self.bundle, self.path = {}, []
        while len(self.bundle) < MOST_IN_A_BUNDLE:
            offers = {task: self.best_insertion(task) for task in range(TASKS) if task not in self.bundle}
            winnable = [task for task, (bid, _) in offers.items() if self.can_win(task, bid)]
            if not winnable:
                return
            task = max(winnable, key=lambda task: offers[task][0])
            self.bundle[task], self.path = offers[task]

    def bids(self) -> list[float]:
        return [RESOLUTION * self.bundle.get(task, 0) for task in range(TASKS)]

    def hear(self, highest: list[float], winners: list[str]) -> None:
        results = enumerate(zip(highest, winners, strict=True))
        self.rivals = {
            task: (round(bid / RESOLUTION), who) for task, (bid, who) in results if who != self.name
        }


def build(half: bool) -> otamax.Scenario:
    """The scenario: robots on a line, where each hears only its neighbours."""
    return otamax.build_scenario(
        protocol="exact",
        winner=True,
        range=[0, REWARD],
        resolution=RESOLUTION,
        nodes=[f"r{number + 1}" for number in range(ROBOTS)],
        topology="line",
        radio={"duplex": "half" if half else "full"},
    )


def allocate(network: otamax.Network, robots: list[Robot]) -> list[otamax.Result]:
    """Hold auctions until one repeats, and return them. All robots prove each answer, so all see that."""
    auctions: list[otamax.Result] = []
    while len(auctions) < MOST_AUCTIONS:
        for robot in robots:
            robot.build_bundle()
        auctions.append(answer := network.ask({robot.name: robot.bids() for robot in robots}))
        if len(answer.accepted) < len(robots):
            raise SystemExit(f"An auction was not proved. {' '.join(answer.warnings)}")
        for robot in robots:
            robot.hear(answer.final[robot.name], answer.winners[robot.name])
        if len(auctions) > 1 and (answer.final, answer.winners) == (auctions[-2].final, auctions[-2].winners):
            return auctions
    raise SystemExit(f"The bundles still changed after {MOST_AUCTIONS} auctions.")


def draw_robots(seed: int) -> list[Robot]:
    starts, tasks = np.split(np.random.default_rng(seed).uniform(0, FIELD_M, (ROBOTS + TASKS, 2)), [ROBOTS])
    return [Robot(f"r{number + 1}", start, tasks) for number, start in enumerate(starts)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--level", choices=["ideal", "iq", "bench"], default="iq")
    parser.add_argument("--half", action="store_true", help="half duplex")
    parser.add_argument("--seed", type=int, default=1, help="places the robots and the tasks")
    arguments = parser.parse_args()
    robots = draw_robots(arguments.seed)
    with otamax.connect(build(arguments.half), level=arguments.level) as network:
        auctions = allocate(network, robots)
    for robot in robots:
        reward = reward_of(robot.start, robot.path, robot.tasks)
        print(f"{robot.name} drives to the tasks {robot.path}, for a reward of {reward:.1f}.")
    frames = sum(auction.frames for auction in auctions)
    print(f"That took {len(auctions)} auctions and {frames} frames (simulated).")


if __name__ == "__main__":
    main()
