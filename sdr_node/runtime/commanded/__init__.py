"""The control link: its messages, and a node process that obeys a controller."""

from sdr_node.runtime.commanded import messages

__all__ = ["messages"]
