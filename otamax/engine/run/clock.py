"""The scenario's time."""

from otamax.formats.timetable import TIME_DECIMALS


class Clock:
    """The scenario's time. It counts rounds and multiplies, so that rounding errors do not add up."""

    def __init__(self, round_s: float) -> None:
        self.round_s = round_s
        self.set(0.0)

    def set(self, time_s: float) -> None:
        self._set_s, self._rounds, self.time_s = time_s, 0, round(time_s, TIME_DECIMALS)

    def pace(self, round_s: float) -> None:
        """Let a round take this long from now on."""
        if round_s != self.round_s:
            self.round_s = round_s
            self.set(self.time_s)

    def after(self, rounds: int) -> float:
        return round(self._set_s + (self._rounds + rounds) * self.round_s, TIME_DECIMALS)

    def count_round(self) -> None:
        self.time_s, self._rounds = self.after(1), self._rounds + 1
