"""Tones move from frame to frame, so that no steady interferer blocks a value for good."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import otamax
from sdr_node.modems.values import PATTERNS
from sdr_node.protocols.flooding import hopping
from sdr_node.protocols.flooding.hopping import DWELL_STEPS, Hopping

YES, NO = np.array([True]), np.array([False])


def heard(ahead=0):
    return SimpleNamespace(patterns_ahead=np.array([[0, ahead]]))


@pytest.mark.quick
def test_a_node_goes_through_all_patterns_by_its_own_steps():
    node, patterns = Hopping(1), []
    for _ in range(DWELL_STEPS * (PATTERNS + 1)):
        patterns.append(int(node.patterns[0]))
        node.step(heard(), NO)
        node.step(heard(), YES)
    assert patterns == np.repeat([*range(PATTERNS), 0], DWELL_STEPS).tolist()


@pytest.mark.quick
def test_a_node_joins_a_sender_that_is_ahead_and_dwells_there_in_full():
    node = Hopping(1)
    node.step(heard(), YES)
    node.step(heard(ahead=2), NO)
    assert node.patterns[0] == 0
    node.step(heard(ahead=2), YES)
    for _ in range(DWELL_STEPS - 1):
        node.step(heard(), YES)
    assert node.patterns[0] == 2


def beside_a_qpsk_link(**keys):
    """A neighbour's link of 100 kBd, which is as strong as the other node."""
    np.repeat(np.random.default_rng(1).choice([-50, 50], (1640, 2)), 10, axis=0).astype("i1").tofile(
        "q.sigmf-data"
    )
    about = {"core:datatype": "ci8", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    Path("q.sigmf-meta").write_text(json.dumps({"global": about, "captures": [], "annotations": []}))
    channel = {"interference": [{"kind": "sigmf", "path": "q.sigmf-meta", "power_db": 0}]}
    return otamax.build_scenario(range=[0, 100], nodes={"a": 55, "b": 1}, channel=channel, **keys)


def failures(plan, trials=40):
    return sum(otamax.simulate(plan.replace(seed=seed))[0].status != "agreed" for seed in range(trials))


@pytest.mark.parametrize("samples", [512, 1024, 2048, 4096])
@pytest.mark.parametrize(
    "keys",
    [
        {"protocol": "async"},
        {"protocol": "follow"},
        {"protocol": "exact"},
        {"protocol": "async", "proof": True},
    ],
)
def test_a_neighbours_narrow_link_blocks_no_value(keys, samples):
    assert failures(beside_a_qpsk_link(frame={"tone_samples": samples}, **keys), trials=15) == 0


def test_the_notches_of_an_echo_block_a_value_only_without_hopping(monkeypatch):
    channel = {"fading": "none", "snr_db": 5, "multipath": [{"delay_samples": 8, "gain_db": 0}]}
    plan = otamax.build_scenario(range=[0, 100], nodes={"a": 55, "b": 1}, protocol="async", channel=channel)
    assert failures(plan) == 0
    monkeypatch.setattr(hopping, "DWELL_STEPS", 10**9)
    assert failures(plan) >= 3
