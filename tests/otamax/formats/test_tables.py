"""The one reader of tables: what it must not misread, what it asks about, and the layouts that it loads."""

import math
import re
from pathlib import Path

import numpy as np
import pandas
import pytest
import yaml

import otamax
from otamax.scenario.derive import values_of
from otamax.scenario.loader import dump_scenario
from otamax.scenario.saving import save_scenario
from otamax.scenario.world import World
from tests.otamax.formats.test_link_measures import snrs
from tests.otamax.formats.test_motion_files import NS2_START, linked, links_at, moving, where
from tests.otamax.formats.test_testbeds import load, table
from tests.support import cli

RING = "\na,,30,\nb,,,25\nc,20,,"
FORWARD, BACKWARD = {"ab": 30, "bc": 25, "ca": 20}, {"ba": 30, "cb": 25, "ac": 20}


def tracked(text, **keys):
    return moving(text, **{"nodes": None, "values": "random"} | keys)


def followed(text, **keys):
    Path("log.csv").write_text(text, encoding="utf-8")
    return otamax.build_scenario(
        **{"protocol": "follow", "range": [0, 50], "round_s": 10} | keys, values="log.csv"
    )


def readings(plan, time_s):
    return dict(zip(plan.names, values_of(plan, 0, time_s).tolist(), strict=True))


def suggested(load_it):
    """The error's own line, as the scenario would take it."""
    with pytest.raises(otamax.InputError) as refusal:
        load_it()
    return yaml.safe_load(re.search(r"columns: \{.*", str(refusal.value))[0])["columns"], str(refusal.value)


@pytest.mark.parametrize(
    ("corner", "links"),
    [
        *[(corner, FORWARD) for corner in ("SNR at rx (dB)", "receiver SNR", "level at dst", "tx/rx", "src")],
        *[
            (corner, FORWARD)
            for corner in ("signal-to-noise ratio (dB)", "Signal to noise ratio", "S/N ratio [dB]")
        ],
        *[(corner, FORWARD) for corner in ("node-to-node SNR tx/rx", "SNR ratio (dB)", "from/to")],
        *[(corner, BACKWARD) for corner in ("rx/tx", "dst", "dst_id", "to\\from", "SNR (rx/tx)")],
    ],
)
def test_only_a_corner_that_names_both_ends_or_is_one_end_decides_the_direction(corner, links):
    plan = load(f"{corner},a,b,c{RING}", measure="snr")
    assert snrs(plan) == links
    assert f"whose {'rows' if links is FORWARD else 'columns'} send" in plan.as_given.notes[0]


@pytest.mark.parametrize("heading", ["x (km)", "X[km]", "x/km", "x_km", "pos_x (km)", "x_m (km)"])
def test_a_unit_of_length_is_obeyed_in_every_table(heading):
    assert table(f"name,value,{heading},y\na,1,0,0\nb,2,0.01,3 cm").nodes[1].x == 10
    assert where(tracked(f"t,name,{heading},y\n0,a,0.01,3 cm\n0,b,0,0"), 0) == [10, 0.03, 0]


def test_an_unknown_unit_is_refused_in_every_table_and_the_error_shows_how_to_name_it():
    for text, read in (
        ("name,value,x (px),y\na,1,7,0\nb,2,0,0", table),
        ("t,name,x (px),y\n0,a,7,0\n0,b,0,0", tracked),
    ):
        columns, said = suggested(lambda text=text, read=read: read(text))
        assert '"px" is no unit of length' in said and where(read(text, columns=columns), 0)[0] == 7
    with pytest.raises(otamax.InputError, match='"px" is no unit of SNR'):
        load("src,dst,snr (px)\na,b,3")


