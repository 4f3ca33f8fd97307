"""examples/cbba.py against CBBA as its paper has it, with no radios."""

import math
import subprocess
import sys
from itertools import pairwise

import pytest

import otamax
from examples import cbba
from tests.support import ROOT


def reward(robot, path):
    total = time_s = 0
    for here, there in pairwise([robot.start, *robot.tasks[path]]):
        time_s += math.dist(here, there) / cbba.SPEED_M_S
        total += cbba.REWARD * cbba.DISCOUNT_PER_S**time_s
    return total


def greedy_paths(robots):
    """CBBA converges to this: again and again, the highest bid of any robot for any free task is granted."""
    paths, last_bids, free = [[] for _ in robots], [math.inf] * len(robots), set(range(cbba.TASKS))
    while free:
        offers = []
        for number, (robot, path) in enumerate(zip(robots, paths, strict=True)):
            for task in sorted(free) if len(path) < cbba.MOST_IN_A_BUNDLE else ():
                longer = [[*path[:place], task, *path[place:]] for place in range(len(path) + 1)]
                best = max(longer, key=lambda own, robot=robot: reward(robot, own))
                bid = round((reward(robot, best) - reward(robot, path)) / cbba.RESOLUTION)
                offers.append((min(bid, last_bids[number]), -number, -task, best))
        bid, number, task, path = max(offers)
        if bid <= 0:
            break
        paths[-number], last_bids[-number] = path, bid
        free.remove(-task)
    return paths


@pytest.mark.parametrize(
    ("level", "half", "seeds"), [("ideal", False, range(40)), ("iq", True, range(3)), ("bench", False, [7])]
)
def test_the_robots_end_with_the_bundles_of_the_central_greedy_rule(level, half, seeds):
    with otamax.connect(cbba.build(half), level=level) as network:
        for seed in seeds:
            cbba.allocate(network, robots := cbba.draw_robots(seed))
            assert [robot.path for robot in robots] == greedy_paths(robots), seed


def test_the_example_runs_as_a_script():
    said = subprocess.check_output([sys.executable, ROOT / "examples/cbba.py", "--half"], text=True)
    assert said.count("drives to the tasks") == cbba.ROBOTS and "frames (simulated)" in said
