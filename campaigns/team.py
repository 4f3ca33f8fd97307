"""Four robots ask many questions: python campaigns/team.py [--questions 500] [--controller] [--vectors]

They stand in a line on virtual Plutos, in half duplex, with crystals of ±20 ppm. Values fall from question
to question, so an answer that is left over from an earlier one would show. Each robot's program pauses at a
pace of its own. Nodes follow the wall clock, so run it on an idle host.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import otamax
from channel_sim.servers.pluto.iiod import PlutoServers
from otamax.scenario.derive import medium_of, topology_of

NAMES = ("a", "b", "c", "d")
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


def value_of(name: str, number: int, elements: int | None) -> int | list[int]:
    rng, top = random.Random(f"{name} {number}"), TOP - FALL * (number % (TOP // FALL))
    values = [top - rng.randrange(FALL) for _ in range(elements or 1)]
    return values if elements else values[0]


def is_right(answer: dict, names: list[str], elements: int | None, best=max) -> bool:
    """The first robot wins a tie."""
    held = [value_of(name, answer["number"], elements) for name in names]
    columns = list(zip(*held, strict=True)) if elements else [held]
    right = [best(own) for own in columns], [names[own.index(best(own))] for own in columns]
    return right == (
        (answer["value"], answer["winner"]) if elements else ([answer["value"]], [answer["winner"]])
    )


def robot(path: str, name: str, uri: str, controller: str, questions: int) -> None:
    scenario, rng = otamax.load_scenario(path), random.Random(name)
    with otamax.join(scenario, name=name, radio=uri, nonce="campaign", controller=controller or None) as node:
        print(flush=True)
        sys.stdin.readline()  # all begin together, so that starting Python does not count
        for number in range(questions):
            time.sleep(MEAN_PAUSES_S[name] * rng.expovariate(1))
            print(node.ask(value_of(name, number, scenario.elements)).to_json(), file=sys.stderr, flush=True)
        print(time.monotonic(), flush=True)


def start_controller(stack: ExitStack, path: Path, address: str = "tcp://127.0.0.1:*") -> str:
    """Returns its address."""
    log = path.with_name("controller.log")
    words = ["controller", path, "--serve", f"--bind={address}", f"--out={path.with_name('record')}"]
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "otamax", *words], stdout=output, stderr=output
        )
    stack.callback(process.wait)
    stack.callback(process.terminate)
    while "Recording" not in (text := log.read_text()):
        assert process.poll() is None, text
        time.sleep(0.05)
    return next(word for word in text.split() if word.startswith("tcp://"))


def run(folder: Path, questions: int, has_controller: bool, elements: int | None) -> None:
    path = folder / "team.yaml"
    path.write_text(SCENARIO + (f"elements: {elements}\n" if elements else ""))
    plan = otamax.load_scenario(path)
    with ExitStack() as stack:
        servers = stack.enter_context(closing(PlutoServers(medium_of(plan, topology_of(plan)))))
        address = start_controller(stack, path) if has_controller else ""
        robots = [
            subprocess.Popen(
                [sys.executable, __file__, "robot", path, name, uri, address, str(questions)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stack.enter_context((folder / name).open("w")),
            )
            for name, uri in zip(NAMES, servers.uris, strict=True)
        ]
        assert all(own.stdout.readline() for own in robots), (folder / "a").read_text()
        began_s = time.monotonic()
        for own in robots:
            own.stdin.close()
        took_s = max(float(own.stdout.readline()) for own in robots) - began_s
        assert not any(own.wait() for own in robots)
        left_on = sum(pluto.oscillator_on for pluto in servers.network.plutos)
    lines = [line for name in NAMES for line in (folder / name).read_text().splitlines()]
    answers = [json.loads(line) for line in lines if line.startswith("{")]
    proved = [answer for answer in answers if answer["proved"]]
    wrong = sum(not is_right(answer, list(NAMES), elements) for answer in proved)
    stale = sum(not is_of_its_question(answer, list(NAMES), elements) for answer in answers)
    for line in [line for line in lines if '"proved": true' not in line][:10]:
        print(line)
    print(
        f"{len(answers)} answers: {len(proved)} proved, {wrong} of those wrong, {stale} with a value of "
        f"another question. {questions / took_s:.2f} questions per second. "
        f"{left_on} transmitters were left on."
    )


def is_of_its_question(answer: dict, names: list[str], elements: int | None) -> bool:
    """Whether some robot had each element of this value, proved or not."""
    held = [value_of(name, answer["number"], elements) for name in names]
    if not elements:
        return answer["value"] in held
    return all(own in column for own, column in zip(answer["value"], zip(*held, strict=True), strict=True))


def main() -> None:
    if sys.argv[1:2] == ["robot"]:
        return robot(*sys.argv[2:6], int(sys.argv[6]))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--questions", type=int, default=500)
    parser.add_argument("--controller", action="store_true")
    parser.add_argument("--vectors", action="store_true", help="of four elements")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder), arguments.questions, arguments.controller, 4 if arguments.vectors else None)


if __name__ == "__main__":
    main()
