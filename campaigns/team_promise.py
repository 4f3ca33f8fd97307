"""Checks the promise of a team with no controller, in `simulate_team`.

    python -m campaigns.team_promise [--runs 2000] [--first 0] [--without quorum|disk]

Each run has 3 to 12 robots that die, restart, lag, drive apart and pass different `without`. Its seed fixes
all of that. A breach is a question with two proved values, a proved value that a member's own beats, or one
that nobody had. The exit status is 1 if there is any. `--without` takes a safeguard away, to show that the
check can fail. One run in 21 is at `iq`, and the others at `ideal`.
"""

import math
import random
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock

import otamax
from campaigns.arguments import count, parser_for
from otamax.client.question_count import QuestionCount
from sdr_node.values.reasons import ASKED_BEFORE

SECONDS, TIMEOUT_S = 10.0, 3.0
RADIUS_M, FAR_M = 10.0, 1000.0
TOP = 60_000
IQ_EVERY = 21  # which meets every size of team

OUTAGE_CHANCE, NO_RETURN_CHANCE = 0.3, 0.25  # for each robot; and for each outage
LAG_CHANCE, WITHOUT_CHANCE, NO_VALUE_CHANCE = 0.03, 0.03, 0.05  # for each robot and question
BLACKOUT_CHANCE, BLACKOUT_SHARE = 0.15, 0.85  # that several restart together; and which
TRIP_CHANCE, LEAVING_SHARE = 0.6, 0.45  # that some robots drive off together; and which


@dataclass
class Offered:
    """A robot's value, which may have gone into its questions up to the number `until`."""

    value: int | None
    until: float = math.inf


class FaultyRun:
    """All that a seed decides about one run, and what its robots have offered."""

    def __init__(self, seed: int) -> None:
        self._rng = rng = random.Random(seed)
        self.seed, self.names = seed, [f"r{place}" for place in range(3 + seed % 10)]
        self.has_quorum = rng.random() < 0.75
        self._homes_m = self._connected_places()
        self._travellers = {name for name in self.names if rng.random() < LEAVING_SHARE}
        self._trip_s = self._span_s() if rng.random() < TRIP_CHANCE else (0.0, 0.0)
        self.outages = {name: [self._outage_s()] for name in self.names if rng.random() < OUTAGE_CHANCE}
        if rng.random() < BLACKOUT_CHANCE:
            blackout_s = self._span_s()
            self.outages |= {name: [blackout_s] for name in self.names if rng.random() < BLACKOUT_SHARE}
        self.offered: dict[str, list[Offered]] = {name: [] for name in self.names}
        self.scenario = otamax.build_scenario(
            nodes=[{"name": name, "x": x, "y": y} for name, (x, y) in self._homes_m.items()],
            range=[0, TOP],
            resolution=1,
            protocol="async",
            winner=rng.random() < 0.5,
            topology={"radius": RADIUS_M},
            radio={"duplex": rng.choice(["full", "half"])},
            timeout_s=TIMEOUT_S,
            seed=seed,
        )

    def _connected_places(self) -> dict[str, tuple[float, float]]:
        places = [(0.0, 0.0)]
        for _ in self.names[1:]:
            (x, y), angle = self._rng.choice(places), self._rng.uniform(0, math.tau)
            metres = self._rng.uniform(0.2, 0.95) * RADIUS_M
            places.append((x + metres * math.cos(angle), y + metres * math.sin(angle)))
        return dict(zip(self.names, places, strict=True))

    def _span_s(self) -> tuple[float, float]:
        start_s = self._rng.uniform(0, SECONDS / 2)
        return start_s, start_s + self._rng.choice([0.05, 0.5, 3, 6]) * self._rng.uniform(0.5, 1)

    def _outage_s(self) -> tuple[float, float | None]:
        start_s, end_s = self._span_s()
        return start_s, None if self._rng.random() < NO_RETURN_CHANCE else end_s

    def _drive(self, node: otamax.Node) -> None:
        x, y = self._homes_m[node.name]
        is_away = node.name in self._travellers and self._trip_s[0] <= node.now_s() < self._trip_s[1]
        node.move(x + FAR_M * is_away, y)

    def program(self, node: otamax.Node) -> None:
        """It drives also in the middle of a question."""
        rng, offers = random.Random(f"{self.seed} {node.name} {node.now_s()}"), self.offered[node.name]
        others = [name for name in self.names if name != node.name]
        while True:
            if rng.random() < LAG_CHANCE:
                node.sleep(rng.uniform(0, 2 * TIMEOUT_S))
            value = None if rng.random() < NO_VALUE_CHANCE else rng.randrange(TOP)
            without = rng.sample(others, rng.randint(1, len(others))) if rng.random() < WITHOUT_CHANCE else []
            offers.append(Offered(value))
            future = node.submit(value, without=without)
            while not future.done():
                self._drive(node)
                node.sleep(0.1)
            if (answer := future.result()).reason != ASKED_BEFORE:
                offers[-1].until = answer.number
                continue
            offers.pop()
            for offer in offers:  # the one in which it was killed has no number yet
                offer.until = min(offer.until, answer.latest)

    def value_of(self, name: str, number: int) -> int | None:
        return next((offer.value for offer in self.offered[name] if offer.until >= number), None)

    def breaches(self, answers: dict[str, list[otamax.Answer]]) -> Counter[str]:
        """The questions with each kind of breach."""
        proved: dict[int, list[otamax.Answer]] = defaultdict(list)
        for answer in (one for own in answers.values() for one in own if one.proved):
            proved[answer.number].append(answer)
        found: Counter[str] = Counter()
        for number, alike in proved.items():
            held = {name: self.value_of(name, number) for name in self.names}
            found["two values"] += len({(answer.value, answer.winner) for answer in alike}) > 1
            found["beaten"] += any(_beats(held[name], one.value) for one in alike for name in one.members)
            found["nobody's"] += any(one.value not in (None, *held.values()) for one in alike)
        return found


