"""Starts four virtual Plutos, and robot.py once for each: python start.py [--lose r4] [--controller ADDRESS]

The robots keep their records in logs/. With --lose, that robot's program is killed after its first answer.
With --controller, it also starts `otamax controller --serve` there, which keeps a record under runs/.
"""

import argparse
import json
import secrets
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

HERE = Path(__file__).resolve().parent
NAMES = ("r1", "r2", "r3", "r4")
LOGS = Path("logs")


def start(stack: ExitStack, *words: object) -> subprocess.Popen[str]:
    """Start Python with these words. The process ends with this script, at the latest."""
    process = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.PIPE, text=True)
    stack.enter_context(process)
    stack.callback(process.terminate)
    return process


def kill_after_an_answer(robot: subprocess.Popen[str], name: str, earlier: set[Path]) -> None:
    def has_answered() -> bool:
        return any('"answer"' in log.read_text() for log in set(LOGS.glob(f"*-{name}-*")) - earlier)

    while robot.poll() is None and not has_answered():
        time.sleep(0.05)
    robot.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--lose", choices=NAMES)
    parser.add_argument("--controller", metavar="ADDRESS", help="such as 127.0.0.1:5570")
    given, scenario, earlier = parser.parse_args(), HERE / "team.yaml", set(LOGS.glob("*"))
    with ExitStack() as stack:
        channel = start(stack, "-m", "channel_sim", scenario, "--virtual-pluto", "--json")
        uris = json.loads(channel.stdout.readline() or sys.exit("The virtual Plutos did not start."))
        shared = ["--nonce", secrets.token_hex(8), "--out", LOGS]
        if given.controller:
            start(stack, "-m", "otamax", "controller", scenario, "--serve", "--bind", given.controller)
            shared += ["--controller", given.controller]
        robots = {
            name: start(stack, HERE / "robot.py", "--name", name, "--radio", uris[name], *shared)
            for name in NAMES
        }
        if given.lose:
            kill_after_an_answer(robots.pop(given.lose), given.lose, earlier)
        for robot in robots.values():
            print(robot.communicate()[0], end="")
        print(f"For the report, run: otamax report {LOGS}")
        sys.exit(max(robot.returncode != 0 for robot in robots.values()))


if __name__ == "__main__":
    main()