def test_a_row_of_units_is_obeyed_in_every_table():
    assert table("name,value,x,y\n,°C,km,[m]\na,1,0,0\nb,2,2,3").nodes[1].x == 2000
    assert where(tracked('"t","name","x","y"\n"min","","cm","m"\n0,a,0,0\n1,a,600,0\n0,b,0,0'), 30)[0] == 3
    assert readings(followed("time,a,b\nmin,°C,°C\n0,1,2\n1,3,4"), 59) == {"a": 1, "b": 2}
    assert snrs(load("src,dst,rssi\n,,mW\na,b,1e-7")) == {"ab": 30}
    with pytest.raises(otamax.InputError, match=r"path\.csv:2: .* its heading contradicts"):
        tracked("t,name,x (m),y\ns,,cm,m\n0,a,0,0")
    with pytest.raises(otamax.InputError, match='"px" is no unit of length'):
        tracked("t,name,x,y\ns,,px,px\n0,a,0,0")


def test_both_directions_of_a_link_over_time_give_their_mean():
    plan = linked("time,src,dst,snr\n0,a,b,30\n1,b,a,-10\n2,a,b,\n3,b,a,", directed=False)
    assert [links_at(plan, t) for t in range(4)] == [{"ab": gain, "ba": gain} for gain in (10, -10, -30)] + [
        {}
    ]
    contacts = linked("time,src,dst,connected\n0,a,b,1\n1,b,a,0\n2,b,a,1\n3,a,b,0", directed=False)
    assert [len(links_at(contacts, t)) for t in range(4)] == [2, 0, 2, 0] and not contacts.warnings


def test_a_bare_square_belongs_to_the_nodes_in_the_scenarios_order():
    plan = load("0 1 0\n0 0 1\n1 0 0", top={"nodes": {"n2": 0.1, "n1": 0.2, "n3": 0.3}})
    assert set(snrs(plan)) == {"n2n1", "n1n3", "n3n2"}


@pytest.mark.parametrize("over_time", [False, True])
def test_delivery_ratios_with_and_without_a_percent_sign_stand_side_by_side(over_time):
    text = "t,src,dst,pdr\n0,a,b,95%\n0,b,a,80\n0,a,c,40%\n0,c,a,45"
    assert set(snrs(load(text, min_pdr=0.5, over_time=over_time))) == {"ab", "ba"}


DEGREES = "t,id,x,y\n0,van,8.4012,49.0113\n0,bike,8.6719,49.3988\n"


@pytest.mark.parametrize(
    ("doubtful", "sound", "warning"),
    [
        (
            lambda: tracked(DEGREES, topology={"radius": 50}),
            lambda: tracked(DEGREES, topology={"radius": 50}, columns={"x": "longitude", "y": "latitude"}),
            "span only 0.39 m.*longitude and latitude",
        ),
        (
            lambda: tracked("id,track,t,x,y\n1,7,0,0,0\n2,7,5,1,0\n3,9,0,2,0\n4,9,5,3,0"),
            lambda: tracked(
                "id,track,t,x,y\n1,7,0,0,0\n2,7,5,1,0\n3,9,0,2,0", columns={"id": "ignore", "track": "name"}
            ),
            "no node has a second row.*columns: {id: ignore, track: name}",
        ),
        (
            lambda: linked("time,src,dst\n0,a,b\n20,b,c"),
            lambda: linked("time,src,dst,snr\n0,a,b,9\n20,b,c,9"),
            "no link of the table ever ends",
        ),
        (
            lambda: followed("t,name,value\n0,a,1\n0,b,2\n0.4,a,9", round_s=None),
            lambda: followed("t,name,value\n0,a,1\n0,b,2\n0.03,a,9", round_s=None),
            "no change before 0.4 s.* 0.041 s",
        ),
        (
            lambda: followed("t,name,value\n0,a,1\n10,b,2\n395,a,9"),
            lambda: followed("t,name,value\n0,a,1\n10,b,2\n390,a,9"),
            "ends at 400 s, before it has taken the last reading, at 395 s",
        ),
        (
            lambda: followed("t,a,b\n0,1,2\n10,,3"),
            lambda: followed("t,a,b\n0,1,2\n10,nan,3"),
            "log.csv:3: an empty cell is read as no reading",
        ),
    ],
)
def test_what_is_allowed_and_hardly_meant_gets_a_warning(doubtful, sound, warning):
    assert re.search(warning, " ".join(doubtful().warnings)) and not sound().warnings


