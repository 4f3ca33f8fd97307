"""How a robot's node leaves others out, lets them in, and meets a second robot with its name."""

from itertools import compress, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_node.config.question import Question
from sdr_node.runtime.autonomous import events as e
from sdr_node.runtime.autonomous.question_words import NO_VALUE, QuestionWords
from sdr_node.runtime.autonomous.roster import Lineup, Roster
from tests.sdr_node.runtime.harness import MANY, ask, frames, of_kind, progress, robot, robot_config

C = frozenset({2})


def without_c():
    """Has proved question 0 with b alone. One door digit for c makes every word even or odd."""
    harness = robot(ask(), quorum=2)
    harness.turn(left_out=C)
    harness.turn([62], [0, 1], proved=True, heard=True)
    return harness


@pytest.mark.parametrize(
    ("quorum", "confirming", "out"), [(2, [0, 1], (2,)), (2, [0], ()), (None, [0, 1], ())]
)
def test_after_a_quarter_of_the_timeout_the_lacking_are_left_out_if_a_quorum_stays(quorum, confirming, out):
    harness = robot(ask(), quorum=quorum)
    while harness.now_s < 2.4:
        assert harness.turn(confirming=confirming)[-1].absent == ()
    assert harness.turns(30)[-1].absent == out


def test_nobody_is_left_out_before_40_steps_however_long_they_take():
    harness = robot(ask(), quorum=2)
    harness.turn(confirming=[0, 1])
    harness.now_s += 5
    assert [step.absent for step in of_kind(e.TakeStep, harness.turns(41))] == [()] * 40 + [(2,)]


def test_a_smaller_team_has_other_frames_and_keeps_the_best_word():
    harness = robot(ask(), quorum=2)
    first = harness.turn([50], [0, 1], heard=True, left_out=C)[0]
    (second,) = of_kind(e.StartProtocol, harness.turn())
    assert second.rules.salt != first.rules.salt and second.value == (100.0,)
    assert e.LeftOut(0, C) in frames(harness.turns(12))


@pytest.mark.parametrize("places", [{0}, {0, 2}, {1, 2}])
def test_a_set_with_the_robot_itself_or_past_the_quorum_is_ignored(places):
    assert robot(ask(), quorum=2).turns(2, left_out=frozenset(places))[-1].absent == ()


def test_the_next_question_begins_without_the_absent_and_after_a_timeout_with_all():
    harness = without_c()
    assert progress(harness.turn())[0].members == [0, 1]
    assert harness.give(ask(1, deadline_s=5)).turn()[-1].absent == (2,)
    harness.now_s = 5.1
    harness.turn()
    assert harness.give(ask(2)).turn()[-1].absent == ()


def test_without_holds_for_one_question():
    harness = robot(ask(without=(2,)), quorum=2)
    harness.turn([62], [0, 1], proved=True)
    assert harness.give(ask(1)).turn()[-1].absent == ()


def test_a_knock_goes_into_the_next_proof_and_all_who_have_that_let_the_robot_in():
    harness = without_c()
    assert harness.turn(notice=e.AtQuestion(0, 2))[-1].reads_notices
    harness.give(ask(1)).turn([63], [0, 1], proved=True)
    assert harness.start.rules.options["door"] == 1
    actions = harness.give(ask(2)).turns(12)
    assert actions[-1].absent == () and e.AtQuestion(2, 0) in frames(actions)
    other = without_c().give(ask(1))  # which has not heard the knock itself
    other.turn([63], [0, 1], proved=True)
    assert other.start.rules.options["door"] == 0 and other.give(ask(2)).turn()[-1].absent == ()


def test_a_robot_that_meets_nobody_knocks_often_and_listens_in_between():
    harness = robot(ask(5), quorum=2)
    turns = [harness.turn() for _ in range(MANY)]
    knocks = [e.AtQuestion(5, 0) in frames(turn) for turn in turns]
    assert sum(knocks) / MANY == pytest.approx(0.4 / 1.4, abs=0.03)
    assert not any(map(all, pairwise(knocks))) and all(
        turn[-1].listen_only for turn in compress(turns, knocks)
    )


