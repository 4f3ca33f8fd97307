from .calibration import Cue, turns_in_a_look
from .transceiver import Keep, Transceiver

__all__ = ["Cue", "Keep", "Transceiver", "turns_in_a_look"]
