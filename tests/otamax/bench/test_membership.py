"""The controller's members, driven event by event with no sockets and no clock."""

import random

import pytest

from otamax.bench.member import IN_THE_RUN, NOT_JOINED, PRESENT, TRANSITIONS, USABLE, Member, Status
from otamax.bench.membership import OVERLAP_S, QUIET_S, Announce, Deliver, Membership, Send, StopProcess
from sdr_node.config.question import Question
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.messages import Asked, Dismiss, Done, Goodbye, Hello, Ping, Refuse

NAMES = ["a", "b", "c"]


def hello(ticket=1, name="a", **fields):
    return Hello(ticket, name, "1", {}, **fields)


# What can happen to node a. Its process is the peer b"a", and starts with ticket 1.
EVENTS = {
    "says hello": lambda m: m.greet(b"a", hello(), 0),
    "reports a broken radio": lambda m: m.greet(b"a", hello(problem="unplugged"), 0),
    "restarts": lambda m: m.greet(b"a", hello(2), 0),
    "restarts without its radio": lambda m: m.greet(b"a", hello(2, problem="unplugged"), 0),
    "is admitted": lambda m: m.admit(0),
    "is configured": lambda m: m.configured(0, {}),
    "is left out": lambda m: m.leave_out([0]),
    "is invited": lambda m: m.leave_out([]),
    "fails": lambda m: m.lose(0, "it failed"),
    "says goodbye": lambda m: m.receive(b"a", Goodbye(1), 0),
}
TO_ACTIVE = ["says hello", "is admitted", "is configured"]
WAYS = {
    Status.UNSEEN: [],
    Status.NO_RADIO: ["reports a broken radio"],
    Status.READY: TO_ACTIVE[:1],
    Status.ADMITTED: TO_ACTIVE[:2],
    Status.ACTIVE: TO_ACTIVE,
    Status.LEFT_OUT: [*TO_ACTIVE, "is left out"],
    Status.DISMISSED: [*TO_ACTIVE, "fails"],
}
CHANGES = [
    (Status.UNSEEN, "says hello", Status.READY),
    (Status.UNSEEN, "reports a broken radio", Status.NO_RADIO),
    (Status.NO_RADIO, "says hello", Status.READY),
    (Status.NO_RADIO, "restarts", Status.READY),
    (Status.NO_RADIO, "says goodbye", Status.DISMISSED),
    (Status.READY, "reports a broken radio", Status.NO_RADIO),
    (Status.READY, "restarts without its radio", Status.NO_RADIO),
    (Status.READY, "is admitted", Status.ADMITTED),
    (Status.READY, "says goodbye", Status.DISMISSED),
    (Status.ADMITTED, "is configured", Status.ACTIVE),
    (Status.ADMITTED, "is left out", Status.READY),
    (Status.ADMITTED, "fails", Status.DISMISSED),
    (Status.ADMITTED, "restarts", Status.READY),
    (Status.ADMITTED, "says goodbye", Status.DISMISSED),
    (Status.ACTIVE, "is left out", Status.LEFT_OUT),
    (Status.ACTIVE, "fails", Status.DISMISSED),
    (Status.ACTIVE, "restarts", Status.READY),
    (Status.ACTIVE, "restarts without its radio", Status.NO_RADIO),
    (Status.ACTIVE, "says goodbye", Status.DISMISSED),
    (Status.LEFT_OUT, "is invited", Status.ACTIVE),
    (Status.LEFT_OUT, "restarts", Status.READY),
    (Status.LEFT_OUT, "reports a broken radio", Status.NO_RADIO),
    (Status.LEFT_OUT, "says goodbye", Status.DISMISSED),
    (Status.DISMISSED, "restarts", Status.READY),
]
NO_CHANGES = [
    (Status.UNSEEN, "is admitted"),
    (Status.NO_RADIO, "is admitted"),
    (Status.READY, "fails"),
    (Status.READY, "is invited"),
    (Status.ACTIVE, "says hello"),
    (Status.LEFT_OUT, "is admitted"),
    (Status.LEFT_OUT, "fails"),
    (Status.DISMISSED, "says hello"),
    (Status.DISMISSED, "is admitted"),
    (Status.DISMISSED, "is invited"),
]


