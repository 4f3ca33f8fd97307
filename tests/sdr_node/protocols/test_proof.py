"""`async` with `proof: true`."""

import json
from statistics import median

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

import otamax
from baseband.arrays import hash64
from baseband.multitone import slots
from otamax.studies.compare import built_in_variants, compare
from sdr_node.config.settings import Rules
from sdr_node.protocols import async_proof
from sdr_node.protocols.async_proof import ProvedAsync
from sdr_node.protocols.runner import ProtocolRunner
from tests.support import cli, json_lines, read_until, scenario, write

RULES = Rules("async", (-10.0, 10.0), 2, resolution=1.0, proof=True)


def plan(nodes=4, **keys):
    return scenario(nodes, protocol="async", proof=True, **keys)


@pytest.mark.quick
@settings(max_examples=40)
@given(
    nodes=st.integers(2, 7),
    elements=st.none() | st.integers(1, 6),
    shape=st.sampled_from(["line", "ring", "star", "complete"]),
    duplex=st.sampled_from(["full", "half"]),
    pace=st.sampled_from([1, 0.5]),
    objective=st.sampled_from(["max", "min"]),
    seed=st.integers(0, 1000),
)
def test_every_node_proves_the_best_value_and_its_winner(
    nodes, elements, shape, duplex, pace, objective, seed
):
    keys = {"elements": elements, "pace": pace, "objective": objective, "seed": seed, "winner": True}
    team = plan(nodes, topology=shape, radio={"duplex": duplex}, **keys)
    (result,) = otamax.simulate(team, level="ideal")
    assert (result.status, result.accepted) == ("agreed", team.names)


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize(("elements", "pace"), [(None, 1), (None, 0.5), (6, 1), (3, 0.5)])
def test_it_proves_sample_by_sample_and_replays(duplex, elements, pace):
    keys = {"topology": "line", "channel": {"clock_ppm": 20}, "radio": {"duplex": duplex}}
    (result,) = otamax.simulate(plan(elements=elements, pace=pace, **keys), out="run", record_iq=True)
    assert (result.status, len(result.accepted)) == ("agreed", 4)
    assert result.frame_samples == 1024 * (2 if elements is None else 5)
    line = json.loads(cli("replay", "run", "--json").stdout)
    assert (line["departs_at"], line["frames"], line["accepted"]) == (None, result.frames, result.accepted)


@pytest.mark.usefixtures("draft")
def test_a_bench_proves_it_in_common_rounds_and_names_the_holder():
    (result,) = otamax.run_bench(plan({"a": 20, "b": 30, "c": 25}, topology="line", pace=0.5), out="run")
    assert (result.accepted, result.holders) == (["a", "b", "c"], ["b"])
    assert cli("report", "run").returncode == 0


def test_nobody_proves_in_a_network_that_is_partitioned():
    team = plan(4, topology={"edges": [["n1", "n2"], ["n3", "n4"]]}, attempts=1)
    (result,) = otamax.simulate(team)
    assert (result.status, result.accepted) == ("failed", [])


def exchange(one, other, values):
    """Two nodes that hear each other and themselves, for ten steps. Returns who has proved."""
    nodes = [
        ProtocolRunner(ProvedAsync, rules, np.array([place]), np.array([value]))
        for place, (rules, value) in enumerate(zip((one, other), values, strict=True))
    ]
    for _ in range(10):
        sent = [node.send() for node in nodes]
        air = sum(n.modem.modulate(mine)[0] * mine.sending[0] for n, mine in zip(nodes, sent, strict=True))
        for node, mine in zip(nodes, sent, strict=True):
            node.update(node.modem.demodulate(air, mine, None))
    return [bool(node.protocol.acks.proved[0]) for node in nodes]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "value"),
    [({"objective": "min"}, -3), ({"range": (-9.0, 11.0)}, 4), ({"nonce": 7}, 3), ({"count": 3}, 3)],
)
def test_nodes_whose_equal_words_mean_different_things_prove_nothing(change, value):
    assert exchange(RULES, RULES, (3, 3)) == [True, True]
    assert exchange(RULES, structs.replace(RULES, **change), (3, value)) == [False, False]


@pytest.mark.quick
def test_acks_count_in_the_very_frame_that_brings_their_value():
    low, high = (ProtocolRunner(ProvedAsync, RULES, np.array([n]), np.array([1.0 + n])) for n in range(2))
    frame, _ = high.modem.modulate(high.send())
    low.update(low.modem.demodulate(frame, low.send(), None))
    assert (low.state().tolist(), low.protocol.acks.proved.tolist()) == ([2], [True])


@pytest.mark.quick
def test_a_lane_shows_no_ack_under_another_code_whatever_activates_it():
    rng, codes = np.random.default_rng(1), hash64(np.arange(3000))
    foreign = slots.lane_tones(np.full(3000, 0b111111), codes + 1, 6)
    codes = codes[:, None]
    for levels in (100.0 * foreign, rng.pareto(0.5, foreign.shape), rng.random(foreign.shape) + 50 * foreign):
        assert not slots.read_lane(levels, codes, 6).any()
    assert (slots.read_lane(100.0 * foreign, codes + 1, 6) == 0b111111).all()


def steps(**keys):
    team = plan(7, topology="line", radio={"duplex": "half"}, **keys)
    return np.mean([otamax.simulate(team.replace(seed=seed), level="ideal")[0].frames for seed in range(200)])


@pytest.mark.parametrize("rule", ["_has_new_acks", "_helps"])
def test_each_sending_rule_of_the_acks_saves_steps(monkeypatch, rule):
    with_it = steps(pace=0.5)
    monkeypatch.setattr(ProvedAsync, rule, lambda self, heard: heard < 0)
    assert steps(pace=0.5) > 1.05 * with_it


def test_a_slow_pace_does_not_spoil_the_calibration_of_long_frames():
    team = plan(9, topology="line", pace=0.5, channel={"clock_ppm": 20}, frame={"tone_samples": 4096})
    assert median(result.frames for result in otamax.simulate(team, trials=6)) < 70


def test_what_cannot_have_a_proof_is_refused_by_name():
    with pytest.raises(otamax.InputError, match=f"ACKs for {async_proof.MOST_NODES} nodes, and there are 51"):
        plan(51)
    with pytest.raises(otamax.InputError, match="`tdma` cannot prove"):
        scenario(protocol="tdma", proof=True)
    assert otamax.simulate(scenario(60, protocol="exact", proof=True), level="ideal")[0].status == "agreed"
    assert otamax.simulate(plan(50), level="ideal")[0].status == "agreed"


def test_a_comparison_keeps_the_proof_for_async_alone():
    rows = {row["protocol"]: row for row in compare(built_in_variants(plan()), "ideal", 2, 1, lambda _: None)}
    assert rows["async"]["samples"] == 2048 * rows["async"]["frames"] and rows["tdma"]["success"] == 1


def test_lone_nodes_say_when_they_have_proved(processes):
    path = write(nodes={"a": 20, "b": 30}, protocol="async", proof=True, resolution=1)
    uris = processes.channel(path)
    nodes = [
        processes.start("otamax", "node", path, f"--name={name}", f"--radio={uri}", "--for=110")
        for name, uri in uris.items()
    ]
    for node in nodes:
        assert json_lines(read_until(node.stdout, '"proved": true'))[0]["result"] == 30
    newcomer = cli("node", path, "--name=z", "--value=20", f"--radio={uris['a']}", "--for=1")
    assert newcomer.returncode == 2 and "With `proof`, every node needs its entry" in newcomer.stderr
