"""A team with no controller asks a vector in parts that each fill one frame, with a proof for each."""

from msgspec import structs

from sdr_node.config.question import digest
from sdr_node.config.settings import Rules
from sdr_node.values.program_messages import Ask, RobotConfig


class VectorParts:
    """The parts of one question, and the `values` and `winners` of those that are proved."""

    def __init__(self, config: RobotConfig, ask: Ask) -> None:
        self._config, self.ask = config, ask
        self.values: list[float] = []
        self.winners: list[int] = []

    @property
    def are_proved(self) -> bool:
        return len(self.values) == len(self.ask.values)

    def present(self) -> tuple[Rules, tuple[float, ...]]:
        """The rules and this robot's values of the first part that is not proved."""
        config, question, first = self._config, self.ask.question, len(self.values)
        lanes = config.rules.lanes
        part, objective = slice(first, first + lanes), question.objective
        rules = structs.replace(
            config.rules,
            elements=len(self.ask.values[part]),
            least_lanes=lanes,
            objective=objective if isinstance(objective, str) else objective[part],
            trial=question.number,
            # Nodes that differ in any of these cannot read each other's frames.
            nonce=digest(config.nonce, config.names, question, first),
        )
        return rules, self.ask.values[part]
