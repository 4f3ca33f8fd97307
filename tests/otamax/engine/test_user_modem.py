"""A new protocol with a new modem needs nothing outside its own file."""

from pathlib import Path

import pytest

import otamax
from tests.support import scenario

pytestmark = pytest.mark.quick

SHOUT = """
import numpy as np
from sdr_node import Protocol
from sdr_node.modems.tones import ToneModem


class Dear(ToneModem):
    slots = 3

    def checked(self, symbols, sending):
        return 1 << symbols


class Shout(Protocol):
    modem, default_steps = Dear, 20

    def send(self):
        return self.setup.grid.index(self.state), True

    def update(self, received):
        self.state = np.maximum(self.state, self.setup.grid.value(np.frexp(received.word)[1] - 1))
"""


@pytest.mark.parametrize("level", ["ideal", "iq", "bench"])
def test_a_protocol_brings_its_own_modem_to_every_level(level):
    Path(f"shout_{level}.py").write_text(SHOUT)
    plan = scenario(protocol=f"shout_{level}:Shout", rounds=3)
    (result,) = otamax.run_bench(plan) if level == "bench" else otamax.simulate(plan, level=level)
    assert (result.status, set(result.final.values()), result.frame_samples) == ("agreed", {28}, 4096)


def test_a_short_bench_finds_the_maximum():
    (result,) = otamax.run_bench(scenario(rounds=15))
    assert (result.status, result.radios, result.warnings) == ("agreed", "sim", [])
