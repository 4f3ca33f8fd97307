"""A team with no controller asks a vector in parts that each fill one frame, with a proof for each."""

from msgspec import structs

from sdr_node.config.question import digest
from sdr_node.config.settings import Rules
from sdr_node.runtime.team.messages import Ask, Joining


class Parts:
    def __init__(self, joining: Joining, ask: Ask) -> None:
        self._joining, self.ask = joining, ask
        self.values: list[float] = []  # of the parts that are proved
        self.winners: list[int] = []

    @property
    def are_proved(self) -> bool:
        return len(self.values) == len(self.ask.values)

    def present(self) -> tuple[Rules, tuple[float, ...]]:
        """The rules and the robot's own values of the first part that is not proved."""
        joining, question, first = self._joining, self.ask.question, len(self.values)
        lanes = joining.rules.lanes
        part, objective = slice(first, first + lanes), question.objective
        rules = structs.replace(
            joining.rules,
            elements=len(self.ask.values[part]),
            least_lanes=lanes,
            objective=objective if isinstance(objective, str) else objective[part],
            trial=question.number,
            # Nodes that differ in any of these cannot read each other's frames.
            nonce=digest(joining.nonce, joining.names, question, first),
        )
        return rules, self.ask.values[part]
