"""The doctor's controller. What would end a run costs it only the node concerned."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from baseband.arrays import Bools, Floats, Samples
from otamax.bench.controller import CHECK_THE_NODES, Controller
from otamax.bench.dispatcher import Supervisor
from otamax.bench.link import ControlLink
from otamax.errors import BenchError
from otamax.scenario.derive import rules_of
from otamax.scenario.loader import Scenario
from sdr_node.runtime import messages


class NobodyLeftError(BenchError):
    """The doctor has no node left to examine. `Examiner.losses` says why each is gone."""


class Examiner(Controller):
    """A controller that goes on with a single node, and drops a faulty one in place of raising."""

    ends_nodes = False  # a run usually follows

    def __init__(
        self,
        scenario: Scenario,
        link: ControlLink,
        say: Callable[[str], None],
        supervisor: Supervisor | None = None,
    ) -> None:
        super().__init__(scenario, link, say, supervisor)
        self.blocked: set[int] = set()  # whose radios let no samples pass
        self.second_names: dict[int, int] = {}  # for each, the node that has the same radio

    def require_enough(self) -> None:
        if not self.present.any():
            raise NobodyLeftError

    def _wait_for_the_missing(self, wait_s: float, everyone: bool) -> None:
        """Wait until each node has come, or is known not to. The doctor goes on without those."""
        deadline_s = time.monotonic() + wait_s
        while True:
            missing = self.membership.missing(now_s := time.monotonic())
            troubles = self.membership.troubles(self._ended_processes(), now_s)
            if len(troubles) == len(missing) or now_s >= deadline_s:
                break
            self.poll()
        late = f"it did not join within {wait_s:g} s. {CHECK_THE_NODES}"
        self.membership.explain(dict.fromkeys(missing, late) | troubles)

    def _refused(self, node: int, fault: messages.Fault) -> None:
        if fault.blocked:
            self.blocked.add(node)

    def _share_a_radio(self, pair: tuple[int, int]) -> None:
        first, second = pair
        self.second_names[second] = first
        self.carry_out(self.membership.drop(second, "it has another node's radio"))

    def drop_blocked(self, node: int, reason: str) -> None:
        """Drop a node whose radio lets no samples pass, lest the others be blamed for not hearing it."""
        self.blocked.add(node)
        self.carry_out(self.membership.drop(node, reason))

    def identities(self) -> dict[int, dict[str, str]]:
        """The radio of each node that has said hello. One that does not answer has only its `uri`."""
        return {node: contact.hello.radio for node, contact in self.membership.contacts().items()}

    def describe(self) -> dict[int, dict[str, Any]]:
        """Each present radio's versions and settings."""
        answers = self.ask(lambda _, ticket, seq: messages.Describe(ticket, seq))
        return {node: done.description for node, done in answers.items()}

    def time_round(self, sending: Bools) -> tuple[Floats, dict[int, Samples]]:
        """Seconds to load, to capture and to compute, as (nodes, 3), and the listeners' captures."""
        rules = rules_of(self._scenario)
        self.ask(lambda node, ticket, seq: messages.TimeLoad(ticket, seq, rules, bool(sending[node])))
        times_s, captures = np.full((len(self.present), 3), np.nan), {}
        for node, done in self.ask(lambda _, ticket, seq: messages.Listen(ticket, seq, True)).items():
            times_s[node] = [done.telemetry.get(key, np.nan) for key in ("load_s", "capture_s", "work_s")]
            if done.samples:
                captures[node] = np.frombuffer(done.samples, np.complex64, len(done.samples) // 8)
        return times_s, captures
