"""Errors that a node reports in words, with no traceback."""


class NodeError(Exception):
    """The message says what is wrong and what to do."""


class RefusedError(NodeError):
    """A request that this node will not carry out however often it is asked."""


class RadioError(NodeError):
    """The radio is missing, dropped out, or did not take a setting."""
