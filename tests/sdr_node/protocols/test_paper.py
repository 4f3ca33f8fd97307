import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from otamax.engine.interfaces import RunListener
from otamax.engine.run.simulator import simulate_trial
from otamax.scenario.derive import topology_of
from otamax.studies.paper import examples
from sdr_node import Reception, Setup
from sdr_node.protocols.paper import FiniteTime
from tests.support import EXAMPLES, scenario

pytestmark = pytest.mark.quick


class Log(RunListener):
    def __init__(self):
        self.rounds = []

    def stepped(self, trial, round_, telemetry, present):
        self.rounds.append(telemetry)


@pytest.mark.parametrize(
    ("number", "agreed_at", "short"), [(1, None, 0.125), (2, 4, 0), (3, 7, 0), (5, 8, 0)]
)
def test_the_papers_examples_come_out_exactly(number, agreed_at, short):
    (result,) = otamax.simulate(otamax.load_scenario(EXAMPLES / f"paper-{number}.yaml"), level="ideal")
    assert (result.agreed_at, result.rounds, 4 - min(result.final.values())) == (agreed_at, 12, short)


@pytest.mark.parametrize("number", "123456")
def test_reproduce_runs_the_example_files(number):
    assert (
        otamax.load_scenario(EXAMPLES / f"paper-{number}.yaml").to_dict() == examples()[number][0].to_dict()
    )


NETWORKS = st.builds(
    lambda values, probability, seed, fading: scenario(
        {f"n{i}": value for i, value in enumerate(values)},
        range=[-5, 5],
        seed=seed,
        topology={"random": probability, "directed": True},
        channel={"fading": fading},
    ),
    st.lists(st.floats(-5, 5) | st.sampled_from([-5, 1, 5]), min_size=2, max_size=9),
    st.floats(0, 0.6),
    st.integers(0, 9999),
    st.sampled_from(["none", "static", "rayleigh", "rician"]),
)


@given(NETWORKS, st.sampled_from(["asymptotic", "finite-time"]))
def test_the_papers_invariants_hold_on_any_strongly_connected_digraph(network, protocol):
    log, links = Log(), topology_of(network)
    result = simulate_trial(network.replace(protocol=protocol), "ideal", listeners=[log], trace=True)
    states = np.array([list(x.values()) for x in result.trace])
    assert (np.diff(states, axis=0) >= 0).all() and states.max() == result.true_max
    lyapunov = (result.true_max - states[1:]).sum(axis=1) + (result.true_max - states[:-1]).sum(axis=1)
    assert (np.diff(lyapunov) <= 0).all()
    for before, seen in zip(states, log.rounds, strict=False):
        for node in range(links.nodes):
            sent = before[links.senders[(links.receivers == node) & seen.y[links.senders]]]
            assert seen.heard[node] == bool(len(sent))
            if len(sent):
                assert sent.min() <= seen.u[node] <= sent.max()
                assert seen.u[node] == pytest.approx(-5 + 10 * seen.r[node] / seen.r_pilot[node], abs=1e-9)


@given(NETWORKS)
def test_finite_time_ends_at_the_maximum(network):
    result = simulate_trial(network.replace(rounds=5000, tolerance=1e-14), "ideal", until_agreed=True)
    assert result.status == "agreed"


def test_switching_takes_the_product_of_y_over_the_window():
    rng = np.random.default_rng(1)
    protocol, history = FiniteTime(np.zeros(400), Setup(low=0, high=1e3, index=np.arange(400), count=400)), []
    for k in range(18):
        history.append(protocol.send()[1])
        above = rng.random(400) < 0.1
        ones = np.ones(400)
        protocol.update(Reception(protocol.state + 2 * above - 1, 0 * ones, ones > 0, ones, ones, ones))
        protocol.round += 1
        assert (
            protocol.send()[1] == (np.all(history[k // 2 :], axis=0) if k in (4, 8, 16) else ~above)
        ).all()


@pytest.mark.parametrize(("nodes", "trials", "limit"), [(4, 10, 0.015), (20, 3, 0.05)])
@pytest.mark.slow
def test_finite_time_comes_close_in_noise(nodes, trials, limit):
    assert (
        max(result.error for result in otamax.simulate(scenario(nodes, range=[0, 1]), trials=trials)) < limit
    )


@pytest.mark.slow
def test_states_climb_without_the_guard_and_stay_with_it():
    above = {}
    for guard in (0, None):
        (result,) = otamax.simulate(scenario(rounds=200, guard=guard))
        above[guard] = (max(result.final.values()) - 27.6) / 20
    assert above[0] > 0.05 and above[None] < 0.01


@pytest.mark.parametrize("protocol", ["finite-time", "robust", "exact", "tdma"])
@pytest.mark.parametrize("level", ["ideal", "iq"])
def test_a_node_with_no_links_keeps_its_own_value(protocol, level):
    cut = scenario(protocol=protocol, resolution=0.2, topology={"edges": [["a", "b"]]})
    (result,) = otamax.simulate(cut, level=level)
    assert (result.status, result.final["c"]) == ("failed" if protocol == "exact" else "not-agreed", 19.2)
    assert any("c never heard" in w or "not strongly connected" in w for w in result.warnings)


@pytest.mark.parametrize(("pool_rounds", "close"), [(32, True), (1, False)])
@pytest.mark.slow
def test_pooling_carries_the_maximum_over_a_weak_steady_link(pool_rounds, close):
    links = {"edges": [["a", "b", -24], ["b", "c"]]}
    weak = scenario(topology=links, channel={"fading": "none"}, receiver={"pool_rounds": pool_rounds})
    assert all((result.error < 0.02 * 20) == close for result in otamax.simulate(weak, trials=3))
