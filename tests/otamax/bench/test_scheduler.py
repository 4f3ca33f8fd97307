"""Which question a serving controller begins, when and with whom."""

import math

import pytest

from otamax.bench.membership import QuestionRequest
from otamax.bench.serving.scheduler import Scheduler
from otamax.scenario.derive import rules_of
from sdr_node.config import Question, shared_keys
from sdr_node.runtime import messages
from tests.support import scenario

KEYS = {"protocol": "async", "proof": True, "resolution": 0.1, "winner": True}
TEAM = scenario(list("abc"), **KEYS)


def request(node, number=0, quorum=None, at_s=0.0, begun=-1, team=TEAM, nonce=1, **terms):
    question = Question(**{"number": number, "elements": None, "objective": "max", "without": ()} | terms)
    keys = shared_keys(team.names, rules_of(team), team.radio)
    return QuestionRequest(
        node, messages.Asked(1, question, nonce, keys, quorum, True, (), 10, 10), at_s + 10, begun
    )


def begins_at_s(scheduler, requests):
    return next((tenth / 10 for tenth in range(100) if scheduler.decide(requests, tenth / 10)[0]), None)


@pytest.mark.parametrize(
    ("nodes", "quorum", "at_s"),
    [((0, 1, 2), None, 0), ((0, 1), None, 5.1), ((0, 1), 2, 2.6), ((0, 1), 3, None)],
)
def test_a_late_robot_is_waited_for(nodes, quorum, at_s):
    assert begins_at_s(Scheduler(TEAM), [request(node, quorum=quorum) for node in nodes]) == at_s


def test_with_a_quorum_it_is_waited_for_once_and_again_when_it_has_asked():
    scheduler = Scheduler(TEAM)
    assert begins_at_s(scheduler, [request(0, 0, 2), request(1, 0, 2)]) == 2.6
    assert begins_at_s(scheduler, [request(0, 1, 2), request(1, 1, 2)]) == 0
    waiting = [request(0, 2, 2, begun=1), request(1, 2, 2, begun=1)]
    due, (refusal,) = scheduler.decide([*waiting, request(2, 0, 2)], 0)
    assert (due, refusal.request.node, refusal.latest) == (None, 2, 2)
    assert scheduler.decide([*waiting, request(2, 2, 2)], 0.1)[0].nodes == [0, 1, 2]


def test_no_question_begins_twice_whatever_without_says():
    witness = request(2, 4, at_s=-math.inf, begun=4)
    due, refusals = Scheduler(TEAM).decide([request(0, without=(2,)), request(1, without=(2,)), witness], 0)
    assert due is None and [refusal.latest for refusal in refusals] == [4, 4]


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"resolution": 5}, "`resolution`. The robot has 5.0, and the controller 0.1."),
        ({"winner": False}, "`winner`"),
        ({"range": [0, 35]}, "`range`"),
        ({"objective": "min"}, "`objective`"),
        ({"radio": {"frequency_hz": 868e6}}, "`radio.frequency_hz`"),
        ({"nodes": list("bac")}, "`nodes`"),
    ],
)
def test_a_robot_whose_scenario_differs_is_refused_and_its_count_moves_nobody_on(change, key):
    odd = request(2, 9, team=TEAM.replace(**change))
    due, (refusal,) = Scheduler(TEAM).decide([request(0), request(1), odd], 0)
    assert due is None and refusal.request is odd and key in refusal.reason


@pytest.mark.parametrize(
    ("terms", "says"),
    [
        ({"objective": "min"}, "a has the objective max, and c has the objective min"),
        ({"elements": 3}, "a has a single value, and c has 3 elements"),
        ({"elements": 3, "gathers": True}, "c gathers"),
        ({"without": (0,)}, "c passes without=[a]"),
        ({"quorum": 2}, "c has a quorum of 2"),
        ({"nonce": 2}, "different nonces"),
    ],
)
def test_robots_that_ask_different_questions_are_told_how(terms, says):
    due, (refusal,) = Scheduler(TEAM).decide([request(0), request(1), request(2, **terms)], 0)
    assert (due.nodes, due.absent) == ([0, 1], (2,)) and says in refusal.reason == due.disagreement
