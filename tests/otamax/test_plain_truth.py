"""Results, lines and records that once looked right and were not."""

import csv
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import otamax
from channel_sim.config import ChannelConfig
from channel_sim.models.fading import Fading
from otamax.scenario.derive import protocol_of
from otamax.studies import paper
from otamax.studies.curves import Curves
from otamax.studies.measure import COSTS
from otamax.studies.statistics import summarise
from sdr_node.config.settings import Rules
from sdr_node.errors import NodeError
from sdr_node.values.source import Constant
from tests.support import (
    EXAMPLES,
    VALUES,
    cli,
    free_address,
    json_lines,
    protocol_text,
    scenario,
    with_protocol,
    write,
)

SAME = "from sdr_node.protocols.tdma import Tdma\nclass P(Tdma): pass"


def test_tdma_on_weak_links_ends_at_the_maximum():
    weak = {"fading": "none", "snr_db": -9}
    plan = otamax.build_scenario(
        protocol="tdma", range=[0, 100], nodes=[*range(1, 21)], hops=20, channel=weak, seed=7
    )
    assert otamax.simulate(plan)[0].status == "agreed"


def test_where_nobody_else_can_be_on_the_air_no_foreign_sender_is_blamed():
    text = SAME.replace(
        "pass", "\n    def send(self): return self._best * 0 + self._grid.steps, self.setup.index == 0"
    )
    (result,) = otamax.simulate(with_protocol("liar", text))
    assert any("passed the true maximum" in w for w in result.warnings) and "foreign" not in str(
        result.warnings
    )


@pytest.mark.parametrize("doppler_hz", [None, 5])
def test_with_rayleigh_power_the_papers_coefficient_is_rayleigh_with_a_mean_of_one(doppler_hz):
    config = ChannelConfig(fading="rayleigh-power", doppler_hz=doppler_hz)
    coefficients = np.abs(Fading(config, 5000, np.random.default_rng(1)).gains(np.zeros(1))[0]) ** 2
    assert stats.kstest(coefficients, stats.rayleigh(scale=(2 / np.pi) ** 0.5).cdf).pvalue > 0.01


def test_the_papers_examples_fade_as_the_paper_has_it():
    plans = [plan for plan, _ in paper.examples().values()]
    plans += [otamax.load_scenario(path) for path in EXAMPLES.glob("paper-*.yaml")]
    assert {plan.channel.fading for plan in plans} == {"none", "rayleigh-power"}


@pytest.mark.parametrize("weak_db", [-23, -35])
def test_a_subclass_reaches_as_far_as_its_parent_and_is_spoken_of_alike(weak_db):
    edges = (
        [["c", "b", 0], ["b", "a", 0], ["a", "c", weak_db]]
        if weak_db == -23
        else [["a", "b", 0], ["b", "c", weak_db]]
    )
    settings = {"topology": {"edges": edges}, "channel": {"fading": "none"}}
    parent = otamax.simulate(scenario(protocol="tdma", **settings))[0]
    heir = otamax.simulate(with_protocol(f"same{-weak_db}", SAME, **settings), out="run")[0]
    assert (heir.hops, heir.final) == (parent.hops, parent.final)
    assert [text.replace(heir.protocol, "tdma") for text in heir.warnings] == parent.warnings
    assert cli("simulate", write(protocol=heir.protocol)).stdout.count("of the maximum") == 1
    assert "true maximum, 27.6" in [
        text.get_text() for text in otamax.load_record("run").figures()["states"].legends[0].texts
    ]


def test_a_follower_calls_itself_follow_and_names_its_objective(processes):
    path = write(objective="min")
    done = cli("node", path, "--name=a", "--follow", "--for=0.2", "--radio", processes.channel(path)["a"])
    assert {(line["protocol"], line["objective"]) for line in json_lines(done.stdout)} == {("follow", "min")}


def test_a_misspelt_option_is_refused_and_a_record_that_has_one_still_opens():
    with pytest.raises(otamax.InputError, match=r'no option "windw"\. Did you mean "window"'):
        scenario(protocol="follow", options={"windw": 8})
    assert "Write `pace` outside `options`" in scenario(protocol="async", options={"pace": 0.5}).warnings[0]
    assert not scenario(protocol="mine:P", options={"windw": 8}).warnings
    otamax.simulate(scenario(protocol="follow", options={"window": 8}, rounds=2), level="ideal", out="run")
    (stored := Path("run/scenario.yaml")).write_text(stored.read_text().replace("window", "windw"))
    assert otamax.load_record("run").positions().shape == (3, 3, 3)


