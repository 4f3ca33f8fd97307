"""Refuses a user's protocol in which a node reads other nodes' entries of the simulator's arrays.

Such a protocol scores well in a simulation and fails on a bench, where each node is a batch of one. So a few
rounds run both ways, with the same receptions, and must come out the same.
"""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from baseband.arrays import Ints, in_any_element
from baseband.received import Reception
from channel_sim.config import ChannelConfig
from channel_sim.models import topology
from channel_sim.models.ideal import IdealChannel
from otamax.errors import InputError
from otamax.scenario.derive import protocol_of, rules_of
from otamax.scenario.loader import Scenario
from sdr_node.errors import RefusedError
from sdr_node.modems import Modem, Outgoing
from sdr_node.protocols import BUILT_IN, ProtocolRunner
from sdr_node.telemetry import RoundTelemetry, filled

_LEAST_ROUNDS, _MOST_ROUNDS = 3, 200  # between these, the check goes on while it has time
_BUDGET_S = 0.5  # for all of a study's scenarios together
_WATCHED = 6  # nodes that also run alone
_ROUNDING = 1e-9  # of the range: numpy may round an array of one differently
_MOST_SIGMA = 0.01  # of the range
_NOISE_POWER = 1e-4  # in a user's waveform's captures, about 28 dB under a neighbour


class _Differs(Exception):
    """Holds the node's place, and what it does otherwise when it runs alone."""


def check_locality(scenarios: Iterable[Scenario]) -> None:
    """Check that no node of a user's protocol reads another node's data.

    Every protocol is checked, and its further settings for as long as the time lasts.
    """
    deadline_s, checked = time.monotonic() + _BUDGET_S, set()
    variants = {
        (one.protocol, repr(one.options), one.radio.duplex): one
        for one in scenarios
        if one.protocol not in BUILT_IN
    }
    for left, scenario in zip(range(len(variants), 0, -1), variants.values(), strict=True):
        now_s = time.monotonic()
        if now_s < deadline_s or scenario.protocol not in checked:
            _Comparison(scenario).run(now_s + (deadline_s - now_s) / left)
            checked.add(scenario.protocol)


class _Comparison:
    """Runs a protocol as one batch, and some of its nodes alone.

    The nodes stand on a line, where each knows the least of the others, and their values all differ.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, count = scenario, len(scenario.nodes)
        self._kind, self._rules = protocol_of(scenario), rules_of(scenario, hops=scenario.hops or count - 1)
        self._rules = self._rules if self._kind.takes_vectors else self._rules.of_element(0)
        self._span, self._rng = scenario.range[1] - scenario.range[0], np.random.default_rng(0)
        self._values = self._rng.uniform(*scenario.range, (count, *self._rules.seeks_the_least.shape))
        self._channel = IdealChannel(topology.line(count), ChannelConfig(), frame_s=1, seed=0)
        firsts = self._values.reshape(count, -1)[:, 0]
        spread = np.linspace(0, count - 1, _WATCHED - 2).astype(int)
        self._watched = sorted({*spread.tolist(), int(firsts.argmin()), int(firsts.argmax())})
        self._round = 0

    def run(self, deadline_s: float) -> None:
        try:
            self._compare(deadline_s)
        except _Differs as difference:
            node, what = difference.args
            when = f"in round {self._round}" if self._round else "at the start"
            raise InputError(
                f'{self._scenario.source}: protocol "{self._scenario.protocol}" depends on other nodes\' '
                f'states: {when}, node "{self._scenario.names[node]}" {what} when it runs alone, as on a '
                "bench. "
                "Entry i of an array may depend only on node i's own past. Look for a max, mean or sum over "
                "the nodes, and take random numbers from `setup.random`."
            ) from None
        except Exception:
            return  # it breaks as one batch too. If it does so on its own network, the run will say so

    def _runner(self, index: Ints) -> ProtocolRunner:
        return ProtocolRunner(self._kind, self._rules, index, self._values[index])

    def _compare(self, deadline_s: float) -> None:
        together = self._runner(np.arange(len(self._values)))
        alone = {node: _alone(node, self._runner, np.array([node])) for node in self._watched}
        while self._round < min(max(self._rules.rounds, _LEAST_ROUNDS), _MOST_ROUNDS):
            self._round += 1
            sent = together.send()
            received = self._received(together.modem, sent)
            rows = {node: _row(received, node) for node in alone}
            telemetry = together.update(received)
            for node, runner in alone.items():
                self._compare_frames(node, sent, _alone(node, runner.send))
                self._compare_states(node, telemetry, _alone(node, runner.update, rows[node]))
            if self._round >= _LEAST_ROUNDS and time.monotonic() > deadline_s:
                return

    def _received(self, modem: Modem, sent: Outgoing) -> Any:
        if not modem.is_user_waveform:
            return self._noisy(modem.ideal(self._channel.use(sent.sending), sent))
        frames, sent_samples = modem.modulate(sent.senders())
        shape = len(self._values), frames.shape[1]
        noise = self._rng.normal(0, (_NOISE_POWER / 2) ** 0.5, (*shape, 2)) @ [1, 1j]
        on_the_line = np.zeros((shape[0] + 2, shape[1]), dtype=complex)
        on_the_line[1:-1][sent.sending], modem.silence.noise_power[:] = frames, _NOISE_POWER
        captures = (on_the_line[:-2] + on_the_line[2:] + noise).astype(np.complex64)
        return modem.demodulate(captures, sent, sent_samples)

    def _noisy(self, received: Any) -> Any:
        """The reception with a random σ and SNR for each node.

        On the paper's channel all nodes have the same σ and SNR, so reading another's would not show.
        """
        count = len(self._values)
        snr_db = np.where(in_any_element(received.heard), self._rng.uniform(10, 30, count), np.nan)
        received = replace(received, snr_db=snr_db)
        if not isinstance(received, Reception):
            return received
        return replace(received, std_error=self._span * self._rng.uniform(0, _MOST_SIGMA, count))

    def _same(self, one: Any, other: Any) -> bool:
        if one.dtype.names:
            return all(self._same(one[name], other[name]) for name in one.dtype.names)
        if one.dtype.kind not in "fc":
            return np.array_equal(one, other)
        return np.allclose(one, other, rtol=0, atol=_ROUNDING * self._span, equal_nan=True)

    def _compare_frames(self, node: int, together: Outgoing, alone: Outgoing) -> None:
        if together.sending[node] != alone.sending[0]:
            raise _Differs(node, "decides otherwise whether to send")
        if alone.sending[0] and not self._same(together.symbols[node], alone.symbols[0]):
            raise _Differs(node, "sends something else")

    def _compare_states(self, node: int, together: RoundTelemetry, alone: RoundTelemetry) -> None:
        if not self._same(together.x[node], alone.x[0]):
            raise _Differs(node, "reaches another state")
        if together.outcome[node] != alone.outcome[0]:
            raise _Differs(node, "reaches another outcome")


def _alone(node: int, call: Any, *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except RefusedError as error:
        raise _Differs(node, f"fails ({error})") from error


def _row(received: Any, node: int) -> Any:
    """A copy of what one node received, since a protocol may change what it is given."""
    return replace(received, **{key: part[node : node + 1].copy() for key, part in filled(received).items()})
