"""One node: protocols, radio drivers, the node process and its messages.

The names below are the public interface, for writing a protocol of your own.
"""

from baseband.received import Detection, Reception
from sdr_node.protocol_setup import Setup
from sdr_node.protocols.base import Outcome, Protocol

__all__ = ["Detection", "Outcome", "Protocol", "Reception", "Setup"]