def with_a(status, is_supervised=False):
    """At 0 s, with b and c active."""
    membership = Membership(NAMES, is_supervised)
    membership.leave_out([0])
    for node, name in enumerate(NAMES[1:], 1):
        membership.greet(name.encode(), hello(name=name), 0)
        membership.admit(0)
        membership.configured(node, {})
    membership.leave_out([])
    for event in WAYS[status]:
        EVENTS[event](membership)
    assert membership.members[0].status is status
    return membership


def name_of(value):
    return getattr(value, "name", value)


@pytest.mark.parametrize(
    ("before", "event", "after"),
    CHANGES + [(status, event, status) for status, event in NO_CHANGES],
    ids=name_of,
)
def test_an_event_leads_to_this_status(before, event, after):
    membership = with_a(before)
    EVENTS[event](membership)
    assert membership.members[0].status is after
    assert membership.present.tolist() == [after in (Status.ADMITTED, Status.ACTIVE), True, True]


def test_those_cases_take_every_transition_of_the_table(monkeypatch):
    taken, apply = set(), Member.apply

    def noting(member, event):
        taken.add((member.status, event))
        apply(member, event)

    monkeypatch.setattr(Member, "apply", noting)
    for before, event, _ in CHANGES:
        EVENTS[event](with_a(before))
    assert taken >= {(status, event) for status, row in TRANSITIONS.items() for event in row}


@pytest.mark.parametrize("is_supervised", [False, True])
@pytest.mark.parametrize("is_alive", [False, True])
def test_a_lost_node_is_dismissed_and_named_once_and_stopped_if_it_may_hang(is_supervised, is_alive):
    membership = with_a(Status.ACTIVE, is_supervised)
    expected = [Send(b"a", Dismiss(1)), Announce('Lost node "a": it failed')]
    if is_supervised and not is_alive:
        expected.append(StopProcess(0))
    assert membership.lose(0, "it failed", is_alive) == expected
    assert membership.lose(0, "it failed again") == [] and membership.losses() == {0: "it failed"}


def test_a_restart_voids_the_old_ticket_and_leaves_the_new_process_running():
    membership = with_a(Status.ACTIVE, is_supervised=True)
    dismissal, notice = EVENTS["restarts"](membership)
    assert dismissal == Send(b"a", Dismiss(1)) and "it restarted" in notice.text
    assert membership.greet(b"a", hello(1), 0) == [] and membership.contact(0).hello.ticket == 2


def test_a_node_that_has_only_missed_the_controller_keeps_its_ticket():
    membership = with_a(Status.ACTIVE)
    assert membership.greet(b"a", hello(2, holds=1), 5) == []
    assert membership.present[0] and membership.contact(0).hello.ticket == 1
    dismissed = with_a(Status.DISMISSED)
    dismissed.greet(b"a", hello(2, holds=1), 5)
    assert dismissed.contact(0).hello.ticket == 2


@pytest.mark.parametrize("status", Status, ids=name_of)
def test_only_a_present_nodes_reply_under_its_ticket_is_delivered(status):
    membership, reply = with_a(status), Done(1, 7)
    assert membership.receive(b"a", reply, 0) == ([Deliver(0, reply)] if status in PRESENT else [])
    assert membership.receive(b"a", Done(0, 7), 0) == membership.receive(b"stranger", reply, 0) == []


@pytest.mark.parametrize(
    ("peer", "name", "has_key", "reason"),
    [
        (b"new", "aa", True, 'no node "aa". Did you mean "a"'),
        (b"b", "a", True, 'no node "a"'),
        (b"a", "a", False, 'its key is not the key of "a"'),
    ],
)
def test_an_unknown_name_a_second_name_and_a_wrong_key_are_refused(peer, name, has_key, reason):
    membership = with_a(Status.UNSEEN)
    notice, (receiver, refusal) = membership.greet(peer, hello(name=name), 0, has_key)
    assert notice.only_once and receiver == peer and isinstance(refusal, Refuse) and reason in refusal.reason
    assert membership.members[0].status is Status.UNSEEN


