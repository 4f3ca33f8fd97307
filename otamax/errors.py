"""The two ways in which a command can go wrong. Each message names the cause and the place."""


class InputError(ValueError):
    """A scenario, a record or an argument is wrong. The command line exits with status 2."""


class BenchError(RuntimeError):
    """A process, a radio or the disk let the run down. The command line exits with status 3."""
