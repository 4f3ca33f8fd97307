"""`exact`: its proof, its cost, and each rule of its schedule and its ACK rounds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from sdr_node import Detection, Outcome, Setup
from sdr_node.config.grid import Grid
from sdr_node.modems.values import LaneDecoding
from sdr_node.protocols.exact import Exact
from sdr_node.protocols.proof.ack_rounds import AckRounds
from sdr_node.protocols.proof.acks import ALL_ACKS, LAST_BLOCK
from sdr_node.protocols.proof.proving import patience
from sdr_node.protocols.proof.schedule import FrameSchedule, single_value_schedule
from tests.support import scenario

pytestmark = pytest.mark.quick

GRID = Grid.over(0, 255, 1)


def run(nodes, trials=1, level="iq", **settings):
    return otamax.simulate(scenario(nodes, protocol="exact", **settings), trials=trials, level=level)


def named(values):
    return {f"n{i}": value for i, value in enumerate(values)}


def start(values, **keys):
    count = len(values)
    return Exact(
        np.array(values, float)[:, None],
        Setup(low=0, high=255, index=np.arange(count), count=count, grid=GRID, elements=1, **keys),
    )


def one_frame(protocol, through, stray=None):
    """`through[i, j]`: i hears j if that sends. `stray` is a value that all hear besides."""
    sent, sending = protocol.send()
    through, no = through & sending, np.zeros((len(sent), 1), dtype=bool)
    if sent["ack_slots"][0]:
        word = np.bitwise_or.reduce(
            (through & (sent["ack_code"] == sent["ack_code"][:, None])) * sent["acks"], axis=1
        )
        protocol.update(Detection(word, word > 0, 0.0 * word))
    else:
        word = np.where(through, sent["words"][:, 0], -1 if stray is None else stray).max(axis=1)[:, None]
        quiet = {"overloaded": no, "flagged": no, "prefix": 0 * word, "known": 0 * word, "offset": 0.0 * word}
        protocol.update(LaneDecoding(word.clip(0), word >= 0, 0.0 * word, other=word, **quiet))
    protocol.round += 1
    return protocol.outcome == Outcome.DONE


@given(st.integers(2, 120), st.floats(0.1, 1), st.integers(0, 999))
def test_every_proof_is_right_and_final_whichever_frames_are_lost(count, share_heard, seed):
    rng = np.random.default_rng(seed)
    values, links = (
        rng.integers(256, size=count),
        rng.random((count, count)) < rng.uniform(0.5, 4) / count**0.5,
    )
    protocol, before = start(values, attempts=1), np.zeros(count, dtype=bool)
    while (protocol.outcome == Outcome.RUNNING).any() and protocol.round < 80:
        proved = one_frame(protocol, links & (rng.random(links.shape) < share_heard))
        assert (protocol.state[proved] == values.max()).all() and (proved >= before).all()
        before = proved


def test_acks_heard_before_a_node_was_lost_do_not_count():
    protocol, between_0_and_1 = start([5, 5, 9]), np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]], bool)
    for _ in range(3):
        one_frame(protocol, between_0_and_1)
    one_frame(
        protocol, np.zeros((3, 3), bool), stray=np.array([[-1], [9], [-1]])
    )  # 2 hands on its 9, and dies
    protocol.absent = [2]
    while not (proved := one_frame(protocol, between_0_and_1))[:2].all():
        assert (protocol.state[proved] == 9).all()
    assert protocol.state.tolist() == [[9], [9], [9]]


def test_a_proof_stands_although_a_lost_radio_repeats_more():
    protocol, both = start([5, 7]), ~np.eye(2, dtype=bool)
    while not one_frame(protocol, both).all():
        pass
    for _ in range(4):
        one_frame(protocol, ~both & both, stray=200)
    assert protocol.state.tolist() == [[7], [7]] and (protocol.outcome == Outcome.DONE).all()


@pytest.mark.parametrize(
    ("values", "holders"),
    [
        ([20, 30, 30, 16], [1, 2]),
        ([22, 22, 22, 22], [0, 1, 2, 3]),
        ([15, 15], [0, 1]),
        ([15, 35, 34.9997], [1]),
    ],
)
def test_ties_equal_values_and_both_ends(values, holders):
    (result,) = run(named(values))
    assert (result.status, result.holders, result.warnings) == ("agreed", [f"n{i}" for i in holders], [])


@pytest.mark.parametrize(
    ("nodes", "topology", "most"), [(4, None, 3), (20, None, 5), (100, None, 8), (8, "line", 26)]
)
@pytest.mark.slow
def test_it_takes_a_few_times_the_hops(nodes, topology, most):
    results = run(nodes, 3 if nodes == 100 else 15, topology=topology)
    assert {r.status for r in results} == {"agreed"} and np.median([r.frames for r in results]) <= most


def test_it_carries_32_bits_round_a_directed_ring():
    (result,) = run(6, bits=32, topology={"shape": "ring", "directed": True})
    assert result.status == "agreed" and result.error < 20 / 2**32 and result.hops == 5


@pytest.mark.parametrize(
    "channel",
    [
        {"snr_db": 0},
        {"snr_db": 40},
        {"snr_db": -6},
        {"link_spread_db": 40},
        {"interference": [{"kind": "tone", "power_db": 20, "offset_hz": 123e3}]},
        {"interference": [{"kind": "bursts", "power_db": 20, "duty": 0.3}]},
    ],
)
@pytest.mark.slow
def test_every_node_accepts_the_right_value_under_stress(channel):
    for result in run(5, 6, channel=channel):
        assert result.status == "agreed" and len(result.accepted) == 5


@pytest.mark.slow
def test_the_longest_frames_reach_a_lower_snr():
    for result in run(5, 6, channel={"snr_db": -12}, frame={"tone_samples": 4096}):
        assert result.status == "agreed" and len(result.accepted) == 5


@pytest.mark.parametrize(("settings", "frames"), [({"attempts": 1}, 64), ({"attempts": 2, "hops": 5}, 160)])
def test_it_gives_up_after_the_stated_frames_without_news(settings, frames):
    (result,) = run(3, channel={"snr_db": -40}, **settings)
    assert (result.status, result.accepted, result.frames, result.agreed_at) == ("failed", [], frames, None)


@pytest.mark.parametrize("topology", ["line", {"shape": "ring", "directed": True}])
def test_too_few_hops_do_not_fail_a_run_that_makes_progress(topology):
    (result,) = run(named([35, *[15] * 58, 34]), level="ideal", topology=topology, hops=1, attempts=1)
    assert (result.status, result.hops, result.warnings) == ("agreed", 1, []) and result.frames > 100


@pytest.mark.parametrize("level", ["ideal", "iq"])
def test_a_network_that_is_not_strongly_connected_fails_and_says_why(level):
    one_way = {"edges": [["n0", "n1"], ["n1", "n0"], ["n1", "n2"]], "directed": True}
    (result,) = run(named([30, 20, 16]), level=level, topology=one_way, attempts=1)
    assert (result.status, result.accepted) == ("failed", ["n2"]) and "nobody hears n2" in result.warnings[-1]


@given(st.integers(2, 2000), st.integers(1, 1000), st.sampled_from(["full", "half"]))
def test_every_schedule_goes_on_with_both_kinds_and_opens_within_the_patience(count, hops, duplex):
    schedule = single_value_schedule(count, hops, duplex)
    assert set(schedule.cycle) == {"V", "A"} and schedule.opening.startswith("VV")
    assert len(schedule.opening) < patience(attempts=1, hops=hops, blocks=1)


def test_the_value_gets_more_frames_first_with_more_nodes_hops_and_blocks():
    def first_values(*network):
        return len(single_value_schedule(*network).opening.split("A")[0])

    assert [first_values(4), first_values(20), first_values(50, 8), first_values(1000)] == [2, 3, 11, 7]
    assert single_value_schedule(1000) == FrameSchedule("VVVVVVV", "AAAAV")


def test_in_half_duplex_a_thin_network_gets_more_value_frames_and_shorter_rows_of_acks():
    thin, wide = (single_value_schedule(count, 8, "half").opening for count in (12, 48))
    assert thin == "V" * 18 + "V".join(["A" * 6] * 4)
    assert wide == "V" * 12 + "V".join(["A" * 18] * 2)


def test_nodes_that_are_told_the_hops_of_a_line_first_try_as_if_they_had_one():
    (result,) = run(9, level="ideal", hops=8)
    assert result.status == "agreed" and result.frames <= 5


def ack_round(ack_rounds, draw=0.99, heard=0):
    word, sending, boosting = ack_rounds.send(np.full(len(ack_rounds.proved), draw))
    ack_rounds.hear(np.zeros_like(word) + heard)
    return int(word[0]), bool(sending[0]), bool(boosting[0])


def test_news_is_sent_for_sure_and_only_once():
    ack_rounds = AckRounds(np.array([0]), 4)
    assert [ack_round(ack_rounds, heard=heard)[:2] for heard in (0, 8, 0, 0)] == [
        (4, True),
        (4, False),
        (12, True),
        (12, False),
    ]


@pytest.mark.parametrize(("draw", "turns"), [(0.4, [3, 6]), (0.2, [1, 3, 4, 6]), (0.1, [1, 2, 3, 4, 5, 6])])
def test_old_news_is_repeated_with_three_chances_in_turn(draw, turns):
    ack_rounds = AckRounds(np.array([0]), 4)
    assert [turn for turn in range(7) if ack_round(ack_rounds, draw)[1]] == [0, *turns]


def test_a_silent_node_boosts_its_gain_in_three_turns_of_four_once_a_kind_network_would_be_done():
    ack_rounds = AckRounds(np.array([0]), 4)
    assert [turn for turn in range(9) if ack_round(ack_rounds)[2]] == [2, 3, 5, 6, 7]


def test_a_full_block_goes_on_as_one_slot_and_the_first_turn_is_for_a_blocks_own_nodes():
    full = (1 << 52) - 4
    for index, speaks in ((50, True), (100, False)):
        ack_rounds = AckRounds(np.array([index]), 150)
        ack_round(ack_rounds, heard=full)
        word, sending, _ = ack_round(ack_rounds, draw=0)
        assert word & LAST_BLOCK and sending == speaks
    ack_round(ack_rounds, heard=full | LAST_BLOCK)
    assert ack_rounds.proved[0] and ack_round(ack_rounds)[:2] == (ALL_ACKS, True)


def test_the_floods_two_draws_are_independent(monkeypatch):
    protocol, draws = start([1, 2, 3]), []
    monkeypatch.setattr(
        protocol._floods, "hear", lambda _, __, *both: draws.extend(both) or np.zeros(3, bool)
    )
    one_frame(protocol, np.ones((3, 3), bool))
    assert len(draws) == 2 and (draws[0] != draws[1]).all()
