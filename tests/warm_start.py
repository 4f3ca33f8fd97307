"""Runs `python -m MODULE` in a fork of a process that has imported the libraries, which saves a second.

The command still has a process of its own, and imports the project's modules by itself.
"""

import multiprocessing
import multiprocessing.forkserver
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

LIBRARIES = """matplotlib.backends.backend_agg matplotlib.backends.backend_pdf matplotlib.figure msgspec
    numpy.random psutil pydantic.main rich.progress rich.table scipy.sparse.csgraph scipy.spatial
    scipy.special sigmf typer yaml zmq""".split()  # noqa: SIM905
STREAMS = ("stdin", "stdout", "stderr")
_PATH_AT_START = os.environ.get("PYTHONPATH")


def possible():
    """A fork cannot follow a change of PYTHONPATH, and only on Linux is it safe after these imports."""
    return sys.platform == "linux" and os.environ.get("PYTHONPATH") == _PATH_AT_START


def start():
    """Called outside any test's folder, where the server would look like a process that was left behind."""
    if possible():
        multiprocessing.set_forkserver_preload([__name__, *LIBRARIES])
        multiprocessing.forkserver.ensure_running()


def _become(module, arguments, environment, folder):
    os.environ.clear()
    os.environ.update(environment)
    for number, name in enumerate(STREAMS):
        mode = "w" if number else "r"
        with open(folder / name, mode) as file:
            os.dup2(file.fileno(), number)
        stream = open(number, mode, buffering=1 if name == "stderr" else -1, closefd=False)  # noqa: SIM115
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)
    multiprocessing.set_start_method(None, force=True)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__", alter_sys=True)


def run(module, arguments, timeout):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "stdin").touch()
        process = multiprocessing.get_context("forkserver").Process(
            target=_become, args=(module, arguments, dict(os.environ), folder)
        )
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            process.join()
            raise subprocess.TimeoutExpired([module, *arguments], timeout)
        printed = [(folder / stream).read_text() for stream in ("stdout", "stderr")]
        return subprocess.CompletedProcess([module, *arguments], process.exitcode, *printed)