def test_another_process_takes_over_once_the_first_has_been_quiet():
    membership = with_a(Status.ACTIVE)
    assert membership.greet(b"new", hello(9), 0.1) == [] and membership.contact(0).peer == b"a"
    membership.receive(b"a", Ping(1), last_s := 0.1 + OVERLAP_S / 2)  # still on its way when it was killed
    assert membership.greet(b"new", hello(9), QUIET_S) == [] and membership.present[0]
    membership.greet(b"new", hello(9), last_s + QUIET_S + 0.01)
    assert membership.contact(0).peer == b"new" and membership.members[0].status is Status.READY
    assert membership.receive(b"a", Goodbye(9), 3) == [] and membership.members[0].status is Status.READY


def test_another_process_is_refused_if_the_first_goes_on():
    membership = with_a(Status.ACTIVE)
    membership.greet(b"new", hello(9), 0.1)
    membership.receive(b"a", Ping(1), 0.6)
    assert "already runs" in membership.greet(b"new", hello(9), 0.7)[0].text and membership.present[0]


@pytest.mark.parametrize("status", [Status.NO_RADIO, Status.DISMISSED], ids=name_of)
def test_another_process_takes_over_at_once_from_one_that_is_of_no_use(status):
    membership = with_a(status)
    membership.greet(b"new", hello(9), 0.1)
    assert membership.contact(0).peer == b"new" and membership.members[0].status is Status.READY


@pytest.mark.parametrize("status", Status, ids=name_of)
def test_a_heartbeat_goes_to_the_usable_nodes_and_is_then_not_due(status):
    membership = with_a(status)
    assert membership.is_heartbeat_due(0)
    is_usable = status not in (Status.UNSEEN, Status.NO_RADIO, Status.DISMISSED)
    assert (Send(b"a", Ping(1)) in membership.heartbeat(0)) == is_usable
    assert not membership.is_heartbeat_due(0.9 * messages.HEARTBEAT_S)
    assert membership.is_heartbeat_due(1.1 * messages.HEARTBEAT_S)


def test_a_lost_node_is_waited_for_once_and_may_still_come_later():
    membership = with_a(Status.DISMISSED)
    membership.begin_gathering()
    assert membership.missing(0) == [0]
    membership.admit(0)
    membership.begin_gathering()
    assert membership.missing(0) == [] and membership.losses() == {0: "it failed"}
    EVENTS["restarts"](membership)
    membership.admit(0)
    assert membership.present.all() and membership.losses() == {}


def test_a_lost_node_is_waited_for_in_the_first_trial_that_it_is_invited_to():
    membership = with_a(Status.DISMISSED)
    membership.leave_out([0])
    assert membership.missing(0) == []
    EVENTS["restarts"](membership)
    membership.admit(0)
    assert not membership.present[0]
    membership.leave_out([])
    assert membership.missing(QUIET_S) == [0]


@pytest.mark.parametrize("status", [Status.ACTIVE, Status.LEFT_OUT], ids=name_of)
@pytest.mark.parametrize("is_supervised", [False, True])
def test_after_its_goodbye_a_node_is_waited_for_only_if_a_supervisor_restarts_it(status, is_supervised):
    membership = with_a(status, is_supervised)
    EVENTS["says goodbye"](membership)
    membership.leave_out([])
    membership.begin_gathering()
    assert membership.missing(0) == ([0] if is_supervised else [])


def test_a_node_beyond_restart_is_not_waited_for_unless_too_few_are_left():
    membership = with_a(Status.DISMISSED, is_supervised=True)
    membership.begin_gathering(beyond_restart=[0])
    assert membership.missing(0) == [] and membership.has_enough()
    membership.lose(1, "it failed")
    membership.begin_gathering(beyond_restart=[0])
    assert membership.missing(0) == [0, 1] and not membership.has_enough()


def test_a_node_that_has_gone_quiet_is_not_admitted_until_it_is_heard_again():
    membership = with_a(Status.READY)
    assert membership.missing(QUIET_S - 0.1) == [] and membership.missing(QUIET_S) == [0]
    membership.admit(QUIET_S)
    assert not membership.present[0]
    membership.receive(b"a", Ping(1), 5)
    membership.admit(5)
    assert membership.present[0]


def test_a_failed_gathering_blames_only_the_nodes_with_a_trouble():
    membership = Membership(NAMES)
    EVENTS["reports a broken radio"](membership)
    troubles = membership.troubles({1: "it exited"}, 0)
    membership.fail_gathering(troubles)
    assert membership.losses() == troubles == {0: "unplugged", 1: "it exited"}
    membership.admit(0)
    assert membership.losses() == troubles | {2: NOT_JOINED}


