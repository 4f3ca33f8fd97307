"""Nodes that move and links that change, in trials, on benches and in records."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import networkx
import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otamax
from otamax.bench import session as bench_session
from otamax.cli import channel as channel_command
from otamax.engine.calibration.calibrator import Calibrator
from otamax.scenario.derive import medium_of
from otamax.scenario.world import World
from tests.support import EXAMPLES, cli, json_lines, write

LEVELS = [
    {"level": "ideal"},
    {"level": "iq"},
    {"radios": "sim"},
    pytest.param({"radios": "virtual-pluto"}, marks=pytest.mark.pluto),
]
WAYPOINTS = {"model": "random-waypoint", "area_m": [80, 40], "speed_m_s": 5, "pause_s": 1}


def ferry(**keys):
    """The boat leaves the quay at 2 s, and comes within 20 m of the isle at 5 s, as round 11 begins."""
    Path("ferry.csv").write_text("time,name,x,y\n0,quay,0,0\n0,isle,60,0\n2,boat,10,0\n6,boat,50,0\n")
    usual = {"protocol": "async", "rounds": 24, "round_s": 0.5, "topology": {"radius": 20}, "resolution": 1}
    nodes = {"quay": 90, "isle": 10, "boat": 20}
    return otamax.build_scenario(range=[0, 100], nodes=nodes, motion="ferry.csv", **usual | keys)


def in_a_row(**keys):
    """a and b are linked, and c is out of range."""
    nodes = {name: {"value": v, "x": x, "y": 0} for name, v, x in (("a", 10, 0), ("b", 20, 5), ("c", 90, 50))}
    usual = {"protocol": "async", "resolution": 1, "rounds": 16, "topology": {"radius": 10}}
    return otamax.build_scenario(range=[0, 100], nodes=nodes, **usual | keys)


def wanderers(**keys):
    usual = {"nodes": 6, "motion": WAYPOINTS, "topology": {"radius": 25}, "round_s": 0.5}
    return otamax.build_scenario(range=[0, 100], **usual | keys)


@pytest.mark.parametrize("where", LEVELS)
def test_a_value_is_carried_across_and_arrives_no_sooner_than_its_carrier(where):
    with otamax.connect(ferry(), **where) as network:
        result = network.ask()
    assert result.status == "agreed" and 11 <= result.agreed_at <= 15 and not result.warnings


def test_round_k_has_the_links_of_the_time_at_which_it_begins():
    Path("links.csv").write_text("time,sender,receiver,connected\n0,a,b,0\n2.1,a,b,1\n")
    topology = {"edges": "links.csv", "over_time": True}
    plan = otamax.build_scenario(range=[0, 9], values=[9, 1], topology=topology, round_s=0.7, rounds=9)
    (result,) = otamax.simulate(plan.replace(protocol="asymptotic"), level="ideal")
    assert result.agreed_at == 4


def test_each_trial_of_a_run_starts_the_story_anew():
    results = otamax.run_bench(ferry(), radios="sim", trials=2)
    assert all(11 <= result.agreed_at <= 15 for result in results)


@pytest.mark.parametrize("where", LEVELS)
def test_moving_and_relinking_act_between_questions_and_between_steps(where):
    with otamax.connect(in_a_row(), **where) as network:
        assert network.ask().final["a"] == 20
        network.move({"c": (12, 0)})
        assert network.ask().status == "agreed"
        network.set_topology(networkx.Graph([("a", "b")]))
        trial = network.start()
        assert [trial.step().states["a"] for _ in range(6)][-1] == 20
        network.set_topology("complete")
        while not trial.done:
            trial.step()
    assert trial.result().status == "agreed" and trial.result().agreed_at > 6


def test_a_move_in_a_trial_of_free_running_nodes_brings_them_into_step_and_replays():
    with otamax.connect(in_a_row(rounds=60), radios="sim", record_iq=True, out="run") as network:
        trial = network.start()
        trial.step()
        network.move({"c": (8, 0)})
        while not trial.done:
            trial.step()
    assert trial.result().status == "agreed"
    assert json.loads(cli("replay", "run", "--json").stdout)["departs_at"] is None


def test_waiting_moves_the_scenarios_time_and_a_node_that_is_moved_leaves_its_path():
    with otamax.connect(ferry(rounds=2), level="ideal", out="run") as network:
        network.wait(4)
        assert network.start().step().time_s == 4.5
        network.move({"boat": (1, 2, 3)})
        network.wait(10)
        assert network._trial.step().time_s == 15
    assert otamax.load_record("run").positions()[:, 2].tolist() == [[30, 0, 0], [30, 0, 0], [1, 2, 3]]


@pytest.mark.parametrize("level", ["ideal", "iq"])
def test_fading_goes_on_during_a_wait(level):
    def pilots(seconds):
        plan = in_a_row(protocol="finite-time", resolution=None, rounds=1, channel={"doppler_hz": 0.1})
        with otamax.connect(plan, level=level) as network:
            network.wait(seconds)
            return otamax.load_record(network.ask().record).array("r_pilot")[1, 0]

    assert pilots(0.001) == pytest.approx(pilots(0), rel=0.01) and pilots(5) != pytest.approx(
        pilots(0), rel=0.1
    )


@pytest.mark.parametrize(
    "positions",
    [
        [(0, 0), (5, 0), (9, 0)],
        np.array([[0, 0, 0], [5, 0, 0], [9, 0, 0]]),
        pandas.DataFrame({"Y": [0], "X": [9]}, index=["c"]),
    ],
)
def test_positions_may_be_a_list_an_array_or_a_data_frame(positions):
    with otamax.connect(in_a_row(), level="ideal") as network:
        network.move(positions)
        assert network.ask().status == "agreed"


@pytest.mark.parametrize(
    ("call", "given", "complaint"),
    [
        ("move", {"c": (9, 0), "d": (0, 0)}, 'no node "d"'),
        ("move", {"c": (9, 0), "a": (np.nan, 0)}, 'node "a" has the position'),
        ("move", {"c": "90"}, 'node "c" has the position'),
        ("move", {"c": (1, (2, 3))}, 'node "c" has the position'),
        ("move", [(0, 0)], "a list of all 3"),
        ("move", pandas.DataFrame({"x": [9], "z": [0]}, index=["c"]), "the columns x and y"),
        ("move", None, "positions by name"),
        ("set_topology", "blob", "set_topology: `shape` cannot be"),
        ("set_topology", {"edges": [["a", "z"]]}, 'unknown node "z"'),
        ("wait", -1, "seconds from 0"),
        ("wait", np.nan, "seconds from 0"),
        ("wait", "1", "seconds from 0"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(call, given, complaint):
    with otamax.connect(in_a_row(), level="ideal") as network:
        with pytest.raises(otamax.InputError, match=complaint):
            getattr(network, call)(given)
        assert network.ask().final == {"a": 20, "b": 20, "c": 90}
    with pytest.raises(otamax.InputError, match="closed"):
        getattr(network, call)(given)


@pytest.mark.parametrize("level", ["ideal", "iq"])
@pytest.mark.parametrize("protocol", ["finite-time", "async", "exact", "tdma"])
def test_a_network_may_have_no_links_for_a_while(level, protocol):
    with otamax.connect(in_a_row(protocol=protocol, attempts=1), level=level) as network:
        network.set_topology(networkx.empty_graph("abc"))
        assert "its parts were {a}, {b}, {c}" in network.ask().warnings[-1]
        network.set_topology("line")
        assert network.ask().status == "agreed"


def test_moves_that_change_no_link_get_a_warning():
    with otamax.connect(in_a_row(topology="complete"), level="ideal") as network:
        network.move({"c": (900, 0)})
        assert "the links do not follow" in network.ask().warnings[0]


@pytest.mark.pluto
def test_with_radios_that_it_does_not_simulate_a_move_is_only_recorded(plutos, monkeypatch):
    plan = in_a_row(topology="complete", protocol="exact")
    nodes = plan.to_dict()["nodes"]
    for node, uri in zip(nodes.values(), plutos(3).uris, strict=True):
        node["radio"] = uri
    with otamax.connect(
        plan.replace(nodes=nodes, topology={"radius": 99}), level="bench", out="run"
    ) as network:
        network.move({"c": (900, 0)})
        with pytest.raises(otamax.InputError, match="real or were started by hand"):
            network.set_topology("line")
        waits = []
        monkeypatch.setattr(network._session, "_sleep", waits.append)
        network.wait(30)
        result = network.ask()
    assert (result.status, result.hops, waits[0]) == ("agreed", 6, 30)
    record = otamax.load_record("run")
    assert record.positions()[-1, 2].tolist() == [900, 0, 0] and len(record.links()) == 6
    assert "paths" in record.figures() and "splits" not in record.figures()


def test_on_an_air_of_its_own_a_round_waits_for_its_time_or_is_late(monkeypatch):
    with otamax.connect(in_a_row(round_s=10), radios="sim") as network:
        session, waits, now_s = network._session, [], [100.0]
        monkeypatch.setattr(session, "channel", None)
        monkeypatch.setattr(session, "_sleep", waits.append)
        monkeypatch.setattr(bench_session, "_real_time_s", lambda: now_s[0])
        trial = network.start()
        trial.step()
        now_s[0] += 3
        assert (trial.step().time_s, waits) == (20, [7])
        now_s[0] += 42
        assert trial.step().time_s == 55
        network.move({"a": (1, 1)})
        trial.step()
        assert "no cause can be named" in trial.result().warnings[-1]
    with pytest.raises(otamax.InputError, match="links are not known"):
        otamax.load_record(trial.result().record).links(0, 4)


def test_a_channel_that_is_started_by_hand_follows_real_time_from_its_first_frame(monkeypatch):
    plan, now_s, seen = ferry(), [500.0], []
    medium = medium_of(plan, (world := World(plan)).scene.links)
    monkeypatch.setattr(channel_command.time, "monotonic", lambda: now_s[0])
    monkeypatch.setattr(medium, "relink", lambda links: seen.append(links.parts))
    channel_command.follow_the_hosts_clock(medium, world)
    for now_s[0] in (600.0, 604.0, 605.0):
        medium.advance(256)
    assert seen == [[[0, 2], [1]], [[0], [1], [2]], [[1, 2], [0]]]


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize("protocol", ["finite-time", "async", "exact"])
def test_nodes_that_never_met_find_one_carrier_and_nobody_speaks_of_drift(duplex, protocol, monkeypatch):
    plan = in_a_row(protocol=protocol, rounds=45, channel={"clock_ppm": 20}, radio={"duplex": duplex})

    def after_meeting():
        with otamax.connect(plan) as network:
            network.ask()
            network.move({"c": (8, 0)})
            return network.ask()

    result = after_meeting()
    assert result.status == "agreed" and not any("drift" in warning for warning in result.warnings)
    monkeypatch.setattr(Calibrator, "_meet", lambda *_: None)
    if protocol == "exact":  # the others are aligned before every question
        assert after_meeting().agreed_at > result.agreed_at


def test_groups_that_are_both_apart_from_the_first_node_meet_too():
    nodes = {name: {"value": n, "x": 100 * n, "y": 0} for n, name in enumerate("abcdefg")}
    plan = in_a_row(channel={"clock_ppm": 20}).replace(nodes=nodes)
    with otamax.connect(plan) as network:
        trial = network.start()
        network.move({"f": (605, 0)})
        assert [trial.step() for _ in range(10)][-1].states["f"] == 6


@pytest.mark.parametrize("protocol", ["finite-time", "robust", "async", "exact", "tdma", "follow"])
def test_a_split_is_named_with_when_and_who_and_nothing_else_is_blamed(protocol):
    plan = ferry(protocol=protocol, attempts=1, rounds=9, channel={"snr_db": 8}, resolution=2)
    (result,) = otamax.simulate(plan)
    (cause,) = [warning for warning in result.warnings if "limited this run" in warning or "hops" in warning]
    assert "In rounds 1 to 7, from 0 s to 3.5 s, its parts were {quay, boat}, {isle}." in cause


def test_rounds_before_the_first_move_count_as_partitioned_too():
    with otamax.connect(in_a_row(rounds=10, round_s=1), level="ideal") as network:
        trial = network.start()
        for _ in range(9):
            trial.step()
        network.move({"c": (14, 0)})
        trial.step()
    assert "in parts in 9 of 10 rounds. In rounds 1 to 9, from 0 s to 9 s" in trial.result().warnings[-1]


def test_a_split_after_the_trials_end_costs_no_hops():
    Path("late.csv").write_text("time,name,x,y\n20,c,8,0\n21,c,500,0\n")
    (result,) = otamax.simulate(
        in_a_row(protocol="tdma", motion="late.csv", round_s=1, rounds=500), level="ideal"
    )
    assert (result.status, result.frames) == ("agreed", 3)


def test_the_ways_during_a_wait_are_recorded():
    Path("trip.csv").write_text("time,name,x,y\n2,c,8,0\n12,c,500,0\n22,c,8,0\n")
    with otamax.connect(
        in_a_row(motion="trip.csv", round_s=1, rounds=2), level="ideal", out="run"
    ) as network:
        network.ask(), network.wait(20), network.ask()
    figures = otamax.load_record("run").figures()
    assert max(figures["paths"].axes[0].lines[-3].get_xdata()) == 500
    assert max(figures["splits"].axes[0].lines[0].get_ydata()) == 2


def test_dated_links_that_are_set_by_hand_begin_then():
    Path("links.csv").write_text("time,sender,receiver,snr\n10:00:00,c,a,20\n10:00:05,c,a,\n")
    with otamax.connect(in_a_row(round_s=1), level="ideal") as network:
        network.wait(100)
        network.set_topology({"edges": "links.csv", "over_time": True})
        assert network.ask().final["a"] == 90


def test_a_trial_that_starts_with_no_reading_is_refused_and_no_stand_in_is_recorded():
    Path("values.csv").write_text("time,name,value\n5,a,30\n5,b,\n")
    plan = otamax.build_scenario(range=[0, 100], protocol="follow", values="values.csv", objective="min")
    with otamax.connect(plan, record_iq=True, out="run") as network:
        with pytest.raises(otamax.InputError, match="no node has a reading at 0 s"):
            network.ask()
        network.wait(5)
        assert network.ask().true_max == 30
    assert [e["values"] for e in otamax.load_record("run").events if e["kind"] == "trial"] == [[30, None]]
    assert json.loads(cli("replay", "run", "--json").stdout)["departs_at"] is None


@pytest.mark.pluto
def test_a_later_move_leaves_an_earlier_trials_survey_in_the_record():
    with otamax.connect(in_a_row(protocol="tdma"), radios="virtual-pluto", out="run") as network:
        network.ask()
        surveyed = otamax.load_record("run").links(0, 1)
        network.move({"c": (8, 0)})
        network.ask()
    assert otamax.load_record("run").links(0, 1) == surveyed and min(surveyed.values()) > 10


def test_links_that_path_loss_makes_useless_count_as_a_split():
    plan = ferry(protocol="exact", attempts=1, topology={"shape": "complete", "path_loss": {"exponent": 5}})
    assert "A partitioned network" in otamax.simulate(plan)[0].warnings[-1]


def test_hops_allow_for_the_links_that_are_to_come():
    pairs = [(a, b) for a in "abcde" for b in "abcde" if a < b]
    rows = [f"0,{a},{b},1" for a, b in pairs] + [f"1,{a},{b},0" for a, b in pairs if ord(b) - ord(a) > 1]
    Path("links.csv").write_text("\n".join(["time,sender,receiver,connected", *rows]))
    topology = {"edges": "links.csv", "over_time": True, "directed": False}
    plan = otamax.build_scenario(
        range=[0, 9], values=[1, 2, 3, 4, 9], topology=topology, round_s=1, protocol="tdma"
    )
    (result,) = otamax.simulate(plan, level="ideal")
    assert (result.status, result.hops) == ("agreed", 4)
    (result,) = otamax.simulate(ferry(protocol="tdma"), level="ideal")
    assert (result.status, result.hops) == ("agreed", 8)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([2, 10, 40]), st.sampled_from(["full", "half"]))
def test_exact_accepts_no_wrong_value_however_the_nodes_wander(seed, speed, duplex):
    plan = wanderers(protocol="exact", seed=seed, attempts=1, radio={"duplex": duplex})
    (result,) = otamax.simulate(plan.replace(motion={"speed_m_s": speed}), level="ideal")
    assert all(abs(result.final[name] - result.true_max) <= result.tolerance for name in result.accepted)
    assert result.status == "agreed" or "A partitioned network" in result.warnings[-1]


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_wanderers_keep_to_their_area_and_speed_however_often_they_are_looked_at(seed, looks):
    world, times_s = World(wanderers(seed=seed)), np.linspace(0, 60, looks + 1)
    path = np.array([world.at(time_s).positions for time_s in times_s])
    assert ((path >= 0) & (path <= [80, 40, 0])).all()
    assert np.linalg.norm(np.diff(path, axis=0), axis=2).max() <= 5 * 60 / looks + 1e-9
    assert World(wanderers(seed=seed)).at(60).positions == pytest.approx(path[-1])


def test_wanderers_pause_and_differ_by_trial_and_start_where_they_are_put():
    plan = wanderers(nodes={"a": {"x": 1, "y": 2}, "b": None}, values="random")
    world = World(plan)
    steps = np.linalg.norm(np.diff([world.at(k / 10).positions[0] for k in range(600)], axis=0), axis=1)
    assert steps.max() == pytest.approx(0.5) and (steps == 0).sum() >= 9
    starts = [World(plan, trial).scene.positions.tolist() for trial in (0, 1)]
    assert starts[0][0] == starts[1][0] == [1, 2, 0] and starts[0][1] != starts[1][1]


@pytest.mark.parametrize("level", ["ideal", "iq"])
def test_nodes_whose_speed_is_0_give_the_results_of_still_ones(level):
    still = in_a_row(protocol="finite-time", topology={"radius": 99}, channel={"link_spread_db": 9})
    moving = still.replace(motion=WAYPOINTS | {"speed_m_s": 0})
    assert otamax.simulate(moving, level=level)[0].final == otamax.simulate(still, level=level)[0].final


def test_a_pair_keeps_its_share_of_the_spread_while_others_come_and_go():
    world, gains = World(wanderers(channel={"link_spread_db": 20})), {}
    for time_s in range(100):
        links = world.at(time_s).links
        assert all(
            gains.setdefault(pair, gain) == gain
            for pair, gain in zip(links.pair_ids, links.gains_db, strict=True)
        )
    assert len(set(gains.values())) == len(gains) > 10 and np.abs([*gains.values()]).max() <= 10


@pytest.mark.usefixtures("undrawn")
def test_every_key_of_the_waypoints_can_be_swept_and_a_changed_table_is_not_reused():
    vary = {"motion.speed_m_s": [0, 20], "motion.area_m": [[60, 60]], "motion.pause_s": [0], "round_s": [1]}
    plan = wanderers(protocol="async", topology={"radius": 15})
    still, fast = otamax.sweep(plan, vary, trials=6, level="ideal", workers=1).summary
    assert still["success"] < fast["success"]
    sweep = {"vary": {"rounds": [24]}, "trials": 1, "level": "ideal", "workers": 1, "out": "sweep"}
    plan = ferry()
    assert otamax.sweep(plan, **sweep).summary[0]["success"] == 1
    Path("ferry.csv").write_text(Path("ferry.csv").read_text().replace("6,boat,50", "6,boat,11"))
    assert otamax.sweep(plan.replace(), **sweep).summary[0]["success"] == 0


@pytest.mark.parametrize("where", LEVELS[:3])
def test_follow_takes_its_readings_from_a_table(where):
    Path("values.csv").write_text("time,name,value\n0,a,30\n10,b,70\n20,b,\n")
    plan = otamax.build_scenario(
        range=[0, 100], nodes=list("abc"), protocol="follow", resolution=1, values="values.csv", round_s=1
    ).replace(options={"window": 8}, rounds=50)
    with otamax.connect(plan, **where) as network:
        trial = network.start()
        seen = [trial.step().states["c"] for _ in range(50)]
    assert (seen[9], seen[14], seen[49]) == (30, 70, 30) and trial.result().status == "agreed"


def test_a_node_that_has_had_no_reading_and_hears_nobody_is_not_sure():
    Path("values.csv").write_text("time,name,value\n0,a,30\n")
    keys = {"nodes": list("abc"), "topology": {"edges": [["a", "b"]]}, "values": "values.csv"}
    with otamax.connect(
        otamax.build_scenario(range=[0, 100], protocol="follow", **keys), level="ideal"
    ) as network:
        assert network.start().step().sure == {"a": True, "b": True, "c": False}


def test_a_record_holds_positions_and_links_and_needs_no_other_file_to_replay_and_draw():
    plan = ferry(protocol="exact", attempts=1, topology={"radius": 20, "path_loss": {"reference_m": 15}})
    (result,) = otamax.simulate(plan, out="run", record_iq=True)
    Path("ferry.csv").unlink()
    shutil.move("run", "elsewhere")
    record = otamax.load_record("elsewhere")
    assert record.positions()[[0, 1, 6, 11], 2, 0].tolist() == [10, 10, 15, 40]
    assert record.links(round=6) == pytest.approx({("quay", "boat"): 0, ("boat", "quay"): 0})
    assert record.links(round=10) == {} and ("isle", "boat") in record.links(round=11)
    replayed = json.loads(cli("replay", "elsewhere", "--json").stdout)
    assert replayed["departs_at"] is None and replayed["warnings"][-1] == result.warnings[-1]
    assert json_lines(cli("simulate", "elsewhere/scenario.yaml", "--json").stdout)[0]["final"] == result.final
    figures = record.figures()
    assert figures["paths"].axes[0].lines[-3].get_xdata()[[0, -1]].tolist() == [10, 50]
    times_s, parts = figures["splits"].axes[0].lines[0].get_data()
    assert [parts[np.searchsorted(times_s, time_s, "right") - 1] for time_s in (3, 4, 5)] == [2, 3, 2]


def test_changes_by_hand_are_replayed_with_their_times():
    with otamax.connect(in_a_row(round_s=1), out="run", record_iq=True) as network:
        results = [network.ask()]
        network.wait(100)
        trial = network.start()
        trial.step()
        network.move({"c": (60, 0)})
        trial.step()
        network.wait(7)
        while not trial.done:
            trial.step()
    replayed = json_lines(cli("replay", "run", "--json").stdout)
    assert [line["warnings"][-1] for line in replayed] == [
        one.warnings[-1] for one in (*results, trial.result())
    ]
    assert "In rounds 1 to 16, from 116 s to 139 s" in replayed[1]["warnings"][-1]


def test_a_record_grows_with_the_changes_and_not_with_the_links():
    def events_size(nodes, speed):
        topology = {"shape": "complete", "path_loss": {"reference_m": 30}}
        plan = wanderers(nodes=nodes, topology=topology, motion=WAYPOINTS | {"speed_m_s": speed})
        records = (
            otamax.simulate(plan.replace(rounds=k), level="ideal", out="run")[0].record for k in (1, 41)
        )
        return np.diff([Path(record, "events.jsonl").stat().st_size for record in records])[0]

    assert events_size(40, speed=0) == 0 and events_size(40, speed=5) < 4.2 * events_size(10, speed=5)


def test_a_lone_node_refuses_a_table_of_values():
    Path("values.csv").write_text("time,name,value\n0,a,30\n")
    path = write(protocol="follow", values="values.csv")
    done = cli("node", path, "--name", "a", "--radio", "sim:127.0.0.1:9", "--follow", "--for", "1")
    assert done.returncode == 2 and "--value-from" in done.stderr


@pytest.mark.parametrize("flags", [["--level", "ideal", "--gif", "film.gif"], ["--half"]])
def test_the_robots_of_the_example_meet(flags):
    shown = subprocess.check_output([sys.executable, EXAMPLES / "rendezvous.py", *flags], text=True)
    width, height = (float(word) for word in shown.split(" in ")[1].split()[:3:2])
    assert max(width, height) <= 8.2 and Path("rendezvous.png").exists()
    assert Path("film.gif").exists() == ("--gif" in flags)