def test_a_wide_table_has_a_column_for_each_node():
    text = (
        "date,Kitchen (°C),attic,volts\n2024-05-06 10:00:00,20.5,24,3\n2024-05-06 10:01:00,21,unavailable,3"
    )
    plan = followed(text, columns={"volts": "ignore", "attic": "roof"})
    assert readings(plan, 59) == {"Kitchen": 20.5, "roof": 24} and not plan.warnings
    assert readings(plan, 60) == pytest.approx({"Kitchen": 21, "roof": math.nan}, nan_ok=True)


@pytest.mark.parametrize("text", ["t,room,temp\n0,a,20\n1,b,21", "t,probe_id,temp\n0,1,20\n1,2,21"])
def test_a_long_table_with_unknown_headings_is_not_taken_for_a_wide_one(text):
    columns, _ = suggested(lambda: followed(text))
    assert list(readings(followed(text, columns=columns), 1).values()) == [20, 21]


def test_latitude_and_longitude_become_metres_east_and_north_of_the_first_position():
    plan = tracked("t,id,lat,lon\n0,van,0,179.999\n0,bike,0.01,-179.999\n")
    assert where(plan, 0, 1) == pytest.approx([222.64, 1105.74, 0], abs=0.01)  # WGS 84, at the equator
    nodes = table("name,value,Latitude (°),Longitude (°)\nvan,1,49.0113,8.4012\nbike,2,49.3988,8.6719").nodes
    assert (nodes[0].x, nodes[0].y) == (0, 0) and math.hypot(nodes[1].x, nodes[1].y) == pytest.approx(
        47.4e3, rel=1e-3
    )
    with pytest.raises(otamax.InputError, match=r"path\.csv:3: .* more than 1,000 km from the first"):
        tracked("t,id,lat,lon\n0,van,49,8\n1,van,0,0\n0,bike,49,8")
    with pytest.raises(otamax.InputError, match=r"path\.csv:2: `lat` is 130, beyond the limit of 90"):
        tracked("t,id,lat,lon\n0,van,130,8\n0,bike,49,8")


def test_degrees_give_way_to_metres_and_are_passed_over_if_they_are_neither_readable_nor_needed():
    assert table("name,value,x,y,lat,lon\na,1,3,4,49,8\nb,2,0,0,49,9").nodes[0].x == 3
    far = "name,value,lat,lon\nrome,1,42,12\nlima,2,-12,-77"
    assert table(far).nodes[0].x is None and '"lat" is ignored' in table(far).warnings[0]
    with pytest.raises(otamax.InputError, match="more than 1,000 km"):
        table(far, topology={"radius": 5})


def test_a_table_of_nodes_and_one_of_paths_share_their_origin_also_after_a_change():
    Path("nodes.csv").write_text("name,value,lat,lon\nmast,1,49.001,8\nvan,2,,\n")
    plan = moving("t,name,lat,lon\n0,van,49,8\n", nodes="nodes.csv")
    assert where(plan, 0)[1] == pytest.approx(111.2, abs=0.1) and where(plan, 0, 1) == [0, 0, 0]
    Path("other.csv").write_text("t,name,lat,lon\n0,van,49.001,8\n")
    changed = plan.replace(seed=2).replace(motion="other.csv")
    assert where(changed, 0, 0) == where(changed, 0, 1)


def test_a_node_goes_straight_across_a_gap_in_tracking():
    plan = tracked("t,name,x,y,z\n0,a,0,0,1\n0,b,3,4,1\n1,a,,,\n1.5,a,nan,NaN,nan\n2,a,2,0,1")
    assert where(plan, 1) == [1, 0, 1] and "passed over, 2 in all" in plan.warnings[0]
    for row, complaint in (("1,c,,,", '"c" has no position in any row'), ("1,a,1,1,", "this row has no z")):
        with pytest.raises(otamax.InputError, match=rf"path\.csv:4: {complaint}"):
            tracked(f"t,name,x,y,z\n0,a,0,0,1\n0,b,3,4,1\n{row}")


