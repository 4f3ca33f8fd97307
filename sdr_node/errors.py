"""Errors that a node reports in words, with no traceback."""


class NodeError(Exception):
    """The message says what is wrong and what to do."""


class RefusedError(NodeError):
    """A request that this node will not carry out however often it is asked."""


class BlockedError(RefusedError):
    """Another program has left the radio so that samples cannot pass, until it is plugged in anew."""


class OutOfRangeError(NodeError):
    """A sensor's reading that the range cannot carry. The observer must still learn of it."""

    def __init__(self, message: str, value: float) -> None:
        super().__init__(message)
        self.value = value


class RadioError(NodeError):
    """The radio is missing, dropped out, or did not take a setting."""


class RuleError(ValueError):
    """A protocol cannot run by a trial's rules. The first of the `keys` that a scenario has is at fault."""

    def __init__(self, message: str, keys: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.keys = keys


def outside_range(value: object, span: tuple[float, float]) -> str:
    """With every digit, or a value just outside would seem to lie on the range's end."""
    shown, low, high = (str(number).removesuffix(".0") for number in (value, *span))
    return f"has value {shown}, outside range [{low}, {high}]. Widen the range or correct the value."
