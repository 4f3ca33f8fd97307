"""The whole numbers, or words, that stand for a robot's values in a team's question."""

from collections.abc import Sequence

import numpy as np
from msgspec import structs

from sdr_node.config.question import Question
from sdr_node.config.value_map import value_map
from sdr_node.protocols.async_proof import ProvedAsync
from sdr_node.values.program_messages import RobotConfig

NO_VALUE = 0
TAGS = 256  # two robots with one name and one value draw the same tag once in so many questions


class QuestionWords:
    """word = (1 + the value's rank) · tags + tag, so that the best value has the highest word.

    With `winner: true`, the rank holds the robot's place too, and the tag is drawn for each question. So a
    robot knows its own word from that of another with its name. Otherwise there is only the tag 0.
    """

    def __init__(self, config: RobotConfig, question: Question) -> None:
        self._index, self._names_winner = config.index, config.rules.winner and not question.gathers
        rules = structs.replace(
            config.rules,
            elements=question.elements or 1,
            objective=question.objective,
            winner=self._names_winner,
        )
        self._map = value_map(rules, ProvedAsync.grid_for(rules))
        assert self._map.grid is not None
        self._ranks, self._stand_in = self._map.grid, rules.range[0]
        self._tags = TAGS if self._names_winner else 1
        self.count = (self._ranks.steps + 2) * self._tags  # of all words

    def encode(self, values: Sequence[float | None], tag: int) -> list[int]:
        """This robot's words. `tag` lies below TAGS."""
        numbers = np.array([[self._stand_in if value is None else value for value in values]])
        (ranks,) = self._ranks.index(self._map.inward(numbers, np.array([self._index]))).tolist()
        return [
            NO_VALUE if value is None else (1 + rank) * self._tags + tag % self._tags
            for value, rank in zip(values, ranks, strict=True)
        ]

    def decode(self, words: list[int]) -> tuple[list[float | None], list[int | None]]:
        """The values, and the places of their holders. Each is None where it is not known."""
        states = self._ranks.value(np.maximum(np.array([words]) // self._tags - 1, 0))
        values, winners = self._map.outward(states)[0].tolist(), self._map.winners(states)
        places = [None] * len(words) if winners is None else winners[0].tolist()
        return (
            [None if word == NO_VALUE else value for word, value in zip(words, values, strict=True)],
            [None if word == NO_VALUE else place for word, place in zip(words, places, strict=True)],
        )
