"""All that differs between Windows and the other systems."""

import os
import select
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

_POLL_S = 0.05

KEEPS_CLOSED_PORTS = sys.platform == "win32"
"""Whether closed ports stay taken for minutes. A program that connects often then runs out of its 16,000."""

if sys.platform == "win32":
    import _winapi
    import ctypes
    import msvcrt

    ENDING_SIGNALS = (signal.SIGTERM, signal.SIGBREAK)
    BINARY, NO_WAIT = os.O_BINARY, 0
    REUSE_ADDRESS = False  # here it would let two servers share a port
    # With a console of its own, a child gets no Ctrl-C, and lives to power down when our window is closed.
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NO_WINDOW}

    def command_line(command: str) -> str | list[str]:
        return command  # each program splits its own, and a backslash is no escape

    def resume(process: subprocess.Popen[bytes]) -> None:
        """No signal suspends a process here."""

    def kill_with_children(process: subprocess.Popen[bytes]) -> None:
        with suppress(OSError):
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        process.kill()

    def wait_for_end_of_input() -> None:
        # A read that blocks would also block the loading of every DLL that looks at standard input.
        with suppress(OSError):
            while True:
                _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0), 0)
                time.sleep(_POLL_S)

    def wait_for_end_of_parent(parent: int) -> None:
        with suppress(OSError):  # it is gone already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)

    def is_terminal(descriptor: int) -> bool:
        """Whether this is a console. `isatty` would also say so of NUL."""
        try:
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor))
        except OSError:
            return False
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))

    def has_lost_its_reader(descriptor: int) -> bool:
        return False  # only a write that fails would show it

    def in_background() -> bool:
        return False

    def typed_at_a_prompt() -> bool:
        return True  # a batch file cannot be told from a user

    def enter_pressed(within_s: float) -> bool:
        time.sleep(within_s)
        return any(msvcrt.getwch() == "\r" for _ in iter(msvcrt.kbhit, 0))

else:
    ENDING_SIGNALS = (signal.SIGTERM, signal.SIGHUP)
    BINARY, NO_WAIT = 0, os.O_NONBLOCK
    REUSE_ADDRESS = True
    APART: dict[str, Any] = {"start_new_session": True}  # out of reach of Ctrl-C and of a hang-up

    def command_line(command: str) -> str | list[str]:
        return shlex.split(command) or [""]

    def resume(process: subprocess.Popen[bytes]) -> None:
        process.send_signal(signal.SIGCONT)

    def kill_with_children(process: subprocess.Popen[bytes]) -> None:
        os.killpg(process.pid, signal.SIGKILL)

    def wait_for_end_of_input() -> None:
        while os.read(0, 1024):
            pass

    def wait_for_end_of_parent(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_S)

    def is_terminal(descriptor: int) -> bool:
        return os.isatty(descriptor)

    def has_lost_its_reader(descriptor: int) -> bool:
        """Whether the other end of a pipe or a socket is closed."""
        watcher = select.poll()
        watcher.register(descriptor, select.POLLOUT)
        return any(events & (select.POLLERR | select.POLLHUP) for _, events in watcher.poll(0))

    def in_background() -> bool:
        try:
            return os.tcgetpgrp(0) != os.getpgrp()
        except OSError:
            return False

    def typed_at_a_prompt() -> bool:
        """Whether a user typed this command. A shell then gives it a process group; a script does not."""
        return os.getpgrp() == os.getpid()

    def enter_pressed(within_s: float) -> bool:
        if not select.select([0], [], [], within_s)[0]:
            return False
        with suppress(OSError):  # the terminal has hung up
            os.read(0, 1024)  # or the shell would get the line
        return True
