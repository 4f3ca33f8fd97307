from . import settings
from .question import MAX_NUMBER, Question, digest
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
    "settings",
]
