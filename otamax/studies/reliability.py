"""What it takes to show that a setting agrees in at least a given share of trials."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

from scipy.stats import binom

from otamax.errors import InputError

MOST_CONFIRMATIONS = 3
"""So many settings are tried on fresh seeds, one after the other, before a search gives up."""
MOST_TRIALS = 10**6

_RISK = 0.05 / MOST_CONFIRMATIONS  # that one confirmation passes a setting which is less reliable
_LEAST_SHARE, _MOST_SHARE = 0.5, 0.99999


@dataclass(frozen=True)
class Reliability:
    """A `share` of trials that must agree, and the number of `trials` that are to show it.

    The test is the exact binomial one. All confirmations together pass a less reliable setting with a
    chance of at most 5%.

    >>> Reliability.checked(0.99)
    Reliability(share=0.99, trials=408)
    >>> Reliability.checked(0.99, 1000).allowed_failures
    3
    """

    share: float
    trials: int

    @classmethod
    def checked(cls, share: object, trials: int | None = None) -> "Reliability":
        """With the fewest trials that can show it, unless `trials` are given. Raises InputError."""
        if not isinstance(share, Real) or not _LEAST_SHARE <= float(share) <= _MOST_SHARE:
            raise InputError(
                f"a reliability of {share!r} cannot be shown. Give a share of trials from {_LEAST_SHARE} to "
                f"{_MOST_SHARE}, such as 0.99."
            )
        least = math.ceil(math.log(_RISK) / math.log(share))
        goal = cls(float(share), least if trials is None else trials)
        if goal.trials < least:
            raise InputError(
                f"{goal.trials:,} trials cannot show a reliability of {goal.percent}, even if all agree. "
                f"Ask for at least {least:,} trials, or for a lower reliability."
            )
        if goal.trials > MOST_TRIALS:
            raise InputError(f"a reliability takes at most {MOST_TRIALS:,} trials. Ask for fewer.")
        return goal

    @property
    def percent(self) -> str:
        return f"{100 * self.share:g}%"

    @cached_property
    def allowed_failures(self) -> int:
        """The most trials of a confirmation that may fail."""
        return int(binom.ppf(_RISK, self.trials, 1 - self.share)) - 1
