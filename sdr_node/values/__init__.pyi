from . import program_messages
from .flags import source_from_flags
from .numbers import comma_may_mark_thousands, leading_number, parse_flag, parse_value, parse_vector

__all__ = [
    "comma_may_mark_thousands",
    "leading_number",
    "parse_flag",
    "parse_value",
    "parse_vector",
    "program_messages",
    "source_from_flags",
]
