"""Starts four virtual Plutos on a line, and robot.py once for each: python start.py [--controller ADDRESS]

With --controller, it also starts `otamax controller --serve` there, which keeps a record under runs/.
"""

import argparse
import json
import secrets
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

HERE = Path(__file__).resolve().parent
PLACES_M = {"r1": (10, 20), "r2": (40, 80), "r3": (60, 30), "r4": (90, 70)}


def start(stack: ExitStack, *words: object) -> subprocess.Popen[str]:
    """Start Python with these words. The process ends with this script, at the latest."""
    process = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.PIPE, text=True)
    stack.enter_context(process)
    stack.callback(process.terminate)
    return process


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--controller", metavar="ADDRESS", help="such as 127.0.0.1:5570")
    address, scenario = parser.parse_args().controller, HERE / "team.yaml"
    with ExitStack() as stack:
        channel = start(stack, "-m", "channel_sim", scenario, "--virtual-pluto", "--json")
        uris = json.loads(channel.stdout.readline() or sys.exit("The virtual Plutos did not start."))
        shared = ["--nonce", secrets.token_hex(8)]
        if address:
            start(stack, "-m", "otamax", "controller", scenario, "--serve", "--bind", address)
            shared += ["--controller", address]
        robots = [
            start(stack, HERE / "robot.py", "--name", name, "--radio", uris[name], "--at", *place, *shared)
            for name, place in PLACES_M.items()
        ]
        for robot in robots:
            print(robot.communicate()[0], end="")
        sys.exit(max(robot.returncode != 0 for robot in robots))


if __name__ == "__main__":
    main()
