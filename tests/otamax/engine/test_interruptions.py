"""A call happens whole or changes nothing, however it is broken off."""

import contextlib
import itertools
import json
import random
import sys
from pathlib import Path

import numpy as np
import pytest

import otamax
from otamax import files
from otamax.errors import DiskError
from otamax.record.reader import all_moments, read_run, scenario_of
from otamax.record.replay import replay
from tests.support import ROOT, VALUES, scenario

PLACES = {name: {"value": value, "x": n, "y": 0} for n, (name, value) in enumerate(VALUES.items())}
OWN_CODE = tuple(str(ROOT / package) for package in ("otamax", "sdr_node", "channel_sim"))
WANDER = {"model": "random-waypoint", "area_m": [2, 2], "speed_m_s": 1}


@contextlib.contextmanager
def ctrl_c_at(line):
    """Before that many lines of otamax have run. Yields a counter of those that do."""
    lines = itertools.count()

    def trace(frame, event, argument):
        if event == "line" and next(lines) == line:
            raise KeyboardInterrupt
        return trace if frame.f_code.co_filename.startswith(OWN_CODE) else None

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        yield lines
    finally:
        sys.settrace(earlier)


@contextlib.contextmanager
def full_disk_at(write):
    writes, append = itertools.count(), files.append

    def append_or_fail(path, data):
        if next(writes) >= write:
            raise DiskError("no space left")
        append(path, data)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "append", append_or_fail)
        yield writes


class Program:
    """Random calls on one network. It keeps what the caller was told, to hold the record to that."""

    def __init__(self, network, rng):
        self.network, self.rng, self.trial = network, rng, None
        self.told = []  # each result that a call returned

    def values(self):
        return [self.rng.uniform(15, 35) for _ in VALUES]

    def end_trial(self):
        if self.trial is not None and not self.trial.done:
            self.told.append(self.trial.result())

    def ask(self):
        self.end_trial()
        self.told.append(self.network.ask(self.values()))

    def step(self):
        if self.trial is None or self.trial.done:
            self.trial = self.network.start(self.values())
        self.trial.step()

    def move(self):
        self.network.move({self.rng.choice("abc"): (self.rng.uniform(0, 5), 0)})

    def wait(self):
        self.network.wait(self.rng.uniform(0, 3))

    def bad_call(self):
        network = self.network
        calls = [lambda: network.ask([99, 1]), lambda: network.move({"z": (0, 0)}), lambda: network.wait(-1)]
        with pytest.raises(otamax.InputError):
            self.rng.choice([*calls, lambda: network.set_topology("knot")])()

    def any_call(self):
        return self.rng.choice(
            [self.ask, self.step, self.step, self.move, self.move, self.wait, self.bad_call]
        )

    def scene(self):
        session = self.network._session
        return session.clock.time_s, session.world.scene.positions.tolist()


def break_off_a_call(program, fault):
    """A first call of the same kind tells how long one is, so that any part of it may be hit."""
    call = program.any_call()
    with fault(10**9) as counter:
        call()
    before, events = program.scene(), Path("run/events.jsonl").read_bytes()
    with contextlib.suppress(KeyboardInterrupt, DiskError), fault(program.rng.randrange(next(counter) + 1)):
        call()
    if call in (program.move, program.wait) and program.scene() == before:
        assert Path("run/events.jsonl").read_bytes() == events


def check_record(program, has_samples):
    record = read_run("run")
    assert all(result in record.results for result in program.told)
    last = program.told[-1]
    assert otamax.load_record("run").positions(last.trial)[-1].tolist() == program.positions_in_last_round
    order = [(moment.trial, moment.round) for moment in all_moments(record)]
    assert order == sorted(order)
    if not has_samples:
        return
    replays = {replayed.result.trial: replayed for replayed in replay(record, scenario_of(record))}
    assert all((one.difference, one.departs_at) == (0, None) for one in replays.values())
    assert all(replays[result.trial].result.final == result.final for result in program.told)
    for meta in Path("run/iq").glob("*-meta"):
        labels = json.loads(meta.read_text())["annotations"]
        assert meta.with_suffix(".sigmf-data").stat().st_size == 8 * last.frame_samples * len(labels)


