"""Runs a user's `Waveform` as a modem, one node at a time, and checks what it gives."""

import keyword
from collections.abc import Callable, Mapping
from dataclasses import field, make_dataclass, replace
from functools import lru_cache
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import FRAME_RMS, Bools, Samples, power
from baseband.received import NOT_MEASURED
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import MAX_FRAME_SAMPLES, Rules
from sdr_node.errors import RefusedError, describe_crash, fault_of_constructor, place_of
from sdr_node.modems.base import FrameFormat, IdealAir, Modem, Outgoing
from sdr_node.modems.waveform import Capture, Waveform
from sdr_node.telemetry import RoundTelemetry

LEAST_SAMPLES = 64
MOST_POWER = 1.001  # leaves room for rounding
MOST_PEAK = 1 / FRAME_RMS  # of I and of Q, beyond which the converter clips

_TRIAL_NOISE = 1e-6  # the power of the capture by which the names of a reception are learned


class WaveformModem(Modem):
    """The modem round a user's waveform. `modem_for` makes a subclass for each waveform.

    A symbol has a `node`'s place, and what it `sends`.
    """

    waveform: ClassVar[type[Waveform]]
    is_user_waveform = True
    reach = 0.5
    other_keys = ("frame.samples",)  # which a waveform may take from its setup

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        self._rows = {node: row for row, node in enumerate(setup.index.tolist())}
        self._waveforms = [self._made_for(setup, node) for node in self._rows]
        self._samples = self.frame_format(rules, setup).samples
        # A node that sends in half duplex has no capture, and still needs a reception with every name.
        noise = np.random.default_rng(0).normal(0, (_TRIAL_NOISE / 2) ** 0.5, 2 * self._samples).view(complex)
        spare = self._made_for(setup, int(setup.index[0]))
        found = self._read(spare, Capture(noise.astype(np.complex64), _TRIAL_NOISE, None, 0))
        self._nothing = {name: np.zeros_like(part) for name, part in found.items()}
        self._nothing["snr_db"] = np.array(np.nan)
        marks = {name: NOT_MEASURED if name == "snr_db" else None for name in found}
        self._reception = make_dataclass("Received", [(n, Any, field(metadata=m)) for n, m in marks.items()])

    @classmethod
    def _error(cls, culprit: object, text: str) -> RefusedError:
        return RefusedError(f'{place_of(culprit)}waveform "{cls.waveform.__name__}": {text}')

    @classmethod
    def _call(cls, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise RefusedError(
                f'waveform "{cls.waveform.__name__}" broke: {describe_crash(error)}'
            ) from error

    @classmethod
    def _made_for(cls, setup: Setup, node: int) -> Waveform:
        return cls._call(cls.waveform, replace(setup, index=np.array([node])))

    @classmethod
    def frame_format(cls, rules: Rules, setup: Setup) -> FrameFormat:
        """The waveform's `samples`. Those of the scenario's first node hold for all."""
        samples = cls._call(getattr, cls._made_for(setup, 0), "samples")
        if not isinstance(samples, Integral) or not LEAST_SAMPLES <= int(samples) <= MAX_FRAME_SAMPLES:
            wanted = f"a whole number from {LEAST_SAMPLES} to {MAX_FRAME_SAMPLES:,}"
            raise cls._error(cls.waveform, f"`samples` is {samples!r}. Make it {wanted}.")
        return FrameFormat(int(samples))

    def as_symbols(self, given: Any) -> NDArray[np.void]:
        index, sends = self._setup.index, np.asarray(given)
        if sends.dtype.kind not in "biufc" or sends.shape[:1] not in ((), index.shape):
            raise RefusedError(
                f'protocol "{self._rules.protocol}" must send a number or a vector for each of its '
                f"{len(index)} nodes, and gave an array of {sends.dtype} with shape {sends.shape}."
            )
        symbols = np.zeros(len(index), [("node", np.int64), ("sends", sends.dtype, sends.shape[1:])])
        symbols["node"], symbols["sends"] = index, sends
        return symbols

    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples]:
        frames = np.empty((len(senders.keys), self._samples), dtype=np.complex64)
        for frame, symbol, key in zip(frames, senders.symbols, senders.keys.tolist(), strict=True):
            waveform = self._waveforms[self._rows[int(symbol["node"])]]
            waveform.round = senders.round
            given = self._call(waveform.modulate, symbol["sends"].copy(), np.random.default_rng(key))
            if problem := _fault_of_frame(given, self._samples):
                raise self._error(
                    waveform.modulate, f"in round {senders.round + 1}, `modulate` gave {problem}"
                )
            frame[:] = given
        return FRAME_RMS * frames, frames

    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> Any:
        is_deaf: Bools = sent.sending & (self._setup.duplex == "half")
        sent_frames, found = iter(() if sent_samples is None else sent_samples), []
        for node, samples, sends, deaf in zip(
            sent.symbols["node"], captures, sent.sending, is_deaf, strict=True
        ):
            if deaf:
                found.append(self._nothing)
                continue
            row = self._rows[int(node)]
            waveform, noise_power = self._waveforms[row], float(self.silence.noise_power[row])
            waveform.round, plain = sent.round, samples - np.complex64(self.silence.dc_offset[row])
            found.append(
                self._read(
                    waveform, Capture(plain, noise_power, next(sent_frames) if sends else None, sent.round)
                )
            )
            self._check_shapes(found[-1], sent.round)
        return self._reception(**{name: np.array([one[name] for one in found]) for name in self._nothing})

    def _read(self, waveform: Waveform, capture: Capture) -> dict[str, NDArray[Any]]:
        given = self._call(waveform.demodulate, capture)
        if problem := _fault_of_reception(given):
            raise self._error(
                waveform.demodulate, f"in round {capture.round + 1}, `demodulate` gave {problem}"
            )
        parts = {name: np.array(part) for name, part in given.items()}
        return {"snr_db": np.array(np.nan)} | parts | {"heard": parts["heard"].astype(bool)}

    def _check_shapes(self, found: dict[str, NDArray[Any]], round_: int) -> None:
        now, first = ({name: part.shape for name, part in parts.items()} for parts in (found, self._nothing))
        for name in sorted(name for name in now.keys() | first.keys() if now.get(name) != first.get(name)):
            here, there = (f"has shape {one[name]}" if name in one else "is missing" for one in (now, first))
            raise self._error(
                self.waveform.demodulate,
                f'"{name}" {here} in round {round_ + 1}, and {there} in a capture of noise alone. '
                "`demodulate` must always give the same names and shapes, also when it has heard nothing.",
            )

    def ideal(self, air: IdealAir, sent: Outgoing) -> Any:
        raise NotImplementedError("a user's waveform is refused at the level `ideal`")

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Any, sign: float) -> None:
        """Add nothing, since `heard` and `snr_db` are all that a record can know of a user's waveform."""


