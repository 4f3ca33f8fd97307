"""Runs a protocol for a batch of nodes: rounding, the objective, and checks on what the protocol returns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from baseband.arrays import Floats, Ints, scramble
from sdr_node.errors import NodeError, RefusedError
from sdr_node.grid import Grid
from sdr_node.legacy import choice as legacy
from sdr_node.modems.base import Outgoing
from sdr_node.protocol_setup import Setup
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.registry import describe_crash
from sdr_node.settings import Rules
from sdr_node.telemetry import RoundTelemetry


class ProtocolRunner:
    """Protocols only ever seek the maximum. For `objective: min` they see every value negated."""

    def __init__(self, kind: type[Protocol], rules: Rules, index: Ints, values: Floats) -> None:
        self._name, self._sign, kind = rules.protocol, rules.sign, legacy.choose(kind, rules)
        self._grid = grid = kind.grid_for(rules)
        low, high = rules.range
        if grid is not None:
            values, high = grid.snap(values), grid.high
        if rules.objective == "min":
            low, high = -high, -low
            grid = None if grid is None else Grid(low, grid.resolution, grid.steps)
        told = {
            key: getattr(rules, key)
            for key in ("count", "hops", "guard", "attempts", "options", "key", "rounds", "pace")
        }
        told |= {
            "pool_rounds": rules.receiver.pool_rounds,
            "layout": rules.frame.layout,
            "frame_samples": rules.frame.samples,
        }
        self._setup = Setup(low=low, high=high, index=index, grid=grid, **told)
        self.modem = kind.modem_class()(rules, self._setup)
        with self._blame():
            self._protocol = kind(self._sign * values, self._setup)

    @contextmanager
    def _blame(self) -> Iterator[None]:
        try:
            yield
        except NodeError:
            raise
        except Exception as error:
            raise RefusedError(f'protocol "{self._name}" broke: {describe_crash(error)}') from error

    def state(self) -> Floats:
        state = self._sign * np.asarray(self._protocol.state, dtype=float) + 0.0
        if state.shape != self._setup.index.shape or not np.isfinite(state).all():
            raise RefusedError(
                f'protocol "{self._name}" must keep one finite number per node in `state`. '
                "`average` is NaN where `heard` is False."
            )
        return state if self._grid is None else self._grid.snap(state)

    def send(self, absent: Sequence[int] = ()) -> Outgoing:
        protocol, index = self._protocol, self._setup.index
        protocol.absent = list(absent)
        with self._blame():
            symbols, sending = protocol.send()
            symbols = np.array(np.broadcast_to(symbols, index.shape), dtype=self.modem.symbol)
            sending = np.array(np.broadcast_to(sending, index.shape), dtype=bool)
        symbols, keys = (
            self.modem.checked(symbols, sending),
            scramble(self._setup.key, index, protocol.round, 1),
        )
        self._sent = Outgoing(protocol.round, symbols, sending, protocol.straining, protocol.holding, keys)
        return self._sent

    def update(self, received: Any) -> RoundTelemetry:
        protocol = self._protocol
        with self._blame():
            protocol.update(received)
        protocol.round += 1
        telemetry = RoundTelemetry(
            x=self.state(),
            y=self._sent.sending,
            heard=received.heard,
            snr_db=received.snr_db,
            outcome=protocol.outcome,
            holds_result=protocol.holds_result,
            relaying=protocol.relaying,
        )
        self.modem.report(telemetry, self._sent, received, self._sign)
        return telemetry
