"""Which replies count, and how their telemetry becomes arrays."""

import numpy as np
import pytest

from otamax.bench.replies import Inbox, collect_telemetry
from sdr_node.runtime.commanded.messages import Done, Fault, Step
from sdr_node.telemetry import RoundTelemetry

ROUND = {"x": 2.0, "y": 1.0, "heard": 1.0, "outcome": 0.0, "holds_result": 0.0}
VECTOR_ROUND = ROUND | {"x": [2.0, 3.0], "holds_result": [0.0, 1.0]}


def test_only_the_first_reply_to_the_latest_order_counts_but_a_fault_may_follow():
    inbox = Inbox()
    old, seq = inbox.next_order(), inbox.next_order()
    for reply in (Done(1, old), Fault(1, old, "late"), first := Done(1, seq), Done(1, seq, {"x": 1.0})):
        assert inbox.take(0, reply) is None
    assert inbox.replies == {0: first}
    assert inbox.take(0, fault := Fault(1, seq, "too high", reading=99.0)) is fault
    assert inbox.out_of_range == {0: 99.0}


def test_the_steps_of_a_run_outlast_a_pause_but_not_the_trial():
    inbox = Inbox()
    run, pause = inbox.next_order(starts_run=True), inbox.next_order()
    inbox.take(0, Step(1, run)), inbox.take(0, Step(1, pause))
    assert list(inbox.steps[0]) == [Step(1, run)] and not inbox.replies
    inbox.begin_trial()
    inbox.take(0, Step(1, run))
    assert not inbox.steps[0]


@pytest.mark.parametrize(("reported", "shape"), [(ROUND, ()), (VECTOR_ROUND, (2,))])
def test_what_a_node_has_not_reported_is_nan(reported, shape):
    replies = {1: Done(1, 1, reported | {"snr_db": np.inf, "unknown": [1.0]})}
    telemetry, malformed = collect_telemetry(RoundTelemetry, replies, 3, shape)
    assert not malformed and telemetry.x[1].tolist() == reported["x"] and telemetry.snr_db[1] == np.inf
    assert np.isnan(telemetry.x[[0, 2]]).all() and np.isnan(telemetry.winner).all()
    assert telemetry.winner.shape == (3, *shape) and telemetry.y.shape == (3,)


@pytest.mark.parametrize(
    ("reported", "shape"),
    [
        ({"x": 2.0}, ()),
        (ROUND | {"x": np.nan}, ()),
        (ROUND | {"snr_db": [1.0]}, ()),
        (VECTOR_ROUND, ()),
        (ROUND, (2,)),
        (VECTOR_ROUND, (3,)),
        (VECTOR_ROUND | {"x": [2.0, np.inf]}, (2,)),
        (VECTOR_ROUND | {"winner": [1.0]}, (2,)),
    ],
)
def test_a_reply_with_a_gap_or_another_shape_is_malformed_and_leaves_no_number(reported, shape):
    telemetry, malformed = collect_telemetry(RoundTelemetry, {1: Done(1, 1, reported)}, 3, shape)
    assert malformed == [1] and all(np.isnan(column).all() for column in vars(telemetry).values())
