"""Links and values in the forms that testbeds, simulators and notebooks give them."""

from pathlib import Path

import networkx
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from otamax.scenario.derive import topology_of
from tests.otamax.formats.test_testbeds import gains, load, table

PDR = "sender,receiver,pdr\na,b,0.9\nb,a,0.8\na,c,0.4\nb,c,0.5\nc,a,0\nc,b,0\n"
TOSSIM = "gain\t1\t2\t-62.5\ngain\t2\t1\t-64\nnoise\t1\t-101\t4\nnoise\t2\t-102\t4\n"
BARE = " 1 1 0.0\n 1 2 0.3\n 1 3 0.7\n 2 1 0.4\n 2 2 0.0\n 2 3 0.5\n 3 1 0.6\n 3 2 0.2\n 3 3 0.0\n"
K7 = "src,dst,channel,mean_rssi,pdr\n"


def pairs(plan):
    return {"".join(ends) for ends in gains(plan)}


def test_a_link_that_delivers_nothing_is_none_and_delivery_gives_no_strength():
    plan = load(PDR)
    assert pairs(plan) == {"ab", "ba", "ac", "bc"} and "gives no strength" in plan.warnings[0]
    assert pairs(load(PDR, min_pdr=0.5)) == {"ab", "ba", "bc"}


@pytest.mark.parametrize("cells", [("90", "30", "0"), ("90%", "30 %", "0%"), ("0.9", "0.3", "-")])
def test_delivery_may_be_a_percentage(cells):
    assert pairs(load("from;to;prr\na;b;{}\nb;a;{}\nb;c;{}".format(*cells), min_pdr=0.5)) == {"ab"}


def test_min_pdr_takes_the_mean_of_a_links_rows_and_dead_rows_give_no_strength():
    text = K7 + "a,b,11,-60,1\na,b,11,-100,0\nb,a,11,-70,0.9\nb,a,11,,0\nb,c,11,-90,0\n"
    assert gains(load(text)) == {("a", "b"): 20, ("b", "a"): 10}
    assert pairs(load(text, min_pdr=0.5)) == {"ab"}


@pytest.mark.parametrize("one", ["1", "1.0", "0.7"])
@pytest.mark.parametrize("corner", ["", "pdr"])
def test_zeros_in_a_matrix_of_adjacency_or_delivery_are_no_links(one, corner):
    plan = load(f"{corner},a,b,c,d\na,0,1,0,0\nb,1,0,1,0\nc,0,1,0,1\nd,0,0,{one},0")
    assert len(gains(plan)) == 6 and topology_of(plan).hops == 3 and set(gains(plan).values()) == {0}


def test_zeros_stay_links_among_gains_and_are_none_among_rssi():
    assert pairs(load("gain,a,b\na,,0\nb,1,")) == pairs(load(",a,b\na,,0\nb,0,")) == {"ab", "ba"}
    plan = load("rssi,a,b\na,0,0\nb,-70,0")
    assert pairs(plan) == {"ba"} and "RSSI of 0" in plan.warnings[0]


@given(
    st.permutations(["0,1,,-70,1", "0,1,11,-60,1", "0,1,12,-80,1", "0,2,,-75,0.5", "1,0,,-70,1", "1,0,11,,0"])
)
def test_a_channels_own_rows_win_in_any_order(rows):
    assert gains(load(K7 + "\n".join(rows), channel=11)) == {("0", "1"): 20, ("0", "2"): 5}


@pytest.mark.parametrize("top", ["", "type\tsrc\tdst\tgain\n", "# by hand\n"])
def test_tossims_gains_count_against_their_receivers_noise(top):
    plan = load(top + TOSSIM)
    assert plan.names == ["1", "2"] and gains(plan) == {("1", "2"): 19.5, ("2", "1"): 17}
    assert gains(load(TOSSIM, noise_dbm=-90))["1", "2"] == 7.5


@pytest.mark.parametrize("row", ["gain. 3 1 -60", "<b>gain</b> 3 1 -60", "gain 3 1 #REF!"])
def test_a_damaged_first_row_of_tossims_is_not_taken_for_a_title(row):
    with pytest.raises(otamax.InputError, match=":1: "):
        load(f"{row}\ngain 1 2 -62\ngain 2 1 -64\n")


def test_a_list_or_a_matrix_with_no_header_loads_once_its_measure_is_given():
    assert len(gains(load(BARE, measure="pdr"))) == 6
    assert gains(load("a;b;-3,5\nb;a;1", measure="gain")) == {("a", "b"): -3.5, ("b", "a"): 1}
    assert pairs(load("1 2\n2 3\n3 1", measure="adjacency")) == {"12", "23", "31"}
    assert pairs(load("1 2 3\n2 3 5\n3 1 4", measure="snr")) == {"12", "23", "31"}
    assert pairs(load("0 1 0\n0 0 1\n1 0 0", measure="adjacency")) == {"n1n2", "n2n3", "n3n1"}


def test_measure_says_what_a_weight_is():
    assert gains(load("source,target,weight\na,b,25", measure="snr")) == {("a", "b"): 5}
    assert pairs(load("source,target\na,b")) == pairs(load("from,to,source,snr\na,b,log,3")) == {"ab"}


