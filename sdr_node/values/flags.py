"""Chooses a node's source of values by the flags that `sdr-node` and `otamax node` share."""

from sdr_node.config.settings import Value
from sdr_node.errors import RefusedError
from sdr_node.values.sensor import Sensor
from sdr_node.values.source import Constant, ValueSource
from sdr_node.values.stream import SensorStream, is_stream


def source_from_flags(value: Value | None, value_from: str | None, max_age_s: float | None) -> ValueSource:
    """The source for --value, --value-from and --max-age. Raises RefusedError.

    A stream is read from now on, or it would fill up and its old lines would pass for new ones.
    """
    if value is not None and value_from is not None:
        raise RefusedError("--value and --value-from both give the value. Keep one.")
    if value_from is not None and is_stream(value_from):
        if max_age_s is not None and not max_age_s > 0:
            raise RefusedError(f"--max-age {max_age_s:g}: give a time above 0, in seconds.")
        return SensorStream(value_from, max_age_s)
    if max_age_s is not None:
        raise RefusedError("--max-age applies to --value-from - and to a named pipe. Remove it.")
    if value_from is not None:
        return Sensor(value_from)
    return ValueSource() if value is None else Constant(value)
