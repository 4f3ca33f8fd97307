"""A file of links is read as what it says it holds, or refused by name. None is read as other links."""

import json
import re
from itertools import pairwise
from pathlib import Path

import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otamax
from otamax.formats.links import graph as link_graph
from otamax.scenario.derive import topology_of
from otamax.scenario.loader import load_with
from otamax.scenario.loading.changes import parse_change
from otamax.scenario.reach import FADING_DB, usable_from_db
from otamax.studies.measure import Job, measure
from tests.otamax.formats.test_testbeds import K7, load
from tests.support import cli, write


def snrs(plan):
    """By directed link, with the nodes' names joined."""
    links, names = topology_of(plan), plan.names
    ends = zip(links.senders, links.receivers, links.gains_db + plan.channel.snr_db, strict=True)
    return {names[sender] + names[receiver]: round(snr_db, 3) for sender, receiver, snr_db in ends}


def line(*names):
    return {a + b: 20 for one, other in pairwise(names) for a, b in ((one, other), (other, one))}


@pytest.mark.parametrize(
    ("text", "keys", "links"),
    [
        ("pathloss,a,b\na,,60\nb,110,", {}, {"ab": 40, "ba": -10}),
        ("src,dst,Path loss [dB]\na,b,60\nb,a,110", {}, {"ab": 40, "ba": -10}),
        ("src,dst,loss_db\na,b,60\nb,a,inf", {}, {"ab": 40}),
        ("src,dst,rssi (mW)\na,b,1e-7\nb,a,1e-9", {}, {"ab": 30, "ba": 10}),
        ("# src dst rssi (µW)\na b 1e-4\nb a 0", {}, {"ab": 30}),
        ("src,dst,rssi_dbw\na,b,-100\nb,a,1e-9 mW", {}, {"ab": 30, "ba": 10}),
        ("src,dst,gain (linear)\na,b,0.001\nb,a,0.5", {}, {"ab": -10, "ba": 16.99}),
        ("src,dst,weight (mW)\na,b,1e-7", {"measure": "rssi"}, {"ab": 30}),
        ("src,dst,pdr (%)\na,b,0.9\nb,a,0.4", {"min_pdr": 0.005}, {"ab": 20}),
        ("src,dst,rssi,pathloss,rssi_std\na,b,-70,60,3", {}, {"ab": 30}),
        ("src,dst,rssi,snr\na,b,-70,12", {"measure": "snr"}, {"ab": 12}),
        ("tx/rx (RSSI in mW),a,b\na,0,1e-7\nb,1e-9,0", {}, {"ab": 30, "ba": 10}),
        ("# gain (linear)\n0 0.1\n0.01 0", {}, {"n1n2": 10, "n2n1": 0}),
        ("0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0", {"measure": "adjacency"}, line("n1", "n2", "n3", "n4")),
        ("0 1 0\n1 0 1\n0 1 0", {}, line("n1", "n2", "n3")),
        ("0,1,2,3\n1,,5,\n2,,,6\n3,7,,", {"measure": "snr"}, {"12": 5, "23": 6, "31": 7}),
        (",7,3,9\n7,,5,\n3,,,6\n9,7,,", {"measure": "snr"}, {"73": 5, "39": 6, "97": 7}),
        ("Run 3\n0,9,0\n,,\n9.5,0,0\n,,\n0,1,0", {"measure": "snr"}, {"n1n2": 9, "n2n1": 9.5, "n3n2": 1}),
        ("0,nan,0\n9.5,0,0\n0,1,0", {"measure": "snr"}, {"n2n1": 9.5, "n3n2": 1}),
        ("a b {}\nb c {}\nc d {}", {"directed": False}, line(*"abcd")),
        ("a b {'snr': np.float64(12.0), 'kind': 'x'}", {}, {"ab": 12}),
        ("snr,a,b,c\na,,12,9\nb,11,,14", {}, {"ab": 12, "ac": 9, "ba": 11, "bc": 14}),
        ("dst,a,b\nb,3,\nc,4,5", {"measure": "snr"}, {"ab": 3, "ac": 4, "bc": 5}),
        ("snr,a,b,c\na,0,12,0\nb,9,0,0\nc,1,0,0", {}, {"ab": 12, "ba": 9, "ca": 1}),
        ("snr,a,b\na,0,0\nb,9,0", {"zero_is_link": True}, {"ab": 0, "ba": 9}),
        ("gain 7 8 0\ngain 8 7 0\ngain 8 9 0\ngain 9 8 0", {}, dict.fromkeys(line(*"789"), 100)),
    ],
)
def test_a_file_is_read_as_it_says(text, keys, links):
    assert snrs(load(text, **keys)) == links


