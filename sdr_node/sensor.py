"""A node's live value, read from a file or a command at the start of each trial."""

import math
import os
import shlex
import signal
import subprocess
import tempfile

from sdr_node.errors import NodeError

COMMAND_TIMEOUT_S = 2.0
_MAX_BYTES = 4096


def _run(command: str) -> bytes:
    # A file takes the output, since a pipe would stay open in any process that the command leaves behind.
    with tempfile.TemporaryFile() as output:
        words = shlex.split(command) or [""]
        process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=output, start_new_session=True)
        try:
            status = process.wait(COMMAND_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            raise ValueError(
                f"it took more than {COMMAND_TIMEOUT_S:g} s. Let it write to a file instead"
            ) from None
        if status:
            raise ValueError(f"it exited with status {status}")
        output.seek(0)
        return output.read(_MAX_BYTES)


def read_value(source: str) -> float:
    """`source` is `cmd:COMMAND`, `file:PATH` or a path. It must give one number and nothing else."""
    try:
        if source.startswith("cmd:"):
            data = _run(source.removeprefix("cmd:"))
        else:
            # Without O_NONBLOCK, a named pipe that nobody writes to would hang the node.
            with open(os.open(source.removeprefix("file:"), os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
                data = file.read(_MAX_BYTES) or b""
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
    except (OSError, ValueError) as error:
        hint = " For a command, write cmd:COMMAND." if " " in source and ":" not in source else ""
        raise NodeError(
            f"--value-from {source}: {getattr(error, 'strerror', None) or error}.{hint}"
        ) from error
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise NodeError(
            f"--value-from {source} gave {text[:40]!r}. It must give one number, with a decimal point."
        )
    return value
