"""The autonomous node's state machine, driven event by event: one test for each rule."""

import ast
import random
from dataclasses import replace
from pathlib import Path

import pytest

from sdr_node.config.question import Question
from sdr_node.config.settings import RadioSettings, Rules
from sdr_node.config.transmit_limits import Limits
from sdr_node.runtime import autonomous
from sdr_node.runtime.autonomous import events as e
from sdr_node.runtime.autonomous.machine import AutonomousNode
from sdr_node.runtime.autonomous.questions import MOVED_ON, AnswerQuestions
from sdr_node.runtime.autonomous.spreading import FollowReadings, SpreadValue
from sdr_node.values.program_messages import Ask, Leave, RobotConfig

RULES = Rules("async", (0, 100), 3, resolution=1, proof=True, winner=True)
WAITING = e.ProtocolState(result=[20.0], winner=[0], missing=[1, 2])
PROVED = e.ProtocolState(result=[30.0], winner=[1], proved=True)
MANY = 2000  # turns, in which a share comes within 0.03 of its chance


def robot_config(index=0, names=("a", "b", "c"), duplex="half"):
    rules = Rules("async", (0, 100), len(names), resolution=1, proof=True, winner=True, duplex=duplex)
    return RobotConfig(
        names, index, "", RadioSettings(duplex=duplex), rules, Limits(), "n", None, None, "", 0
    )


def ask(number=0, values=(20.0,), without=(), deadline_s=1e9):
    elements = len(values) if len(values) > 1 else None
    return Ask(Question(number, elements, "max", without), values, 10, deadline_s)


def of_kind(kind, actions):
    return [action for action in actions if isinstance(action, kind)]


def frames(actions):
    return [action.frame for action in of_kind(e.SendControlFrame, actions)]


def published(actions):
    return [action.message for action in of_kind(e.Publish, actions)]


class Harness:
    """Stands in for the loop, the radio and the clock."""

    def __init__(self, task, rng=None):
        self.node, self.task, self.now_s = AutonomousNode(task, rng or random.Random(1)), task, 0.0
        self.give(e.RadioOpened())

    def give(self, *events):
        for event in events:
            self.node.handle(event, self.now_s)
        return self

    def turn(self, state=WAITING, **outcome):
        """The actions up to the next step, which has this outcome, or until there is nothing to do."""
        actions = []
        while True:
            actions.append(action := self.node.next_action(self.now_s))
            match action:
                case e.StartProtocol():
                    self.give(e.ProtocolStarted(state))
                case e.OfferReading():
                    self.give(e.ReadingTaken(state))
                case e.TakeStep():
                    self.now_s += action.dwell.seconds(outcome.get("sent", False))
                    self.give(e.Stepped(state, **outcome))
                    return actions
                case e.AwaitRequest() | e.Finish():
                    return actions

    def turns(self, count, **outcome):
        return [action for _ in range(count) for action in self.turn(**outcome)]


def robot(*events, duplex="half"):
    rng = random.Random(1)
    return Harness(AnswerQuestions(robot_config(duplex=duplex), rng), rng).give(*events)


def robot_with_a_proof():
    harness = robot(ask())
    harness.turn(PROVED, heard=True)
    return harness


def follower(window_steps=48):
    return Harness(FollowReadings(RULES, window_steps, seconds=1e9))


