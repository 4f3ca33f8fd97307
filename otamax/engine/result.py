"""The result of one trial."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from otamax.notebook import html_table
from otamax.words import provenance


def furthest(errors: ArrayLike) -> float:
    """The one that is furthest from 0, with its sign."""
    flat = np.ravel(errors)
    return float(flat[np.abs(flat).argmax()])


@dataclass(frozen=True, kw_only=True)
class Result:
    """How one trial came out. docs/commands.md describes every field; these matter most:

    status     "agreed" if every node ended within `tolerance` of `true_max`, "failed" if nodes gave up or
               the bench broke, and else "not-agreed"
    final      each node's last state, by name; `error` is the worst one's distance from `true_max`
    agreed_at  the first frame from which all were right, of `frames` in all, which took `air_time_s`
    warnings   what went amiss, in words
    record     the folder that `load_record` opens, if the run was recorded
    """

    protocol: str
    level: Literal["ideal", "iq", "bench"]
    status: Literal["agreed", "not-agreed", "failed"]
    true_max: Any  # a number or, for vectors, a list of them; None if no node began
    rounds: int
    frames: int
    frame_samples: int
    agreed_at: int | None
    final: dict[str, Any]  # likewise, for each node
    objective: str | list[str]
    seed: int
    trial: int
    tolerance: float | None = None
    error: float | None = None
    hops: int | None = None
    accepted: list[str] | None = None
    holders: list[Any] | None = None
    winners: dict[str, Any] | None = None
    following: dict[str, float] | None = None
    overhead_frames: int | None = None  # of calibration, beacons and diagnosis; None up to record format 4
    air_time_s: float | None = None  # of the `frames`; likewise
    transmissions: dict[str, int] | None = None  # the frames in which each node sent; likewise
    energy: float | None = None  # that all nodes sent, in full-power samples; None up to record format 5
    energy_busiest: float | None = None  # of the node that sent the most; likewise
    judged: list[str] | None = None  # the only nodes whose states count; None for all
    radios: str | None = None
    question: int | None = None  # its number, if robots asked it
    proved: list[str] | None = None  # the robots that got a proved answer to it; None up to record format 5
    members: list[str] | None = None  # those that it was asked among in the end; likewise
    answer: Any = None  # the value that was proved, as the robots' programs got it
    reason: str | None = None  # why none got one
    without: list[str] = field(default_factory=list)
    lost: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bench_error: str | None = None
    record: str | None = None
    trace: list[dict[str, Any]] | None = None

    def to_json(self) -> str:
        """The line that `--json` prints."""
        return json.dumps(
            {k: v for k, v in vars(self).items() if k != "trace" or v is not None}, allow_nan=False
        )

    def _repr_html_(self) -> str:
        header = ("status", "target", "error", "agreed at", "frames", "nodes")
        row = (self.status, self.true_max, self.error, self.agreed_at, self.frames, len(self.final))
        caption = f"{self.protocol}, trial {self.trial}, {provenance(self.level, self.radios)}"
        return html_table(caption, header, [row], self.warnings)


def judged_states(result: Result) -> dict[str, Any]:
    """The final states that count for the verdict."""
    return {
        name: state for name, state in result.final.items() if result.judged is None or name in result.judged
    }