@pytest.mark.parametrize(
    ("text", "keys", "complaint"),
    [
        (BARE, {}, "links:1: .* what is the third column"),
        ("source,target,weight\na,b,0.5", {}, 'what is the column "weight"'),
        ("one,other,level\na,b,1\nb,a,2", {"measure": "snr"}, "columns: {one: sender, other: receiver}"),
        ("u,v\n1,2\n2,1", {"measure": "adjacency"}, 'The headings are "u", "v"'),
        ("from,to,snr\na,b,1", {"min_pdr": 0.5}, "holds no delivery ratios"),
        ("from,to,pdr\na,b,-70", {}, "links:2: .* no delivery ratio"),
        (",a,b\na,0,2\nb,1,0", {"measure": "adjacency"}, "neither 0 nor 1"),
        (TOSSIM + "gain\t3\n", {}, "links:5: write `gain"),
        (PDR, {"min_pdr": 1}, "Lower `min_pdr`"),
    ],
)
def test_a_doubtful_file_gets_a_question_that_fits(text, keys, complaint):
    with pytest.raises(otamax.InputError, match=complaint):
        load(text, **keys)


def test_positions_load_with_their_own_header_and_an_unknown_header_is_quoted():
    plan = table("moteid x_location y_location\n1 0 0\n2 3 4\n3 6 8", values="random", topology={"radius": 5})
    assert plan.names == ["1", "2", "3"] and len(topology_of(plan).senders) == 4
    assert table("id,sensor,value\np,hot,1\nq,hot,2").names == ["p", "q"]
    with pytest.raises(otamax.InputError, match=r'"room", "temp".*columns: \{room: name\}'):
        table("room,temp\na,1\nb,2")


def build(**keys):
    plan = otamax.build_scenario(range=[0, 9], **keys)
    return {node.name: node.value for node in plan.nodes}


@pytest.mark.parametrize("kind", [list, tuple, np.array, np.float32])
def test_values_come_as_a_list_or_an_array(kind):
    values = kind([1.5, 2])
    assert (
        build(nodes=values) == build(values=values) == build(nodes=2, values=values) == {"n1": 1.5, "n2": 2}
    )
    assert build(nodes=["a", "b"], values=values) == build(nodes=pandas.Series(values, ["a", "b"]))
    assert build(nodes=values, topology={"edges": [["q", "p"]]}) == {"p": 1.5, "q": 2}
    assert otamax.build_scenario(range=[0, 9], nodes=2).replace(values=values).nodes[0].value == 1.5


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"nodes": [1, np.nan]}, "not a number"),
        ({"nodes": [1, 10]}, "outside range"),
        ({"nodes": 3, "values": [1, 2]}, "2 values for 3 nodes"),
        ({"nodes": ["a", "b"], "values": {"c": 1}}, 'unknown node "c"'),
        ({"nodes": 4, "topology": {"shape": "line", "columns": 2}}, "applies to `shape: grid`"),
    ],
)
def test_bad_values_from_python_are_refused(keys, complaint):
    with pytest.raises(otamax.InputError, match=complaint):
        build(**keys)


def test_a_networkx_graph_brings_names_directions_and_strengths():
    path = otamax.build_scenario(range=[0, 9], nodes=np.array([3, 1, 2]), topology=networkx.path_graph(3))
    assert pairs(path) == {"01", "10", "12", "21"} and otamax.simulate(path, level="ideal")[0].true_max == 3
    graph = networkx.DiGraph([("a", "b", {"snr_db": 25}), ("b", "a", {"snr_db": 10})])
    graph.add_node("isolated")
    plan = otamax.build_scenario(range=[0, 9], nodes=3, topology=graph)
    assert plan.names == ["a", "b", "isolated"] and gains(plan) == {("a", "b"): 5, ("b", "a"): -10}
    weighted = networkx.Graph([(0, 1, {"weight": -6})])
    assert "`weight` is ignored" in otamax.build_scenario(range=[0, 9], topology=weighted).warnings[0]
    said = otamax.build_scenario(range=[0, 9], topology={"edges": weighted, "measure": "gain"})
    assert set(gains(said).values()) == {-6}


@pytest.mark.parametrize(
    ("nodes", "topology", "links", "hops"),
    [(5, "star", 8, 2), (9, "grid", 24, 4), (5, "grid", 10, 3), (6, {"shape": "grid", "columns": 2}, 14, 3)],
)
def test_stars_and_grids(nodes, topology, links, hops):
    found = topology_of(otamax.build_scenario(range=[0, 1], nodes=nodes, topology=topology))
    assert (len(found.senders), found.hops) == (links, hops)


def test_rows_of_a_k7_file_that_lack_an_end_are_passed_over_and_counted():
    Path("trace.k7").write_text(
        '{"location": "here"}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'
        "2020-01-01 00:00:00,a,b,11,-60,1,100\n2020-01-01 00:00:00,,b,11,-70,1,100\n"
        "2020-01-01 00:00:00,b,a,11,-60,1,100\n2020-01-01 00:00:00,a,,11,,,100\n"
    )
    plan = otamax.build_scenario(range=[0, 1], topology={"edges": "trace.k7"})
    assert plan.names == ["a", "b"] and len(plan.topology.edges) == 2
    assert plan.warnings == ("trace.k7:4: rows with no `src` or `dst` are passed over: 2 in all.",)
