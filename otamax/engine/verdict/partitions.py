"""Notes when a changing network was partitioned, and into which parts."""

from collections.abc import Sequence
from dataclasses import dataclass

from baseband.arrays import Bools
from channel_sim.models.topology import Topology
from otamax.words import describe_parts

_KEPT_SPELLS = 3  # spells: the first two and the last


@dataclass
class _Spell:
    """Rounds in a row with the same parts."""

    parts: list[list[int]]
    first: int
    last: int
    from_s: float
    until_s: float

    def words(self, names: Sequence[str]) -> str:
        rounds = f"round {self.first}" if self.first == self.last else f"rounds {self.first} to {self.last}"
        times = f"from {self.from_s:.6g} s to {self.until_s:.6g} s"
        return f"In {rounds}, {times}, its parts were {describe_parts(self.parts, names)}."


def parts_among(links: Topology, present: Bools) -> list[list[int]]:
    """Groups of nodes between which no path leads both ways."""
    return links.parts if present.all() else [part for part in links.among(present).parts if present[part[0]]]


class Partitions:
    """The spells in which a network was in parts. It does not grow with the rounds."""

    def __init__(self) -> None:
        self.rounds = 0  # in which it was partitioned
        self._seen = 0
        self._spells: list[_Spell] = []

    def see(self, round_: int, from_s: float, until_s: float, parts: list[list[int]]) -> None:
        """Note the parts of all rounds since the last call, up to this one."""
        first, self._seen = self._seen + 1, round_
        if len(parts) == 1:
            return
        self.rounds += round_ + 1 - first
        if self._spells and (latest := self._spells[-1]).last == first - 1 and latest.parts == parts:
            latest.last, latest.until_s = round_, until_s
        else:
            self._spells = [*self._spells[: _KEPT_SPELLS - 1], _Spell(parts, first, round_, from_s, until_s)]

    def explain(self, names: Sequence[str], more_effort: str) -> str:
        """The warning. `more_effort` is the advice that gives the nodes more time."""
        spells = " ".join(spell.words(names) for spell in self._spells)
        whole_for = self._seen - self._spells[-1].last
        advice = f"It was whole for the last {whole_for}. {more_effort}"
        if not whole_for:
            advice = "Keep the nodes closer together, or give them time to meet."
        return (
            f"A partitioned network limited this run: it was in parts "
            f"in {self.rounds} of {self._seen} rounds. {spells} {advice}"
        ).strip()