def _fault_of_frame(given: Any, samples: int) -> str | None:
    frame = given if isinstance(given, np.ndarray) else np.array(given, dtype=object)
    if frame.shape != (samples,):
        return f"shape {frame.shape}. A frame has shape ({samples},), as `samples` says."
    try:
        parts = frame.astype(complex).view(float)
    except (TypeError, ValueError):
        return "something other than numbers."
    if not np.isfinite(parts).all():
        return f"NaN or infinity, first in sample {np.isfinite(parts).argmin() // 2}."
    if (mean := float(power(parts.view(complex)).mean())) > MOST_POWER:
        return f"a mean power of {mean:.4g}, where 1 is full power. Scale the samples down."
    if (peak := float(np.abs(parts).max())) > MOST_PEAK:
        return f"a peak of {peak:.3g} in I or Q, which clip at {MOST_PEAK:g}. Scale the samples down."
    return None


def _fault_of_reception(given: Any) -> str | None:
    if not isinstance(given, Mapping) or "heard" not in given:
        return 'no dict with the name "heard", such as {"heard": True, "power": 0.3}.'
    for name, part in given.items():
        if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
            return f"the name {name!r}, which cannot be that of an attribute."
        try:
            array = np.array(part)
        except ValueError:  # rows of different lengths
            array = np.array(None)
        if array.dtype.kind not in "biufc":
            return f'a "{name}" that is no number and no array of numbers.'
        if array.ndim and name in ("heard", "snr_db"):
            return f'a "{name}" of shape {array.shape}. Give one for the whole capture.'
    is_nan = (name for name, part in given.items() if name != "snr_db" and np.isnan(np.array(part)).any())
    culprit = next(is_nan, None) if given["heard"] else None
    return None if culprit is None else f'NaN for "{culprit}", though it says that it has `heard`.'


@lru_cache(maxsize=16)
def modem_for(waveform: type[Waveform]) -> type[WaveformModem]:
    """The modem's class for a user's waveform. Raises RefusedError."""
    if problem := fault_of_constructor(waveform, "setup"):
        raise RefusedError(f'waveform "{waveform.__name__}": {problem}')
    if waveform.length_key not in (None, "frame.samples"):
        raise RefusedError(
            f'{place_of(waveform)}waveform "{waveform.__name__}": `length_key` is {waveform.length_key!r}. '
            'Make it "frame.samples", which a waveform gets as `setup.frame_samples`, or leave it out.'
        )
    members = {"waveform": waveform, "length_key": waveform.length_key}
    return type(waveform.__name__, (WaveformModem,), members)
