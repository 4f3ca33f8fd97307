"""Runs a protocol for a batch of nodes, and checks what it returns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, hash64
from baseband.meters import Silence
from baseband.received import emptied
from sdr_node.config.settings import Rules
from sdr_node.errors import NodeError, RefusedError, describe_crash
from sdr_node.modems.base import Outgoing, for_each_node
from sdr_node.protocols.base import Outcome, Protocol
from sdr_node.protocols.trial_setup import set_up
from sdr_node.telemetry import RoundTelemetry


class ProtocolRunner:
    """One instance of a protocol with its modem. It takes and gives values in the user's units and shape.

    That shape is (nodes,) for single values. A protocol that `takes_vectors` sees them as vectors of one.
    """

    def __init__(self, kind: type[Protocol], rules: Rules, index: Ints, values: Floats) -> None:
        self._name, self._sign, self._range = rules.protocol, rules.sign, rules.range
        self._map, self._setup = set_up(kind, rules, index)
        self._values = self._map.rounded(values)
        self._shape = (len(index), self._setup.elements) if kind.takes_vectors else values.shape  # of `state`
        self._mapped_from: tuple[tuple[int, ...], bytes] | None = None
        self._nobody: Bools = np.zeros(values.shape, dtype=bool)
        self.modem = kind.modem_class()(rules, self._setup)
        self._word_bits = self.modem.word_bits()
        with self._blame():
            self.protocol = kind(self._map.inward(values, index).reshape(self._shape), self._setup)

    @contextmanager
    def _blame(self) -> Iterator[None]:
        """Turns a crash of the protocol into a message that names its line."""
        try:
            yield
        except NodeError:
            raise
        except Exception as error:
            raise RefusedError(f'protocol "{self._name}" broke: {describe_crash(error)}') from error

    def state(self) -> Floats:
        """The states in the user's units. They are worked out anew only when the protocol's have changed."""
        state = np.asarray(self.protocol.state, dtype=float)
        if (fingerprint := (state.shape, state.tobytes())) != self._mapped_from:
            self._mapped_from, self._mapped = fingerprint, self._checked_and_mapped(state)
        return self._mapped.copy()

    def _checked_and_mapped(self, state: Floats) -> Floats:
        if state.shape != self._shape or not np.isfinite(state).all():
            each = "node and element" if len(self._shape) > 1 else "node"
            raise RefusedError(
                f'protocol "{self._name}" must keep one finite number per {each} in `state`. '
                "`average` is NaN where `heard` is False."
            )
        return self._map.outward(state.reshape(self._values.shape))

    def winners(self) -> Ints | None:
        """The place of the node that each believes to hold its result, with `winner: true`."""
        return self._map.winners(np.asarray(self.protocol.state).reshape(self._values.shape))

    def offer(self, readings: Floats) -> None:
        """Hand out new readings, with NaN for none. One beyond the range counts as the range's end."""
        valid = ~np.isnan(readings)
        within = np.clip(np.where(valid, readings, self._range[0]), *self._range)
        with self._blame():
            self.protocol.offer(self._map.inward(within, self._setup.index), valid)  # type: ignore[attr-defined]

    def hand_over(self, silence: Silence) -> None:
        """Give the modem what the nodes have measured of their own noise."""
        self.modem.silence = silence

    def _as_words(self, symbols: NDArray[Any], sending: Bools, bits: int) -> NDArray[Any]:
        """The symbols as words, unless one would be cut. A silent node's entry does not matter."""
        with np.errstate(invalid="ignore"):
            fits = (symbols >= 0) & (symbols < 2**bits) & (symbols % 1 == 0)
        for row in np.flatnonzero(sending & ~fits)[:1]:
            grid = "" if self._setup.grid is None else " For a value, send `self.setup.grid.index(value)`."
            raise RefusedError(
                f'protocol "{self._name}" sent {symbols.tolist()[row]!r} in round {self.protocol.round + 1}. '
                f"Its modem carries whole numbers of {bits} bits, from 0 to {2**bits - 1:,}.{grid}"
            )
        return np.where(fits, symbols, 0)

    def send(self, absent: Sequence[int] = ()) -> Outgoing:
        """What the nodes put on the air in this round, in which these places are `absent`."""
        protocol, index = self.protocol, self._setup.index
        protocol.absent = list(absent)
        with self._blame():
            symbols, sending = protocol.send()
            sending = for_each_node(sending, index, bool)
            if absent:  # a simulator's batch still holds them
                sending &= ~np.isin(index, absent)
            if self._word_bits is not None:
                symbols = self._as_words(for_each_node(symbols, index, None), sending, self._word_bits)
            symbols = self.modem.as_symbols(symbols)
        symbols = self.modem.checked(symbols, sending)
        keys = hash64(self._setup.key, index, protocol.round, 1)
        self._sent = Outgoing(protocol.round, symbols, sending, protocol.boosting, protocol.holding, keys)
        return self._sent

    def update(self, received: Any) -> RoundTelemetry:
        """End the round with what the modem has `received`."""
        protocol = self.protocol
        if self._setup.duplex == "half":
            received = emptied(received, deaf=self._sent.sending)
        with self._blame():
            protocol.update(received)
        protocol.round += 1
        state = self.state()
        telemetry = RoundTelemetry(
            x=state,
            y=self._sent.sending,
            heard=received.heard,
            snr_db=received.snr_db,
            outcome=protocol.outcome,
            holds_result=self._holders(state),
            relaying=protocol.relaying,
            winner=self.winners(),
            sure=protocol.sure,
        )
        self.modem.report(telemetry, self._sent, received, self._sign)
        return telemetry

    def _holders(self, state: Floats) -> Bools:
        """Who has proved that the result is the value that it began with."""
        if not self.protocol.checks:
            return self._nobody
        return ((np.asarray(self.protocol.outcome) == Outcome.DONE.value) & (state == self._values).T).T
