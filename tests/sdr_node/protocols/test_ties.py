"""When a node of the paper's protocols sends although the guard keeps it below u."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from experiments.topics import from_files
from otamax.engine.run.simulator import simulate_trial
from sdr_node import Reception, Setup
from sdr_node.protocols.paper import Asymptotic, FiniteTime

pytestmark = pytest.mark.quick

SIGMA, STEADY = 0.001, [1.0]


def rounds_sent(averages, start=0.1, pilots=STEADY, kind=Asymptotic, **setup):
    """The rounds k in which one node is authorised, if it hears these u. The pilots take turns."""
    setup = Setup(low=0, high=1, index=np.arange(1), count=2, pool_rounds=1, **setup)
    node, one, sent = kind(np.array([start]), setup), np.ones(1), []
    for k, average in enumerate(averages):
        sent += [k] if node.authorised[0] else []
        node.update(Reception(average * one, SIGMA * one, one > 0, one, pilots[k % len(pilots)] * one, one))
        node.round += 1
    return sent


def test_a_tied_node_sends_its_news_after_1_2_and_4_silent_rounds_and_then_no_more():
    assert rounds_sent([0.5] * 40) == [0, 2, 5, 10]


def test_more_news_is_sent_anew():
    assert rounds_sent([0.5] * 20 + [0.6] * 20) == [0, 2, 5, 10, 22, 25, 30]


@pytest.mark.parametrize(("rise", "sent"), [(11.5, [0]), (12.5, [0, 2])])
def test_only_a_rise_of_12_sigmas_is_news(rise, sent):
    assert rounds_sent([0.5] * 4, start=0.5 - (4.5 + rise) * SIGMA) == sent


@pytest.mark.parametrize(("step", "sent"), [(2.9, [0, 2]), (3.1, [0])])
def test_a_node_is_tied_up_to_3_sigmas_beyond_the_guard(step, sent):
    assert rounds_sent([0.5, 0.5 + step * SIGMA, 0.5]) == sent


@pytest.mark.parametrize(("other", "sent"), [(1.04, [0, 2]), (1.06, [0])])
def test_a_node_is_tied_only_while_the_pilot_is_steady(other, sent):
    assert rounds_sent([0.5] * 4, pilots=[1.0, other]) == sent


def test_nobody_is_tied_in_half_duplex():
    assert rounds_sent([0.5] * 10, duplex="half") == [0]


@pytest.mark.parametrize(("lag", "guard", "stays"), [(2.9, 4.5, True), (3.1, 4.5, False), (0.1, 0, False)])
def test_a_lag_that_noise_explains_does_not_keep_the_leader_out_of_the_product(lag, guard, stays):
    averages = [0.4, 0.4, 0.5 + lag * SIGMA] + [0.4] * 8
    sent = rounds_sent(averages, start=0.5, kind=FiniteTime, guard=guard)
    assert 3 not in sent and (5 in sent, 9 in sent) == (stays, stays)


def papers_round(x, ys, gains, switches):
    """The paper's x(k + 1) and y(k + 1), and the u that they come from, given x(k) and y(0) to y(k)."""
    k, weights = len(ys) - 1, gains * ys[-1]
    with np.errstate(invalid="ignore"):
        u = weights @ x / weights.sum(axis=1)  # NaN where nobody is heard
    y = ~(u > x)
    if switches and k in (4, 8, 16, 32):
        y = np.all(ys[k // 2 :], axis=0)
    return np.fmax(x, u), y, u


@given(
    st.lists(st.floats(0, 1) | st.sampled_from([0.0, 0.5]), min_size=2, max_size=9),
    st.sampled_from([Asymptotic, FiniteTime]),
    st.sampled_from([(0.0, 4.5), (0.0, 0.0), (0.01, 0.0)]),
    st.booleans(),
    st.integers(0, 9999),
)
def test_with_no_noise_or_no_guard_the_states_and_senders_are_the_papers(values, kind, noise, fades, seed):
    rng, count, (sigma, guard) = np.random.default_rng(seed), len(values), noise
    x, ys = np.array(values), [np.ones(count, bool)]
    links = (rng.random((count, count)) < 0.5) * rng.exponential(size=(count, count)) * (1 - np.eye(count))
    nodes = kind(x, Setup(low=0, high=2, index=np.arange(count), count=count, guard=guard, pool_rounds=1))
    for _ in range(36):
        gains = links * rng.exponential(size=links.shape) if fades else links
        pilot = gains @ ys[-1]
        x, y, u = papers_round(x, ys, gains, switches=kind is FiniteTime)
        ys.append(y)
        nodes.update(Reception(u, np.where(pilot > 0, sigma, np.nan), pilot > 0, u * pilot, pilot, pilot))
        nodes.round += 1
        assert nodes.send()[1].tolist() == y.tolist()
        if sigma:  # the pool's mean of a single u is rounded
            assert nodes.state == pytest.approx(x, abs=1e-12)
            nodes.state = x
        assert nodes.state.tolist() == x.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["asymptotic", "finite-time"])
@pytest.mark.parametrize("clock_ppm", [0, 20])
def test_a_relay_on_links_that_do_not_fade_takes_about_the_papers_seven_rounds(protocol, clock_ppm):
    plan = otamax.build_scenario(**from_files.read("relay")["scenario"], protocol=protocol)
    plan = plan.replace(channel={"clock_ppm": clock_ppm})
    rounds = [simulate_trial(plan, "iq", trial, until_agreed=True).agreed_at for trial in range(15)]
    assert simulate_trial(plan, "ideal").agreed_at == 7 and np.median(rounds) <= 8 and max(rounds) <= 12
