"""The autonomous node's state machine, driven event by event: one test for each rule."""

import ast
import random
from itertools import pairwise
from pathlib import Path

import pytest

from sdr_node.config.settings import Rules
from sdr_node.runtime import autonomous
from sdr_node.runtime.autonomous import events as e
from sdr_node.runtime.autonomous.spreading import FollowReadings, SpreadValue
from sdr_node.values.program_messages import Cancel, Leave, TransmitterOff, TransmitterOn
from sdr_node.values.reasons import MOVED_ON
from tests.sdr_node.runtime.harness import (
    MANY,
    Harness,
    ask,
    frames,
    of_kind,
    progress,
    published,
    robot,
    robot_with_a_proof,
)

RULES = Rules("async", (0, 100), 3, resolution=1, proof=True, winner=True)


def follower(window_steps=48):
    return Harness(FollowReadings(RULES, window_steps, seconds=1e9))


@pytest.mark.parametrize(
    "module",
    ["machine", "task", "questions", "spreading", "open_question", "roster", "name_clash", "../dwell_time"],
)
def test_the_machine_imports_no_clock_thread_or_radio_and_makes_no_generator(module):
    tree = ast.parse((Path(autonomous.__file__).parent / f"{module}.py").read_text())
    imports = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    barred = ("import time", "from time", "threading", "numpy", ".radios", ".link", ".host")
    assert not [line for line in imports if any(word in line for word in barred)]
    calls = [ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    assert not [call for call in calls if call.startswith("random.")]


def test_a_robot_is_silent_until_its_program_asks():
    harness = robot()
    assert harness.turn() == [e.AwaitRequest()]
    actions = harness.give(ask(7, without=(2,))).turn()
    assert (actions[0].value, actions[0].rules.trial, actions[-1].absent) == ((21.0,), 7, (2,))


def test_questions_that_differ_in_anything_have_other_frames():
    three = (20.0,) * 3
    asks = [ask(), ask(1), ask(without=(2,)), ask(values=three), ask(values=three, gathers=True)]
    robots = [*map(robot, asks), robot(ask(), quorum=2), robot(ask(), winner=True)]
    assert len({one.turn()[0].rules.salt for one in robots}) == len(robots)


def test_the_program_learns_each_step_and_at_last_the_proof():
    harness = robot(ask())
    so_far = progress(harness.turns(5))[-1]
    assert (so_far.values, so_far.missing, so_far.members, so_far.steps) == ([20.0], [1, 2], [0], 4)
    harness.prove([31])
    (last,) = progress(harness.turn())
    assert (last.values, last.members, last.proved, last.is_final) == ([30.0], [0, 1, 2], True, True)


@pytest.mark.parametrize("sign", [{"confirming": [0, 1]}, {"notice": e.AtQuestion(0, 1)}])
def test_a_robot_that_was_heard_is_not_missing_though_its_ack_is_lacking(sign):
    harness = robot(ask())
    harness.turn(**sign)
    harness.turn([50], [0])
    so_far = progress(harness.turn([50], [0, 2]))[-1]
    assert (so_far.missing, so_far.members) == ([2], [0]) and "Not heard in time: c." in so_far.reason
    assert "Heard, but did not confirm in time: b." in progress(harness.turn())[-1].reason


@pytest.mark.parametrize("ending", ["timeout", "cancel"])
def test_a_question_that_is_over_ends_with_the_radio_silent_also_soon_after_a_proof(ending):
    harness = robot_with_a_proof().give(ask(1, deadline_s=1))
    harness.turns(3)
    if ending == "cancel":
        harness.give(Cancel())
    else:
        harness.now_s = 1.1
    actions = harness.turn()
    assert actions[-3:] == [e.GoSilent(), e.Publish(TransmitterOff(harness.now_s)), e.AwaitRequest()]
    assert not frames(actions) and harness.turn() == [e.AwaitRequest()]


def test_the_program_learns_when_the_transmitter_goes_on():
    assert of_kind(TransmitterOn, published(robot(ask()).turns(5))) == [TransmitterOn(0.0)]


def test_a_vector_is_proved_in_parts_of_four():
    harness = robot(ask(values=(20.0, 21.0, 22.0, 23.0, 40.0)))
    assert harness.prove([31, 22, 23, 24])[0].value == (21.0, 22.0, 23.0, 24.0)
    actions = harness.prove([42])
    assert not progress(actions)[0].proved and of_kind(e.StartProtocol, actions)[0].value == (41.0,)
    (answer,) = progress(harness.turn())
    assert (answer.values, answer.proved) == ([30.0, 21.0, 22.0, 23.0, 41.0], True)


def test_no_control_frame_is_sent_while_a_question_makes_progress():
    harness = robot(ask())
    for step in range(300):
        assert not frames(harness.turn([22 + step // 20], heard=True)) or step == 0  # news just in time


@pytest.mark.parametrize("heard", [True, False])
def test_a_robot_that_has_stalled_sends_beacons_and_its_questions_number(heard):
    actions = robot(ask(5)).turns(MANY, heard=heard)
    assert frames(actions).count(e.Beacon()) / MANY == pytest.approx(0.2 / 1.1, abs=0.03)
    assert frames(actions).count(e.AtQuestion(5, 0)) / MANY == pytest.approx(0.1 / 1.1, abs=0.03)
    assert actions[-1].reads_notices


def test_a_robot_that_has_heard_nobody_counts_as_stalled_at_once():
    assert all(step.reads_notices for step in of_kind(e.TakeStep, robot(ask()).turns(4)))


def test_a_new_node_that_hears_nobody_sends_more_beacons():
    nodes = [Harness(SpreadValue(RULES, 20, 1e9), random.Random(seed)) for seed in range(100)]
    assert sum(len(frames(node.turns(20))) for node in nodes) / 1900 == pytest.approx(0.5, abs=0.04)


def test_a_beacon_on_another_carrier_gets_three_in_answer_also_at_full_speed():
    harness = robot(ask())
    harness.turn([22], heard=True, other_carrier=True)
    assert [frame for step in range(40) for frame in frames(harness.turn([23 + step]))] == [e.Beacon()] * 3


@pytest.mark.parametrize("make", [lambda: Harness(SpreadValue(RULES, 20, 1e9)), follower])
def test_a_node_with_no_question_keeps_sending_beacons_whatever_it_hears(make):
    harness = make()
    sent = [f for n in range(MANY) for f in frames(harness.turn(n, heard=True))]
    assert set(sent) == {e.Beacon()} and len(sent) / MANY == pytest.approx(0.2, abs=0.03)


def test_no_beacon_is_sent_before_the_first_step_has_tuned_the_radio():
    assert not any(frames(Harness(SpreadValue(RULES, 20, 1), random.Random(n)).turn()) for n in range(50))


@pytest.mark.parametrize(("duplex", "share"), [("full", 0.7), ("half", 0)])
def test_a_stalled_robot_holds_back_in_full_duplex(duplex, share):
    harness = robot(ask(), duplex=duplex)
    steps = [turn[-1] for turn in (harness.turn() for _ in range(MANY)) if not frames(turn)]
    assert sum(step.listen_only for step in steps) / len(steps) == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize(("terms", "listening"), [({}, [7, 15]), ({"without": (2,)}, [2, 5, 8, 11, 14, 17])])
def test_at_full_speed_in_full_duplex_a_robot_listens_for_notices_now_and_then(terms, listening):
    harness = robot(ask(**terms), duplex="full", quorum=2)
    harness.turn([70], heard=True)
    steps = dict(enumerate(of_kind(e.TakeStep, harness.turns(18)), 1))
    assert [n for n, step in steps.items() if step.listen_only and step.reads_notices] == listening


def test_a_proof_is_kept_and_sent_at_once():
    actions = robot_with_a_proof().turn()
    assert e.KeepProof(()) in actions and frames(actions) == [e.LastProof()]


def test_a_robot_at_the_next_question_sends_its_last_proof_to_a_neighbour_that_needs_it():
    harness = robot_with_a_proof().give(ask(1))
    harness.turn()
    assert not frames(harness.turn(proof_is_needed=True))
    assert frames(harness.turn()) == [e.LastProof()]


def test_a_stalled_robot_sends_its_last_proof_before_its_number():
    sent = frames(robot_with_a_proof().give(ask(1)).turns(MANY))
    assert sent.count(e.LastProof()) / MANY == pytest.approx(0.1 / 1.1, abs=0.03)
    assert all(before == e.LastProof() for before, frame in pairwise(sent) if frame == e.AtQuestion(1, 0))


def test_after_a_proof_beacons_wait_for_60_steps_with_no_progress():
    harness = robot_with_a_proof().give(ask(1))
    assert e.Beacon() not in frames(harness.turns(60)) and e.Beacon() in frames(harness.turns(30))


def test_a_neighbour_that_says_it_is_at_the_proved_question_gets_the_proof():
    harness = robot_with_a_proof()
    for _ in range(10):
        harness.turn(notice=e.AtQuestion(0, 1))
        assert frames(harness.turn()) == [e.LastProof()]


def test_a_robot_that_hears_a_laggard_says_its_number_also_at_full_speed():
    harness = robot(ask(9))
    harness.turn([22], heard=True, notice=e.AtQuestion(3, 1))
    assert e.AtQuestion(9, 0) in frames(harness.turns(12))


def test_a_robot_lingers_for_80_steps_in_which_nobody_needs_its_proof():
    harness = robot_with_a_proof()
    actions = harness.turns(50) + harness.turn(proof_is_needed=True) + harness.turns(100)
    steps = of_kind(e.TakeStep, actions)
    assert len(steps) == 51 + 80 and all(step.listen_only for step in steps)
    assert set(frames(actions)) == {e.LastProof()} and len(of_kind(e.GoSilent, actions)) == 1


def test_a_lingering_robot_repeats_its_proof_unasked():
    assert frames(robot_with_a_proof().turns(80)).count(e.LastProof()) > 5


def test_a_lingering_robot_sends_no_beacon_even_if_its_last_question_had_stalled():
    harness = robot_with_a_proof().give(ask(1))
    harness.turns(25)
    harness.sight(4, e.AtQuestion(3, 1))
    assert set(frames(harness.turns(80))) == {e.LastProof()}


def test_a_robot_that_has_lost_its_radio_does_not_linger_once_that_is_back():
    actions = robot_with_a_proof().give(e.RadioLost("unplugged"), e.RadioOpened()).turn()
    assert progress(actions)[0].proved and not of_kind(e.TakeStep, actions) and not frames(actions)


def test_a_robot_lingers_for_3_s_at_most_and_only_then_leaves():
    harness = robot_with_a_proof().give(Leave())
    while isinstance((actions := harness.turn(proof_is_needed=True))[-1], e.TakeStep):
        assert harness.now_s < 3.1
    assert harness.now_s >= 3 and (actions[0], actions[-1]) == (e.GoSilent(), e.Finish())


def test_four_sightings_of_a_later_question_end_this_one_and_all_before_that():
    harness = robot(ask(1))
    assert not any(one.is_final for one in progress(harness.sight(4, e.AtQuestion(3, 1))))
    (ended,) = progress(harness.turn())
    assert (ended.is_final, ended.proved, ended.latest, ended.reason, ended.missing) == (
        True,
        False,
        3,
        MOVED_ON,
        [],
    )
    actions = harness.give(ask(2)).turn()
    assert progress(actions)[0].reason == MOVED_ON and not of_kind(e.TakeStep, actions)
    assert of_kind(e.TakeStep, harness.give(ask(3)).turn())


def test_a_proof_in_the_step_of_the_fourth_sighting_still_counts():
    harness = robot(ask(1))
    harness.sight(3, e.AtQuestion(3, 1))
    harness.turn()
    harness.prove(notice=e.AtQuestion(3, 1))
    (answer,) = progress(harness.turn())
    assert answer.proved and answer.reason is None


def test_the_count_of_a_robot_that_is_left_out_is_ignored():
    last = progress(robot(ask(1, without=(2,))).turns(30, notice=e.AtQuestion(9, 2)))[-1]
    assert (last.latest, last.is_final) == (1, False)


def test_a_question_waits_for_a_lost_radio_and_goes_on_from_the_word_that_it_may_have_confirmed():
    harness = robot(ask())
    harness.turns(2, words=[50])
    actions = harness.give(e.RadioLost("unplugged"), e.RadioLost("unplugged")).turn()
    assert [one.reason for one in progress(actions)].count("unplugged") == 1 and actions[
        -1
    ] == e.AwaitRequest()
    start = harness.give(e.RadioOpened()).turn()[0]
    assert start.value == (50.0,) and start.rules.options["resumes"]


def test_the_radios_settings_are_checked_every_200_steps():
    harness = Harness(SpreadValue(RULES, 20, 1e9))
    assert [n for n in range(450) if e.CheckSettings() in harness.turn()] == [200, 400]


def test_a_timed_node_goes_silent_and_finishes_when_its_time_is_up():
    harness = Harness(SpreadValue(RULES, 20, seconds=1))
    while isinstance((actions := harness.turn())[-1], e.TakeStep):
        assert harness.now_s < 1.1
    assert harness.now_s >= 1 and actions[-2:] == [e.GoSilent(), e.Finish()]


def test_a_follower_joins_as_a_newcomer_and_offers_its_latest_reading_before_each_step():
    harness = follower().give(e.NewReading(21.0))
    assert of_kind(e.OfferReading, harness.turn())[0] == e.OfferReading(21.0, rejoin=True)
    actions = harness.give(e.NewReading(None)).turn()
    assert of_kind(e.OfferReading, actions) == [e.OfferReading(None)] and published(actions)[0].value is None


@pytest.mark.parametrize(
    ("window_steps", "frozen_s", "rejoins"),
    [(48, 1.9, False), (48, 2.1, True), (400, 9, False), (400, 11, True)],
)
def test_a_follower_rejoins_after_a_freeze_of_2_s_and_a_window(window_steps, frozen_s, rejoins):
    harness = follower(window_steps)
    harness.turn()
    harness.now_s += frozen_s
    assert of_kind(e.OfferReading, harness.turn())[0].rejoin == rejoins


@pytest.mark.parametrize(("window_steps", "lonely_steps"), [(4, 40), (48, 96)])
def test_a_follower_counts_its_neighbours_as_gone_after_two_windows_or_40_steps(window_steps, lonely_steps):
    harness = follower(window_steps)
    harness.turn(heard=True)
    harness.turns(lonely_steps)
    assert harness.task.status.heard
    harness.turn()
    assert not harness.task.status.heard and harness.task.has_ever_heard


@pytest.mark.parametrize("sent", [True, False])
def test_a_followers_default_window_lasts_1_2_s_or_more_on_any_host(sent):
    harness = follower()
    harness.turns(100)
    began_s = harness.now_s
    harness.turns(48, sent=sent)
    assert harness.now_s - began_s >= 1.2 - 1e-9
