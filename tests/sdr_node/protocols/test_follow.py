"""A maximum that can fall: the rules of its windows, and `otamax node --follow`."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baseband.multitone.value_code import Decoding, ValueCode
from campaigns import follow_groups
from channel_sim.models import topology
from experiments.topics import follow_faults
from sdr_node import Setup
from sdr_node.config.grid import Grid
from sdr_node.protocols import follow
from sdr_node.protocols.follow import WINDOWS, Follow
from tests.sdr_node.protocols.test_flood import in_one_lane
from tests.support import cli, scenario, write

STEPS, LEVELS = 8, 103


def node(reading=10):
    setup = Setup(
        low=0, high=100, index=np.arange(1), count=2, grid=Grid.over(0, 100, 1), options={"window": STEPS}
    )
    protocol = Follow(np.zeros(1), setup)
    protocol.offer(np.array([reading or 0]), np.array([reading is not None]))
    protocol.restart(np.array([True]))
    return protocol


def step(protocol, window=None, value=0, times=1):
    """Returns the result after hearing that, or nothing."""
    one, no = np.ones(1, dtype=np.int64), np.zeros(1, dtype=bool)
    word = one * ((window or 0) * LEVELS + value + 1)
    for _ in range(times):
        overload = {
            "overloaded": no,
            "flagged": no,
            "prefix": 0 * one,
            "known": one,
            "other": word,
            "offset": one,
        }
        protocol.update(in_one_lane(Decoding(word, no | (window is not None), one, **overload)))
        protocol.round += 1
    return protocol.state[0] if protocol.has_result[0] else None


def test_a_result_rises_at_once_and_falls_after_a_whole_window_without_it():
    protocol = node()
    assert step(protocol, 3, 70) == 70
    assert [step(protocol) for _ in range(2 * STEPS - 1)] == [70] * (2 * STEPS - 2) + [10]
    protocol.offer(np.array([40]), np.array([True]))
    assert protocol.state[0] == 40 and protocol.window[0] == 5


@given(st.integers(0, WINDOWS - 1), st.integers(0, WINDOWS - 1))
def test_of_two_numbers_exactly_one_is_the_later_across_the_wrap(one, other):
    first, second = node(), node()
    step(first, one), step(second, other), step(first, other), step(second, one)
    assert first.window[0] == second.window[0] == (other if (other - one) % WINDOWS <= 7 else one)


def test_the_decoder_takes_the_later_window_across_the_wrap():
    code, words = ValueCode(12, 1), np.array([14 * LEVELS + 5, 3])
    active = 2.0 * code.tones(words, 0 * words, words < 0).any(axis=0, keepdims=True)
    assert [code.decode(active, lowest=lowest).word[0] for lowest in (0, 7 * LEVELS)] == words.tolist()


@pytest.mark.parametrize("window", [0, 8, 14])
def test_a_newcomer_is_silent_until_it_hears_a_number_and_takes_any(window):
    protocol = node(90)
    assert not any(protocol.send()[1][0] or step(protocol) != 90 for _ in range(STEPS - 1))
    step(protocol, window, 20)
    assert protocol.window[0] == window and protocol.send()[1][0]


def test_a_newcomer_that_hears_nobody_opens_a_window_itself():
    protocol = node()
    step(protocol, times=STEPS)
    assert protocol.send()[1][0]


def test_a_window_that_is_cut_short_drags_no_result_down_and_cut_ones_still_forget():
    protocol = node()
    step(protocol, 1, 70, times=STEPS)
    assert protocol.window[0] == 2 and step(protocol, 6, 20) == 70
    shown = [step(protocol, window % WINDOWS, 20, times=2) for window in range(7, 22)]
    assert shown[:3] == [70] * 3 and shown[-3:] == [20] * 3


def test_a_node_without_a_reading_has_no_result_of_its_own_and_relays():
    protocol = node(None)
    assert step(protocol, times=STEPS) is None and step(protocol, 1, 0) == 0 and protocol.send()[1][0]


def test_a_line_follows_through_a_wrap_with_leavers_and_two_groups():
    verdicts = follow_groups.run(scenario(6, topology="line", channel={"fading": "none"}), 24, WINDOWS + 2)
    assert verdicts["right"] == verdicts.total() > 50


def until(process, **wanted):
    for text in process.stdout:
        assert text.startswith("{"), text
        if wanted.items() <= (line := json.loads(text)).items():
            return line
    raise AssertionError(process.stderr.read())


def test_node_processes_follow_a_rise_a_failure_a_fall_and_a_death(processes):
    path, sensor = (
        write(protocol="async", topology="line", resolution=0.1, winner=True, channel={"fading": "none"}),
        Path("sensor"),
    )
    sensor.write_text("30")
    a, b, c = (
        processes.start(
            "otamax",
            "node",
            path,
            f"--name={name}",
            f"--radio={uri}",
            "--for=110",
            "--follow",
            "--window=16",
            *["--value-from=sensor"] * (name == "c"),
        )
        for name, uri in processes.channel(path).items()
    )
    until(a, result=30, winner="c", heard=True)
    sensor.write_text("36")
    until(c, result=35, value=36, out_of_range=True)
    until(a, result=35, at_range_end=True, out_of_range=False)
    sensor.unlink()
    until(c, result=27.6, value=None, winner="b")
    until(a, result=27.6)
    b.kill()
    until(a, heard=False, result=21.4, winner="a")
    c.terminate()
    assert "relays the others' values" in c.communicate()[1]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [(["--window=9"], "applies to --follow"), (["--follow", "--set=bits=32"], "Set `bits: 28`")],
)
def test_bad_flags_for_following_are_refused(flags, complaint):
    done = cli("node", write(), "--name=a", "--for=1", "--radio=sim:127.0.0.1:1", *flags)
    assert done.returncode == 2 and complaint in done.stderr


@pytest.mark.parametrize("lag", range(1, WINDOWS // 2 + 1))
def test_a_sender_that_never_joins_the_window_still_counts(lag):
    protocol = node()
    step(protocol, 9)
    shown = [step(protocol, (9 + count // STEPS - lag) % WINDOWS, 90) for count in range(1, 5 * STEPS + 1)]
    assert shown[STEPS:] == [90] * 4 * STEPS


def test_a_neighbour_that_lags_as_a_window_opens_keeps_no_old_value_alive():
    protocol = node()
    step(protocol, 3, 90, times=STEPS)
    for _ in range(2):
        step(protocol, protocol.window[0] - 1, 90, times=STEPS // 2)
        shown = step(protocol, times=STEPS // 2)
    assert shown == 10


def test_a_node_whose_windows_are_cut_twice_in_a_row_protests_and_is_not_sure():
    protocol, levels = node(), []
    step(protocol, 0)
    step(protocol, times=3 * STEPS - 1)
    for _ in range(2):
        step(protocol, protocol.window[0] + 1)
        levels.append(protocol.send()[0]["words"][0, 0] % LEVELS)
    assert levels == [11, LEVELS - 1] and not protocol.sure[0] and protocol.state[0] == 10


def test_a_protest_keeps_the_result_and_stretches_the_next_window_which_then_shrinks_back():
    protocol, ends = node(), []
    step(protocol, 0, 70, times=STEPS)
    step(protocol, 1, LEVELS - 2)  # the level above every reading
    for count in range(1, 14 * STEPS):
        shown = step(protocol)
        ends += [(count, shown, bool(protocol.sure[0]))] * bool(protocol.ended_window[0])
    assert ends[:3] == [(STEPS - 1, 70, False), (3 * STEPS - 1, 10, False), (3 * STEPS + 12, 10, False)]
    assert ends[-1][0] - ends[-2][0] == STEPS and ends[-1][2]


def right_share(network, frames):
    """Of the second half, where the last node has the maximum."""
    count = len(network.present)
    network.runner.offer(np.arange(count, dtype=float))
    states = [(network.step(), network.protocol.state)[1] for _ in range(frames)]
    return np.mean(np.array(states[frames // 2 :]) == count - 1, axis=0).min()


def test_a_node_that_steps_four_times_as_fast_learns_to_wait(monkeypatch):
    def line():
        return follow_faults.UnevenFollowers(
            topology.line(7), np.array([1] + [0.25] * 6), np.zeros(7, int), 36, seed=1
        )

    assert right_share(line(), 2000) > 0.97
    monkeypatch.setattr(follow, "STRETCH", 1)
    assert right_share(line(), 2000) < 0.8


def test_numbers_that_chase_each_other_round_a_ring_come_to_rest(monkeypatch):
    def windows_ended_lately():
        ring = follow_faults.UnevenFollowers(
            topology.ring(5, directed=True), np.ones(5), -3 * np.arange(5) % WINDOWS, 30, seed=1
        )
        ended = [(ring.step(), ring.protocol.ended_window[0])[1] for _ in range(900)]
        return sum(ended[-300:])

    assert windows_ended_lately() <= 10
    monkeypatch.setattr(follow, "STAND_CHANCE", 0)
    assert windows_ended_lately() > 100


@pytest.mark.parametrize("number", range(100, 106))
def test_no_node_is_sure_of_a_wrong_result_for_longer_than_two_windows_and_a_crossing(number):
    found = follow_faults.run_network(number)
    assert found["misled"] <= 1 and found["right"] > 0.995 and found["sure"] > 0


def test_a_slow_node_that_a_laggard_feeds_is_often_wrong_but_does_not_claim_to_be_sure():
    found = follow_faults.run_network(59)
    assert found["misled"] <= 1 and found["sure"] < 0.2 < 0.8 < found["right"]


def test_a_ring_in_which_every_node_hears_a_laggard_comes_to_one_number(monkeypatch):
    def ends_sure():
        ring = follow_faults.UnevenFollowers(
            topology.ring(3, directed=True), np.ones(3), 5 * np.arange(3), 24, seed=1
        )
        for _ in range(900):
            ring.step()
        return ring.protocol.sure.all()

    assert ends_sure()
    monkeypatch.setattr(follow, "LEAP_CHANCE", 0)
    assert not ends_sure()