@pytest.mark.parametrize("level", ["ideal", "iq"])
@pytest.mark.parametrize(
    ("more", "bits", "bad"),
    [
        ("modem = 'tones'", 43, ["2**43", "2**70", "-1", "0.9", "np.nan"]),
        ("modem = 'packet'", 32, ["2**32", "2**47 + 5"]),
        ("modem, default_steps = 'packet', 1000", 10, ["1024", "0.9"]),
    ],
)
def test_a_word_that_a_modem_cannot_carry_is_refused_and_its_highest_arrives(level, more, bits, bad):
    def sending(word, number):
        send = f"return np.array([{word}, np.nan, np.nan], object)[self.setup.index], self.setup.index == 0"
        text = protocol_text(send, "type(self).last = received.word", more)
        return with_protocol(
            f"word_{level}_{bits}_{number}", text, rounds=1, channel={"fading": "none", "snr_db": 30}
        )

    for number, word in enumerate(bad):
        with pytest.raises(otamax.InputError, match=f"whole numbers of {bits} bits"):
            otamax.simulate(sending(word, number), level=level)
    otamax.simulate(plan := sending(f"{2**bits - 1}.0", "top"), level=level)
    assert protocol_of(plan).last[1] == 2**bits - 1


def test_a_node_whose_program_has_died_sits_out_and_the_run_says_why(processes):
    address, uris = free_address(), processes.channel(write())
    for name in "ab":
        processes.node(name, uris[name], address)
    link = ("--name=c", f"--radio={uris['c']}", f"--controller={address}", "--value-from=-")
    node = processes.start("sdr_node", *link, stdin=subprocess.PIPE)
    node.stdin.write("31\n")
    node.stdin.close()
    node.stdin = None
    with otamax.connect(scenario(protocol="exact", resolution=0.1), bind=address) as network:
        assert (
            network.ask({"a": 20, "b": 21}).final["a"] == 31 == json.loads(node.stdout.readline())["result"]
        )
        node.stdout.close()
        node.stdout = None
        result = network.ask({"a": 20, "b": 21})
    assert (
        result.final == {"a": 21, "b": 21} and "input and output have both closed" in result.lost[0]["reason"]
    )


def test_a_node_that_sits_a_trial_out_prints_its_line_all_the_same(processes):
    address, uris = free_address(), processes.channel(write())
    Path("sensor").write_text("99")
    nodes = [
        processes.node(name, uris[name], address, *["--value-from=sensor"] * (name == "c")) for name in "abc"
    ]
    with otamax.connect(scenario(protocol="exact", resolution=0.1), bind=address) as network:
        network.ask({"a": 20, "b": 21}, objective="min")
        Path("sensor").write_text("30")
        network.ask({"a": 20, "b": 21})
    lines = json_lines(nodes[2].communicate()[0])
    keys = ("trial", "objective", "value", "result", "checked")
    assert [[line[key] for key in keys] for line in lines] == [
        [0, "min", 99, None, False],
        [1, "max", 30, 30, True],
    ]
    assert "outside range" in lines[0]["sat_out"] and lines[1]["sat_out"] is None


def test_names_stay_text_in_a_records_tables_and_load_again_as_they_were():
    names = ["=1+1", "'=1+1", "-2"]
    Path("m.csv").write_text("time,name,x,y\n" + "".join(f"0,{name},{n},0\n" for n, name in enumerate(names)))
    Path("v.csv").write_text(
        "time,name,value\n" + "".join(f"0,{name},{20 + n}\n" for n, name in enumerate(names))
    )
    Path("l.csv").write_text("time,sender,receiver,gain_db\n0,=1+1,'=1+1,3\n0,'=1+1,-2,4\n0,-2,=1+1,5\n")
    links = {"edges": "l.csv", "over_time": True}
    plan = scenario(
        dict.fromkeys(names), protocol="follow", values="v.csv", motion="m.csv", topology=links, rounds=2
    )
    otamax.simulate(plan, level="ideal", out="run")
    for table, columns in (("motion", [1]), ("values", [1]), ("links", [1, 2])):
        rows = list(csv.reader(Path(f"run/{table}.csv").read_text().splitlines()))[1:]
        assert {row[column] for row in rows for column in columns} == {f"'{name}" for name in names}
    again = otamax.load_scenario("run/scenario.yaml")
    assert (again.names, again.timetables) == (names, plan.timetables)


