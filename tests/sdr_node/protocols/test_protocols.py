import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otamax
from sdr_node.protocols.registry import BUILT_IN
from tests.support import scenario

pytestmark = pytest.mark.quick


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


@pytest.mark.parametrize("nodes", [4, 12])
@pytest.mark.slow
def test_robust_is_exact_on_its_grid(nodes):
    for result in otamax.simulate(scenario(nodes, protocol="robust", rounds=70), trials=3):
        assert set(result.final.values()) == {round(15 + 0.4 * round((result.true_max - 15) / 0.4), 1)}
        assert not result.warnings


def test_robust_warns_of_a_grid_too_fine_for_the_noise():
    (result,) = otamax.simulate(scenario(protocol="robust", resolution=0.01))
    assert any("too fine for the measured noise" in warning for warning in result.warnings)


@settings(max_examples=40)
@given(
    protocol=st.sampled_from(["async", "exact", "tdma", "finite-time", "robust"]),
    level=st.sampled_from(["ideal", "iq"]),
    duplex=st.sampled_from(["full", "half"]),
    objective=st.sampled_from(["max", "min"]),
    extras=st.booleans(),
    seed=st.integers(0, 999),
)
def test_a_single_value_is_a_vector_of_one(protocol, level, duplex, objective, extras, seed):
    keys = {"protocol": protocol, "topology": "line", "radio": {"duplex": duplex}, "rounds": 8, "seed": seed}
    keys |= {
        "winner": extras and protocol in ("async", "exact", "tdma"),
        "proof": extras and protocol == "async",
    }
    values = {"a": 17.5, "b": 30.25, "c": 22.0}
    (single,) = otamax.simulate(scenario(values, objective=objective, **keys), level=level, trace=True)
    vectors = scenario({name: [value] for name, value in values.items()}, objective=[objective], **keys)
    (vector,) = otamax.simulate(vectors, level=level, trace=True)
    assert vector.trace == [{name: [x] for name, x in states.items()} for states in single.trace]
    assert (vector.status, vector.transmissions) == (single.status, single.transmissions)