@pytest.mark.parametrize(
    ("text", "keys", "complaint"),
    [
        (
            "src,dst,pathloss\na,b,60\nb,a,110",
            {"measure": "gain"},
            "holds path loss, and `measure` says otherwise",
        ),
        ("pathloss,a,b\na,,60\nb,70,", {"measure": "gain"}, "holds path loss, and `measure` says otherwise"),
        ("src,dst,rssi\na,b,-70", {"measure": "snr"}, "holds RSSI, and `measure` says otherwise"),
        ("src,dst,rssi (dBFS)\na,b,-70", {}, 'links:1: "dbfs" is no unit of RSSI'),
        ("src,dst,snr\na,b,-70 dBm", {}, "links:2: .* in no unit of SNR"),
        ("src,dst,rssi (mW)\na,b,1e-7", {"unit": "dBm"}, "is in mW, and `unit` differs"),
        ("src,dst,snr\na,b,3", {"unit": "mW"}, "the units of SNR are: dB, linear"),
        ("src,dst,gain (linear)\na,b,-3", {}, "below 0, and so not linear"),
        ("src,dst,rssi\na,b,-70\nb,a,-999", {}, "links:3: .* leave its cell empty"),
        ("src,dst,loss\na,b,0.2", {}, 'what is the column "loss"'),
        (",a,b\na,0,1e-7\nb,1e-9,0", {}, "what are the numbers of this matrix"),
        ("0 1 5\n2 0 7\n1 2 0", {"measure": "snr"}, "three links, or a matrix of three nodes"),
        ("0,1,2,9\n1,2,3,9\n2,3,4,9\n3,4,1,9", {"measure": "snr"}, "does the first column count the rows"),
        ("0,#REF!,0,0\n9,0,14,0\n0,3,0,8\n0,0,21,0", {"measure": "snr"}, "links:1: "),
        ("snr,a,b,c\na,,1,2\nb,3,,4\nTotal,3,1,6", {}, 'is "Total" a node or a total'),
        ("a b {'weight': 3}", {}, "what is the edges' `weight`"),
        ("a b {}\nhall way b {}", {}, "links:2: .* no space in a name"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><graphml/>', {}, "entities are not read"),
        ("<graphml><graph", {}, "cannot read it as GraphML"),
        ("graph [ node [ id 0 ", {}, "cannot read it as GML"),
    ],
)
def test_a_file_that_cannot_be_what_it_says_is_refused(text, keys, complaint):
    with pytest.raises(otamax.InputError, match=complaint):
        load(text, **keys)


@pytest.mark.parametrize(
    ("heading", "cell", "advice", "snr_db"),
    [
        ("rssi", 71, "measure: pathloss", 29),
        ("rssi", 3, "measure: snr", 3),
        ("rssi (dBm)", 3, "measure: snr", 3),
        ("rssi", 1e-7, "unit: mW", 30),
        ("gain", -70, "measure: pathgain", 30),
        ("gain (linear)", 1e-7, "measure: pathgain", 30),
        ("gain", 80, "measure: pathloss", 20),
        ("gain (dBm)", -70, "measure: rssi", 30),
        ("snr", -70, "measure: rssi", 30),
        ("snr", 1000, "unit: linear", 30),
        ("pathloss", -70, "measure: pathgain", 30),
        ("rssi (ch 11)", -70, "unit: dBm", 30),
    ],
)
@pytest.mark.parametrize("form", ["src,dst,{}\na,b,{}", "{},a,b\na,,{}\nb,,"])
def test_an_implausible_value_is_refused_with_the_key_that_settles_it(form, heading, cell, advice, snr_db):
    key, value = advice.split(": ")
    with pytest.raises(otamax.InputError, match=f"`{advice}`|with `{key}`"):
        load(form.format(heading, cell))
    assert snrs(load(form.format(heading, cell), **{key: value})) == {"ab": snr_db}


# How each measure and unit writes an SNR in dB, under the default noise and channel.
WRITTEN = {
    ("gain", "dB"): lambda snr: snr - 20,
    ("gain", "linear"): lambda snr: 10 ** ((snr - 20) / 10),
    ("snr", "dB"): lambda snr: snr,
    ("snr", "linear"): lambda snr: 10 ** (snr / 10),
    ("rssi", "dBm"): lambda snr: snr - 100,
    ("rssi", "dBW"): lambda snr: snr - 130,
    **{
        ("rssi", unit): lambda snr, dbm=dbm: 10 ** ((snr - 100 - dbm) / 10)
        for unit, dbm in {"W": 30, "mW": 0, "uW": -30, "nW": -60, "pW": -90}.items()
    },
    ("pathloss", "dB"): lambda snr: 100 - snr,
    ("pathloss", "linear"): lambda snr: 10 ** ((100 - snr) / 10),
    ("pathgain", "dB"): lambda snr: snr - 100,
    ("pathgain", "linear"): lambda snr: 10 ** ((snr - 100) / 10),
    ("pdr", "share"): lambda snr: snr / 64,
    ("pdr", "%"): lambda snr: snr,
    ("adjacency", None): lambda snr: 1,
}


def table_of(graph, column):
    return networkx.to_pandas_edgelist(graph.to_directed(), source="src", target="dst").rename(
        columns={"weight": column}
    )


def renamed(graph, attribute):
    named = type(graph)()
    named.add_nodes_from(graph)
    named.add_edges_from((a, b, {attribute: weight}) for a, b, weight in graph.edges(data="weight"))
    return named


def edge_array(graph):
    return np.array(list(graph.to_directed().edges(data="weight")))


# Each writes the graph to "links", or returns what stands for it. `says` is a heading, and `word` one word.
SELF_DESCRIBED = {
    "pandas table": lambda g, says, word: table_of(g, says).to_csv("links", index=False),
    "pandas table with its index": lambda g, says, word: table_of(g, says).to_csv("links", sep="\t"),
    "pandas adjacency": lambda g, says, word: networkx.to_pandas_adjacency(g).to_csv(
        "links", index_label=says
    ),
    "DataFrame": lambda g, says, word: table_of(g, says),
    "numpy square under a heading": lambda g, says, word: np.savetxt(
        "links", networkx.to_numpy_array(g), header=says
    ),
    "numpy table": lambda g, says, word: np.savetxt("links", edge_array(g), header=f"src dst {says}"),
    "networkx edge list": lambda g, says, word: networkx.write_edgelist(
        renamed(g.to_directed(), says), "links"
    ),
    "GraphML": lambda g, says, word: networkx.write_graphml(renamed(g, says), "links"),
    "GML": lambda g, says, word: networkx.write_gml(renamed(g, word), "links"),
    "graph": lambda g, says, word: renamed(g, says),
}
NEED_KEYS = {
    "array": lambda g: networkx.to_numpy_array(g),
    "array with NaN": lambda g: networkx.to_numpy_array(g, nonedge=np.nan),
    "numpy square": lambda g: np.savetxt("links", networkx.to_numpy_array(g)),
    "numpy square, short": lambda g: np.savetxt("links", networkx.to_numpy_array(g), "%.9g", ","),
    "numpy square with NaN": lambda g: np.savetxt(
        "links", networkx.to_numpy_array(g, nonedge=np.nan), "%.9g"
    ),
    "numpy list": lambda g: np.savetxt("links", edge_array(g)),
    "pandas square": lambda g: networkx.to_pandas_adjacency(g, nonedge=np.nan).to_csv("links"),
    "pandas square, bare": lambda g: networkx.to_pandas_adjacency(g, nonedge=np.nan).to_csv(
        "links", header=False, index=False
    ),
    "pandas square, no index": lambda g: networkx.to_pandas_adjacency(g).to_csv("links", index=False),
    "pivot": lambda g: table_of(g, "w").pivot(index="src", columns="dst", values="w").to_csv("links"),
    "pivot of receivers": lambda g: (
        table_of(g, "w").pivot(index="dst", columns="src", values="w").to_csv("links")
    ),
    "pivot with levels": lambda g: table_of(g, "w").pivot(index="src", columns="dst").to_csv("links"),
    "weighted edge list": lambda g: networkx.write_weighted_edgelist(g.to_directed(), "links"),
    "edge list with weights": lambda g: networkx.write_edgelist(g.to_directed(), "links"),
    "GraphML with weights": lambda g: networkx.write_graphml(g, "links"),
    "GML with weights": lambda g: networkx.write_gml(g, "links"),
}


def random_network(rng, written):
    """A chain gives every node a link. No level is 0, which a matrix could not hold."""
    count, graph = int(rng.integers(2, 8)), networkx.DiGraph() if rng.random() < 0.6 else networkx.Graph()
    graph.add_nodes_from(range(count))
    pairs = [(a, b) for a in range(count) for b in range(count) if a != b and rng.random() < 0.4]
    whole = rng.random() < 0.5
    for a, b in [*zip(range(count), range(1, count), strict=False), (1, 0), *pairs]:
        snr_db = int(rng.choice([*range(1, 20), *range(21, 60)])) + (0 if whole else round(rng.random(), 2))
        graph.add_edge(a, b, weight=written(snr_db), snr_db=snr_db)
    expected = {(a, b): snr_db for a, b, snr_db in graph.to_directed().edges(data="snr_db")}
    return renamed(graph, "weight"), expected


@pytest.mark.parametrize("writer", [*SELF_DESCRIBED, *NEED_KEYS])
def test_what_numpy_pandas_and_networkx_write_is_read_back_as_the_same_links(writer):
    refused = 0
    for seed in range(5 * len(WRITTEN)):
        (name, unit), written = list(WRITTEN.items())[seed % len(WRITTEN)]
        graph, expected = random_network(np.random.default_rng([seed, len(writer)]), written)
        keys = {"measure": name, "unit": unit}
        if writer in SELF_DESCRIBED:
            says, word = (
                (f"{name} ({unit})", f"{name}_{unit}".replace("%", "percent")) if unit else (name, name)
            )
            keys, held = {}, SELF_DESCRIBED[writer](graph, says, word)
        else:
            held = NEED_KEYS[writer](graph)
        try:
            topology = {"edges": "links" if held is None else held, **keys}
            plan = otamax.build_scenario(range=[0, 1], values="random", topology=topology)
        except otamax.InputError as error:  # whole numbers in a few rows may be a list or a matrix
            assert re.search("three links, or a matrix|first column", str(error)), (seed, error)
            refused += 1
            continue
        links = topology_of(plan)
        read = dict(
            zip(
                zip(links.senders.tolist(), links.receivers.tolist(), strict=True),
                links.gains_db + 20,
                strict=True,
            )
        )
        if name in ("pdr", "adjacency"):
            expected = dict.fromkeys(expected, 20)
        assert len(plan.names) == len(graph) and read == pytest.approx(expected, abs=1e-4), seed
    assert refused <= 2


def test_an_array_gives_its_rows_to_the_nodes_in_order():
    square = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    for array in (square, square > 0):
        plan = otamax.build_scenario(range=[0, 9], nodes={"z": 1, "y": 2, "x": 3}, topology=array)
        assert snrs(plan) == {"zy": 20, "yx": 20, "xz": 20}
    assert snrs(plan.replace(topology=square.T)) == {"yz": 20, "xy": 20, "zx": 20}
    pairs = {"edges": np.array([["a", "b"], ["b", "c"]])}
    assert snrs(otamax.build_scenario(range=[0, 9], topology=pairs)) == line(*"abc")
    for array, complaint in ((7 * square, "what are these numbers"), (np.ones((4, 5)), r"shape \(4, 5\)")):
        with pytest.raises(otamax.InputError, match=complaint):
            otamax.build_scenario(range=[0, 9], topology=array)


def test_a_graphs_file_has_a_limit_on_its_size(monkeypatch):
    monkeypatch.setattr(link_graph, "MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(otamax.InputError, match="may have 1 MiB"):
        load("graph [\n" + " " * (1 << 20) + "]")


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (K7, {"channel": 20}, '1 of its links changed over time, such as that from "0" to "10"'),
        ("time,src,dst,pdr\n0,a,b,1\n0,b,a,1\n9,a,b,0\n9,b,a,1", {}, "1 of its links changed over time"),
        ("src,dst,gain\na,b,0.001\nb,a,0.5", {}, "between 0 and 1, and are read as dB"),
        ("snr,a,b,c\na,0,9,0\nb,9,0,9\nc,0,9,0", {}, "each SNR of 0 is read as no link"),
        ("a b {}\nb c {}", {}, "`directed: false`"),
    ],
)
def test_a_reading_that_may_surprise_has_a_warning(text, keys, warning):
    assert any(warning in one for one in load(text, **keys).warnings)


