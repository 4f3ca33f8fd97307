"""Readings as sensors write them: on standard input or a pipe, with decimal commas and with units."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from sdr_node.errors import NodeError
from sdr_node.values.numbers import parse_reading
from sdr_node.values.sensor import Sensor
from sdr_node.values.stream import SensorStream
from tests.sdr_node.protocols.test_follow import until
from tests.support import PATIENCE_S, cli, write


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("21,5", 21.5),
        ("21.5 °C", 21.5),
        ("-3,25dBm\r", -3.25),
        ("40 %", 40),
        ("1e-3 m2", 0.001),
        ("0,125", 0.125),
    ],
)
def test_a_reading_may_have_a_decimal_comma_and_a_unit(text, value):
    Path("sensor").write_text(text)
    assert parse_reading(text) == Sensor("sensor").read() == value


@pytest.mark.parametrize(
    "text", ["1,234", "1.234,5", "21 22", "21, 22", "21\n22", "12:30", "3 of 4", "0x1f", "nan", "1e999"]
)
def test_what_could_be_another_number_is_refused(text):
    Path("sensor").write_text(text)
    with pytest.raises(NodeError, match="--value-from sensor gave"):
        Sensor("sensor").read()


def test_a_line_of_a_pipe_holds_until_the_next_or_its_age(monkeypatch):
    os.mkfifo("pipe")
    stream, now_s = SensorStream("pipe", max_age_s=5), [0.0]
    monkeypatch.setattr("sdr_node.values.stream.time", type("Clock", (), {"monotonic": lambda: now_s[0]}))
    Path("pipe").write_text("21,5 °C\n")
    assert stream.read() == stream.read() == 21.5
    now_s[0] = 6
    with pytest.raises(NodeError, match="no line for over 5 s"):
        stream.read()
    stream._begun.clear()  # so that the next read waits for this line
    Path("pipe").write_text("error\n")
    with pytest.raises(NodeError, match="gave 'error'"):
        stream.read()


def test_a_follower_holds_each_line_of_its_standard_input(processes):
    path = write(resolution=0.1)
    flags = (
        "--name=a",
        f"--radio={processes.channel(path)['a']}",
        "--follow",
        "--window=4",
        "--value-from=-",
    )
    node = processes.start("otamax", "node", path, *flags, "--for=110", stdin=subprocess.PIPE)
    for text, value in (("30,5 °C", 30.5), ("18", 18), ("17", 17)):
        print(text, file=node.stdin, flush=True)
        until(node, result=value)
    node.terminate()
    lines = [json.loads(line) for line in node.stdout]
    assert [(line["result"], line["final"]) for line in lines] == [(17, True)] and node.wait(
        PATIENCE_S
    ) == 143


def test_an_age_for_what_is_no_stream_is_refused():
    flags = ("--name=a", "--radio=sim:127.0.0.1:1", "--value-from=file.txt", "--max-age=3")
    for done in (cli("node", write(), "--for=1", *flags), cli(*flags, module="sdr_node")):
        assert done.returncode == 2 and "--max-age applies to" in done.stderr
