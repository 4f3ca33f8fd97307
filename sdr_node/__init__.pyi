from .config.protocol_setup import Setup
from .config.settings import RadioSettings
from .modems.waveform import Capture, Waveform
from .protocols.base import Detection, Outcome, Protocol, Reception
from .protocols.traits import Ending
from .radios.driver import Driver

__all__ = [
    "Capture",
    "Detection",
    "Driver",
    "Ending",
    "Outcome",
    "Protocol",
    "RadioSettings",
    "Reception",
    "Setup",
    "Waveform",
]
