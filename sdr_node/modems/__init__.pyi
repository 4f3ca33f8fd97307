from .base import FrameFormat, Modem, Outgoing
from .packets import PacketModem
from .values import ValueModem

__all__ = ["FrameFormat", "Modem", "Outgoing", "PacketModem", "ValueModem"]
