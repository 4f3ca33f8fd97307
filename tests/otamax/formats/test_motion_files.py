"""The tables and traces of what changes over time."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from otamax.formats.text import reader
from otamax.scenario.derive import values_of
from otamax.scenario.saving import save_scenario
from otamax.scenario.world import World
from tests.support import cli, write

WALK = "time,name,x,y\n0,a,0,0\n0,b,10,0\n2,a,0,0\n6,a,8,4\n"
NS2_START = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(1) set X_ 10\n$node_(1) set Y_ 0\n"


def moving(text, name="path.csv", **keys):
    Path(name).write_text(text, encoding="utf-8")
    usual = {"range": [0, 100], "nodes": {"a": 1, "b": 2}, "topology": {"radius": 5}, "round_s": 1}
    return otamax.build_scenario(**{k: v for k, v in (usual | keys).items() if v is not None}, motion=name)


def where(plan, time_s, node=0):
    return World(plan).at(time_s).positions[node].tolist()


def linked(text, **keys):
    Path("links.txt").write_text(text)
    topology = {"edges": "links.txt", "over_time": True} | keys
    return otamax.build_scenario(range=[0, 1], values="random", round_s=3600, topology=topology)


def links_at(plan, time_s):
    links = World(plan).at(time_s).links
    ends = zip(links.senders, links.receivers, links.gains_db, strict=True)
    return {plan.names[sender] + plan.names[receiver]: gain for sender, receiver, gain in ends}


def readings(text, **keys):
    Path("values.txt").write_text(text)
    return otamax.build_scenario(
        **{"range": [0, 100], "protocol": "follow", "round_s": 1} | keys, values="values.txt"
    )


@pytest.mark.parametrize(
    "text",
    [
        WALK,
        "id,x[m],y[m],t[s]\na,8,4,6\nb,10,0,0\na,0,0,2\na,0,0,2\n",
        "Run 3\n\nTime (ms);Robot;X (cm);Y (cm)\n2000;a;0;0\n0;b;1000;0\n6000,0;a;800,0;400\n",
        "time_ms\tnode\tx_mm\tpos_y\n2000\ta\t0\t0\n0\tb\t10000\t0\n6000\ta\t8000\t4\n",
        "# Time (s) name x (km) y (m)\n2 a 0 0\n0 b 0.01 0\n6 a 0.008 4\n",
        "t,name,x,y\n2 s,a,0,0\n0,b,10 m,0\n6000ms,a,800 cm,4\n",
        "timestamp,name,x,y\n1700000002,a,0,0\n1700000000,b,10,0\n1700000006,a,8,4\n",
        "date,time,name,x,y\n2020-01-01,00:00:00,a,0,0\n2019-12-31,23:59:58,b,10,0\n2020-01-01,0:00:04,a,8,4\n",
        "time,name,x,y\n2020-01-01T13:00:02+01:00,a,0,0\n2020-01-01T12:00:00Z,b,10,0\n2020-01-01T12:00:06Z,a,8,4",
        "time;name;x;y\n31.01.2020 14:00:02;a;0;0\n31.01.2020 14:00:00;b;10;0\n31.01.2020 14:00:06;a;8;4\n",
        "time,name,x,y\n14:00:02,a,0,0\n14:00:00,b,10,0\n14:00:06.0,a,8,4\n",
        NS2_START + f'$ns_ at 2.0 "$node_(0) setdest 8 4 {80**0.5 / 4}"\n',
    ],
)
def test_a_node_goes_straight_between_its_rows_and_stands_before_and_after(text):
    plan = moving(text)
    assert [where(plan, time_s) for time_s in (0, 2, 3, 6, 99)] == [
        pytest.approx(point) for point in ([0, 0, 0], [0, 0, 0], [2, 1, 0], [8, 4, 0], [8, 4, 0])
    ]
    assert where(plan, 3, node=1) == pytest.approx([10, 0, 0]) and not plan.warnings


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time,name,x\n0,a,0\n", r'path.csv:1: no column is called "y"'),
        ("name,x,y\na,0,0\n", r'path.csv:1: no column is called "time"'),
        ("time,name,x,y\n", "path.csv:1: the table has no rows"),
        ("time,name,x[deg],y\n0,a,0,0\n", 'path.csv:1: "deg" is no unit of length'),
        ("time[frames],name,x,y\n0,a,0,0\n", 'path.csv:1: "frames" is no unit of time'),
        (WALK + "7,c,0,0\n", 'path.csv:6: there is no node "c"'),
        (WALK + "7,,0,0\n", "path.csv:6: this row names no node"),
        (WALK + "7,a,nan,0\n", 'path.csv:6: `x` is "nan"'),
        (WALK + "7,a,1e300,0\n", "path.csv:6: `x` is 1e.300, beyond the limit"),
        (WALK + "6,a,9,4\n", 'path.csv:6: "a" has another row for this time in line 5'),
        (WALK + "2020-01-01,a,9,4\n", "path.csv:6: .* is a date, and line 2 has a number"),
        (WALK + "01/02/2020,a,9,4\n", 'path.csv:6: "01/02/2020" is no time'),
        ("time,name,x,y\n1700000000000,a,0,0\n", r"path.csv:2: .* as in time\[ms\]"),
        ("datetime,name,x,y\n45352.5,a,0,0\n", "path.csv:1: .* count of days"),
        ("time,name,x,y\n23:59:59,a,0,0\n00:00:01,a,1,1\n", "path.csv:1: .* pass midnight"),
        ("time,name,x,y\n0,a,0,0\n", 'node "b" has no position'),
        (NS2_START + "exec touch hacked\n", "path.csv:5: cannot read 'exec touch hacked'"),
        (NS2_START + '$ns_ at 1 "$node_(0) setdest 1 1 [exec ls]"\n', "path.csv:5: cannot read"),
        (NS2_START + '$ns_ at 1 "$node_(0) setdest 1 1 -2"\n', "path.csv:5: .* no speed below 0"),
        (NS2_START + "$node_(4) set X_ 1\n$node_(4) set Y_ 1\n", "path.csv:5: this is node 4.* `nodes: 5`"),
    ],
)
def test_a_bad_file_of_motion_is_refused_with_its_place(text, complaint):
    with pytest.raises(otamax.InputError, match=complaint):
        moving(text)


def test_a_trace_is_read_with_the_quirks_of_real_ones():
    plan = moving(
        "# made by hand\nset god_ [God instance]\n"
        "$node_(0) set X_ 0.0\n$node_(0) set Y_ 0.0;\n"
        '$ns at 9.0 " $node_(0) setdest 0 0 0.00 ";\n'  # out of order, and a speed of 0 stops the node
        '$ns_ at 1.0 "$node_(0) setdest 100 0 2"\n'
        '# $ns_ at 2.0 "$node_(0) setdest 7 7 7"\n'
        '$ns_ at 6.0 "$node_(0) setdest 10 50 1.0e0"\n'  # turns before it has arrived
        '$god_ set-dist 0 1 2\n$ns_ at 3 "$god_ set-dist 0 1 1"\n'
        "$node_(1) set X_ 0\n$node_(1) set Y_ 0\n$node_(1) set Z_ 3\n"  # late, and on the same spot
        '$ns_ at 4 "$node_(1) set X_ 30"\n$ns_ at 5 "$node_(1) setdest 30 4 6 1"\n'
    )
    assert [where(plan, time_s) for time_s in (1, 6, 8, 50)] == [
        [0, 0, 0],
        [10, 0, 0],
        [10, 2, 0],
        [10, 3, 0],
    ]
    assert [where(plan, time_s, 1) for time_s in (3.99, 4, 7.5)] == [[0, 0, 3], [30, 0, 3], [30, 2, 4.5]]


@given(st.lists(st.tuples(*[st.integers(0, 20)] * 3, st.integers(0, 5)), max_size=8))
def test_a_trace_gives_the_way_that_a_node_would_drive_in_small_steps(orders):
    lines = "".join(f'$ns_ at {t} "$node_(0) setdest {x} {y} {speed}"\n' for t, x, y, speed in orders)
    world, here, goal, speed = World(moving(NS2_START + lines)), np.zeros(2), np.zeros(2), 0
    for second in range(30):
        assert world.at(second).positions[0, :2] == pytest.approx(here, abs=1e-6)
        for _, x, y, given_speed in (order for order in orders if order[0] == second):
            goal, speed = np.array([x, y]), given_speed
        here = here + (goal - here) * min(1, speed / max(np.linalg.norm(goal - here), 1e-12))


def test_a_file_may_name_the_nodes_and_one_without_rows_stands():
    assert moving(WALK, nodes=None, values="random").names == ["a", "b"]
    assert moving(NS2_START, nodes=None).names == ["n1", "n2"]
    nodes = {"a": {"value": 1, "z": 2}, "b": {"value": 1, "z": 0}, "c": {"value": 1, "x": 3, "y": 4, "z": 5}}
    assert World(moving(WALK, nodes=nodes)).at(6).positions.tolist() == [[8, 4, 2], [10, 0, 0], [3, 4, 5]]


def test_a_file_is_read_again_once_it_has_changed():
    assert where(moving(WALK), 6) == [8, 4, 0] and where(moving(WALK.replace("8,4", "7,3")), 6) == [7, 3, 0]


def test_what_would_silently_change_nothing_gets_a_warning():
    assert "the links do not follow" in moving(WALK, topology="line").warnings[0]
    assert "no change before 900 s" in moving("time,name,x,y\n900,a,0,0\n900,b,1,1\n").warnings[0]
    assert "`round_s`" in readings("time,name,value\n0,a,1\n0,b,2\n60,a,3\n", round_s=None).warnings[0]
    assert '"a" and "A." are read as two' in readings("time,name,value\n0,a,1\n0,b,2\n1,A.,3\n").warnings[0]


K7 = (
    '{"location": "here", "channels": [11, 12]}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'
    "2020-01-01 00:00:00,a,b,,-75,1,100\n2020-01-01 00:00:00,b,a,,-75,1,100\n"
    "2020-01-01 00:00:00,a,b,11,-60,1,100\n2020-01-01 00:00:00,a,b,12,-50,1,100\n"
    "2020-01-01 01:00:00,a,b,11,,0,100\n2020-01-01 01:00:00,b,c,11,-70,0.3,100\n"
    "2020-01-01 02:00:00,a,b,,-65,1,100\n"
)


def test_a_links_row_holds_until_its_next():
    plan = linked(K7, channel=11)
    assert links_at(plan, 3599) == {"ab": 20, "ba": 5} and not plan.warnings
    assert links_at(plan, 3600) == {"ba": 5, "bc": 10}
    assert links_at(plan, 1e6) == {"ab": 15, "ba": 5, "bc": 10}
    assert links_at(linked(K7, channel=11, min_pdr=0.5), 3600) == {"ba": 5}
    assert links_at(plan.replace(channel={"snr_db": 25}), 0) == {"ab": 15, "ba": 0}


def test_without_over_time_links_are_averaged_with_a_warning_that_names_the_key():
    assert any("`over_time`" in warning for warning in linked(K7, channel=11, over_time=None).warnings)
    assert not any("changed" in warning for warning in linked(K7, channel=11, over_time=False).warnings)


def test_links_that_go_both_ways_take_either_directions_row():
    plan = linked("t[ms],sender,receiver,connected\n0,a,b,1\n2100,b,a,0\n", directed=False)
    assert links_at(plan, 2) == {"ab": 0, "ba": 0} and links_at(plan, 2.1) == {}


def test_over_time_needs_times():
    with pytest.raises(otamax.InputError, match="no column of times"):
        linked("sender,receiver,snr\na,b,10\n")


def test_links_over_time_may_be_a_data_frame():
    table = pandas.DataFrame({"time": [0, 5], "sender": "a", "receiver": "b", "snr": [30, None]})
    plan = otamax.build_scenario(range=[0, 1], topology={"edges": table, "over_time": True}).replace(seed=2)
    assert links_at(plan, 0) == {"ab": 10} and links_at(plan, 5) == {}


def test_a_reading_holds_until_the_next_and_an_empty_cell_is_none():
    plan = readings("Zeit\nTime;Sensor;Value (°C)\n0;a;21,5\n2;b;30\n4;a;\n")
    found = [values_of(plan, 0, time_s) for time_s in (0, 3, 4)]
    np.testing.assert_array_equal(found, [[21.5, np.nan], [21.5, 30], [np.nan, 30]])


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [({"range": [0, 25]}, 'values.txt:3: node "b" has value 30'), ({"protocol": "exact"}, "no new values")],
)
def test_readings_that_cannot_be_used_are_refused(keys, complaint):
    with pytest.raises(otamax.InputError, match=complaint):
        readings("time,name,value\n0,a,21.5\n2,b,30\n", **keys)


def test_dated_files_share_the_earliest_date():
    Path("path.csv").write_text("time,name,x,y\n2020-01-01 10:00:10,a,0,0\n2020-01-01 10:00:20,a,10,0\n")
    text = "time,name,value\n2020-01-01 10:00:00,a,1\n2020-01-01 10:00:00,b,2\n"
    assert where(readings(text, motion="path.csv"), 15) == [5, 0, 0]
    with pytest.raises(otamax.InputError, match="a date with a zone"):
        readings(text.replace(":00,", ":00+01:00,"), motion="path.csv")


def test_a_link_table_may_have_its_date_in_a_column_of_its_own():
    plan = linked("date,t,sender,receiver,snr\n2020-01-01,23:59:59,a,b,20\n2020-01-02,00:00:01,a,b,\n")
    assert links_at(plan, 1) == {"ab": 0} and links_at(plan, 2) == {}


def test_a_change_of_table_acts_as_it_would_in_the_file():
    Path("values.txt").write_text("time,name,value\n0,a,5\n2,b,9\n")
    plan = otamax.build_scenario(
        range=[0, 99], nodes=["a", "b"], values=[1, 99], protocol="follow", round_s=1
    )
    np.testing.assert_array_equal(values_of(plan.replace(values="values.txt"), 0), [5, np.nan])
    Path("three.tcl").write_text(NS2_START + "$node_(2) set X_ 1\n$node_(2) set Y_ 1\n")
    assert len(moving(NS2_START, nodes=None).replace(seed=2).replace(motion="three.tcl").nodes) == 3


def test_a_table_of_nodes_in_another_unit_is_in_metres_beside_motion():
    Path("nodes.csv").write_text("name,value,x[cm],y[cm]\na,1,0,0\nb,2,500,0\n")
    assert where(moving("time,name,x,y\n0,a,0,0\n", nodes="nodes.csv"), 0, node=1) == [5, 0, 0]


@pytest.mark.parametrize(
    "text", [WALK + "-0.00005,a,1,1\n", NS2_START + '$ns at 0 "$node_(0) setdest 900 4 1e-8"']
)
def test_odd_times_are_read_back_and_a_node_keeps_its_height(text):
    plan = moving(text, nodes={"a": {"value": 1, "z": 50}, "b": {"value": 1, "z": 0}})
    save_scenario(plan, Path("saved.yaml"))
    assert otamax.load_scenario("saved.yaml").timetables == plan.timetables and where(plan, 1)[2] == 50


def test_a_file_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(reader, "MAX_TABLE_ROWS", 10)
    with pytest.raises(otamax.InputError, match="more than the limit of 10 rows"):
        moving(WALK + "9,a,1,1\n" * 200)


@pytest.mark.parametrize("column", ["rssi[mW]", "snr", "gain_db", "pathloss", "pdr"])
def test_a_saved_scenario_needs_none_of_its_files_and_is_the_same(column):
    level = {"rssi[mW]": 1e-7, "snr": 0, "gain_db": 0, "pathloss": 70, "pdr": 0.9}[column]
    Path("in").mkdir()
    Path("in/l.csv").write_text(f'time,sender,receiver,{column}\n0,"a,1",b,{level}\n1.5,"a,1",b,\n')
    Path("in/v.csv").write_text('time,name,value\n0,"a,1",0.1\n1,b,\n2,b,0.3\n')
    Path("in/m.tcl.gz").write_bytes(gzip.compress((NS2_START + '$ns_ at 4 "$node_(1) set X_ 30"').encode()))
    topology = {"edges": "in/l.csv", "over_time": True, "directed": False, "path_loss": {"exponent": 3}}
    plan = otamax.build_scenario(
        range=[0, 1], protocol="follow", topology=topology, values="in/v.csv", motion="in/m.tcl.gz", round_s=1
    )
    save_scenario(plan, Path("saved.yaml"))
    shutil.rmtree("in")
    again = otamax.load_scenario("saved.yaml")
    for time_s in (0, 1.5, 3.9, 4):
        assert links_at(again, time_s) == links_at(plan, time_s) and where(again, time_s, 1) == where(
            plan, time_s, 1
        )
    assert links_at(again, 0) and again.timetables.readings == plan.timetables.readings


def test_check_shows_how_a_table_was_read():
    Path("path.csv").write_text("t[ms],name,x[cm],y[cm]\n0,a,0,0\n2500,a,300,50\n0,b,0,0\n0,c,0,0\n")
    shown = cli("check", write(motion="path.csv", topology={"radius": 2})).stdout
    assert "from 0 to 2.5 s: x from 0 to 3 m" in shown and "at the start" in shown