def test_links_that_stay_the_same_over_time_have_no_warning():
    assert load("time,src,dst,snr\n0,a,b,9\n0,b,a,9\n5,a,b,9.5\n5,b,a,9").warnings == ()


def chain_with_dead_links():
    rows = (
        f"gain {a} {b} {-80 if abs(a - b) == 1 else -135}\n" for a in range(8) for b in range(8) if a != b
    )
    Path("gains.txt").write_text("".join(rows))
    return write(nodes=dict.fromkeys("01234567"), values="random", topology={"edges": "gains.txt"})


def test_check_says_how_it_read_the_links_and_counts_hops_over_those_that_work():
    said = cli("check", chain_with_dead_links()).stdout
    assert (
        "Read 56 links from gains.txt as path gain in dB over a noise of -100 dBm. Their SNR is -35 to 20 dB"
        in said
    )
    assert "14 directed links, at most 7 hops across; 42 more are under" in said


def test_tdma_sweeps_once_for_each_hop_that_it_can_use():
    plan = otamax.load_scenario(chain_with_dead_links(), protocol="tdma")
    assert {(result.hops, result.status) for result in otamax.simulate(plan, trials=20)} == {(7, "agreed")}
    assert otamax.simulate(plan, level="ideal")[0].hops == 1  # without noise, every link works
    (advice,) = otamax.simulate(plan.replace(hops=1, values=[15] * 7 + [30]))[0].warnings
    assert "Try `hops: 7`" in advice


