"""The line of JSON in which a commanded node gives each trial's result."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from sdr_node.config.settings import Value
from sdr_node.host.output import print_json_line
from sdr_node.protocols.base import Outcome
from sdr_node.runtime.commanded import messages
from sdr_node.telemetry import RoundTelemetry


@dataclass
class TrialLine:
    """A node's result of one trial. docs/operations.md describes the fields."""

    node: str
    trial: int
    protocol: str
    value: Value | None
    result: Value | None
    rounds: int = 0
    checked: bool | None = None  # None: the protocol has no proof
    holds_result: bool | list[bool] | None = None
    missing: int | None = 0  # None: it sat the trial out, and so does not know
    winner: str | list[str] | None = None
    objective: str | tuple[str, ...] = "max"
    sat_out: str | None = None  # why

    def note(self, telemetry: RoundTelemetry, names: Sequence[str]) -> None:
        """Take in one more round."""
        if telemetry.winner is not None:
            self.winner = np.array(names, dtype=object)[telemetry.winner].tolist()[0]
        self.rounds, self.result = self.rounds + 1, telemetry.x[0].tolist()
        if self.checked is not None:
            self.checked = bool(telemetry.outcome[0] == Outcome.DONE)
            self.holds_result = telemetry.holds_result[0].astype(bool).tolist()
        if self.checked is False:  # or a consumer might take what is not proved for the maximum
            self.result = self.winner = None


class TrialReporter:
    """Tells whoever started the node how its trials go. This base prints a line for each."""

    def forbids_sending(self, is_in_trial: bool) -> str | None:
        """Why the node must not transmit now, for a trial or a calibration, if it must not."""
        return None

    def trial_began(self, order: messages.Begin) -> None:
        """The node is about to fetch its value."""

    def round_ended(self, telemetry: RoundTelemetry, confirming: list[int] | None) -> None:
        """The node has listened once more. In a proof, it has the ACKs of those that are `confirming`."""

    def trial_ended(self, line: TrialLine, absent: Sequence[int]) -> None:
        """The trial is over, or the node sits it out."""
        print_json_line(asdict(line))
