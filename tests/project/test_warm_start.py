"""A fork must end as a fresh Python does, or a failing example would pass."""

import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests import warm_start
from tests.support import PATIENCE_S, survivors

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its commands")


@pytest.mark.parametrize(
    "ending",
    [
        "pass",
        "sys.exit(3)",
        "sys.exit('a complaint')",
        "1 / 0",
        "os.kill(os.getpid(), signal.SIGTERM)",
        "atexit.register(print, 'last words')",
    ],
)
def test_a_fork_prints_and_ends_as_a_fresh_process_does(ending):
    Path("script.py").write_text(f"import atexit, os, signal, sys\nprint(sys.argv[1:], flush=True)\n{ending}")

    def outcome(*python):
        done = subprocess.run([*python, "script.py", "word"], capture_output=True, timeout=PATIENCE_S)
        return done.returncode, done.stdout, done.stderr.splitlines()[-1:]

    fresh = outcome(sys.executable, "-B")  # with any other flag than -P, it is not forked
    assert outcome(sys.executable) == outcome(*warm_start.stand_in()) == fresh


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_fork_ends_with_its_stand_in(processes, number):
    Path("script.py").write_text("import os, signal\nprint(os.getpid(), flush=True)\nsignal.pause()")
    stand_in = processes.spawn([*warm_start.stand_in(), "script.py"])
    fork = psutil.Process(int(stand_in.stdout.readline()))
    stand_in.send_signal(number)
    assert stand_in.wait(PATIENCE_S) == -number and not survivors([fork], PATIENCE_S)


@pytest.mark.parametrize("folder", [".", "site"])
def test_a_fork_refuses_to_overlook_a_module_that_replaces_one_of_the_servers(folder, monkeypatch):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "yaml.py").touch()
    Path("script.py").write_text("import yaml")
    monkeypatch.setenv("PYTHONPATH", "site")
    done = subprocess.run([*warm_start.stand_in(), "script.py"], capture_output=True, timeout=PATIENCE_S)
    assert done.returncode == 1 and b"another yaml" in done.stderr