@pytest.mark.parametrize(("number", "confirming", "sightings"), [(9, [0], 1), (2, [0], 4), (9, [0, 1], 4)])
def test_a_robot_far_behind_moves_on_at_once_unless_it_has_met_anyone(number, confirming, sightings):
    harness = robot(ask(1), quorum=2)
    assert not any(
        p.is_final for p in progress(harness.sight(sightings, e.AtQuestion(number, 2), confirming=confirming))
    )
    (ended,) = progress(harness.turn())
    assert ended.is_final and ended.is_unheard == (confirming == [0])


def test_a_robot_that_is_let_in_again_and_again_in_vain_waits_ever_longer():
    roster, admitted = Roster(0, 3, 2), []
    for number in range(45):
        roster.begin(())
        roster.widen([2])
        door = roster.lineup().door
        roster.hear(2)
        roster.proved(door)
        admitted += [number] * door
    assert admitted == [1, 3, 10, 21, 40]


def test_a_robot_that_the_program_leaves_out_is_not_let_in():
    roster = Roster(0, 3, 2)
    roster.begin([2])
    roster.hear(2)
    assert roster.lineup() == Lineup((2,), doors=2, door=0)


@given(st.lists(st.sets(st.integers(0, 6))), st.integers(1, 7))
def test_within_a_question_the_set_only_grows_and_leaves_a_quorum(heard, quorum):
    roster = Roster(0, 7, quorum)
    for places in heard:
        before = roster.out
        roster.widen(places)
        assert before <= roster.out and 0 not in roster.out and 7 - len(roster.out) >= quorum


@given(
    st.lists(st.none() | st.integers(0, 100), min_size=3, max_size=3),
    st.sampled_from(["max", "min"]),
    st.integers(0, 255),
)
def test_the_highest_word_is_the_best_value_of_the_first_who_has_it(values, objective, tag):
    codes = [
        QuestionWords(robot_config(place, winner=True), Question(0, None, objective, ()))
        for place in range(3)
    ]
    words = [
        code.encode([value], (tag + 99 * n) % 256)[0]
        for n, (code, value) in enumerate(zip(codes, values, strict=True))
    ]
    held = [value for value in values if value is not None]
    best = {"max": max, "min": min}[objective](held, default=None)
    assert codes[0].decode([max(words)]) == ([best], [values.index(best) if held else None])
    assert (max(words) == NO_VALUE) == (not held) and max(words) < codes[0].count


def told_of_a_twin(harness):
    actions = harness.turns(180, proved=True)
    last = progress(actions)[-1]
    assert last.is_final and not last.proved and 'Two robots have the name "a"' in last.reason
    assert e.NameClash(0) in frames(actions) and all(
        step.listen_only for step in of_kind(e.TakeStep, actions)
    )
    later = harness.give(ask(1)).turn()
    assert not of_kind(e.TakeStep, later) and not progress(later)[0].is_final


@pytest.mark.parametrize("sign", [{"has_twin": True}, {"notice": e.NameClash(0)}])
def test_a_robot_with_a_twin_says_so_and_withdraws(sign):
    harness = robot(ask())
    harness.turn(**sign)
    told_of_a_twin(harness)


def test_a_winning_word_with_the_robots_place_and_another_tag_shows_a_twin():
    harness = robot(ask(), winner=True)
    harness.turn()
    harness.prove([harness.words[0] + 1])
    told_of_a_twin(harness)


def test_the_news_of_a_twin_is_passed_on_once_and_explains_a_failure():
    harness = robot(ask())
    assert e.NameClash(1) in frames(harness.turns(180, notice=e.NameClash(1)))
    actions = harness.turns(180, notice=e.NameClash(1))
    assert e.NameClash(1) not in frames(actions) and 'the name "b"' in progress(actions)[-1].reason
