from . import program_messages, reasons
from .flags import source_from_flags
from .numbers import comma_may_mark_thousands, leading_number, parse_flag, parse_value, parse_vector
from .source import ValueSource

__all__ = [
    "ValueSource",
    "comma_may_mark_thousands",
    "leading_number",
    "parse_flag",
    "parse_value",
    "parse_vector",
    "program_messages",
    "reasons",
    "source_from_flags",
]
