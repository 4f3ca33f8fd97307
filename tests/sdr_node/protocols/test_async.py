import doctest

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otamax
from baseband.multitone import comb, value_code, value_frame
from baseband.multitone.value_code import GROUPS, USED, ValueCode
from tests.support import scenario


def run(nodes, level="iq", trials=1, **settings):
    return otamax.simulate(
        scenario(nodes, protocol="async", **settings), level=level, trials=trials, trace=True
    )


def only_starting_values(result):
    return {x for states in result.trace for x in states.values()} == set(result.trace[0].values())


def test_docstring_examples_run():
    for module in (comb, value_code, value_frame):
        failed, run = doctest.testmod(module)
        assert run and not failed


@pytest.mark.parametrize(("risk", "fill"), [(1e-9, 0.2), (1e-9, 0.5), (3.0, 0.6)])
def test_false_decodes_stay_under_the_bound(monkeypatch, risk, fill):
    """A bound of 1e-9 cannot be counted, so it is also raised until false decodes do occur."""
    monkeypatch.setattr(value_code, "RISK", risk)
    level = 2.0 * (np.random.default_rng(1).random((20_000, USED)) < fill)
    share = ValueCode(8, 1).decode(level).heard.mean()
    counts = (level[:, :-4] > 1).reshape(-1, GROUPS, 16).sum(axis=2)
    expected = counts[:, :2].prod(axis=1) * value_code.chance_by_accident(counts[:, 2:] / 16)
    assert share == pytest.approx(np.mean(expected * (expected <= risk / 10)), rel=0.15, abs=1e-6)
    assert share <= risk and (share > 0) == (risk > 1)


@settings(max_examples=25)
@given(
    st.integers(2, 25),
    st.integers(1, 32),
    st.sampled_from(["max", "min"]),
    st.sampled_from([1, 0.4]),
    st.integers(0, 999),
)
def test_it_ends_exact_on_any_digraph(nodes, bits, objective, pace, seed):
    topology = {"random": 0.1, "directed": True}
    (result,) = run(
        nodes, "ideal", bits=bits, objective=objective, pace=pace, seed=seed, topology=topology, rounds=70
    )
    assert result.status == "agreed" and only_starting_values(result) and result.rounds == 70
    assert (result.frames > 70) == (pace < 1)


@pytest.mark.parametrize(("nodes", "most"), [(4, 2), (20, 2), (100, 4)])
def test_a_complete_graph_takes_a_few_frames(nodes, most):
    assert np.median([result.agreed_at for result in run(nodes, trials=5, rounds=8)]) <= most


@pytest.mark.parametrize(
    "settings",
    [
        {"nodes": 12, "pace": 0.3},
        {"nodes": 30, "topology": {"edges": [["n1", f"n{leaf}"] for leaf in range(2, 31)]}},
        {"nodes": 4, "topology": {"edges": [["n1", "n2"], ["n2", "n3", 55], ["n3", "n4"]]}},
        {"nodes": 6, "channel": {"interference": [{"kind": "tone", "power_db": 20, "offset_hz": 1e5}]}},
        {"nodes": 6, "channel": {"self_interference_db": 50}},
        {"nodes": 3, "topology": "line", "channel": {"clock_drift_ppm_per_s": 10}, "pace": 0.5},
    ],
)
def test_it_ends_exact_on_hard_channels(settings):
    for result in run(trials=3, **settings):
        assert result.status == "agreed" and only_starting_values(result)


def test_other_protocols_refuse_a_pace():
    with pytest.raises(otamax.InputError, match="`exact` needs common rounds"):
        scenario(protocol="exact", pace=0.5)


@pytest.mark.parametrize(
    "keys", [{}, {"elements": 4}, {"elements": 9}, {"proof": True}, {"proof": True, "elements": 4}]
)
def test_a_node_with_its_own_pace_does_not_take_its_last_frame_for_a_neighbour(keys):
    apart = {"edges": [["n1", "n2", -120]]}
    plan = scenario(2, protocol="async", pace=0.5, rounds=20, attempts=1, topology=apart, **keys)
    otamax.simulate(plan, out="run")
    record = otamax.load_record("run")
    assert np.nansum(record.array("y")) > 10 and not record.array("heard")[1:].any()
