from .base import FrameFormat, Modem, Outgoing
from .packets import PacketModem

__all__ = ["FrameFormat", "Modem", "Outgoing", "PacketModem"]
