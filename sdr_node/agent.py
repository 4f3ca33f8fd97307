"""Runs a protocol for a batch of nodes: rounding, the objective, and checks on what the protocol returns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Floats, Ints, scramble
from baseband.received import Detection, Reception
from sdr_node.errors import NodeError, RefusedError
from sdr_node.modems import Outgoing
from sdr_node.protocols.base import Protocol, Setup
from sdr_node.protocols.grid import Grid
from sdr_node.protocols.registry import describe_crash
from sdr_node.settings import Plan

Telemetry = dict[str, NDArray[Any]]
"""Named arrays of shape (nodes,) that go to the observer, and from there to no other node."""


def grid_for(kind: type[Protocol], plan: Plan) -> Grid | None:
    """The grid in the user's units. Raises ValueError if the plan's resolution cannot be had."""
    if kind.default_steps is None:
        return None
    low, high = plan.range
    steps = kind.default_steps if plan.bits is None else 2**plan.bits - 1
    return Grid.over(low, high, plan.resolution or (high - low) / steps)


class Agent:
    """Protocols only ever seek the maximum. For `objective: min` they see every value negated."""

    def __init__(self, kind: type[Protocol], plan: Plan, index: Ints, values: Floats) -> None:
        self.kind, self._name = kind, plan.protocol
        self._sign = 1.0 if plan.objective == "max" else -1.0
        self._grid = grid = grid_for(kind, plan)
        low, high = plan.range
        if grid is not None:
            values, high = grid.snap(values), grid.high
        if plan.objective == "min":
            low, high = -high, -low
            grid = None if grid is None else Grid(low, grid.resolution, grid.steps)
        self.setup = Setup(
            low=low,
            high=high,
            index=index,
            count=plan.count,
            hops=plan.hops,
            grid=grid,
            guard=plan.guard,
            pool_rounds=plan.receiver.pool_rounds,
            layout=plan.frame.layout,
            attempts=plan.attempts,
            options=plan.options,
            key=plan.key,
        )
        with self._blame():
            self._protocol = kind(self._sign * values, self.setup)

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
        if state.shape != self.setup.index.shape or not np.isfinite(state).all():
            raise RefusedError(
                f'protocol "{self._name}" must keep one finite number per node in `state`. '
                "`average` is NaN where `heard` is False."
            )
        return state if self._grid is None else self._grid.snap(state)

    def send(self, absent: Sequence[int] = ()) -> Outgoing:
        shape, self._protocol.absent = self.setup.index.shape, list(absent)
        with self._blame():
            symbols, sending = self._protocol.send()
            analog = self.kind.modem == "analog"
            dtype = float if analog else None if self.kind.modem == "slots" else np.int64
            self._symbols = np.array(np.broadcast_to(symbols, shape), dtype=dtype)
            self._sending = np.array(np.broadcast_to(sending, shape), dtype=bool)
        if analog:
            if np.isnan(self._symbols[self._sending]).any():
                raise RefusedError(f'protocol "{self._name}" tried to send NaN')
            # Φ is defined on the range alone: beyond it lies negative power, or more than is allowed.
            self._symbols = np.clip(self._symbols, self.setup.low, self.setup.high)
        keys = scramble(self.setup.key, self.setup.index, self._protocol.round, 1)
        return Outgoing(self._protocol.round, self._symbols, self._sending, self._protocol.straining, keys)

    def update(self, received: Reception | Detection) -> Telemetry:
        with self._blame():
            self._protocol.update(received)
        self._protocol.round += 1
        telemetry: Telemetry = {
            "x": self.state(),
            "y": self._sending,
            "heard": received.heard,
            "snr_db": received.snr_db,
            "outcome": self._protocol.outcome,
            "holds_result": self._protocol.holds_result,
        }
        if isinstance(received, Detection):
            words = self._symbols["word"] if self._symbols.dtype.names else self._symbols
            sent = np.where(self._sending, words, np.nan)
            return telemetry | {
                "sent_word": sent,
                "heard_word": np.where(received.heard, received.word, np.nan),
            }
        if received.dropped is not None:
            telemetry["dropped"] = received.dropped
        return telemetry | {
            "r": received.data,
            "r_pilot": received.pilot,
            "u": self._sign * received.average,
            "sigma": received.std_error,
        }
