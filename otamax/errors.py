"""The ways in which a command can go wrong. Each message names the cause and the place."""


class InputError(ValueError):
    """A scenario, a record or an argument is wrong. The command line exits with status 2."""


class BenchError(RuntimeError):
    """A process or a radio let the run down. The command line exits with status 3."""


class DiskError(OSError):
    """Output cannot be written. Unlike a BenchError, it ends the run at once. The exit status is 3."""