def test_a_robot_waits_until_its_question_begins_or_is_declined_and_a_restart_forgets_it():
    question = Question(number=4, elements=None, objective="max", without=())
    membership, asked = (
        with_a(Status.READY),
        Asked(1, question, 0, {}, None, True, (), timeout_s=10, left_s=8),
    )
    membership.receive(b"a", asked, 1)
    (request,) = membership.requests(1)
    assert (request.node, request.waits_until_s, request.took_part_in) == (0, 9, -1)
    assert membership.requests(1 + QUIET_S) == []
    assert membership.decline(request, 6, "over") == [Send(b"a", messages.Decline(1, 4, 6, "over"))]
    assert membership.requests(1)[0].waits_until_s < 1
    membership.receive(b"a", asked, 1)
    membership.begin_question([0], 4)
    (request,) = membership.requests(1)
    assert request.waits_until_s < 1 and request.took_part_in == 4
    membership.greet(b"a", hello(2), 1)
    assert membership.requests(1) == []


@pytest.mark.parametrize("seed", range(20))
def test_any_sequence_of_events_keeps_the_invariants(seed):
    rng, membership, now_s = random.Random(seed), Membership(NAMES, is_supervised=seed % 2 == 1), 0.0
    tickets = {name.encode() + suffix: 1 for name in NAMES for suffix in (b"", b"2")}
    configured, void = [], []  # contacts

    def identity(node):
        return membership.contact(node).peer, membership.contact(node).hello.ticket

    for _ in range(400):
        now_s += rng.expovariate(8)
        peer, node = rng.choice(list(tickets)), rng.randrange(len(NAMES))
        before = {node: identity(node) for node in membership.nodes(*PRESENT)}
        event = rng.choice(["hello"] * 4 + ["reply", "goodbye", "lose", "leave out", "admit", "configure"])
        actions = []
        if event == "hello":
            tickets[peer] += rng.random() < 0.3
            problem = "unplugged" if rng.random() < 0.1 else None
            actions = membership.greet(peer, hello(tickets[peer], chr(peer[0]), problem=problem), now_s)
        elif event in ("reply", "goodbye"):
            report = Done(tickets[peer], 1) if event == "reply" else Goodbye(tickets[peer])
            actions = membership.receive(peer, report, now_s)
        elif event == "lose":
            actions = membership.lose(node, "it failed")
        elif event == "leave out":
            membership.leave_out(rng.sample(range(len(NAMES)), rng.randrange(2)))
        elif event == "admit":
            membership.begin_gathering()
            membership.admit(now_s)
            assert membership.missing(now_s) == []
            assert set(membership.losses()) | set(membership.nodes(*IN_THE_RUN)) == set(range(len(NAMES)))
        else:
            for newcomer in membership.nodes(Status.ADMITTED):
                membership.configured(newcomer, {})
                configured.append(membership.contact(newcomer))

        after = {node: identity(node) for node in membership.nodes(*PRESENT)}
        assert membership.present.nonzero()[0].tolist() == list(after)
        # Nobody enters in the middle of a trial, and nobody leaves one unnoticed.
        assert event in ("admit", "leave out") or after.items() <= before.items()
        for gone in before.keys() - after.keys() if event != "leave out" else ():
            assert Send(before[gone][0], Dismiss(before[gone][1])) in actions and gone in membership.losses()
        assert all(action.node in after for action in actions if isinstance(action, Deliver))
        assert len({contact.peer for contact in membership.contacts().values()}) == len(membership.contacts())
        for member in membership.members:
            assert (member.contact is None) == (member.status is Status.UNSEEN)
            if member.status in IN_THE_RUN:
                assert member.loss is None and not member.is_awaited
                assert member.is_invited == (member.status is not Status.LEFT_OUT)
            if member.status in (Status.ACTIVE, Status.LEFT_OUT):
                assert any(member.contact is contact for contact in configured)
            if member.status is Status.DISMISSED:
                void.append(member.contact)
            if member.status in USABLE:
                assert not any(member.contact is contact for contact in void)