def test_advice_and_connectedness_rest_on_usable_links():
    plan = otamax.load_scenario(chain_with_dead_links(), values=[30] + [15] * 7, rounds=3)
    assert "up to 7 hops from the best value" in otamax.simulate(plan)[0].warnings[-1]
    weak = "src,dst,snr\na,b,20\nb,a,20\nb,c,-20\nc,b,-20"
    assert "cannot use a link under -15 dB SNR" in load(weak).warnings[0]
    assert load(weak, top={"protocol": "tdma", "frame": {"packet_samples": 8192}}).warnings == ()


def test_weak_links_count_as_hops_where_there_are_no_better():
    plan = otamax.build_scenario(
        range=[0, 1], nodes=5, topology="line", protocol="tdma", channel={"snr_db": -30}
    )
    assert otamax.simulate(plan)[0].hops == 4


@pytest.mark.parametrize(
    ("protocol", "keys"),
    [("tdma", {}), ("tdma", {"frame": {"packet_samples": 4096}}), ("async", {}), ("asymptotic", {})]
    + [("asymptotic", {"frame": {"samples": samples}}) for samples in (1024, 2048)],
)
def test_a_receivers_least_snr_is_where_it_begins_to_hear(protocol, keys):
    plan = otamax.build_scenario(
        range=[0, 1],
        nodes=[0.2, 0.8],
        protocol=protocol,
        channel={"fading": "none"},
        radio={"duplex": "half"},
        **keys,
    )
    least_db = usable_from_db(plan) + FADING_DB
    under, over = (
        otamax.simulate(plan.replace(channel={"snr_db": least_db + step}), trials=3) for step in (-4, 4)
    )
    assert all(result.final["n1"] < 0.21 for result in under) and all(
        result.final["n1"] > 0.3 for result in over
    )


