"""The FPGA's timing engine, as far as it decides whether the two sample streams run."""

from channel_sim.pluto.context import OPEN_GATES

IDLE, ARMED, RUNNING = "0", "1", "3"


class TimingEngine:
    """It takes over its outputs' polarities only as it is switched on, and keeps them when it is off.

    The pulses that it would send while it runs are not modelled, so the streams stand still then.
    """

    def __init__(self) -> None:
        self.state = IDLE
        self._levels: tuple[str, ...] = OPEN_GATES

    def switch(self, on: bool, polarities: tuple[str, ...]) -> None:
        """Once it runs, it only stops at the end of its burst, and an endless burst has none."""
        if on and self.state == IDLE:
            self.state, self._levels = ARMED, polarities
        elif not on and self.state == ARMED:
            self.state = IDLE

    def trigger(self, is_endless: bool) -> None:
        if self.state == ARMED and is_endless:
            self.state = RUNNING

    @property
    def lets_samples_pass(self) -> bool:
        return self.state == IDLE and self._levels[1:] == OPEN_GATES[1:]
