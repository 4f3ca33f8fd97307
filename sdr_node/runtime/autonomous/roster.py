"""Whom a robot's team goes on without. docs/internals/teams.md gives the rules, and why they are safe."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

FIRST_BAR, LONGEST_BAR = 4, 64  # questions, for a robot that is let in again and again and never confirms


@dataclass(frozen=True)
class Lineup:
    """Who is `out` of a question, and the `door`: the digit of the one that this robot wants to let in."""

    out: tuple[int, ...]
    doors: int = 1  # the digit's base: one for each robot that may be let in, and 0 for none
    door: int = 0


class Roster:
    """One robot's view of who is left out. With no `quorum`, that is only whom its program names."""

    def __init__(self, index: int, count: int, quorum: int | None) -> None:
        self._index, self._count, self._quorum = index, count, quorum
        self.out: frozenset[int] = frozenset()  # of the present question
        self.newcomer: int | None = None  # who was let in for it
        self._without: frozenset[int] = frozenset()  # as the program says, for that question alone
        self._knocking: set[int] = set()
        self._failures: Counter[int] = Counter()  # how often each was let in to no avail, in a row
        self._barred_for: Counter[int] = Counter()  # so many more proved questions

    def _leaves_a_quorum(self, out: frozenset[int]) -> bool:
        return self._quorum is not None and self._count - len(out) >= self._quorum

    def begin(self, without: Collection[int]) -> None:
        """A question begins without those that the last one found absent, and so at full speed."""
        absent, self._without = self.out - self._without, frozenset(without)
        self.out = absent | self._without if self._leaves_a_quorum(absent | self._without) else self._without

    def widen(self, places: Collection[int]) -> bool:
        """Leave these out too. Returns whether that has changed the question.

        Within a question the set only grows, and never past the quorum. A robot never leaves itself out.
        """
        out = self.out | frozenset(places)
        if out == self.out or self._index in out or not self._leaves_a_quorum(out):
            return False
        self.out = out
        return True

    def hear(self, place: int) -> None:
        """Any sign of life from a robot that is out is a knock."""
        if place in self.out and not self._barred_for[place]:
            self._knocking.add(place)

    def lineup(self) -> Lineup:
        out = tuple(sorted(self.out))
        if self._quorum is None:
            return Lineup(out)
        waiting = self._knocking & (self.out - self._without)
        return Lineup(out, len(out) + 1, 1 + out.index(max(waiting)) if waiting else 0)

    def proved(self, door: int) -> None:
        """The question has its proof, whose digit `door` says who is let in for the next."""
        self._barred_for -= Counter(self._barred_for.keys())
        if self.newcomer is not None:
            self._judge(self.newcomer)
        self.newcomer = sorted(self.out)[door - 1] if door else None
        self.out -= {self.newcomer}
        self._knocking &= self.out

    def _judge(self, newcomer: int) -> None:
        """A robot that is heard but cannot hear would make every other question slow. So it has to wait."""
        self._failures[newcomer] = self._failures[newcomer] + 1 if newcomer in self.out else 0
        if self._failures[newcomer] > 1:
            self._barred_for[newcomer] = min(FIRST_BAR << self._failures[newcomer] - 2, LONGEST_BAR)
            self._knocking.discard(newcomer)

    def forget(self) -> None:
        """The next question tries everyone, since this robot no longer knows who is there."""
        self.out, self.newcomer = frozenset(), None
        self._knocking.clear()