def test_once_a_move_has_joined_the_network_no_result_calls_it_split():
    nodes = {"a": {"value": 20, "x": 0, "y": 0}, "b": {"value": 30, "x": 9, "y": 0}}
    with otamax.connect(scenario(nodes, topology={"radius": 2}), level="ideal") as network:
        assert "not strongly connected" in network.ask().warnings[0]
        network.move({"b": (1, 0)})
        assert network.ask().warnings == []


@pytest.mark.parametrize(
    ("where", "measure"),
    [({"level": "iq"}, "gain"), pytest.param({"radios": "virtual-pluto"}, "snr", marks=pytest.mark.pluto)],
)
def test_a_record_says_what_its_links_are_and_gives_their_snr_either_way(where, measure):
    channel = {"fading": "none", "self_interference_db": 0}
    plan = scenario(
        {"a": 20, "b": 30}, protocol="exact", topology={"edges": [["a", "b", -5]]}, channel=channel
    )
    with otamax.connect(plan, out="run", **where) as network:
        network.ask()
    record = otamax.load_record("run")
    assert record.link_measure() == measure and record.link_snr_db()["a", "b"] == pytest.approx(15, abs=1)
    assert record.links()["a", "b"] == pytest.approx(-5 if measure == "gain" else 15, abs=1)


def test_a_cost_that_leaves_out_many_trials_is_crossed_out():
    def point(snr_db, agreed):
        costs = ("agreed_at", *COSTS)
        trials = [
            {"status": "agreed" if n < agreed else "not-agreed", "error": 0.1, "signed_error": 0.1}
            | dict.fromkeys(costs, 3 if n < agreed else None)
            for n in range(20)
        ]
        return {"channel.snr_db": snr_db} | summarise(trials)

    curves = Curves([point("0", 5), point("10", 18), point("20", 20)], ["channel.snr_db"])
    for key, marked in (("frames", [[0]]), ("error", [])):
        figure = curves.one_column(key)
        assert [list(line.get_xdata()) for line in figure.axes[0].lines if line.get_marker() == "x"] == marked
        assert [text.get_text() for legend in figure.legends for text in legend.texts] == [
            "under 90% of trials agreed"
        ] * len(marked)


@pytest.mark.usefixtures("undrawn")
def test_counts_may_be_whole_floats_and_a_sweep_without_end_is_refused():
    assert len(otamax.simulate(scenario(rounds=1), level="ideal", trials=2e0)) == 2
    for trials in (2.5, "3", float("inf"), float("nan"), True, None):
        with pytest.raises(otamax.InputError, match="whole number"):
            otamax.simulate(scenario(), level="ideal", trials=trials)
    with pytest.raises(otamax.InputError, match="more than 10,000 values"):
        otamax.sweep(scenario(), {"seed": range(10**12)})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.csv", "time,name,x,y\n0,a,0,0\n1e308,a,1,1\n"),
        ("m.csv", "time,name,x,y\n-1e308,a,0,0\n0,a,1,1\n"),
        ("m.tcl", '$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$ns_ at 1e99 "$node_(0) setdest 1 1 1"\n'),
        ("m.tcl", '$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$ns_ at 1 "$node_(0) setdest 1 1 1e-99"\n'),
    ],
)
def test_a_time_that_no_record_could_hold_is_refused_with_its_line(name, text):
    Path(name).write_text(text)
    with pytest.raises(otamax.InputError, match=rf"{name}:\d: .*1e\+12 s"):
        scenario(motion=name)


def test_a_value_just_outside_the_range_is_shown_with_all_its_digits():
    with pytest.raises(NodeError, match=r"1000\.0004, outside range \[0, 1000\.0003\]"):
        Constant(1000.0004).check(Rules("exact", (0.0, 1000.0003), 2))
    with (
        otamax.connect(scenario(range=[0, 1000.0003]), level="ideal") as network,
        pytest.raises(otamax.InputError, match=r"1000\.0004, outside range \[0, 1000\.0003\]"),
    ):
        network.ask(VALUES | {"a": 1000.0004})
