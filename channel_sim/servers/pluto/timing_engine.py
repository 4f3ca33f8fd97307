"""The FPGA's timing engine, as far as it decides whether the two sample streams run.

One output of the engine gates the captures, and another the transmitted frames. An output's level is the "0"
or "1" that it holds, and its polarity is the attribute that sets this level when the engine is switched on.
`open_gates` has, for each output, the level at which samples pass, which depends on the firmware.
"""

IDLE, ARMED, RUNNING = "0", "1", "3"

_CAPTURES, _FRAMES = 1, 2  # the outputs that gate each stream


class TimingEngine:
    """The engine's state, and the levels of the outputs that gate captures and frames.

    Its outputs start at the levels that open both gates, though its polarities read 0. It takes the
    polarities over as it is switched on, and keeps them when it is off. The pulses that it would send
    while it runs are not modelled, so the streams stand still then.
    """

    def __init__(self) -> None:
        self.state = IDLE
        self._levels: tuple[str, ...] | None = None  # until it is first switched on

    def switch(self, on: bool, polarities: tuple[str, ...]) -> None:
        """Arm or disarm it. Once it runs, it stops only at its burst's end, and an endless one has none."""
        if on:
            self._levels = polarities
        if on and self.state == IDLE:
            self.state = ARMED
        elif not on and self.state == ARMED:
            self.state = IDLE

    def trigger(self, is_endless: bool) -> None:
        if self.state == ARMED and is_endless:
            self.state = RUNNING

    def _is_open(self, gate: int, open_gates: tuple[str, ...]) -> bool:
        return self.state != RUNNING and (self._levels is None or self._levels[gate] == open_gates[gate])

    def lets_captures_start(self, open_gates: tuple[str, ...]) -> bool:
        return self._is_open(_CAPTURES, open_gates)

    def lets_frames_leave(self, open_gates: tuple[str, ...]) -> bool:
        return self._is_open(_FRAMES, open_gates)