@pytest.mark.parametrize(
    "module", ["machine", "task", "questions", "spreading", "vector_parts", "../dwell_time"]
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
    assert (actions[0].value, actions[0].rules.trial, actions[-1].absent) == ((20.0,), 7, (2,))


def test_questions_that_differ_in_anything_have_other_frames():
    asks = [ask(), ask(1), ask(without=(2,)), ask(values=(20.0, 20.0))]
    assert len({robot(one).turn()[0].rules.salt for one in asks}) == len(asks)


def test_only_news_is_published():
    harness = robot(ask())
    (first,) = published(harness.turns(5))
    assert (first.values, first.missing, first.is_final) == ([20.0], [1, 2], False)
    harness.turn(PROVED)
    (last,) = published(harness.turn())
    assert (last.values, last.winners, last.proved, last.is_final) == ([30.0], [1], True, True)


def test_a_question_that_is_out_of_time_ends_with_the_radio_silent():
    harness = robot(ask(deadline_s=5))
    harness.turns(3)
    harness.now_s = 5.1
    assert harness.turn() == [e.GoSilent(), e.AwaitRequest()]
    assert harness.turn() == [e.AwaitRequest()]


def test_a_vector_is_proved_part_by_part():
    harness = robot(ask(values=(20.0, 40.0)))
    assert harness.turn(PROVED)[0].value == (20.0,)
    actions = harness.turn(replace(PROVED, result=[41.0], winner=[2]))
    assert not published(actions)[0].proved and of_kind(e.StartProtocol, actions)[0].value == (40.0,)
    (answer,) = published(harness.turn())
    assert (answer.values, answer.winners, answer.proved) == ([30.0, 41.0], [1, 2], True)


def test_no_control_frame_is_sent_while_a_question_makes_progress():
    harness = robot(ask())
    for step in range(300):
        state = replace(WAITING, result=[float(step // 20)])  # news just in time
        assert not frames(harness.turn(state, heard=True)) or step == 0


@pytest.mark.parametrize("heard", [True, False])
def test_a_robot_that_has_stalled_sends_beacons_and_its_questions_number(heard):
    harness = robot(ask(5))
    actions = harness.turns(MANY, heard=heard)
    assert frames(actions).count(e.Beacon()) / MANY == pytest.approx(0.2, abs=0.03)
    assert frames(actions).count(e.AtQuestion(5)) / MANY == pytest.approx(0.1, abs=0.03)
    assert actions[-1].reads_question_numbers


def test_a_robot_that_has_heard_nobody_counts_as_stalled_at_once():
    assert robot(ask()).turn()[-1].reads_question_numbers


@pytest.mark.parametrize("make", [lambda: Harness(SpreadValue(RULES, 20, 1e9)), follower])
def test_a_node_with_no_question_keeps_sending_beacons_whatever_it_hears(make):
    harness = make()
    sent = [f for n in range(MANY) for f in frames(harness.turn(e.ProtocolState(result=n), heard=True))]
    assert set(sent) == {e.Beacon()} and len(sent) / MANY == pytest.approx(0.2, abs=0.03)


def test_no_beacon_is_sent_before_the_first_step_has_tuned_the_radio():
    assert not any(frames(Harness(SpreadValue(RULES, 20, 1), random.Random(n)).turn()) for n in range(50))


@pytest.mark.parametrize(("duplex", "share"), [("full", 0.7), ("half", 0)])
def test_a_stalled_robot_holds_back_in_full_duplex(duplex, share):
    steps = of_kind(e.TakeStep, robot(ask(), duplex=duplex).turns(MANY))
    assert sum(step.listen_only for step in steps) / MANY == pytest.approx(share, abs=0.03)


def test_a_robot_that_makes_progress_never_holds_back():
    harness = robot(ask(), duplex="full")
    harness.turn(heard=True)
    assert not any(step.listen_only for step in of_kind(e.TakeStep, harness.turns(19)))


def test_a_proof_is_kept_and_sent_at_once():
    actions = robot_with_a_proof().turn()
    assert actions[1] == e.KeepProof(()) and frames(actions) == [e.LastProof()]


def test_a_robot_at_the_next_question_sends_its_last_proof_to_a_neighbour_that_needs_it():
    harness = robot_with_a_proof().give(ask(1))
    harness.turn()
    assert not frames(harness.turn(proof_is_needed=True))
    assert frames(harness.turn()) == [e.LastProof()]


def test_a_stalled_robot_repeats_its_last_proof_unasked():
    sent = frames(robot_with_a_proof().give(ask(1)).turns(MANY))
    assert sent.count(e.LastProof()) / MANY == pytest.approx(0.15, abs=0.03)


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
    assert set(frames(harness.give(Leave()).turns(80))) == {e.LastProof()}


def test_a_robot_that_has_lost_its_radio_does_not_linger_once_that_is_back():
    actions = robot_with_a_proof().give(e.RadioLost("unplugged"), e.RadioOpened()).turn()
    assert published(actions)[0].proved and actions[1:] == [e.AwaitRequest()]


def test_a_robot_lingers_for_3_s_at_most_and_only_then_leaves():
    harness = robot_with_a_proof().give(Leave())
    while isinstance((actions := harness.turn(proof_is_needed=True))[-1], e.TakeStep):
        assert harness.now_s < 3.1
    assert harness.now_s >= 3 and actions == [e.GoSilent(), e.Finish()]


def test_four_sightings_of_a_later_question_end_this_one_and_all_before_that():
    harness = robot(ask(1))
    assert not any(progress.is_final for progress in published(harness.turns(4, neighbour_at=(3, 1))))
    (ended,) = published(harness.turn())
    assert (ended.is_final, ended.proved, ended.latest, ended.reason) == (True, False, 3, MOVED_ON)
    actions = harness.give(ask(2)).turn()
    assert published(actions)[0].reason == MOVED_ON and not of_kind(e.TakeStep, actions)
    assert of_kind(e.TakeStep, harness.give(ask(3)).turn())


def test_a_proof_in_the_step_of_the_fourth_sighting_still_counts():
    harness = robot(ask(1))
    harness.turns(3, neighbour_at=(3, 1))
    harness.turn(PROVED, neighbour_at=(3, 1))
    (answer,) = published(harness.turn())
    assert answer.proved and answer.reason is None


def test_the_count_of_a_robot_that_is_left_out_is_ignored():
    (progress,) = published(robot(ask(1, without=(2,))).turns(30, neighbour_at=(9, 2)))
    assert (progress.latest, progress.is_final) == (1, False)


def test_a_question_waits_for_a_lost_radio_and_then_begins_anew():
    harness = robot(ask())
    harness.turns(2)
    actions = harness.give(e.RadioLost("unplugged"), e.RadioLost("unplugged")).turn()
    assert [progress.reason for progress in published(actions)] == ["unplugged"]
    assert actions[1:] == [e.AwaitRequest()]
    assert isinstance(harness.give(e.RadioOpened()).turn()[0], e.StartProtocol)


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
