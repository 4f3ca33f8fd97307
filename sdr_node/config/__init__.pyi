from . import settings
from .question import MAX_NUMBER, PATIENCE_SHARE, Question, digest, majority, shared_keys
from .settings import (
    MAX_ELEMENTS,
    MAX_NODES,
    FrameSettings,
    Number,
    Positive,
    RadioSettings,
    ReceiverSettings,
    Rules,
    Value,
    frame_lengths,
)
from .transmit_limits import ANY_SETTING, DEFAULT_BANDS_MHZ, DEFAULT_MAX_TX_GAIN_DB, Limits

__all__ = [
    "ANY_SETTING",
    "DEFAULT_BANDS_MHZ",
    "DEFAULT_MAX_TX_GAIN_DB",
    "MAX_ELEMENTS",
    "MAX_NODES",
    "MAX_NUMBER",
    "PATIENCE_SHARE",
    "FrameSettings",
    "Limits",
    "Number",
    "Positive",
    "Question",
    "RadioSettings",
    "ReceiverSettings",
    "Rules",
    "Value",
    "digest",
    "frame_lengths",
    "majority",
    "settings",
    "shared_keys",
]
