"""One robot's program. It drives to the centroid of its team, and goes on if another robot is lost.

python robot.py --name r1 --radio serial:1a2b --nonce WORD
"""

import argparse
from pathlib import Path

import numpy as np

import otamax

SCENARIO = Path(__file__).resolve().with_name("team.yaml")
SHARE = 0.5  # of the way to the centroid, in each move. If all move so, the centroid stays where it is
DRIVE_S = 0.2  # that a move takes
NEAR_M = 1.0
MOST_FAILURES = 5  # questions in a row with no proof


def start_of(scenario: otamax.Scenario, name: str) -> np.ndarray:
    """Where a robot begins. A real one would ask its own sensors."""
    entry = scenario.nodes[scenario.names.index(name)]
    return np.array([entry.x, entry.y], dtype=float)


def drive(node: otamax.Node, place: np.ndarray) -> str:
    """Drive until all are near their centroid. They all see that in the same answer."""
    failures = 0
    while failures < MOST_FAILURES:
        node.move(*place)
        answer = node.gather(place)
        if not answer.proved:  # the others may know better, so the robot waits
            failures += 1
            continue
        failures = 0
        places = np.array(list(answer.value.values()))
        centroid = places.mean(axis=0)
        if np.linalg.norm(places - centroid, axis=1).max() < NEAR_M:
            return f"{node.name} has met {', '.join(answer.value)} at ({centroid[0]:.0f}, {centroid[1]:.0f})."
        place = place + SHARE * (centroid - place)
        node.sleep(DRIVE_S)
    return f"{node.name} has given up. {answer.reason}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenario", default=SCENARIO)
    parser.add_argument("--name", required=True, help="in the scenario")
    parser.add_argument("--radio", required=True, metavar="URI")
    parser.add_argument("--nonce", required=True, help="the same for all robots, and new for each run")
    parser.add_argument("--out", metavar="FOLDER", help="for this robot's record")
    parser.add_argument("--controller", metavar="ADDRESS", help="of `otamax controller --serve`, if any")
    given = parser.parse_args()
    try:
        scenario = otamax.load_scenario(given.scenario)
        with otamax.join(
            scenario,
            name=given.name,
            radio=given.radio,
            nonce=given.nonce,
            quorum="majority",
            out=given.out,
            controller=given.controller,
        ) as node:
            print(drive(node, start_of(scenario, node.name)))
    except (otamax.InputError, otamax.BenchError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
