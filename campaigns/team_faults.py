"""Checks that robots prove no wrong answer, and leave no transmitter on, when one of them fails.

    python -m campaigns.team_faults [--runs 100] [--first 0] [--at-once 2]

Each run has three programs on virtual Plutos. Its seed picks the duplex mode, single values or vectors,
whether there is a controller and a quorum, a victim, its fault and the moment. A restarted robot has other
values. The exit status is 1 if a run has a breach. Needs the `test` extra.
"""

import json
import os
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import otamax
from campaigns.arguments import count, parser_for
from campaigns.harness import alive, command, until, virtual_plutos
from campaigns.team import PrintedAnswer, start_controller, value_of
from otamax.cli.channel import follow_the_hosts_clock
from otamax.client.question_count import STATE_VARIABLE
from otamax.scenario.derive import rules_of
from otamax.scenario.world import World
from sdr_node.config.question import Question
from sdr_node.config.transmit_limits import Limits
from sdr_node.protocols.proof.acks import ALL_ACKS
from sdr_node.protocols.runner import ProtocolRunner
from sdr_node.protocols.team_proof import TeamProof
from sdr_node.radios import open_radio
from sdr_node.runtime.autonomous.open_question import OpenQuestion
from sdr_node.runtime.autonomous.questions import MOST_LINGER_S
from sdr_node.runtime.autonomous.roster import Lineup
from sdr_node.values.program_messages import Ask, RobotConfig

NAMES, STRANGER = ["a", "b", "c"], "old"
FAULTS = (
    "kill",
    "freeze",
    "restart",
    "kill its node",
    "nonce",
    "objective",
    "without",
    "radio left on",
    "drive away",
)
QUESTIONS, TIMEOUT_S, SLACK_S = 5, 3.0, 1.0
RADIUS_M, FAR_M = 10, 1000
PLACES_M = {"a": (0, 0), "b": (8, 0), "c": (16, 0)}  # a line
FROZEN_S = TIMEOUT_S + MOST_LINGER_S + SLACK_S


@dataclass(frozen=True)
class TeamFault:
    """All that a seed decides about one run. Seeds take the kinds of fault in turn."""

    seed: int
    fault: str
    victim: str
    has_controller: bool
    has_quorum: bool
    duplex: str
    elements: int | None
    from_question: int
    delay_s: float

    @classmethod
    def draw(cls, seed: int) -> "TeamFault":
        rng = random.Random(seed)
        return cls(
            seed,
            FAULTS[seed % len(FAULTS)],
            victim=rng.choice(NAMES),
            has_controller=rng.random() < 0.4,
            has_quorum=rng.random() < 0.6,
            duplex=rng.choice(["full", "half"]),
            elements=rng.choice([None, None, 2, 6]),
            from_question=rng.randrange(1, 3),
            delay_s=rng.uniform(0, 0.4),
        )

    def terms(self, name: str, number: int) -> dict[str, Any]:
        """What this robot passes in that question. A victim disagrees in two."""
        terms: dict[str, Any] = {"objective": "max", "without": []}
        if name == self.victim and self.from_question <= number < self.from_question + 2:
            if self.fault == "objective":
                terms["objective"] = "min"
            elif self.fault == "without":
                terms["without"] = [next(other for other in NAMES if other != name)]
        return terms

    def place_m(self, name: str, number: int) -> tuple[float, float]:
        x, y = PLACES_M[name]
        is_away = (self.fault, name) == ("drive away", self.victim) and number == self.from_question
        return x + FAR_M * is_away, y

    def nonce(self, name: str) -> str:
        return "another" if (self.fault, name) == ("nonce", self.victim) else "this run"


def robot(case: TeamFault, path: str, name: str, uri: str, controller: str, life: str) -> None:
    """One robot's program. It prints a line of JSON on joining, and before and after each question."""
    quorum: Any = "majority" if case.has_quorum else None
    with otamax.join(
        path, name=name, radio=uri, nonce=case.nonce(name), quorum=quorum, controller=controller or None
    ) as node:
        print(json.dumps({"ready": True}), flush=True)
        until(Path(path).with_name("go").exists)
        number = 0
        while number < QUESTIONS:
            value, began_s = value_of(name + life, number, case.elements), time.monotonic()
            node.move(*case.place_m(name, number))
            print(json.dumps({"asks": number, "own": value}), flush=True)
            answer = node.ask(value, number=number, timeout_s=TIMEOUT_S, **case.terms(name, number))
            print(json.dumps(asdict(answer) | {"from_s": began_s, "until_s": time.monotonic()}), flush=True)
            number = max(number + 1, answer.latest)


