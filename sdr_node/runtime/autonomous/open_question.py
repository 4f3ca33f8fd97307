"""What a robot's node knows of the question that it works on."""

from msgspec import structs

from sdr_node.config.question import digest
from sdr_node.runtime.autonomous.events import ProtocolState, StartProtocol
from sdr_node.runtime.autonomous.question_words import QuestionWords
from sdr_node.runtime.autonomous.roster import Lineup
from sdr_node.values.program_messages import Ask, RobotConfig


class OpenQuestion:
    """The best words that the node knows, and how far their proof has come.

    A vector is proved in parts that each fill one frame. The words never fall, also when the proof has to
    begin again, since the node may already have confirmed them to someone.
    """

    def __init__(self, config: RobotConfig, ask: Ask, lineup: Lineup, tag: int, now_s: float) -> None:
        self._config, self.ask, self.number = config, ask, ask.question.number
        longest = max(len(ask.values), config.rules.elements or 1)
        self._lanes = structs.replace(config.rules, elements=longest, objective="max").lanes
        self._code = QuestionWords(config, ask.question)
        self._own = self._code.encode(ask.values, tag)
        self._best = list(self._own)
        self.values, self.winners = self._code.decode(self._best)
        self.met: set[int] = set()  # the others that have confirmed anything in this question
        self.heard: set[int] = set()  # those, and all that have said which question they are at
        self.steps = self.sightings = 0  # the latter of later questions' numbers
        self.line_up(lineup, now_s)

    def line_up(self, lineup: Lineup, now_s: float) -> None:
        """Begin the proof anew among other members, from the first part."""
        self.lineup, self.door = lineup, 0  # the digit of the first word
        self._begin_part(0)
        self.progress_at_s, self.progress_at_step = now_s, self.steps

    def _begin_part(self, first: int) -> None:
        self._part = slice(first, first + self._lanes)
        self._on_air = [self.lineup.doors * word for word in self._best[self._part]]
        self.confirming, self._has_begun = [self._config.index], False

    @property
    def is_proved(self) -> bool:
        return self._part.start >= len(self._best)

    @property
    def members(self) -> list[int]:
        return [place for place in range(len(self._config.names)) if place not in self.lineup.out]

    @property
    def lacking(self) -> list[int]:
        """The members whose ACKs the present part still needs."""
        return [place for place in self.members if place not in self.confirming]

    @property
    def covered(self) -> list[int]:
        """The robots that are known to hold all of `values`."""
        if self.is_proved:
            return self.members
        return self.confirming if self._part.stop >= len(self._best) else [self._config.index]

    def start(self) -> StartProtocol:
        """The action that begins the present part, or that resumes it on a radio that was lost."""
        config, question, lineup, first = self._config, self.ask.question, self.lineup, self._part.start
        terms = structs.replace(question, without=lineup.out)
        meaning = config.rules.range, config.rules.resolution, config.rules.bits, config.rules.winner
        rules = structs.replace(
            config.rules,
            range=(0.0, float(self._code.count * lineup.doors - 1)),
            objective="max",
            winner=False,
            elements=len(self._on_air),
            least_lanes=self._lanes,
            options={"doors": lineup.doors, "door": 0 if first else lineup.door, "resumes": self._has_begun},
            trial=question.number,
            # Nodes that differ in any of these cannot read each other's frames.
            nonce=digest(config.nonce, config.names, config.quorum, meaning, terms, first),
        )
        self._has_begun = True
        return StartProtocol(rules, tuple(map(float, self._on_air)))

    def take_step(self, state: ProtocolState, now_s: float) -> bool:
        """Take in the state after a step. Returns whether that is progress: a higher word or a new ACK."""
        self.steps += 1
        on_air = [int(word) for word in state.result]
        if (on_air, state.confirming) == (self._on_air, self.confirming):
            return False
        self._on_air, self.confirming = on_air, state.confirming
        if (words := [word // self.lineup.doors for word in on_air]) != self._best[self._part]:
            self._best[self._part] = words
            self.values, self.winners = self._code.decode(self._best)
        if self._part.start == 0:
            self.door = on_air[0] % self.lineup.doors
        self.met |= set(state.confirming) - {self._config.index}
        self.heard |= self.met
        self.progress_at_s, self.progress_at_step = now_s, self.steps
        return True

    def next_part(self) -> None:
        self._begin_part(self._part.stop)

    @property
    def shows_a_twin(self) -> bool:
        """Whether a word that only this robot could have sent is not its own."""
        share = len(self._best) // len(self._config.names)
        for element in range(len(self._best))[self._part]:
            holder = element // share if self.ask.question.gathers else self.winners[element]
            if holder == self._config.index and self._best[element] != self._own[element]:
                return True
        return False
