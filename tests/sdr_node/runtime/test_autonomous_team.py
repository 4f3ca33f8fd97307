"""Several autonomous nodes against each other in one process, with real frames on a simulated clock."""

import heapq
import itertools
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sdr_node.errors import RadioError
from sdr_node.radios.base import USUAL_GAIN_RANGE_DB
from sdr_node.radios.reopening import RadioKeeper
from sdr_node.runtime.autonomous.loop import AutonomousLoop
from sdr_node.runtime.autonomous.machine import AutonomousNode
from sdr_node.runtime.autonomous.questions import AnswerQuestions
from sdr_node.runtime.autonomous.station import Station
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.values.program_messages import Leave
from sdr_node.values.source import ValueSource
from tests.sdr_node.runtime.test_autonomous_rules import ask, robot_config
from tests.support import PATIENCE_S

NAMES = ("a", "b", "c", "d")
VALUES = [(90, 95, 91, 93), (82, 80, 81, 85), (77, 70, 71, 72)]  # they fall, so a stale answer would show
CAPTURE_S, LONGEST_S = 0.015, 60


class SimulatedTime:
    """Lets one thread run at a time: the one whose wait ends first."""

    def __init__(self):
        self.now_s, self._waits, self._order = 0.0, [], itertools.count()

    def book(self, seconds):
        heapq.heappush(self._waits, (self.now_s + seconds, next(self._order), woken := threading.Event()))
        return woken

    def run_next(self):
        if self._waits:
            self.now_s, _, woken = heapq.heappop(self._waits)
            woken.set()


class NodeClock:
    def __init__(self, time):
        self._time, self.stopping = time, threading.Event()

    def now_s(self):
        return self._time.now_s

    def wait(self, seconds):
        assert self.now_s() < LONGEST_S
        woken = self._time.book(seconds)
        self._time.run_next()
        assert woken.wait(PATIENCE_S)


class LineRadio:
    """Hears the radios on either side of it, at 30 dB over its noise. In its `outage_s` it fails."""

    rx_gain_range_db = USUAL_GAIN_RANGE_DB

    def __init__(self, air, index, clock, rng, outage_s):
        self._air, self._index, self._clock, self._rng, self._outage_s = air, index, clock, rng, outage_s

    def open(self):
        if self._outage_s[0] <= self._clock.now_s() < self._outage_s[1]:
            raise RadioError("It is unplugged.")
        return self

    def adjust(self, frequency_hz, rx_gain_db):
        self._gain = 10 ** ((rx_gain_db - 50) / 20)

    def transmit(self, frame):
        self._air[self._index] = frame

    def capture(self, samples):
        self.open()
        total = 0.005 * self._rng.standard_normal(2 * samples).view(complex)
        for frame in (self._air.get(self._index - 1), self._air.get(self._index + 1)):
            if frame is not None:
                total += np.resize(np.roll(frame, self._rng.integers(len(frame))), samples)
        self._clock.wait(CAPTURE_S)
        return (self._gain * total).astype(np.complex64)

    def silence(self):
        self.transmit(None)

    close = silence

    def set_tx_gain(self, gain_db):
        pass

    def read_back(self):
        return []


class Script(ValueSource):
    """A robot's program that asks each question as soon as it has the last answer."""

    def __init__(self, index, clock):
        self._requests = iter([ask(number, (float(row[index]),)) for number, row in enumerate(VALUES)])
        self._clock, self.request, self.answers, self.reasons = clock, next(self._requests), [], set()

    def take(self, progress):
        self.reasons.add(progress.reason)
        if progress.is_final:
            self.answers.append((progress.proved, *progress.values, *progress.winners, self._clock.now_s()))
            self.request = next(self._requests, Leave())

    def wait_for_request(self, seconds):
        self._clock.wait(seconds)


def run_team(seed, duplex="half", outages_s=None):
    time, air, scripts = SimulatedTime(), {}, []

    def run(loop, start):
        assert start.wait(PATIENCE_S)
        try:
            loop.open_radio()
            loop.run()
        finally:
            time.run_next()

    with ThreadPoolExecutor(len(NAMES)) as pool:
        runs = []
        for index, name in enumerate(NAMES):
            config, clock = robot_config(index, NAMES, duplex), NodeClock(time)
            rng, script = random.Random(f"{seed} {name}"), Script(index, clock)
            outage_s = (outages_s or {}).get(name, (0, 0))
            radio = LineRadio(air, index, clock, np.random.default_rng([seed, index]), outage_s)
            node = AutonomousNode(AnswerQuestions(config, rng), rng)
            station = Station(NodeOptions(name), config.radio, index, clock.wait)
            loop = AutonomousLoop(node, station, RadioKeeper(radio.open), script, script.take, clock, True)
            scripts.append(script)
            runs.append(pool.submit(run, loop, time.book(rng.uniform(0, 0.1))))
        time.run_next()
        for finished in runs:
            finished.result()
    assert all(frame is None for frame in air.values())
    for script in scripts:
        assert [answer[:3] for answer in script.answers] == [(True, 95, 1), (True, 85, 3), (True, 77, 0)]
    return scripts


@pytest.mark.parametrize("duplex", ["half", "full"])
@pytest.mark.parametrize("seed", range(2))
def test_four_robots_on_a_line_prove_each_answer_and_end_silent(seed, duplex):
    run_team(seed, duplex)


def test_a_seed_fixes_the_moment_of_every_answer():
    first, again, other = ([script.answers for script in run_team(seed)] for seed in (2, 2, 3))
    assert first == again != other


def test_the_team_goes_on_once_a_relays_radio_is_back():
    scripts = run_team(4, outages_s={"b": (0.15, 1.5)})
    assert "It is unplugged." in scripts[1].reasons
    assert all(script.answers[1][-1] > 1.5 for script in scripts)