HOME = "entity_id,state,last_changed\nk,20.5,2024-05-06T10:00:00Z\na,24,2024-05-06T10:00:05Z\na,unavailable,2024-05-06T10:01:00Z"  # noqa: E501
INFLUX = (
    "#group,false,false,true,true\n,table,_time,_value,_field,sensor_id\n,0,0,20.5,heat,s1\n,1,0,24,heat,s2\n"
)
SUMO = "timestep_time;vehicle_id;vehicle_speed;vehicle_x;vehicle_y\n0;a;5;10;0\n0;b;0;40;0\n1;a;5;15;0"
TUM = (
    "# ground truth\n# timestamp tx ty tz qx qy qz qw\n{0}.0 1.0 2.0 0.5 0 0 0 1\n{0}.5 3.0 2.0 0.5 0 0 0 1\n"
)


def test_an_error_lists_the_headings_and_its_line_makes_the_table_load():
    columns, said = suggested(lambda: followed(HOME))
    assert '"entity_id", "state", "last_changed"' in said
    assert readings(followed(HOME, columns=columns), 60) == pytest.approx(
        {"k": 20.5, "a": math.nan}, nan_ok=True
    )
    assert where(tracked(SUMO, columns=suggested(lambda: tracked(SUMO))[0]), 1) == [15, 0, 0]
    for text, read in (
        ("room,temp\na,1\nb,2", table),
        ("t,timestamp,name,x,y\n0,5,a,0,0\n0,5,b,1,1", tracked),
    ):
        columns = {}
        for _ in range(2 if read is table else 1):  # the names first, and then the values
            columns, _ = suggested(lambda text=text, read=read, columns=columns: read(text, columns=columns))
        assert read(text, columns=columns).names == ["a", "b"]


def test_two_readings_of_one_time_are_refused_with_the_column_in_which_they_differ():
    columns, _ = suggested(lambda: followed(INFLUX))
    assert readings(followed(INFLUX, columns=columns), 0) == {"s1": 20.5, "s2": 24}
    with pytest.raises(otamax.InputError, match=r'log\.csv:5: "s1" has another row .* differ in "_field"'):
        followed(INFLUX + ",2,0,40,damp,s1\n", columns=columns)


def robots():
    Path("a.txt").write_text(TUM.format(1_700_000_002))
    Path("b.txt").write_text(TUM.format(1_700_000_000))
    nodes = {"a": {"motion": "a.txt"}, "mast": {"x": 9, "y": 9}, "b": {"motion": "b.txt"}}
    return {"range": [0, 1], "values": "random", "nodes": nodes, "topology": {"radius": 5}, "round_s": 1}


def test_each_robot_may_have_a_file_of_its_own_and_all_share_one_clock():
    columns, said = suggested(lambda: tracked(TUM.format(0)))
    assert columns == {"tx": "x", "ty": "y", "tz": "z"} and "under that node, as its `motion`" in said
    plan = otamax.build_scenario(**robots(), columns=columns).replace(seed=3)
    assert World(plan).at(2.25).positions.tolist() == [[2, 2, 0.5], [9, 9, 0], [3, 2, 0.5]]
    assert plan.changes_over_time
    with pytest.raises(otamax.InputError, match='node "a" has a `motion` of its own'):
        plan.replace(motion={"area_m": [9, 9], "speed_m_s": 1})


def test_a_scenario_with_columns_loads_again_from_its_saved_and_its_resolved_form():
    Path("links.csv").write_text("u,v,level\na,b,9\nb,mast,3\n")
    columns = {"tx": "x", "ty": "y", "tz": "z", "u": "sender", "v": "receiver", "level": "snr"}
    plan = otamax.build_scenario(**robots() | {"topology": {"edges": "links.csv"}}, columns=columns)
    Path("saved").mkdir()
    save_scenario(plan, Path("saved/scenario.yaml"))
    Path("resolved.yaml").write_text(dump_scenario(plan))
    for again in (
        otamax.load_scenario("saved/scenario.yaml"),
        otamax.load_scenario("resolved.yaml"),
        plan.replace(seed=2),
    ):
        assert (again.timetables, again.topology) == (plan.timetables, plan.topology)