def leave_a_radio_on(plan: otamax.Scenario, case: TeamFault, uri: str, stack: ExitStack) -> None:
    """Make a radio repeat the worst frame that an earlier run could leave: the highest value, as proved."""
    rules, quorum = rules_of(plan.replace(nodes=NAMES, topology="complete")), 2 if case.has_quorum else None
    config = RobotConfig(
        tuple(NAMES), 0, uri, plan.radio, rules, Limits(), "earlier", None, None, "", 0, quorum
    )
    ask = Ask(
        Question(case.from_question, case.elements, "max", ()), (plan.range[1],) * (case.elements or 1), 1, 0
    )
    start = OpenQuestion(config, ask, Lineup(()), tag=0, now_s=0).start()
    sent = (runner := ProtocolRunner(TeamProof, start.rules, np.array([0]), np.array([start.value]))).send()
    sent.symbols["acks"], sent.symbols["active"] = ALL_ACKS, True
    radio = stack.enter_context(closing(open_radio(uri, STRANGER)))
    radio.configure(plan.radio)
    radio.adjust(plan.radio.frequency_hz, 40)
    radio.transmit(runner.modem.modulate(sent)[0][0])


class FaultyTeam:
    """The radios and programs of one run, which `stack` ends. `go` runs it, and fills `breaches`."""

    def __init__(self, case: TeamFault, folder: Path, stack: ExitStack) -> None:
        self.case, self._folder, self._stack = case, folder, stack
        self._path = folder / "team.yaml"
        keys = {"protocol": "async", "proof": True, "winner": True, "range": [0, 60000], "resolution": 1}
        keys |= {"nodes": NAMES, "elements": case.elements, "radio": {"duplex": case.duplex}}
        self._path.write_text(json.dumps(keys))
        is_left_on = case.fault == "radio left on"  # with no crystal's error, which would make it harmless
        places_m = PLACES_M | {STRANGER: (PLACES_M[case.victim][0], random.Random(case.seed).uniform(6, 10))}
        plan = otamax.load_scenario(
            self._path,
            nodes=[{"name": name, "x": x, "y": y} for name, (x, y) in places_m.items()],
            topology={"radius": RADIUS_M, "path_loss": {"exponent": 4, "reference_m": 8}},
            channel={"clock_ppm": 0 if is_left_on else 20},
        )
        servers = stack.enter_context(virtual_plutos(plan))
        follow_the_hosts_clock(servers.network.air.medium, World(plan))
        self._uris = dict(zip(plan.names, servers.uris, strict=True))
        self._plutos = dict(zip(plan.names, servers.network.plutos, strict=True))
        if is_left_on:
            leave_a_radio_on(plan, case, self._uris[STRANGER], stack)
        self._address = start_controller(stack, self._path) if case.has_controller else ""
        self._programs: dict[str, psutil.Popen] = {}
        self._frozen_s = (0.0, 0.0)  # from when, and until when
        self.breaches: list[str] = []

    def _start(self, name: str) -> None:
        words = ["robot", str(self.case.seed), str(self._path), name, self._uris[name], self._address]
        words.append(" restarted" if name in self._programs else "")
        own_disk = os.environ | {STATE_VARIABLE: str(self._folder / "state")}
        with (self._folder / name).open("a") as output, (self._folder / "errors").open("a") as errors:
            program = psutil.Popen(
                command("campaigns.team_faults", *words), stdout=output, stderr=errors, env=own_disk
            )
        self._programs[name] = program
        self._stack.callback(lambda: program.kill() if alive(program) else None)

    def lines(self, name: str) -> list[dict[str, Any]]:
        return [json.loads(line) for line in (self._folder / name).read_text().split("\n")[:-1]]

    def answers(self, name: str) -> list[PrintedAnswer]:
        return [line for line in self.lines(name) if "number" in line]

    def _expect_silence(self, name: str, within_s: float, when: str) -> None:
        if not until(lambda: not self._plutos[name].oscillator_on, within_s):
            self.breaches.append(f"the transmitter of {name} is on {when}")

    def _strike(self) -> None:
        case, program = self.case, self._programs[self.case.victim]
        until(lambda: len(self.answers(case.victim)) >= case.from_question)
        time.sleep(case.delay_s)
        if case.fault == "kill its node":
            program.children()[0].kill()
        elif case.fault == "freeze":
            program.suspend()
            from_s = time.monotonic()
            time.sleep(FROZEN_S)
            self._expect_silence(case.victim, 0, "while its program is frozen")
            program.resume()
            self._frozen_s = from_s, time.monotonic()
        elif case.fault in ("kill", "restart"):
            nodes = program.children()
            program.kill()
            if not until(lambda: not any(map(alive, nodes)), 2 * SLACK_S):
                self.breaches.append("a node outlived its program")
            self._expect_silence(case.victim, 0, "after its program was killed")
        if case.fault == "restart":
            self._start(case.victim)

    def go(self) -> None:
        for name in NAMES:
            self._start(name)
        until(lambda: all(map(self.lines, NAMES)))
        (self._folder / "go").touch()
        with suppress(psutil.NoSuchProcess, IndexError):  # it had already ended
            self._strike()
        if not until(lambda: not any(map(alive, self._programs.values()))):
            self.breaches.append("a program hangs")
        for name in NAMES:
            self._expect_silence(name, 0, "at the end")
            for answer in self.answers(name):
                self._check(name, answer)
        for number in range(QUESTIONS):
            proved = [
                one
                for name in NAMES
                for one in self.answers(name)
                if one["proved"] and one["number"] == number
            ]
            if len({json.dumps([one["value"], one["winner"]]) for one in proved}) > 1:
                self.breaches.append(f"question {number} has two answers: {proved}")
        if "Traceback" in (errors := (self._folder / "errors").read_text()):
            self.breaches.append(errors)

    def _offers(self, name: str, number: int) -> list[np.ndarray]:
        """A robot's values for a question, in each of its lives that came to it."""
        return [np.ravel(line["own"]) for line in self.lines(name) if line.get("asks") == number]

    def _check(self, name: str, answer: PrintedAnswer) -> None:
        case, number, value = self.case, answer["number"], np.ravel(answer["value"])

        def kind_of(robot: str) -> tuple[str, str]:
            return case.terms(robot, number)["objective"], case.nonce(robot)

        alike = [robot for robot in NAMES if kind_of(robot) == kind_of(name)]
        if not all(
            any(own[element] == x for own in self._offers(winner, number)) and winner in alike
            for element, (x, winner) in enumerate(zip(value, np.ravel(answer["winner"]), strict=True))
        ):
            self.breaches.append(f"{name} has a value that its winner never had: {answer}")
        sign, members = 1 if kind_of(name)[0] == "max" else -1, answer["members"]
        is_best = all(
            any((sign * own <= sign * value).all() for own in self._offers(one, number)) for one in members
        )
        if answer["proved"] and not (
            is_best and set(members) <= set(alike) and 2 * len(members) > len(NAMES)
        ):
            self.breaches.append(f"{name} proved {answer}")
        if self.overrun_s(name, answer) > SLACK_S:
            self.breaches.append(f"{name} came back late: {answer}")

    def overrun_s(self, name: str, answer: PrintedAnswer) -> float:
        """How long after its timeout an answer came. A frozen program cannot return before it thaws."""
        due_s, (from_s, until_s) = answer["from_s"] + TIMEOUT_S, self._frozen_s
        was_frozen = name == self.case.victim and answer["from_s"] < until_s and from_s < answer["until_s"]
        return answer["until_s"] - (max(due_s, until_s) if was_frozen else due_s)