MEASURED = """time,src,dst,channel,{},pdr
0,a,b,11,{},1
0,b,a,11,{},0.9
0,b,c,11,{},0.6
0,c,b,11,{},0.9
0,a,c,11,{},0.2
0,a,b,12,{},1
0,b,a,12,{},1
"""
CHANGES = st.fixed_dictionaries(
    {},
    optional={
        "channel": st.fixed_dictionaries(
            {"snr_db": st.integers(-5, 40)}, optional={"link_spread_db": st.just(6)}
        ),
        "topology": st.one_of(
            st.fixed_dictionaries(
                {},
                optional={
                    "noise_dbm": st.integers(-105, -85),
                    "min_pdr": st.sampled_from([0.1, 0.5]),
                    "channel": st.sampled_from([11, 12]),
                    "directed": st.booleans(),
                    "measure": st.just("pdr"),
                },
            ).filter(bool),
            st.just({"edges": "other.csv"}),
        ),
        "values": st.sampled_from(["random", [0.1, 0.5, 0.3]]),
        "protocol": st.sampled_from(["tdma", "exact", "robust"]),
        "radio": st.just({"duplex": "half"}),
        "frame": st.just({"samples": 8192}),
        "seed": st.integers(0, 9),
        "objective": st.just("min"),
    },
)