def _beats(own: float | None, proved: float | None) -> bool:
    return own is not None and (proved is None or own > proved)


def run(seed: int, without: str | None = None) -> Counter[str]:
    """One run's counts of answers and of breaches."""
    case = FaultyRun(seed)
    quorum: Any = 1 if without == "quorum" else "majority" if case.has_quorum else None
    level: Any = "iq" if seed % IQ_EVERY == IQ_EVERY - 1 else "ideal"
    forgetting = mock.patch.object(QuestionCount, "claim", lambda count, number: None)
    with forgetting if without == "disk" else nullcontext():
        answers = otamax.simulate_team(
            case.scenario, case.program, level=level, quorum=quorum, outages=case.outages, seconds=SECONDS
        ).answers
    every = [answer for own in answers.values() for answer in own]
    counts = Counter(answers=len(every), proved=sum(answer.proved for answer in every))
    counts["proved by a part"] = sum(one.proved and len(one.members) < len(case.names) for one in every)
    breaches = case.breaches(answers)
    # A robot that asks a number twice has no one value for it.
    counts.update({"two values": breaches["two values"]} if without == "disk" else breaches)
    return counts


BREACHES = ("two values", "beaten", "nobody's")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=count, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--without", choices=["quorum", "disk"])
    arguments = parser.parse_args()
    seeds, total = range(arguments.first, arguments.first + arguments.runs), Counter[str]()
    work: Callable[[int], Counter[str]] = partial(run, without=arguments.without)
    with ProcessPoolExecutor() as pool:
        for seed, counts in zip(seeds, pool.map(work, seeds), strict=True):
            total.update(counts)
            if found := {kind: counts[kind] for kind in BREACHES if counts[kind]}:
                print(f"seed {seed}: {found}", flush=True)
    print(f"{arguments.runs} runs: {total['answers']} answers, {total['proved']} proved, ", end="")
    print(f"{total['proved by a part']} of those by a part of the team.")
    print("Questions with a breach: " + ", ".join(f"{kind} {total[kind]}" for kind in BREACHES) + ".")
    sys.exit(any(total[kind] for kind in BREACHES))


if __name__ == "__main__":
    main()
