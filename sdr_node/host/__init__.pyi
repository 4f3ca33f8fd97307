from . import system
from .access import DEFAULT_ADDRESS, distinct_stem, full_address, key_file, load_key, plain_stem, require_keys
from .garbage_collection import lasting_imports
from .signals import stop_on_signals

__all__ = [
    "DEFAULT_ADDRESS",
    "distinct_stem",
    "full_address",
    "key_file",
    "lasting_imports",
    "load_key",
    "plain_stem",
    "require_keys",
    "stop_on_signals",
    "system",
]
