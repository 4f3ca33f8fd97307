"""Turns single radios' calls into frames of the medium."""

from collections.abc import Callable

from channel_sim.arrays import Bools, Samples
from channel_sim.models.medium import Medium


class Air:
    """The frame clock of a medium: it decides when a new frame begins, with no word from a controller.

    All captures belong to one frame until a transmitter changes or some radio captures a second time.
    """

    def __init__(self, medium: Medium, before_frame: Callable[[int], None] = lambda samples: None) -> None:
        self.medium, self._before_frame = medium, before_frame
        self._samples = 0
        self._unread: set[int] = set()

    def changed(self) -> None:
        """End the present frame. Call it after changing anything radiated, or a receiver's tuning."""
        self._unread.clear()

    def prepare(self, node: int, samples: int) -> bool:
        """Make sure that the medium holds a frame which `node` has not read. True if that took a new one."""
        new = node not in self._unread or samples != self._samples
        if new:
            self._before_frame(samples)
            self.medium.advance(samples)
            self._samples, self._unread = samples, set(range(self.medium.nodes))
        self._unread.remove(node)
        return new


class Port:
    """A well-behaved radio on the air: every capture is fresh and every setting acts at once."""

    def __init__(self, air: Air, node: int) -> None:
        self._air, self._medium, self._node = air, air.medium, node

    def transmit(self, frame: Samples | None) -> None:
        """Repeat a frame, (samples,), from now on. With None, only the carrier leaks."""
        self._medium.oscillator_on[self._node] = True
        self._medium.load(self._node, frame)
        self._air.changed()

    def capture(self, samples: int) -> Samples:
        """The next samples at this receiver, as (samples,), with full scale at ±1."""
        self._air.prepare(self._node, samples)
        return self._medium.receive(self._node)

    def silence(self) -> None:
        self._medium.oscillator_on[self._node] = False
        self._medium.load(self._node, None)
        self._air.changed()

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        self._medium.tx_hz[self._node] = self._medium.rx_hz[self._node] = frequency_hz
        self._medium.rx_gain_db[self._node] = rx_gain_db
        self._air.changed()

    def set_tx_gain(self, gain_db: float) -> None:
        self._medium.tx_gain_db[self._node] = gain_db
        self._air.changed()


class AirRack:
    """All of the air's radios in batches. Batches with no radio in common may be served side by side."""

    def __init__(self, air: Air) -> None:
        self._air, self._medium = air, air.medium

    def transmit(self, rows: list[int], frames: Samples) -> None:
        """Repeat `frames`, (rows, samples), from these radios."""
        self._medium.oscillator_on[rows] = True
        self._medium.load_many(rows, frames)
        self._air.changed()

    def listen(self, samples: int, deaf: Bools) -> Callable[[slice], Samples]:
        """Let a frame cross the air. Returns what gives a batch's captures, (rows, samples).

        `deaf`, (nodes,), marks the receivers whose captures are all zero.
        """
        self._air.changed()
        self._air.prepare(0, samples)

        def capture(rows: slice) -> Samples:
            captures = self._medium.receive_many(rows)
            captures[deaf[rows]] = 0
            return captures

        return capture
