"""Carries out one controller's orders on one radio. It has no sockets and no clock."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from baseband.arrays import Samples
from sdr_node.agent import grid_for
from sdr_node.calibration import Cue
from sdr_node.errors import NodeError, RefusedError
from sdr_node.limits import Limits
from sdr_node.messages import Begin, Configure, Done, Listen, Rest, Transmit
from sdr_node.protocols.base import Outcome, Protocol
from sdr_node.protocols.registry import find_protocol
from sdr_node.radios import Device
from sdr_node.settings import Plan
from sdr_node.station import Station
from sdr_node.values import read_value


@dataclass(frozen=True)
class Options:
    """What the node's own user has decided."""

    name: str
    value: float | None = None
    value_from: str | None = None
    limits: Limits = field(default_factory=Limits)
    allowed_protocols: tuple[str, ...] = ()
    protocol_folders: tuple[Path, ...] = (Path(),)


class Session:
    def __init__(self, options: Options, radio: Device, announce: Callable[[dict[str, Any]], None]) -> None:
        self._options, self._radio, self._announce = options, radio, announce
        self._station: Station | None = None
        self._result: dict[str, Any] | None = None  # of the trial under way
        self._step: tuple[Cue | None] | None = None  # set between a transmit and its listen

    def obey(self, order: Configure | Begin | Transmit | Listen | Rest) -> Done:
        """Raises NodeError."""
        telemetry: dict[str, float] = {}
        kept: list[Samples] = []
        if isinstance(order, Configure):
            self._configure(order)
        elif self._station is None:
            raise NodeError("got an order before it was configured")
        elif isinstance(order, Begin):
            telemetry = {"value": self._begin(self._station, order)}
        elif isinstance(order, Transmit):
            if order.cue is None and self._result is None:
                raise NodeError("was told to transmit before a trial began")
            self._station.transmit(order.cue, absent=order.absent)
            self._step = (order.cue,)
        elif isinstance(order, Listen):
            telemetry = self._listen(self._station, lambda _, capture: kept.append(capture))
        else:
            self._station.silence()
            if self._result is not None and order.complete:
                self._announce(self._result)
            self._result = self._step = None
        samples = kept[0].tobytes() if isinstance(order, Listen) and order.with_samples else b""
        return Done(order.ticket, order.seq, telemetry, samples)

    def _protocol(self, plan: Plan) -> type[Protocol]:
        kind = find_protocol(plan.protocol, self._options.allowed_protocols, self._options.protocol_folders)
        try:
            grid_for(kind, plan)
        except ValueError as error:
            raise RefusedError(str(error)) from error
        return kind

    def _configure(self, order: Configure) -> None:
        self._options.limits.check(order.radio)
        self._protocol(order.plan)
        if self._options.value is not None:
            _check_range(self._options.value, order.plan, RefusedError)
        self._radio.configure(order.radio)
        self._station = Station([self._radio], order.radio, np.array([order.index]))
        self._result = self._step = None

    def _begin(self, station: Station, order: Begin) -> float:
        options, plan = self._options, order.plan
        station.silence()  # a sensor may be slow, and the watchdog cannot run meanwhile
        value = order.value if options.value is None else options.value
        if options.value_from is not None:
            value = read_value(options.value_from)
        if value is None:
            raise RefusedError(
                "has no value. Give one in the scenario, or start it with --value or --value-from."
            )
        _check_range(value, plan, NodeError)
        kind = self._protocol(plan)
        station.begin(kind, plan, np.array([value]))
        self._step = None
        self._result = {
            "node": options.name,
            "trial": plan.trial,
            "protocol": plan.protocol,
            "value": value,
            "result": value,
            "rounds": 0,
            "checked": False if kind.modem in ("tones", "slots") and kind.ends_by_itself else None,
            "holds_result": None,
        }
        return value

    def _listen(self, station: Station, keep: Callable[[int, Samples], None]) -> dict[str, float]:
        if self._step is None:
            raise NodeError("was told to listen before it was told to transmit")
        (cue,), self._step = self._step, None
        telemetry = {key: float(values[0]) for key, values in station.listen(cue, keep).items()}
        if cue is None and (result := self._result) is not None:
            result.update(result=telemetry["x"], rounds=result["rounds"] + 1)
            if result["checked"] is not None:
                passed = telemetry["outcome"] == Outcome.DONE
                # A consumer must not take the node's own value for a maximum that failed its check.
                result.update(checked=passed, result=telemetry["x"] if passed else None)
                result["holds_result"] = bool(telemetry["holds_result"])
        return telemetry


def _check_range(value: float, plan: Plan, error: type[NodeError]) -> None:
    low, high = plan.range
    if not low <= value <= high:
        raise error(
            f"has value {value:g}, outside range [{low:g}, {high:g}]. Widen the range or correct the value."
        )
