"""Checks that four robots' programs get right and proved answers to many questions.

    python -m campaigns.team [--questions 500] [--controller] [--vectors]

They stand in a line on virtual Plutos, in half duplex, with crystals of ±20 ppm. Values fall from question
to question, so an answer that is left over from an earlier one would show. Each robot's program pauses at a
pace of its own. The exit status is 1 if an answer is wrong, or a transmitter stays on. Nodes follow the wall
clock, so run it on an idle host.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import otamax
from campaigns.arguments import count, parser_for
from campaigns.harness import command, transmitters_on, until, virtual_plutos
from otamax.client.question_count import STATE_VARIABLE

NAMES = ["a", "b", "c", "d"]
TOP, FALL = 60_000, 100  # of the values: each question's lie in a band of their own, below the last one's
MEAN_PAUSES_S = {"a": 0.0, "b": 0.01, "c": 0.03, "d": 0.1}
SCENARIO = """protocol: async
proof: true
winner: true
range: [0, 60000]
resolution: 1
nodes: [a, b, c, d]
topology: line
radio: {duplex: half}
channel: {clock_ppm: 20, self_interference_db: 60}
"""

PrintedAnswer = dict[str, Any]  # the fields of an `otamax.Answer`


def value_of(name: str, number: int, elements: int | None) -> int | list[int]:
    """What a robot holds in a question."""
    rng, top = random.Random(f"{name} {number}"), TOP - FALL * (number % (TOP // FALL))
    values = [top - rng.randrange(FALL) for _ in range(elements or 1)]
    return values if elements else values[0]


def is_right(answer: PrintedAnswer, names: list[str], elements: int | None, objective: str = "max") -> bool:
    """Whether an answer has the best value of these robots, and its holder. The first robot wins a tie."""
    held = np.array([value_of(name, answer["number"], elements) for name in names])
    if objective == "max":
        best, holder = held.max(axis=0), held.argmax(axis=0)
    else:
        best, holder = held.min(axis=0), held.argmin(axis=0)
    return (answer["value"], answer["winner"]) == (best.tolist(), np.array(names)[holder].tolist())


def is_of_its_question(answer: PrintedAnswer, names: list[str], elements: int | None) -> bool:
    """Whether some robot had each element of this value, proved or not."""
    held = np.array([value_of(name, answer["number"], elements) for name in names])
    return bool((held == answer["value"]).any(axis=0).all())


def robot(path: str, name: str, uri: str, controller: str, questions: str) -> None:
    """One robot's program. It prints its answers to standard error, and the time of its end to the output."""
    scenario, rng = otamax.load_scenario(path), random.Random(name)
    with otamax.join(scenario, name=name, radio=uri, nonce="campaign", controller=controller or None) as node:
        print(flush=True)
        sys.stdin.readline()  # all begin together, so that starting Python does not count
        for number in range(int(questions)):
            time.sleep(MEAN_PAUSES_S[name] * rng.expovariate(1))
            print(node.ask(value_of(name, number, scenario.elements)).to_json(), file=sys.stderr, flush=True)
        print(time.monotonic(), flush=True)


def start_controller(stack: ExitStack, path: Path) -> str:
    """Start `otamax controller --serve` on a free loopback port until `stack` closes. Returns its address."""
    log = path.with_name("controller.log")
    flags = ["--serve", "--bind=tcp://127.0.0.1:*", f"--out={path.with_name('record')}"]
    with log.open("w") as output:
        process = subprocess.Popen(
            command("otamax", "controller", path, *flags), stdout=output, stderr=output
        )
    stack.callback(process.wait)
    stack.callback(process.terminate)
    until(lambda: "Recording" in log.read_text() or process.poll() is not None)
    if "Recording" not in (text := log.read_text()):
        sys.exit(f"The controller did not start:\n{text}")
    return next(word for word in text.split() if word.startswith("tcp://"))


def seconds_of_all(robots: dict[str, subprocess.Popen[str]], folder: Path) -> float:
    """Let the robots begin once all have joined, and return the time until the last has its last answer."""

    def next_line(name: str) -> str:
        output = robots[name].stdout
        assert output is not None
        return output.readline() or sys.exit(f"The program of {name} failed:\n{(folder / name).read_text()}")

    for name in robots:
        next_line(name)
    began_s = time.monotonic()
    for process in robots.values():
        assert process.stdin is not None
        process.stdin.close()
    took_s = max(float(next_line(name)) for name in robots) - began_s
    for name, process in robots.items():
        if process.wait():
            sys.exit(f"The program of {name} failed as it left:\n{(folder / name).read_text()}")
    return took_s


def run(folder: Path, questions: int, has_controller: bool, elements: int | None) -> bool:
    """Print what came of the questions, and say whether nothing went wrong."""
    path = folder / "team.yaml"
    path.write_text(SCENARIO + (f"elements: {elements}\n" if elements else ""))
    with ExitStack() as stack:
        servers = stack.enter_context(virtual_plutos(otamax.load_scenario(path)))
        address = start_controller(stack, path) if has_controller else ""
        robots = {}
        for name, uri in zip(NAMES, servers.uris, strict=True):
            robots[name] = subprocess.Popen(
                command("campaigns.team", "robot", path, name, uri, address, questions),
                env=os.environ | {STATE_VARIABLE: str(folder)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stack.enter_context((folder / name).open("w")),
                text=True,
            )
            stack.callback(robots[name].kill)
        took_s = seconds_of_all(robots, folder)
        left_on = transmitters_on(servers)
    lines = [line for name in NAMES for line in (folder / name).read_text().splitlines()]
    answers = [json.loads(line) for line in lines if line.startswith("{")]
    proved = [answer for answer in answers if answer["proved"]]
    wrong = sum(not is_right(answer, NAMES, elements) for answer in proved)
    stale = sum(not is_of_its_question(answer, NAMES, elements) for answer in answers)
    for line in [line for line in lines if '"proved": true' not in line][:10]:
        print(line)
    print(
        f"{len(answers)} answers: {len(proved)} proved, {wrong} of those wrong, {stale} with a value of "
        f"another question. {questions / took_s:.2f} questions per second. "
        f"{left_on} transmitters were left on."
    )
    return not (wrong or stale or left_on)


def main() -> None:
    if sys.argv[1:2] == ["robot"]:
        return robot(*sys.argv[2:])
    parser = parser_for(__doc__)
    parser.add_argument("--questions", type=count, default=500)
    parser.add_argument("--controller", action="store_true")
    parser.add_argument("--vectors", action="store_true", help="of four elements")
    arguments = parser.parse_args()
    elements = 4 if arguments.vectors else None
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not run(Path(folder), arguments.questions, arguments.controller, elements))


if __name__ == "__main__":
    main()
