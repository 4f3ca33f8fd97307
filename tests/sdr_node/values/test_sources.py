"""What each source of values gives a node, and which of its faults are final."""

import os
import threading
from contextlib import closing
from pathlib import Path

import pytest

from sdr_node.config.question import Question
from sdr_node.config.settings import Rules
from sdr_node.errors import NodeError, OutOfRangeError, RefusedError
from sdr_node.values.flags import source_from_flags
from sdr_node.values.program import RobotProgram
from sdr_node.values.program_messages import Ask
from sdr_node.values.sensor import Sensor
from tests.support import PATIENCE_S

RULES = Rules("async", (15, 35), 2)


def source(value=None, text=None):
    if text is not None:
        Path("sensor").write_text(text)
    return source_from_flags(value, None if text is None else "sensor", None)


@pytest.mark.parametrize(("flags", "value"), [({}, 20), ({"value": 21.0}, 21), ({"text": "22 °C"}, 22)])
def test_a_nodes_own_value_goes_before_the_scenarios(flags, value):
    assert source(**flags).starting_value(RULES, 20) == source(**flags).reading(20) == value
    with closing(source(**flags).followed(RULES, 20, pause_s=1, warn=print)) as followed:
        assert followed.reading() == value


@pytest.mark.parametrize(
    ("flags", "offered", "error"),
    [
        ({}, None, RefusedError),
        ({}, (20, 21), RefusedError),
        ({}, 99, OutOfRangeError),
        ({"value": 99.0}, 20, RefusedError),
        ({"value": (20.0, 21.0)}, 20, RefusedError),
        ({"text": "99"}, 20, OutOfRangeError),
        ({"text": "warm"}, 20, NodeError),
    ],
)
def test_a_value_that_cannot_get_better_is_refused_and_a_sensors_is_not(flags, offered, error):
    with pytest.raises(NodeError) as raised:
        source(**flags).starting_value(RULES, offered)
    assert raised.type is error


def test_a_sensor_that_fails_has_no_reading_and_warns_if_it_is_followed():
    warned = threading.Event()
    assert source(text="warm").reading(20) is None
    with closing(source(text="warm").followed(RULES, 20, 0.001, lambda _: warned.set())) as followed:
        assert warned.wait(PATIENCE_S) and followed.reading() is None


def test_two_flags_for_the_value_are_refused():
    with pytest.raises(RefusedError, match="Keep one"):
        source(21.0, "22")


def test_a_program_has_values_for_its_last_two_questions():
    asks = [Ask(Question(number, None, "max", ()), (20.0 + number,), 1, 0) for number in range(3)]
    program, ended = RobotProgram(os.getppid(), asks), threading.Event()
    program.start(ended)
    assert ended.wait(PATIENCE_S) and program.request is asks[2]
    assert [program.starting_value(RULES, 15, number) for number in (1, 2)] == [21, 22]
    with pytest.raises(NodeError, match="has not asked this question"):
        program.starting_value(RULES, 15, 0)


def test_live_values_come_from_a_file_or_a_command():
    Path("sensor").write_text("21.5\r\n", encoding="utf-16")
    assert [Sensor(address).read() for address in ("sensor", "file:sensor", "cmd:echo -3e1")] == [
        21.5,
        21.5,
        -30,
    ]


@pytest.mark.parametrize("address", ["absent", "cmd:false", "cmd:echo nan", "cmd:echo 21,5,3", "cmd:", "."])
def test_a_bad_live_value_names_its_source(address):
    with pytest.raises(NodeError, match=f"--value-from {address}"):
        Sensor(address).read()
