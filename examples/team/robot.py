"""One robot's program. It shares ten tasks with its team by CBBA, and knows only its own place and the tasks.

python robot.py --name r1 --radio serial:1a2b --nonce tuesday-3 --at 20 35
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import otamax

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))

from cbba import FIELD_M, MOST_AUCTIONS, TASKS, Robot, reward_of  # noqa: E402  # how a robot bids

TASKS_M = np.random.default_rng(1).uniform(0, FIELD_M, (TASKS, 2))  # the mission, which all robots know


def allocate(node: otamax.Node, robot: Robot) -> int:
    """Bid until an answer repeats, and return the number of auctions. All robots see that at once."""
    last = None
    for auctions in range(1, MOST_AUCTIONS + 1):
        robot.build_bundle()
        answer = node.ask(robot.bids())
        if not answer.proved:
            raise SystemExit(f"{robot.name} has no answer to auction {answer.number}. {answer.reason}")
        robot.hear(answer.value, answer.winner)
        if (answer.value, answer.winner) == last:
            return auctions
        last = answer.value, answer.winner
    raise SystemExit(f"The bundles still changed after {MOST_AUCTIONS} auctions.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--name", required=True, help="in team.yaml")
    parser.add_argument("--radio", required=True, metavar="URI")
    parser.add_argument("--nonce", required=True, help="the same for all robots, and new for each run")
    parser.add_argument("--at", required=True, type=float, nargs=2, metavar=("X", "Y"), help="in metres")
    parser.add_argument("--controller", metavar="ADDRESS", help="of `otamax controller --serve`, if any")
    given = parser.parse_args()
    robot = Robot(given.name, np.array(given.at), TASKS_M)
    try:
        with otamax.join(
            HERE / "team.yaml",
            name=given.name,
            radio=given.radio,
            nonce=given.nonce,
            controller=given.controller,
        ) as node:
            auctions = allocate(node, robot)
    except (otamax.InputError, otamax.BenchError) as error:
        raise SystemExit(str(error)) from None
    reward = reward_of(robot.start, robot.path, robot.tasks)
    print(f"After {auctions} auctions, {robot.name} takes the tasks {robot.path} for {reward:.1f} points.")


if __name__ == "__main__":
    main()
