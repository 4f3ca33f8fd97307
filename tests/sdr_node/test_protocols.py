import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from sdr_node import Detection, Outcome, Setup
from sdr_node.grid import Grid
from sdr_node.protocols.exact import Exact
from sdr_node.protocols.registry import BUILT_IN
from tests.support import scenario


def named(values):
    return {f"n{i}": value for i, value in enumerate(values)}


@pytest.mark.parametrize("level", ["ideal", "iq"])
@pytest.mark.parametrize("protocol", BUILT_IN)
@pytest.mark.parametrize(("objective", "goal"), [("max", 3.5), ("min", -7.5)])
def test_every_protocol_finds_either_extreme(level, protocol, objective, goal):
    plan = scenario(
        named([-2, 3.5, -7.5]), range=[-10, 5], resolution=0.5, protocol=protocol, objective=objective
    )
    (result,) = otamax.simulate(plan, level=level)
    assert (result.status, result.true_max) == ("agreed", goal)
    assert list(result.final.values()) == pytest.approx(
        [goal] * 3, abs=0.3 if protocol in ("asymptotic", "finite-time") else 0
    )


@given(
    st.lists(st.floats(0, 1), min_size=2, max_size=20),
    st.sampled_from(["exact", "tdma"]),
    st.integers(1, 32),
    st.integers(0, 999),
    st.sampled_from([max, min]),
)
def test_digital_protocols_end_on_the_rounded_extreme_of_any_digraph(values, protocol, bits, seed, pick):
    topology = {"random": 0.1, "directed": True}
    plan = scenario(
        named(values),
        range=[0, 1],
        protocol=protocol,
        bits=bits,
        seed=seed,
        topology=topology,
        objective=pick.__name__,
    )
    (result,) = otamax.simulate(plan, level="ideal")
    assert result.status == "agreed" and len(set(result.final.values())) == 1
    assert abs(result.final["n0"] - pick(values)) <= 0.50001 / (2**bits - 1)


@pytest.mark.parametrize(
    ("values", "holders"),
    [
        ([20, 30, 30, 16], [1, 2]),
        ([22, 22, 22, 22], [0, 1, 2, 3]),
        ([15, 15], [0, 1]),
        ([15, 35, 34.9997], [1]),
    ],
)
def test_exact_handles_ties_equal_values_and_both_ends(values, holders):
    (result,) = otamax.simulate(scenario(named(values), protocol="exact"))
    assert (result.status, result.frames, result.holders) == ("agreed", 10, [f"n{i}" for i in holders])


@pytest.mark.parametrize("nodes", [4, 20, 100])
def test_exact_takes_ten_frames_at_any_size_and_tdma_n(nodes):
    (exact,), (tdma,) = (
        otamax.simulate(scenario(nodes, protocol=protocol)) for protocol in ("exact", "tdma")
    )
    assert (exact.status, exact.frames, tdma.status, tdma.frames) == ("agreed", 10, "agreed", nodes)
    assert exact.final == tdma.final


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_wide_roll_call_on_a_sparse_network_needs_no_second_attempt(seed):
    (result,) = otamax.simulate(
        scenario(42, protocol="exact", topology={"random": 0.09}, attempts=1, seed=seed)
    )
    assert result.status == "agreed"


def test_exact_carries_32_bits_round_a_directed_ring():
    (result,) = otamax.simulate(
        scenario(6, protocol="exact", bits=32, topology={"shape": "ring", "directed": True})
    )
    assert result.status == "agreed" and result.error < 20 / 2**32 and result.hops == 5


@pytest.mark.parametrize(
    "channel",
    [
        {"snr_db": 0},
        {"snr_db": 40},
        {"snr_db": -12},
        {"link_spread_db": 40},
        {"interference": [{"kind": "tone", "power_db": 20, "offset_hz": 123e3}]},
        {"interference": [{"kind": "bursts", "power_db": 20, "duty": 0.3}]},
    ],
)
def test_exact_accepts_no_wrong_value_under_stress(channel):
    for result in otamax.simulate(scenario(5, protocol="exact", channel=channel), trials=15):
        assert all(abs(result.final[name] - result.true_max) <= result.tolerance for name in result.accepted)
        assert result.status == "agreed" or channel.get("snr_db") == -12 or "bursts" in str(channel)


def test_exact_gives_up_after_its_attempts():
    (result,) = otamax.simulate(scenario(protocol="exact", attempts=2, channel={"snr_db": -35}))
    assert (result.status, result.accepted, result.frames, result.agreed_at) == ("failed", [], 25, None)


def test_a_hop_bound_that_is_too_small_is_not_agreed():
    (result,) = otamax.simulate(
        scenario(named([34, *range(16, 27)]), protocol="exact", topology="line", hops=1, attempts=2)
    )
    assert result.status == "not-agreed" and any("the network needs 11" in w for w in result.warnings)
    assert result.accepted == []


@pytest.mark.parametrize("missed", range(4))
def test_a_node_that_misses_a_digit_does_not_accept_and_the_retry_fixes_it(missed):
    grid = Grid.over(0, 65535, 1)
    protocol = Exact(
        np.array([0x9999, 0x1111]), Setup(low=0, high=65535, index=np.arange(2), count=2, grid=grid)
    )
    while (protocol.outcome == Outcome.RUNNING).any():
        sent, sending = protocol.send()
        understood = sent["code"][0] == sent["code"][1]
        heard = (sent["word"] * sending * understood)[::-1] * [1, protocol.round // 2 != missed]
        protocol.update(Detection(heard, heard > 0, np.zeros(2)))
        protocol.round += 1
        assert (protocol.state[protocol.outcome == Outcome.DONE] == 0x9999).all()
    assert protocol.round == 25 and protocol.holds_result.tolist() == [True, False]


@pytest.mark.parametrize("nodes", [4, 12])
def test_robust_is_exact_on_its_grid(nodes):
    for result in otamax.simulate(scenario(nodes, protocol="robust", rounds=70), trials=3):
        assert set(result.final.values()) == {round(15 + 0.4 * round((result.true_max - 15) / 0.4), 1)}
        assert not result.warnings


def test_robust_warns_of_a_grid_too_fine_for_the_noise():
    (result,) = otamax.simulate(scenario(protocol="robust", resolution=0.05))
    assert any("too fine for the measured noise" in warning for warning in result.warnings)


@given(st.integers(2, 70), st.integers(1, 3), st.floats(0.1, 1), st.integers(0, 999))
def test_exact_passes_no_wrong_value_whichever_frames_are_lost(count, hops, share_heard, seed):
    rng = np.random.default_rng(seed)
    values, links = (
        rng.integers(256, size=count),
        rng.random((count, count)) < rng.uniform(0.5, 4) / count**0.5,
    )
    setup = Setup(
        low=0, high=255, index=np.arange(count), count=count, hops=hops, grid=Grid.over(0, 255, 1), attempts=3
    )
    protocol = Exact(values, setup)
    while (protocol.outcome == Outcome.RUNNING).any():
        sent, sending = protocol.send()
        through = (
            links
            & sending
            & (rng.random(links.shape) < share_heard)
            & (sent["code"] == sent["code"][:, None])
        )
        heard = np.bitwise_or.reduce(through * sent["word"], axis=1)
        protocol.update(Detection(heard, heard > 0, np.zeros(count)))
        protocol.round += 1
        if count <= 24 or hops > 1:  # otherwise the first roll call is the short one
            assert (protocol.state[protocol.outcome == Outcome.DONE] == values.max()).all()
    assert (protocol.state[protocol.outcome == Outcome.DONE] == values.max()).all()
