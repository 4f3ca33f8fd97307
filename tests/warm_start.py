"""Starts commands, scripts and workers as forks of a server that has imported otamax, to save time.

Every command still has a process of its own, with its own pipes, signals and exit status. But it is not a
child of its caller, and `ps` shows the server's command line. A test that minds is marked `cold`.
"""

import inspect
import json
import os
import select
import socket
import subprocess
import sys
import threading
import uuid
import weakref
from pathlib import Path

from loky.backend import fork_exec

MODULES = ("otamax", "sdr_node", "channel_sim", "experiments", "distributed.cli.dask_worker")
_SERVER = Path(__file__).with_name("warm_server.py")
_STAND_IN = Path(__file__).with_name("stand_in.py")
_ColdPopen, _start_cold_worker = subprocess.Popen, fork_exec.fork_exec
_lock = threading.Lock()
_server = None
address = f"otamax-tests-{uuid.uuid4().hex}"  # with a zero byte in front, a socket that has no file
started = weakref.WeakSet()


def switch_on(set_attribute):
    set_attribute(subprocess, "Popen", Popen)
    set_attribute(fork_exec, "fork_exec", _start_worker)


def is_on():
    return subprocess.Popen is Popen


def _read_at_start(environment):
    """What Python reads only as it starts, and a fork therefore cannot follow."""
    settings = {k: v for k, v in environment.items() if k.startswith(("PYTHON", "LC_", "LANG"))}
    settings.pop("PYTHONPATH", None)
    return {"PYTHONIOENCODING": "utf-8"} | settings


_ENVIRONMENT = dict(os.environ)


def _connect():
    global _server
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with _lock:
        if connection.connect_ex("\0" + address):
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            words = [sys.executable, _SERVER, address]
            _server = _ColdPopen(words, cwd="/", env=_ENVIRONMENT | _read_at_start(_ENVIRONMENT), **pipes)
            assert _server.stdout.readline(), _server.stderr.read().decode()
            connection.connect("\0" + address)
    return connection


def stand_in(descriptors=()):
    """The words that take the place of `python`, for a caller that cannot use `Popen`."""
    _connect().close()  # which starts the server
    return [sys.executable, "-IS", str(_STAND_IN), address, json.dumps(sorted(set(descriptors)))]


def _start_worker(words, descriptors, env=None):
    if _read_at_start(os.environ) == _read_at_start(_ENVIRONMENT):
        words = [*stand_in(descriptors), *words[1:]]
    return _start_cold_worker(words, descriptors, env)


def _is_module_or_script(words):
    match words:
        case [sys.executable, "-P", "-m", module, *_]:
            return module in MODULES
        case [sys.executable, script, *_]:
            return str(script).endswith(".py")
    return False


def _can_be_forked(call):
    return (
        _is_module_or_script(call["args"])
        and not (call["preexec_fn"] or call["pass_fds"])
        and _read_at_start(call["env"] or os.environ) == _read_at_start(_ENVIRONMENT)
    )


class Popen(_ColdPopen):
    """Forks `python -P -m MODULE` and `python SCRIPT`, and starts anything else as usual."""

    _connection = None  # on which the server sends the process's id, and later its exit status

    def _execute_child(self, *arguments):
        call = inspect.signature(super()._execute_child).bind(*arguments).arguments
        if not _can_be_forked(call):
            return super()._execute_child(*arguments)
        request = {
            "words": [os.fspath(word) for word in call["args"][1:]],
            "environment": dict(call["env"] or os.environ),
            "folder": os.path.abspath(call["cwd"] or "."),
            "descriptors": [0, 1, 2],
            "new_session": call["start_new_session"],
            "stand_in": None,
        }
        given = (call["p2cread"], call["c2pwrite"], call["errwrite"])
        streams = [own if descriptor == -1 else descriptor for own, descriptor in enumerate(given)]
        self._connection, self._reading = _connect(), threading.Lock()
        socket.send_fds(self._connection, [json.dumps(request).encode()], streams)
        self.pid = int(self._connection.recv(32))
        ends = ("p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite")
        self._close_pipe_fds(*(call[end] for end in ends))
        started.add(self)
        weakref.finalize(self, self._connection.close)

    def _has_ended(self, within_s):
        if self.returncode is None and select.select([self._connection], [], [], within_s)[0]:
            with self._reading:
                if self.returncode is None:
                    self.returncode = int(self._connection.recv(32))
        return self.returncode is not None

    def poll(self):
        if self._connection is None:
            return super().poll()
        self._has_ended(0)
        return self.returncode

    def wait(self, timeout=None):
        if self._connection is None:
            return super().wait(timeout)
        if not self._has_ended(timeout and max(timeout, 0)):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode
