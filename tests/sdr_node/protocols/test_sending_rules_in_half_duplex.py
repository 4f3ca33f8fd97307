"""Each protocol's rules for half duplex: what they do at one node, and that a network needs them."""

from contextlib import nullcontext
from dataclasses import fields
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from baseband.multitone.value_code import NO_WORD, USED, Decoding, ValueCode
from baseband.received import Detection, Reception, emptied
from otamax.engine.run.simulator import simulate_trial
from sdr_node import Setup
from sdr_node.config.grid import Grid
from sdr_node.modems.values import LaneDecoding
from sdr_node.protocols.exact import Exact
from sdr_node.protocols.flooding.half_duplex import HalfDuplexFlood
from sdr_node.protocols.flooding.lanes import LaneFloods
from sdr_node.protocols.follow import Follow
from sdr_node.protocols.paper import Asymptotic
from sdr_node.protocols.proof.ack_rounds import HalfDuplexAckRounds
from sdr_node.protocols.proof.acks import FIRST_ACK
from sdr_node.protocols.proof.schedule import FrameSchedule
from sdr_node.protocols.robust import Robust
from tests.sdr_node.protocols.test_flood import BOLD, SHY, hear, in_one_lane

pytestmark = pytest.mark.quick

HALF = {"radio": {"duplex": "half"}}
UNSURE = 0.45  # a draw that wins a toss and answers, but is above every chance to send with no reason


def flood(draw):
    return HalfDuplexFlood(np.array([50]), 100, np.array([draw]))


def listening():
    """Has sent its 50, has listened once, and listens."""
    node = flood(BOLD)
    assert not hear(node) and not hear(node)
    return node


def test_the_first_frame_is_on_a_toss_and_the_loser_announces_in_the_second():
    assert (flood(0.49).sending[0], flood(0.51).sending[0]) == (True, False)
    assert hear(flood(0.51), draw=SHY)


def test_a_node_listens_after_every_frame_that_it_sends():
    node = flood(BOLD)
    assert [hear(node, draw=BOLD) for _ in range(4)] == [False, True, False, True]


def test_news_is_announced_once():
    node = listening()
    assert [hear(node, 60), hear(node), hear(node)] == [True, False, False]


def test_a_word_stays_due_while_the_node_backs_off():
    node = flood(SHY)
    assert [hear(node, overloaded=True, prefix=64), hear(node)] == [False, True]


@pytest.mark.parametrize(
    ("signs", "answers"),
    [({"word": 40}, True), ({"overloaded": True, "prefix": 48}, True), ({"word": 50}, False), ({}, False)],
)
def test_a_lower_word_or_an_overload_is_answered_but_not_always(signs, answers):
    assert hear(listening(), draw=0.89, **signs) == answers
    assert not hear(listening(), draw=0.91, **signs)


def test_with_no_reason_a_node_sends_by_a_chance_of_a_third():
    assert (hear(listening(), draw=0.33), hear(listening(), draw=0.34)) == (True, False)


def ack_round(ack_rounds, draw, heard=0):
    sending = ack_rounds.send(np.array([draw]))[1][0]
    ack_rounds.hear(np.array([heard]))
    return bool(sending)


def test_an_ack_round_opens_on_a_toss_and_again_after_a_new_value():
    ack_rounds = HalfDuplexAckRounds(np.array([0]), 3)
    assert [ack_round(ack_rounds, draw) for draw in (0.51, 0.51, UNSURE, SHY)] == [False, False, True, False]
    ack_rounds.forget(np.array([True]))
    assert [ack_round(ack_rounds, draw) for draw in (0.51, UNSURE)] == [False, True]


def test_new_acks_go_out_for_sure_and_old_ones_seldom_with_a_pause_between():
    ack_rounds = HalfDuplexAckRounds(np.array([0]), 3)
    assert not ack_round(ack_rounds, SHY, heard=1 << FIRST_ACK + 1)
    sent = [ack_round(ack_rounds, draw) for draw in (SHY, BOLD, 0.13, 0.26, 0.12)]
    assert sent == [True, False, False, False, True]


@pytest.mark.parametrize(
    ("count", "hops", "draw", "sends"),
    [(15, 1, SHY, True), (14, 3, SHY, True), (15, 3, 0.79, True), (15, 3, 0.81, False)],
)
def test_in_a_wide_network_new_acks_may_wait_a_turn(count, hops, draw, sends):
    ack_rounds = HalfDuplexAckRounds(np.array([0]), count, hops)
    ack_round(ack_rounds, SHY, heard=1 << FIRST_ACK + 1)
    assert ack_round(ack_rounds, draw) == sends


@pytest.mark.parametrize(("places", "answers"), [([1], True), ([0, 1], False), ([], False)])
def test_acks_that_lack_one_of_the_nodes_own_are_answered(places, answers):
    ack_rounds = HalfDuplexAckRounds(np.array([0]), 3)
    ack_round(ack_rounds, SHY, heard=1 << FIRST_ACK + 1)
    assert ack_round(ack_rounds, SHY)
    assert not ack_round(ack_rounds, SHY, heard=sum(1 << FIRST_ACK + place for place in places))
    assert ack_round(ack_rounds, UNSURE) == answers


@pytest.mark.parametrize(("hops", "share"), [(1, 1 / 4), (3, 1 / 6)])
def test_over_several_hops_exact_sends_an_old_value_less_often(hops, share):
    nodes, grid = 4000, Grid.over(0, 100, 1)
    setup = Setup(
        low=0, high=100, index=np.arange(nodes), count=nodes, grid=grid, duplex="half", hops=hops, elements=1
    )
    protocol, silence = Exact(np.zeros((nodes, 1)), setup), ValueCode(8, 0).decode(np.zeros((nodes, USED)))
    in_a_lane = {name: part[:, None] for name, part in vars(silence).items() if part is not None}
    for _ in range(8):
        sending = protocol.send()[1]
        protocol.update(LaneDecoding(**in_a_lane))
        protocol.round += 1
    assert sending.mean() == pytest.approx(share, abs=0.025)


def test_a_follower_whose_reading_rises_in_every_step_still_listens():
    grid, one = Grid.over(0, 100, 1), np.ones(1, dtype=np.int64)
    setup = Setup(low=0, high=100, index=0 * one, count=2, grid=grid, duplex="half", options={"window": 4})
    node, no = Follow(np.zeros(1), setup), one < 0
    overload = {
        "overloaded": no,
        "flagged": no,
        "prefix": 0 * one,
        "known": 0 * one,
        "other": -one,
        "offset": one,
    }
    sent = []
    for reading in range(100):
        node.offer(one * reading, ~no)
        sent.append(node.send()[1][0])
        node.update(in_one_lane(Decoding(0 * one, no, one, **overload)))
        node.round += 1
    assert 30 < sum(sent) < 70


def agreements(protocol, without=None, trials=6, level="ideal", **keys):
    plan = otamax.build_scenario(range=[0, 1], protocol=protocol, **{"nodes": 5} | HALF | keys)
    with without or nullcontext():
        results = [simulate_trial(plan, level, trial, until_agreed=True) for trial in range(trials)]
    return [result.frames for result in results if result.status == "agreed"]


@pytest.mark.parametrize(
    ("protocol", "without"),
    [
        ("asymptotic", mock.patch.object(Asymptotic, "_sends_by_chance", lambda self: self.authorised)),
        ("finite-time", mock.patch.object(Asymptotic, "_sends_by_chance", lambda self: self.authorised)),
        ("robust", mock.patch.object(Robust, "_held_back", lambda self, chance: chance)),
    ],
)
def test_analog_nodes_that_all_send_learn_nothing(protocol, without):
    assert len(agreements(protocol, rounds=100)) == 6 and agreements(protocol, without, rounds=100) == []


def never(node, *_):
    return np.zeros_like(node.best if hasattr(node, "best") else node.proved, dtype=bool)


@pytest.mark.parametrize(
    ("protocol", "without", "keys"),
    [
        ("async", mock.patch.object(HalfDuplexFlood, "_tosses", lambda self: self._draw < 1), {}),
        ("async", mock.patch.object(HalfDuplexFlood, "_listens_after_transmit", never), {"nodes": 40}),
        ("async", mock.patch.object(HalfDuplexFlood, "_announces", never), {"nodes": 9, "topology": "line"}),
        ("async", mock.patch.object(LaneFloods, "_listen_in_all_lanes"), {"nodes": 40, "elements": 4}),
        ("exact", mock.patch.object(HalfDuplexAckRounds, "_tosses", never), {}),
        ("exact", mock.patch.object(HalfDuplexAckRounds, "_listens_after_transmit", never), {}),
        (
            "exact",
            mock.patch("sdr_node.protocols.exact.schedule_for", lambda *_: FrameSchedule("VVA", "VAAA")),
            {"nodes": 9, "topology": "line"},
        ),
    ],
)
def test_each_rule_saves_frames(protocol, without, keys):
    with_it, lacking = (agreements(protocol, off, 30, rounds=200, **keys) for off in (None, without))
    assert len(with_it) == 30 and np.mean(lacking) > 1.05 * np.mean(with_it)


@given(st.lists(st.booleans(), min_size=1, max_size=6), st.sampled_from([Reception, Detection, Decoding]))
def test_emptying_leaves_nothing_at_the_deaf_and_all_at_the_others(deaf, kind):
    deaf = np.array(deaf)
    full = {part.name: np.full(len(deaf), 7.0) for part in fields(kind)}
    for name, column in vars(emptied(kind(**full), deaf)).items():
        assert (column[~deaf] == full[name][~deaf]).all() and (full[name] != 0).all()
        assert (np.isnan(column[deaf]) | np.isin(column[deaf], [0, NO_WORD])).all()