def measured_scenario(heading="rssi", values="random"):
    levels = [
        {"rssi": snr - 100, "snr": snr, "pathloss": 100 - snr}[heading] for snr in (15, 14, 12, 13, 5, 9, 8)
    ]
    Path("links.csv").write_text(MEASURED.format(heading, *levels))
    Path("other.csv").write_text("src,dst,snr\na,b,9\nb,a,9\nb,c,11\nc,b,11")
    keys = {"range": [0, 1], "rounds": 3, "frame": {"samples": 4096}, "values": values}
    Path("plan.yaml").write_text(json.dumps(keys | {"topology": {"edges": "links.csv", "channel": 11}}))
    return Path("plan.yaml")


def outcome(make):
    try:
        plan = make()
        return plan.to_dict(), measure(Job(plan, "iq", 0))
    except otamax.InputError:
        return "refused"


@settings(max_examples=150)
@given(st.sampled_from(["rssi", "snr", "pathloss"]), st.sampled_from(["random", [0.7, 0.2, 0.4]]), CHANGES)
def test_a_change_does_to_a_loaded_scenario_what_it_does_to_its_file(heading, values, change):
    path = measured_scenario(heading, values)
    on_the_file = outcome(lambda: otamax.load_scenario(path, **change))
    if on_the_file != "refused":
        assert outcome(lambda: otamax.load_scenario(path).replace(rounds=3).replace(**change)) == on_the_file


@pytest.mark.usefixtures("undrawn")
def test_a_loaded_scenario_keeps_its_measured_links_without_the_file():
    loaded = otamax.load_scenario(measured_scenario())
    from_the_file = otamax.sweep(
        "plan.yaml", {"topology.noise_dbm": [-100, -90]}, trials=2, workers=1, out="a"
    )
    Path("links.csv").unlink()
    assert snrs(loaded.replace(channel={"snr_db": 0})) == snrs(loaded)
    assert snrs(loaded.replace(topology={"noise_dbm": -90}))["ab"] == 5
    assert (
        otamax.sweep(loaded, {"topology.noise_dbm": [-100, -90]}, trials=2, out="b").trials
        == from_the_file.trials
    )
    with pytest.raises(otamax.InputError, match=r"links\.csv: cannot read it"):
        load_with(loaded, [parse_change("topology.channel=12", "--set")])


def test_a_graphs_measured_links_stay_absolute_and_as_they_were_given():
    graph = networkx.Graph([("a", "b", {"snr_db": 25})])
    plan = otamax.build_scenario(range=[0, 1], values="random", topology=graph)
    graph.add_edge("b", "c", snr_db=1)
    assert snrs(plan.replace(channel={"snr_db": 0})) == {"ab": 25, "ba": 25}
    assert plan.replace(topology="ring").names == ["a", "b"]