def run_program(seed, where):
    rng = random.Random(seed)
    protocol, duplex = rng.choice(["finite-time", "async", "exact", "tdma"]), rng.choice(["full", "half"])
    plan = scenario(
        PLACES,
        protocol=protocol,
        rounds=4,
        attempts=1,
        seed=seed,
        motion=rng.choice([None, WANDER]),
        topology={"radius": 4},
        radio={"duplex": duplex},
        frame={"samples": 4096},
        channel={"clock_ppm": 10},
    )
    has_samples = where != {"level": "ideal"}
    with otamax.connect(plan, out="run", record_iq=has_samples, **where) as network:
        program = Program(network, rng)
        program.ask()
        for _ in range(3):
            program.any_call()()
            break_off_a_call(program, rng.choice([ctrl_c_at, ctrl_c_at, full_disk_at]))
        program.end_trial()
        network.move({name: (n, 1) for n, name in enumerate(VALUES)})
        program.positions_in_last_round = [[n, 1, 0] for n in range(3)]
        program.ask()
    last = program.told[-1]
    assert last.lost == [] and (protocol != "exact" or last.status == "agreed"), last
    check_record(program, has_samples)


@pytest.mark.parametrize(
    ("where", "seed"),
    [
        *(({"level": "ideal"}, seed) for seed in range(20)),
        *(({"level": "iq"}, seed) for seed in range(20, 60)),
        *(({"radios": "sim"}, seed) for seed in range(60, 70)),
    ],
)
def test_after_interruptions_at_random_points_the_network_answers_and_the_record_replays(where, seed):
    run_program(seed, where)


def test_wherever_a_move_is_interrupted_the_air_and_the_record_agree():
    plan = scenario(PLACES, protocol="async", rounds=4, topology={"radius": 4})
    for line in itertools.count():
        with otamax.connect(plan, level="ideal", out=f"run{line}") as network:
            with contextlib.suppress(KeyboardInterrupt), ctrl_c_at(line) as lines:
                network.move({"b": (50, 0)})
            result = network.ask()
        has_moved = otamax.load_record(result.record).positions()[0, 1, 0] == 50
        assert (result.status == "agreed") == (not has_moved), line
        if next(lines) <= line:
            break
    assert has_moved and line > 100


def test_a_refused_wait_changes_nothing():
    plan = scenario(list("ab"), protocol="async", rounds=4, motion=WANDER, topology={"radius": 9})
    rounds = []
    for refused in (False, True):
        with otamax.connect(plan, level="iq") as network:
            if refused:
                with pytest.raises(otamax.InputError, match="waypoints"):
                    network.wait(7 * 86400)
            now = network.start([20, 21]).step()
            record = network._trial.result().record
        rounds.append((now.time_s, now.states, otamax.load_record(record).events))
    assert rounds[0] == rounds[1]


def test_ask_ends_its_own_trial_also_between_two_rounds(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with otamax.connect(scenario(), level="ideal") as network:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(network._session, "keep_time", interrupt)
            network.ask()
        assert network.ask().status == "agreed"
        trial = network.start()
        with pytest.raises(otamax.InputError, match="still open"):
            network.ask()
        assert trial.step().number == 1


def test_a_refused_question_uses_up_no_number():
    Path("late.csv").write_text("time,name,value\n1,a,20\n1,b,21\n")
    with otamax.connect(scenario(list("ab"), protocol="follow", values="late.csv"), level="ideal") as network:
        with pytest.raises(otamax.InputError, match="no node has a reading"):
            network.ask()
        network.wait(1)
        assert network.ask().trial == 0 and np.isfinite(network.ask().error)
