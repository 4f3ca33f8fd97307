from .base import DEFAULT_GUARD, MORE_ROUNDS, Outcome, Protocol
from .in_turn import Runner, frames_of, runner_for
from .paper import Asymptotic
from .proof.proving import patience
from .registry import BUILT_IN, find_class, installed, lend, protocol_for, unknown_protocol
from .runner import ProtocolRunner
from .traits import Ending, StateKind

__all__ = [
    "BUILT_IN",
    "DEFAULT_GUARD",
    "MORE_ROUNDS",
    "Asymptotic",
    "Ending",
    "Outcome",
    "Protocol",
    "ProtocolRunner",
    "Runner",
    "StateKind",
    "find_class",
    "frames_of",
    "installed",
    "lend",
    "patience",
    "protocol_for",
    "runner_for",
    "unknown_protocol",
]
