"""Wrong numbers that look right: from coarse grids, peeking protocols, and code that was not run."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from examples import auction
from otamax import code_fingerprint
from otamax.engine.run import locality_check
from tests.otamax.test_connect import greedy
from tests.support import PATIENCE_S, ROOT, protocol_text, scenario, with_protocol, write


def merged(result):
    return [warning for warning in result.warnings if "round to one point" in warning]


@pytest.mark.parametrize(
    ("objective", "values", "best"), [("max", [3, 5, 7], "n3"), ("min", [7, 3, 5], "n2")]
)
def test_values_that_round_to_the_best_point_get_a_warning_that_names_the_step(objective, values, best):
    plan = otamax.build_scenario(
        range=[0, 1e6], values=values, protocol="exact", winner=True, objective=objective
    )
    (warning,) = merged(otamax.simulate(plan, level="ideal")[0])
    assert (
        "whose step is 15.26" in warning and f"n1 wins as the first of them, though {best} holds" in warning
    )
    assert merged(otamax.simulate(plan.replace(winner=False, protocol="async"), level="ideal")[0])


@pytest.mark.parametrize("values", [[7, 7, 3], [3, 3.01, 700]])
def test_a_true_tie_or_one_further_down_gets_none(values):
    plan = otamax.build_scenario(range=[0, 1000], resolution=1, values=values, protocol="exact", winner=True)
    assert otamax.simulate(plan, level="ideal")[0].warnings == []


@given(
    st.sampled_from(["exact", "async", "tdma", "robust"]),
    st.sampled_from(["max", "min"]),
    st.floats(-5, 5),
    st.floats(0.05, 1),
    st.booleans(),
)
def test_no_state_lies_outside_the_range_on_any_grid(protocol, objective, low, resolution, winner):
    keys = {"protocol": protocol, "objective": objective, "winner": winner and protocol != "robust"}
    plan = otamax.build_scenario(range=[low, low + 1], resolution=resolution, values=[low, low + 1], **keys)
    (result,) = otamax.simulate(plan, level="ideal", trace=True)
    assert result.status == "agreed" and result.error <= resolution / 2 + 1e-9
    assert all(low <= state <= low + 1 for states in result.trace for state in states.values())


def test_a_record_whose_grid_ended_beyond_the_range_opens_as_it_was():
    assert otamax.load_record(ROOT / "tests/data/record-3-beyond").results[0].final == {"n1": 1.2, "n2": 1.2}


@pytest.mark.parametrize("seed", range(5))
def test_the_auction_tells_fractional_scores_apart(seed):
    scores, plan = np.random.default_rng(seed).random((4, 4)), scenario(4)
    with otamax.connect(auction.for_auction(plan, 4)) as network:
        robots = auction.auction(network, plan.names, scores)
        with pytest.raises(otamax.InputError, match="a score lies outside"):
            auction.auction(network, plan.names, scores - 1)
    assert all(robot.assignment == greedy(plan.names, scores) for robot in robots)


def averaging(send="self.state, True", state="np.maximum(self.state, heard)"):
    heard = "np.where(received.heard, received.average, self.state)"
    return protocol_text(f"return {send}", f"heard = {heard}; self.state = {state}")


def own(name, *, guard=None, rounds=40, **parts):
    return with_protocol(name, averaging(**parts), nodes=5, guard=guard, rounds=rounds)


@pytest.mark.parametrize(
    ("name", "parts", "complaint"),
    [
        (
            "maximum",
            {"state": "0 * self.state + self.state.max()"},
            r'round 1, node "n\d" reaches another state',
        ),
        ("mean", {"send": "self.state, self.state >= self.state.mean()"}, "round 1, .* whether to send"),
        ("late", {"state": "np.maximum(self.state, self.state.max() * (self.round == 2))"}, "round 3, "),
        ("scaled", {"send": "self.state - np.ptp(self.state) / 9, True"}, "sends something else"),
        ("sigma", {"state": "np.maximum(self.state, heard - received.std_error.max())"}, "another state"),
        ("sized", {"send": "self.state, np.ones(self.setup.count, bool)"}, r"fails \(.* broke"),
        (
            "dice",
            {"send": "self.state, np.random.default_rng(self.round).random(len(self.state)) < 0.5"},
            "setup.random",
        ),
    ],
)
def test_a_protocol_that_reads_other_nodes_is_refused_with_the_round_and_the_node(name, parts, complaint):
    plan = own(f"peeks_{name}", **parts)
    for run in (otamax.simulate, otamax.connect, lambda plan: otamax.sweep(plan, {"seed": [1, 2]}, trials=1)):
        with pytest.raises(otamax.InputError, match=f"depends on other nodes' states: .*{complaint}"):
            run(plan)


@pytest.mark.parametrize(
    "parent", ["paper:FiniteTime", "robust:Robust", "exact:Exact", "asynchronous:Async", "tdma:Tdma"]
)
@pytest.mark.parametrize("duplex", ["full", "half"])
def test_a_subclass_that_changes_nothing_passes_the_check_and_runs_as_its_parent(parent, duplex):
    module, name = parent.split(":")
    Path(f"same_{module}.py").write_text(
        f"from sdr_node.protocols.{module} import {name}\nclass P({name}): pass"
    )
    built_in = {"paper": "finite-time", "asynchronous": "async"}.get(module, module)
    plan = scenario(20, topology="line", protocol=built_in, radio={"duplex": duplex})
    parents, subclass = (
        otamax.simulate(one, level="ideal")[0] for one in (plan, plan.replace(protocol=f"same_{module}:P"))
    )
    assert (subclass.frames, subclass.final, subclass.accepted) == (
        parents.frames,
        parents.final,
        parents.accepted,
    )


def test_a_protocol_that_is_cut_off_before_it_ends_is_told_so():
    plan = own("endless", rounds=3)
    Path("endless.py").write_text(
        Path("endless.py").read_text() + "    from sdr_node import Ending\n    ending = Ending.BY_ITSELF\n"
    )
    assert "cut off after 3 rounds" in otamax.simulate(plan, level="ideal")[0].warnings[0]


def test_a_sweep_checks_each_protocol_once_when_its_time_is_up(monkeypatch):
    checked = []
    monkeypatch.setattr(locality_check, "_BUDGET_S", 0)
    monkeypatch.setattr(
        locality_check._Comparison, "run", lambda self, _: checked.append(self._scenario.protocol)
    )
    plans = [own("first"), own("second")]
    locality_check.check_locality(plan.replace(options={"step": step}) for step in range(9) for plan in plans)
    assert checked == ["first:P", "second:P"]


@pytest.mark.parametrize(("guard", "told"), [(None, 4.5), (2, 2)])
def test_a_protocol_is_told_the_guard_that_the_manual_gives(guard, told):
    plan = own("guarded", state="0 * self.state + self.setup.guard", guard=guard, rounds=1)
    assert set(otamax.simulate(plan, level="ideal")[0].final.values()) == {told}


def test_connect_warns_when_it_leaves_every_nodes_radio_unused(caplog):
    plan = scenario({name: {"value": 20, "radio": "sim:127.0.0.1:1"} for name in "ab"}, protocol="exact")
    with otamax.connect(plan) as network:
        assert 'level="bench"' in network.ask().warnings[0]
    with otamax.connect(plan, level="iq") as network:
        assert network.ask().warnings == []
    assert [record.levelno for record in caplog.records] == [logging.WARNING]


def test_a_series_with_a_plain_index_gets_a_hint():
    values = pandas.Series([20, 21, 22])
    with otamax.connect(scenario(), level="ideal") as network:
        for give in (network.ask, lambda series: scenario().replace(values=series)):
            with pytest.raises(otamax.InputError, match=r'node "0".*to_numpy\(\)'):
                give(values)
        assert network.ask(values.to_numpy()).true_max == 22


def python(script, **environment):
    Path("script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"],
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "extra", ["", "import threading; LOCK = threading.Lock(); P.update.lock = P.lock = LOCK"]
)
@pytest.mark.usefixtures("undrawn")
def test_a_sweep_runs_a_protocol_that_the_script_defines(extra):
    script = (
        averaging()
        + f"""
{extra}
import otamax
plan = otamax.build_scenario(range=[0, 1], nodes=3, protocol="__main__:P")
found = otamax.sweep(plan, {{"rounds": [2, 3]}}, trials=2, level="ideal", workers=2)
alone = otamax.simulate(plan.replace(rounds=3), level="ideal", trials=2)
print([row["error"] for row in found.trials[2:]] == [result.error for result in alone])
"""
    )
    assert python(script) == "True\n"


@pytest.mark.cold
def test_a_sweep_refuses_to_file_trials_under_code_that_its_process_did_not_import():
    for package in code_fingerprint.PACKAGES:
        shutil.copytree(ROOT / package, package, ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import pathlib, otamax
plan = otamax.build_scenario(range=[0, 1], nodes=3)
otamax.simulate(plan, level="ideal")
edited = pathlib.Path("sdr_node/protocols/paper.py")
edited.write_text(edited.read_text().replace("before >= received", "before > received"))
try:
    otamax.sweep(plan, {"rounds": [2]}, trials=1, level="ideal", workers=1)
except otamax.InputError as error:
    print(error)
"""
    said = python(script)
    assert "changed since this program imported it: sdr_node/protocols/paper.py" in said
    assert not Path("results").exists()


def test_a_worker_with_other_code_runs_no_trial(monkeypatch):
    monkeypatch.setattr(code_fingerprint, "FINGERPRINT", "that of an edit")
    with pytest.raises(otamax.InputError, match="a worker has other code"):
        otamax.sweep(scenario(), {"rounds": [2]}, trials=1, level="ideal", workers=1)


def test_a_signal_that_arrives_as_the_workers_start_ends_a_sweep_with_no_traceback():
    script = """
import os, signal, sys
from loky.process_executor import _ExecutorManagerThread as Manager
from otamax.cli import main

start = Manager.start
Manager.start = lambda self: (os.kill(os.getpid(), signal.SIGTERM), start(self))
sys.argv[1:] = "sweep scenario.yaml --vary seed=1,2 --level ideal --workers 2".split()
main()
"""
    write()
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 143 and "Traceback" not in done.stderr
