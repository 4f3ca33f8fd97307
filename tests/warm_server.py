"""The server of warm_start.py. It ends when its standard input closes."""

import gc
import importlib
import io
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import warm_start

IMPORTED = """channel_sim.pluto.iiod channel_sim.server otamax.api otamax.bench.alone otamax.cli.channel
    otamax.cli.console otamax.doctor.examine otamax.record.replay otamax.report.page otamax.studies.sweep
    scipy.fft sdr_node.cli sigmf typer._adapters adi""".split()  # noqa: SIM905
_MOST_REQUEST_BYTES = 1 << 20


def warm_up():
    for module in IMPORTED:
        with suppress(Exception):  # libiio may be missing. The command that needs it will say so.
            importlib.import_module(module)
    from matplotlib.figure import Figure

    from otamax.plotting import styled

    with styled():  # the first figure imports much, and looks for fonts
        Figure().subplots().figure.savefig(io.BytesIO(), format="pdf")
    gc.freeze()  # or each fork's collector would copy every page


def next_connection(listener):
    """Returns only in a fork, which is made for that one connection."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection = listener.accept()[0]
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            listener.close()
            return connection
        connection.close()
    os._exit(0)


def fork_and_report(connection):
    """Returns only in the command's process. Its parent stays to report how it ends."""
    request, streams, _, _ = socket.recv_fds(connection, _MOST_REQUEST_BYTES, 3)
    if (pid := os.fork()) == 0:
        connection.close()
        return json.loads(request), streams
    for stream in streams:
        os.close(stream)
    with suppress(OSError):
        connection.send(b"%d" % pid)
        connection.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    os._exit(0)


def become(request, streams):
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    if request["new_session"]:
        os.setsid()
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    if warm_start.UNDRAWN in os.environ:
        warm_start.leave_sweeps_undrawn(setattr)
    sys.argv = request["words"]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    sys.path.pop(0)  # this folder, which a command would not have
    warm_start.address = "\0" + sys.argv[1]
    subprocess.Popen = warm_start.Popen  # a bench that a command starts is forked too
    warm_up()
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind(warm_start.address)
    listener.listen(128)
    print("ready", flush=True)
    become(*fork_and_report(next_connection(listener)))