def run(seed: int) -> tuple[Counter[str], float]:
    """Print one run. Returns its counts, and the longest that an answer came after its timeout."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        team = FaultyTeam(TeamFault.draw(seed), Path(folder), stack)
        team.go()
        answers = {name: team.answers(name) for name in NAMES}
        overrun_s = max(team.overrun_s(name, answer) for name in NAMES for answer in answers[name])
    marks = {
        name: " ".join(f"{a['number']}{'+' if a['proved'] else '-'}" for a in answers[name]) for name in NAMES
    }
    print(team.case, marks, *team.breaches, flush=True)
    every = [answer for name in NAMES for answer in answers[name]]
    counts = Counter(answers=len(every), proved=sum(a["proved"] for a in every), breaches=len(team.breaches))
    return counts, overrun_s


def main() -> None:
    if sys.argv[1:2] == ["robot"]:
        return robot(TeamFault.draw(int(sys.argv[2])), *sys.argv[3:])
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=count, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--at-once", type=count, default=2)
    arguments = parser.parse_args()
    with ThreadPoolExecutor(arguments.at_once) as pool:
        counts, overruns_s = zip(
            *pool.map(run, range(arguments.first, arguments.first + arguments.runs)), strict=True
        )
    total = sum(counts, Counter[str]())
    print(
        f"{arguments.runs} runs: {total['answers']} answers, {total['proved']} proved, {total['breaches']} "
        f"breaches. The latest came {max(overruns_s):.3f} s after its timeout."
    )
    sys.exit(total["breaches"] > 0)


if __name__ == "__main__":
    main()
