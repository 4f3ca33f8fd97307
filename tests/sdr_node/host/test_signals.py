"""A signal sets a node's `stopping`, whatever the node is doing."""

import subprocess
import sys

import pytest

AT_EVERY_LINE = """
import itertools, signal, sys, threading
from sdr_node.host.signals import set_on_signals

for place in itertools.count():
    caught = set_on_signals(stopping := threading.Event())
    lines = itertools.count()

    def trace(frame, event, argument):
        if event == "line" and next(lines) == place:
            signal.raise_signal(signal.{name})
        return trace

    sys.settrace(trace)
    stopping.wait(1e-4)
    sys.settrace(None)
    if not caught:
        break
    assert caught == [signal.{name}] and stopping.wait()
print(place)
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_stops_a_process_wherever_it_lands_in_a_wait(name):
    script = AT_EVERY_LINE.format(name=name)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=20)
    assert (done.returncode, done.stderr) == (0, "") and int(done.stdout) > 10
