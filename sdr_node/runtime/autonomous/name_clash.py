"""What a node does once it learns that two robots have one name."""

import random

from sdr_node.runtime.autonomous.events import NameClash

TELLING_STEPS, TELLING_CHANCE = 100, 0.5  # turns in which a node may send it, and its chance in each


class ClashNews:
    """The `places` that two robots use, as far as this node has heard, and the frame that passes that on."""

    def __init__(self, index: int, rng: random.Random) -> None:
        self._index, self._rng = index, rng
        self.places: set[int] = set()
        self._frame, self._steps_left = NameClash(index), 0

    @property
    def concerns_this_robot(self) -> bool:
        return self._index in self.places

    @property
    def is_telling(self) -> bool:
        return self._steps_left > 0

    def note(self, place: int) -> None:
        """The news of each place is passed on only once, so it dies out."""
        if place not in self.places:
            self.places.add(place)
            self._frame, self._steps_left = NameClash(place), TELLING_STEPS

    def frame_before_step(self) -> NameClash | None:
        if not self.is_telling:
            return None
        self._steps_left -= 1
        return self._frame if self._rng.random() < TELLING_CHANCE else None
