"""The server of warm_start.py. It ends when its standard input closes."""

import atexit
import fcntl
import gc
import importlib
import io
import json
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import threading
from contextlib import suppress

import psutil
import shortcuts
import warm_start

from sdr_node import radios

IMPORTED = """channel_sim.servers.pluto.iiod channel_sim.servers.radio_server otamax.api
    otamax.client.autonomous otamax.cli.channel otamax.cli.console otamax.bench.doctor.examine
    otamax.record.replay otamax.views.report.page otamax.studies.sweep
    scipy.fft scipy.spatial sdr_node.cli sigmf typer._adapters adi""".split()  # noqa: SIM905
_MOST_REQUEST_BYTES = 1 << 20
_MOST_DESCRIPTORS = 64


def warm_up():
    for module in IMPORTED:
        with suppress(Exception):  # libiio may be missing. The command that needs it will say so.
            importlib.import_module(module)
    from matplotlib.figure import Figure

    import otamax
    from otamax.views.plots.style import styled

    with styled():  # the first figure imports much, and looks for fonts
        for kind in ("pdf", "png"):
            Figure().subplots(subplot_kw={"yscale": "log"}).figure.savefig(io.BytesIO(), format=kind)
    for protocol in ("finite-time", "exact"):  # the first trial builds tables
        otamax.simulate(otamax.build_scenario(range=[0, 1], nodes=2, rounds=2, protocol=protocol))
    radios.check_uri("sim:127.0.0.1:1")  # the first look for a driver reads every installed package
    gc.freeze()  # or each fork's collector would copy every page


def serve(listener):
    """Returns only in a fork, with its request and the descriptors that came with that."""
    callers, stand_ins = {}, {}  # each fork's connection by its id, and the reverse if a stand-in holds it
    signals, signalling = socket.socketpair()
    signalling.setblocking(False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(signalling.fileno())
    while sys.stdin not in (ready := select.select([listener, sys.stdin, signals, *stand_ins], [], [])[0]):
        for closed in stand_ins.keys() & ready:
            os.kill(stand_ins.pop(closed), signal.SIGKILL)
        if signals in ready:
            signals.recv(1024)
            report_ends(callers, stand_ins)
        if listener not in ready:
            continue
        connection = listener.accept()[0]
        text, descriptors, _, _ = socket.recv_fds(connection, _MOST_REQUEST_BYTES, _MOST_DESCRIPTORS)
        if not text:  # the caller only wanted the server to start, or was killed
            connection.close()
            continue
        request, pid = json.loads(text), os.fork()
        if pid == 0:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            for inherited in (listener, signals, signalling, connection, *callers.values()):
                inherited.close()
            return request, descriptors
        for descriptor in descriptors:
            os.close(descriptor)
        callers[pid] = connection
        if request["stand_in"]:
            stand_ins[connection] = pid
        with suppress(OSError):
            connection.send(b"%d" % pid)
    os._exit(0)


def report_ends(callers, stand_ins):
    for pid in list(callers):
        ended, status = os.waitpid(pid, os.WNOHANG)
        if ended:
            stand_ins.pop(callers[pid], None)
            with callers.pop(pid) as connection, suppress(OSError):
                connection.send(b"%d" % os.waitstatus_to_exitcode(status))


def renumber(received, numbers):
    """Give each descriptor the number that it has in the caller."""
    out_of_the_way = [fcntl.fcntl(one, fcntl.F_DUPFD, max(numbers) + 1) for one in received]
    for descriptor in received:
        os.close(descriptor)
    for descriptor, number in zip(out_of_the_way, numbers, strict=True):
        os.dup2(descriptor, number)
        os.close(descriptor)


def look_first_in(folders):
    """A module there would not replace one that the server has imported, and the test might pass unfairly."""
    for finder, name, _ in pkgutil.iter_modules(folders):
        imported = getattr(sys.modules.get(name), "__file__", None)
        if imported and name != "__main__" and imported != finder.find_spec(name).origin:
            sys.exit(f"a fork has imported another {name} already: mark the test `cold`")
    sys.path[:0] = folders


def parent_of(pid):
    try:
        return psutil.Process(pid).ppid()
    except psutil.NoSuchProcess:
        return 1  # as for any orphan


def become(request, descriptors):
    renumber(descriptors, request["descriptors"])
    if request["new_session"]:
        os.setsid()
    if request["stand_in"]:
        os.getppid = lambda: parent_of(request["stand_in"])  # a worker watches its parent
    os.chdir(request["folder"])
    if (paths := request["environment"].get("PYTHONPATH", "")) != os.environ.get("PYTHONPATH", ""):
        look_first_in([os.path.abspath(path) for path in paths.split(os.pathsep) if path])
        radios.registry._declared.cache_clear()
    os.environ.clear()
    os.environ.update(request["environment"])
    shortcuts.take_those_of_the_test()


def run(words):
    """As `python WORDS` would. Returns the exit status."""
    try:
        match words:
            case ["-P", "-m", *command]:
                sys.argv = command
                runpy.run_module(command[0], run_name="__main__", alter_sys=True)
            case ["-m", *command]:
                sys.argv = command
                look_first_in([os.getcwd()])
                runpy.run_module(command[0], run_name="__main__", alter_sys=True)
            case [script, *_]:
                sys.argv = words
                look_first_in([os.path.dirname(os.path.abspath(script))])
                runpy.run_path(os.path.abspath(script), run_name="__main__")
    except SystemExit as ending:
        if isinstance(ending.code, str):
            print(ending.code, file=sys.stderr)
            return 1
        return ending.code or 0
    return 0


def leave(status):
    """End as Python does, but free no modules: that copies every page, which takes a fifth of a second."""
    threading._shutdown()
    atexit._run_exitfuncs()
    gc.collect()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


if __name__ == "__main__":
    sys.path.pop(0)  # this folder, which a command would not have
    warm_start.address = sys.argv[1]
    warm_start.switch_on(setattr)  # what a command starts is forked too
    warm_up()
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind("\0" + warm_start.address)
    listener.listen(128)
    print("ready", flush=True)
    request, descriptors = serve(listener)
    become(request, descriptors)
    leave(run(request["words"]))