def test_columns_renames_in_every_table_keeps_or_gives_a_unit_and_outranks_other_headings():
    plan = table(
        "id,label,temp,px,east_km\n1,a,5,0,0\n2,b,6,700,2",
        columns={"LABEL": "name", "temp": "value", "px": "x (cm)", "east_km": "y"},
    )
    assert (plan.names, plan.nodes[1].value, plan.nodes[1].x, plan.nodes[1].y) == (["a", "b"], 6, 7, 2000)
    renamed = {"columns": {"u": "receiver", "v": "sender", "p": "rssi"}}
    assert snrs(load("u,v,p (mW),snr\na,b,1e-7,3", top=renamed)) == {"ba": 30}
    assert snrs(load(f"S,a,b,c{RING}", top={"columns": {"S": "rx/tx snr"}})) == BACKWARD
    assert snrs(load("a b {'q': 7}", top={"columns": {"q": "snr"}})) == {"ab": 7}


def test_a_heading_in_columns_that_no_table_has_is_an_error():
    with pytest.raises(otamax.InputError, match=r'renames "hummid", and no table .* Did you mean "humid"'):
        table("name,value,humid\na,1,0\nb,2,0", columns={"hummid": "ignore"})
    plan = table("name,value,humid\na,1,0\nb,2,0", columns={"humid": "ignore"})
    assert not plan.warnings and plan.replace(seed=2).nodes == plan.nodes
    with pytest.raises(otamax.InputError, match='renames "q"'):
        plan.replace(columns={"q": "x"})


def test_check_says_of_every_table_which_column_it_took_for_what():
    Path("n.csv").write_text("id,value,x (km),y\na,1,0,0\nb,2,1,0\n")
    Path("l.csv").write_text("to,from,rssi (mW)\na,b,1e-7\nb,a,1e-7\n")
    Path("v.csv").write_text("stamp,a\n0,1\n50,2\n")
    keys = {
        "nodes": "n.csv",
        "values": "v.csv",
        "topology": {"edges": "l.csv"},
        "columns": {"stamp": "time (ms)"},
    }
    Path("s.yaml").write_text(yaml.dump({"protocol": "follow", "range": [0, 9]} | keys))
    said = " ".join(cli("check", "s.yaml").stdout.split())
    assert 'n.csv: "id" is the name, "value" is the value, "x (km)" is x in km, "y" is y in m' in said
    assert 'l.csv: "to" is the receiver, "from" is the sender, "rssi (mW)" is the RSSI in mW' in said
    assert 'v.csv: "stamp" is the time in ms, "a" is the value of a' in said


@pytest.mark.parametrize(
    ("load_it", "cause"),
    [
        (
            lambda: tracked("#node time(s) x y\n0 0.0 1 2\n0 3.0 7 2"),
            'path.csv: the file has only one node, "0"',
        ),
        (lambda: followed("time name value volts\n0 a 20 2.7\n1 b 2.7"), "log.csv:3: .* cells are missing"),
        (lambda: load("src,dst,rssi\na,b,-40\nb,a,3"), "links:3: .* correct this one"),
        (lambda: load("src,dst,pathloss\na,b,60\nb,a,-70"), "links:3: .* correct this one"),
        (lambda: load("src,dst,rssi\na,b,40\nb,a,3"), "If the minus sign is missing"),
    ],
)
def test_a_refusal_names_the_true_cause(load_it, cause):
    with pytest.raises(otamax.InputError, match=cause):
        load_it()


def test_a_trace_may_have_comments_after_its_lines_and_a_node_with_no_start():
    text = NS2_START.replace("\n", " # placed\n") + '$ns_ at 0 "$node_(2) setdest 8 0 2" # off it goes\n'
    plan = tracked(text)
    assert where(plan, 1, node=2) == [2, 0, 0] and "starts at 0, as in ns-3" in plan.warnings[0]


WALKS = pandas.DataFrame({"t": [0, 0, 2], "name": ["a", "b", "a"], "x": [0, 3, 0.2], "y": [0, 4, 0]})
TIMES = pandas.to_timedelta([0, 0, 2], unit="s")


