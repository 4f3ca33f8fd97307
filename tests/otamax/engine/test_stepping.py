"""A trial that its caller steps, at every level, and protocols that say when they are over."""

import threading
from pathlib import Path

import pytest

import otamax
from otamax.bench import session
from otamax.bench.controller import Controller
from otamax.engine.calibration import calibrator
from otamax.engine.threads import cores
from otamax.studies import trials
from sdr_node import Protocol
from sdr_node.protocols.exact import Exact
from sdr_node.protocols.registry import BUILT_IN
from sdr_node.protocols.traits import Ending
from tests.otamax.test_connect import events
from tests.support import PATIENCE_S, VALUES, child, cli, json_lines, scenario


def stepped(trial):
    rounds = []
    while not trial.done:
        rounds.append(trial.step())
    return rounds


@pytest.mark.parametrize("protocol", BUILT_IN)
@pytest.mark.parametrize("level", ["ideal", "iq", "bench"])
def test_stepping_to_the_end_gives_what_ask_gives(level, protocol, monkeypatch):
    monkeypatch.setattr(session, "_PAUSE_S", 60)  # a pause on a busy host would realign the carriers
    plan = scenario(protocol=protocol, rounds=12, topology="line")
    with otamax.connect(plan, level=level, trace=True, out="asked") as network:
        asked = network.ask(VALUES)
    with otamax.connect(plan, level=level, trace=True, out="stepped") as network:
        rounds = stepped(trial := network.start(VALUES))
        result = trial.result()
    assert [now.states for now in rounds] == result.trace[1:] and result is trial.result()
    assert [now.number for now in rounds] == list(range(1, result.frames + 1))
    assert rounds[-1].time_s == pytest.approx(result.frames * result.frame_samples / 1e6)
    sent = otamax.load_record("stepped").array("y")[1:]
    assert [list(now.sending.values()) for now in rounds] == (sent == 1).tolist()
    # Node processes that take their own steps follow the wall clock, and so differ on the way.
    by_the_clock = level == "bench" and BUILT_IN[protocol].ending is Ending.OWN_STEPS
    on_the_way = ("trace", "agreed_at", "warnings", "transmissions", "energy", "energy_busiest")
    ignored = {"record", *(on_the_way if by_the_clock else ())}
    assert {k: v for k, v in vars(result).items() if k not in ignored} == {
        k: v for k, v in vars(asked).items() if k not in ignored
    }


@pytest.mark.parametrize("level", ["iq", "bench"])
@pytest.mark.usefixtures("draft")
def test_a_question_chooses_its_objective_and_an_early_end_and_both_replay(level):
    plan = scenario(protocol="exact", resolution=0.1, topology="line")
    with otamax.connect(plan, level=level, out="run", record_iq=True) as network:
        lowest, trial = network.ask(objective="min"), network.start()
        trial.step()
        early, highest = trial.result(), network.ask()
    assert (lowest.objective, lowest.final["a"], highest.objective, highest.final["a"]) == (
        "min",
        19.2,
        "max",
        27.6,
    )
    assert (early.frames, early.accepted) == (1, []) and "cut off after 1 rounds" in early.warnings[-1]
    replayed = json_lines(cli("replay", "run", "--json").stdout)
    for line, result in zip(replayed, (lowest, early, highest), strict=True):
        assert (line["departs_at"], line["status"], line["final"]) == (None, result.status, result.final)
    assert (
        cli("report", "run").returncode == 0 and "true minimum" in Path("run/report/report.html").read_text()
    )


def test_misuse_gets_an_error_that_says_what_to_do_and_loses_nothing():
    with otamax.connect(scenario(rounds=2), level="ideal", out="run") as network:
        with pytest.raises(otamax.InputError, match='Choose "max" or "min"'):
            network.start(objective="least")
        trial = network.start()
        for again in (network.start, network.ask):
            with pytest.raises(otamax.InputError, match="still open"):
                again()
        stepped(trial)
        with pytest.raises(otamax.InputError, match="is over, after 2 rounds"):
            trial.step()
        left_open = network.start()
    with pytest.raises(otamax.InputError, match="is over, after 0 rounds"):
        left_open.step()
    assert otamax.load_record("run").results == [trial.result(), left_open.result()]


