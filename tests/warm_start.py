"""Starts the project's commands as forks of a server that has imported them, which saves up to a second each.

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

MODULES = ("otamax", "sdr_node", "channel_sim")
UNDRAWN = "TESTS_UNDRAWN"  # in its environment, tells a fork that the test has the fixture `undrawn`
_SERVER = Path(__file__).with_name("warm_server.py")
_ColdPopen = subprocess.Popen
_lock = threading.Lock()
_server = None
address = f"\0otamax-tests-{uuid.uuid4().hex}"  # the leading zero makes it a socket with no file
started = weakref.WeakSet()


def leave_sweeps_undrawn(set_attribute):
    from otamax.studies.sweep import Sweep

    set_attribute(Sweep, "_draw", lambda *_: None)


def _read_at_start(environment):
    """What Python reads only as it starts, and a fork therefore cannot follow."""
    settings = {k: v for k, v in environment.items() if k.startswith(("PYTHON", "LC_", "LANG"))}
    return {"PYTHONIOENCODING": "utf-8"} | settings


_ENVIRONMENT = dict(os.environ)


def _connect():
    global _server
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with _lock:
        if connection.connect_ex(address):
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            words = [sys.executable, _SERVER, address[1:]]
            _server = _ColdPopen(words, cwd="/", env=_ENVIRONMENT | _read_at_start(_ENVIRONMENT), **pipes)
            assert _server.stdout.readline(), _server.stderr.read().decode()
            connection.connect(address)
    return connection


def _can_be_forked(call):
    words, environment = call["args"], call["env"] or os.environ
    return (
        words[:3] == [sys.executable, "-P", "-m"]
        and words[3] in MODULES
        and not (call["preexec_fn"] or call["pass_fds"])
        and _read_at_start(environment) == _read_at_start(_ENVIRONMENT)
    )


class Popen(_ColdPopen):
    """Forks `python -P -m MODULE`, and starts anything else as usual."""

    _connection = None  # on which the server sends the process's id, and later its exit status

    def _execute_child(self, *arguments):
        call = inspect.signature(super()._execute_child).bind(*arguments).arguments
        if not _can_be_forked(call):
            return super()._execute_child(*arguments)
        request = {
            "words": [os.fspath(word) for word in call["args"][3:]],
            "environment": dict(call["env"] or os.environ),
            "folder": os.path.abspath(call["cwd"] or "."),
            "new_session": call["start_new_session"],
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