@pytest.mark.parametrize(
    "frame",
    [
        WALKS,
        WALKS.set_index("t"),
        WALKS.set_index(["name", "t"]),
        WALKS.set_index("t", drop=False),
        WALKS.iloc[[2, 0, 1]],
        WALKS.assign(t=TIMES),
        WALKS.drop(columns="t").set_axis(pandas.Timestamp("2024-05-06", tz="CET") + TIMES),
        WALKS.drop(columns="name").set_axis(["a", "b", "a"]),
    ],
)
def test_a_dataframe_is_a_table_of_motion_and_its_index_counts_as_a_column(frame):
    plan = otamax.build_scenario(
        range=[0, 1], values="random", motion=frame, topology={"radius": 9}, round_s=1
    )
    assert where(plan, 1) == [0.1, 0, 0] and not plan.warnings
    assert (
        plan.replace(seed=2).timetables
        == otamax.build_scenario(**plan.to_dict()).timetables
        == plan.timetables
    )


def test_a_dataframe_is_a_table_of_nodes_of_values_or_of_one_nodes_path():
    nodes = pandas.DataFrame({"value": [1.5, 2], "x (km)": [0, 1], "y": [0, 0]}, index=["a", "b"])
    plan = otamax.build_scenario(range=[0, 9], nodes=nodes, protocol="follow", round_s=1)
    assert [(node.name, node.value, node.x) for node in plan.nodes] == [("a", 1.5, 0), ("b", 2, 1000)]
    assert plan.replace(nodes=nodes.rename(columns={"x (km)": "x"}).T).nodes[1].x == 1
    wide = pandas.DataFrame(
        {"a": [3, 4], "b": [5, 6]}, index=pandas.date_range("2024-05-06", periods=2, freq="s")
    )
    assert readings(plan.replace(values=wide), 1) == {"a": 4, "b": 6}
    nodes = {"a": {"motion": WALKS[WALKS.name == "a"].drop(columns="name")}, "b": {"x": 0, "y": 0}}
    assert where(plan.replace(nodes=nodes), 2) == [0.2, 0, 0]
    with pytest.raises(otamax.InputError, match=r'`values`:3: node "a" has value 40'):
        plan.replace(values=wide.replace(4, 40))


def test_the_numbers_of_a_dataframes_rows_are_never_taken_for_times():
    with pytest.raises(otamax.InputError, match=r"columns: \{stamp: time\}"):
        otamax.build_scenario(range=[0, 1], motion=WALKS.rename(columns={"t": "stamp"}).iloc[[2, 0, 1]])


def test_a_run_on_a_dataframe_is_recorded_with_its_table():
    plan = otamax.build_scenario(
        range=[0, 1], values="random", motion=WALKS, topology={"radius": 9}, rounds=3
    )
    otamax.simulate(plan, level="ideal", out="run")
    np.testing.assert_array_equal(where(otamax.load_scenario("run/scenario.yaml"), 2), [0.2, 0, 0])


def test_a_row_of_units_may_give_none_and_brackets_may_be_wide():
    assert snrs(load(f"snr,a,b,c\n,-,-,-{RING}")) == FORWARD
    assert readings(followed("t,name,value\n-,,-\n0,a,1\n0,b,2"), 0) == {"a": 1, "b": 2}
    assert table("name,value,x （km）,y\nunknown,,1,0\nb,2,0,0").nodes[0].x == 1000


def test_a_column_of_remarks_in_a_matrix_or_a_wide_table_is_named_and_can_be_ignored():
    ignored = {"columns": {"note": "ignore"}}
    assert snrs(load("snr,a,b,note\na,,3,fine\nb,4,,", top=ignored)) == {"ab": 3, "ba": 4}
    with pytest.raises(otamax.InputError, match='"note" has "fine" in line 2, which is not a number'):
        followed("t,a,b,note\n0,1,2,fine")
    assert followed("t,a,b,note\n0,1,2,fine", **ignored).names == ["a", "b"]


def test_a_name_that_is_spelt_in_two_ways_in_a_table_of_links_gets_a_warning():
    assert '"hall" and "HALL" are read as two nodes' in load("src,dst\nhall,b\nb,HALL").warnings[0]
