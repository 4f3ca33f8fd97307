"""Drives the autonomous node's state machine event by event, with no loop, radio or clock."""

import random

from sdr_node.config.question import Question
from sdr_node.config.settings import RadioSettings, Rules
from sdr_node.config.transmit_limits import Limits
from sdr_node.runtime.autonomous import events as e
from sdr_node.runtime.autonomous.machine import AutonomousNode
from sdr_node.runtime.autonomous.questions import AnswerQuestions
from sdr_node.values.program_messages import Ask, QuestionProgress, RobotConfig

MANY = 2000  # turns, in which a share comes within 0.03 of its chance


def robot_config(index=0, names="abc", duplex="half", quorum=None, winner=False):
    """With no winner and nobody out, the word of a value is the value plus 1."""
    rules = Rules("async", (0, 100), len(names), resolution=1, proof=True, winner=winner, duplex=duplex)
    return RobotConfig(
        tuple(names), index, "", RadioSettings(duplex=duplex), rules, Limits(), "n", None, None, "", 0, quorum
    )


def ask(number=0, values=(20.0,), without=(), deadline_s=1e9, gathers=False):
    elements = len(values) if len(values) > 1 else None
    return Ask(Question(number, elements, "max", without, gathers), values, 10, deadline_s)


def of_kind(kind, actions):
    return [action for action in actions if isinstance(action, kind)]


def frames(actions):
    return [action.frame for action in of_kind(e.SendControlFrame, actions)]


def published(actions):
    return [action.message for action in of_kind(e.Publish, actions)]


def progress(actions):
    return of_kind(QuestionProgress, published(actions))


class Harness:
    """Unless a turn is given other `words` or `confirming`, the protocol stays as it was."""

    def __init__(self, task, rng=None):
        self.node, self.task, self.now_s = AutonomousNode(task, rng or random.Random(1)), task, 0.0
        self.words, self.confirming = None, [0]
        self.give(e.RadioOpened())

    def give(self, *events):
        for event in events:
            self.node.handle(event, self.now_s)
        return self

    def turn(self, words=None, confirming=None, proved=False, has_twin=False, **outcome):
        """The actions up to the next step, which has this outcome, or until there is nothing to do."""
        actions = []
        while True:
            actions.append(action := self.node.next_action(self.now_s))
            match action:
                case e.StartProtocol():
                    self.start, self.confirming = action, [0]
                    self.words = list(action.value) if isinstance(action.value, tuple) else action.value
                    self.give(e.ProtocolStarted(e.ProtocolState(result=self.words)))
                case e.OfferReading():
                    self.give(e.ReadingTaken(e.ProtocolState(result=self.words)))
                case e.TakeStep():
                    self.now_s += action.dwell.seconds(outcome.get("sent", False))
                    self.words, self.confirming = words or self.words, confirming or self.confirming
                    state = e.ProtocolState(
                        result=self.words, confirming=self.confirming, proved=proved, has_twin=has_twin
                    )
                    self.give(e.Stepped(state, **outcome))
                    return actions
                case e.AwaitRequest() | e.Finish():
                    return actions

    def turns(self, count, **outcome):
        return [action for _ in range(count) for action in self.turn(**outcome)]

    def sight(self, count, notice, **outcome):
        """So many frames of a notice, each of which lasts for two steps. It ends with the last sighting."""
        notices = [None, notice, notice] * count
        return [action for one in notices[:-1] for action in self.turn(notice=one, **outcome)]

    def prove(self, words=None, **outcome):
        return self.turn(words, [0, 1, 2], proved=True, heard=True, **outcome)


def robot(*events, **config):
    rng = random.Random(1)
    return Harness(AnswerQuestions(robot_config(**config), rng), rng).give(*events)


def robot_with_a_proof(**config):
    harness = robot(ask(), **config)
    harness.prove([31])
    return harness
