"""How long a node with no common rounds waits within a step."""

import random

import pytest

from sdr_node.runtime.dwell_time import DwellTimer


def after_steps(count, work_s, sending=False, least_step_s=0.0):
    """The timer, and the time, once each step has taken `work_s` beyond its dwell."""
    timer, now_s = DwellTimer(random.Random(1), least_step_s), 0.0
    for _ in range(count):
        now_s += timer.begin_step(now_s).seconds(sending) + work_s
        timer.end_step(sending, now_s)
    return timer, now_s


@pytest.mark.parametrize(("work_s", "listening_s"), [(0.002, 0.01), (0.1, 0.108), (5, 0.2)])
def test_a_frame_outlasts_a_listening_as_the_node_has_measured_it_up_to_a_limit(work_s, listening_s):
    timer, now_s = after_steps(200, work_s)
    shares = [timer.begin_step(now_s).sending_s / listening_s for _ in range(200)]
    assert 1.2 <= min(shares) < 1.25 and 1.75 < max(shares) <= 1.8
    assert timer.begin_step(now_s).silent_s == 0.008


def test_steps_in_which_the_node_sends_do_not_count_as_listenings():
    assert after_steps(200, work_s=1, sending=True)[0].frame_s() <= 1.8 * 0.03


@pytest.mark.parametrize(("work_s", "step_s"), [(0.001, 0.025), (0.04, 0.048)])
def test_a_least_step_holds_a_fast_host_back_and_costs_a_slow_one_nothing(work_s, step_s):
    assert after_steps(1000, work_s, least_step_s=0.025)[1] / 1000 == pytest.approx(step_s, rel=0.01)


def test_a_node_that_has_just_sent_listens_at_once_and_does_not_count_that_as_a_listening():
    timer = DwellTimer(random.Random(1))
    timer.begin_step(0)
    timer.end_step(was_sending=True, now_s=0.05)
    assert timer.begin_step(0.06).silent_s == 0
    timer.end_step(was_sending=False, now_s=0.061)
    assert (
        timer.begin_step(0.061).silent_s == 0.008 and min(timer.frame_s() for _ in range(200)) >= 1.2 * 0.03
    )
