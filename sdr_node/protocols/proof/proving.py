"""What `exact` and `async` with a proof share: the proof itself, and when a node gives up."""

import numpy as np

from baseband.arrays import Bools, Floats
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import MAX_ATTEMPTS, Rules
from sdr_node.protocols.base import MORE_ROUNDS, Protocol, Setting, outcomes
from sdr_node.protocols.proof.acks import Acks, blocks_for
from sdr_node.protocols.traits import Ending, StateKind

PATIENCE_FRAMES, PATIENCE_PER_HOP = 60, 4  # without news, for each attempt and block; weak links take 200
_MOST_PATIENCES = 50  # these rules end far sooner, but those of a subclass may never


def patience(attempts: int, hops: int, blocks: int) -> int:
    """The steps without news after which a node gives up, for each turn of a vector."""
    return attempts * (PATIENCE_FRAMES + PATIENCE_PER_HOP * hops) * blocks


class Proving(Protocol):
    """A protocol in which floods find the maximum of each element, and `Acks` prove it.

    The ACKs' tones depend on the state, so a node only hears the ACKs of those who hold its own. No element
    of a node ever falls, and a value frame only shows values that someone holds. So a node that has heard
    every ACK holds the maximum. What it fails to hear can delay it, but not mislead it.
    """

    default_steps = 2**16 - 1
    ending, state_kind = Ending.BY_ITSELF, StateKind.EXACT_COPY
    checks = takes_vectors = True
    setup_keys = ("attempts",)
    needs_hops = False  # they only size its patience

    def __init__(self, values: Floats, setup: Setup, acks: Acks) -> None:
        super().__init__(values, setup)
        self.acks = acks
        self._patience = setup.turns * patience(setup.attempts, setup.hops, acks.blocks)
        self._idle = np.zeros(len(values), dtype=int)  # steps since the node heard of a new value or ACK
        self._excused: list[int] = []

    @classmethod
    def most_rounds(cls, rules: Rules) -> int:
        longest = _MOST_PATIENCES * patience(rules.attempts, rules.hops, blocks_for(rules.count))
        return max(rules.rounds, round(longest / rules.pace))

    @classmethod
    def more_effort(cls, rules: Rules) -> Setting | None:
        more = min(MORE_ROUNDS * rules.attempts, MAX_ATTEMPTS)
        return ("attempts", more) if more > rules.attempts else None

    def _excuse_the_absent(self) -> None:
        if self.absent != self._excused:
            self.acks.excuse(self.absent)
            self._excused, self._idle = self.absent, 0 * self._idle

    def _take_stock(self, news: Bools, acting: Bools | bool = True) -> None:
        """Set each node's outcome. One that has given up goes on relaying, and takes heart at any news."""
        self._idle = np.where(news, 0, self._idle + acting)
        proved, gave_up = self.acks.proved, self._idle >= self._patience
        self.outcome, self.relaying = outcomes(done=proved, failed=gave_up), proved & ~gave_up