def test_a_trial_that_a_protocols_error_breaks_off_has_no_result_and_frees_the_network():
    Path("brittle.py").write_text(
        "import sdr_node\nclass P(sdr_node.Protocol):\n"
        "    def send(self): return self.state, 1 / (1 - self.round) > 0\n    def update(self, received): "
        "pass\n"
    )
    with otamax.connect(scenario(protocol="brittle:P"), level="ideal") as network:
        trial = network.start()
        with pytest.raises(otamax.InputError, match="ZeroDivisionError"):
            stepped(trial)
        with pytest.raises(otamax.InputError, match="broken off"):
            trial.result()
        assert network.start().step().number == 1


def test_a_bench_that_fails_ends_the_trial_with_a_result():
    with otamax.connect(scenario({"a": 20, "b": 21}), radios="sim") as network:
        trial = network.start()
        trial.step()
        child("--name=b").kill()
        with pytest.raises(otamax.BenchError, match="fewer than two"):
            stepped(trial)
        assert trial.done and trial.result().status == "failed"


@pytest.mark.pluto
@pytest.mark.parametrize(
    ("protocol", "duplex"), [("finite-time", "full"), ("exact", "half"), ("async", "full")]
)
def test_a_bench_goes_quiet_while_the_caller_takes_its_time_and_then_goes_on(
    plutos, monkeypatch, protocol, duplex
):
    monkeypatch.setattr(calibrator, "_STALE_S", session._PAUSE_S)
    servers = plutos(VALUES, channel={"clock_ppm": 20})
    plan = scenario(
        servers.nodes(), protocol=protocol, rounds=60 if protocol == "async" else 19, radio={"duplex": duplex}
    )
    paused, pause = threading.Event(), Controller.pause
    monkeypatch.setattr(Controller, "pause", lambda controller: (pause(controller), paused.set()))
    with otamax.connect(plan, level="bench", out="run", record_iq=True) as network:
        trial = network.start()
        for _ in range(2):
            trial.step()
            paused.clear()
            assert paused.wait(PATIENCE_S)
            servers.wait_for(servers.silent)
        stepped(trial)
    result = trial.result()
    assert (result.status, result.lost) == ("agreed", []) and result.frames == (
        60 if protocol == "async" else result.rounds
    )
    assert protocol == "async" or {1, 2} <= {event["round"] for event in events(result, "realignment")}
    assert json_lines(cli("replay", "run", "--json").stdout)[0]["departs_at"] is None


def test_only_a_protocol_that_ends_by_its_count_of_hops_trusts_them():
    class Ends(Protocol):
        ending = Ending.BY_ITSELF

    assert Ends.trusts_hops() and BUILT_IN["tdma"].trusts_hops()
    assert not Exact.trusts_hops() and not BUILT_IN["async"].trusts_hops()


def test_a_subclass_gets_its_parents_advice():
    Path("heir.py").write_text("from sdr_node.protocols.exact import Exact\nclass P(Exact): pass")
    plan = scenario(
        protocol="heir:P",
        attempts=1,
        channel={"interference": [{"kind": "bursts", "power_db": 40, "duty": 0.99}]},
    )
    assert "Try `attempts: 3`" in otamax.simulate(plan)[0].warnings[-1]


@pytest.mark.skipif(cores() < 2, reason="needs two cores")
def test_a_users_protocol_runs_on_every_core_as_this_process_has_it(monkeypatch):
    code = (
        "import os, sdr_node\nSTEP = 1\nclass P(sdr_node.Protocol):\n    def send(self): return self.state, "
        "False\n    def update(self, received): self.state = 0 * self.state + os.getpid() + STEP / 4\n"
    )
    Path("whose.py").write_text(code)
    plan = scenario(protocol="whose:P", rounds=1)
    otamax.simulate(plan, level="ideal")
    Path("whose.py").write_text(code.replace("STEP = 1", "STEP = 2"))
    monkeypatch.setattr(trials, "_WORTH_WORKERS_S", 0)
    states = {result.final["a"] for result in otamax.simulate(plan, level="ideal", trials=6)}
    assert len(states) > 1 and {state % 1 for state in states} == {0.25}


def test_the_public_names_are_the_classes_that_a_caller_gets():
    with otamax.connect(scenario(), level="ideal") as network:
        trial = network.start()
        got = network, trial, trial.step(), trial.result()
    assert tuple(map(type, got)) == (otamax.Network, otamax.Trial, otamax.Round, otamax.Result)
    assert all(getattr(otamax, name).__name__ == name for name in otamax.__all__)
