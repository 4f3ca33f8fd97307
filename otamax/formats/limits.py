"""Bounds on the size of users' input, each far above real use and checked before the memory is spent."""

MAX_FILE_BYTES = 16 << 20
MAX_TABLE_BYTES = 128 << 20  # unpacked; of links, motion or values
MAX_TABLE_ROWS = 2_000_000
MAX_LEGS = 100_000  # of random waypoints, from one moment to the next
MAX_METRES = 1e12
MAX_TIME_S = 1e12  # in a table or a trace
MAX_WAIT_S = 1e7  # in one call
MAX_DEPTH = 16
MAX_ALIASES = 10_000
MAX_ITEMS = 1_000_000  # scalars, lists and mappings, with aliases expanded
MAX_LINKS = 5_000_000
MAX_NAME_LENGTH = 64
MAX_IQ_SAMPLES = 1 << 26  # nodes × samples in a frame
MAX_PROCESSES = 256  # node processes that `run` starts on one host
