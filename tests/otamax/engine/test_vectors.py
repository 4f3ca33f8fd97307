"""Questions that are vectors, from Python and from scenarios, and what records and studies keep of them."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otamax
from otamax.scenario.loader import dump_scenario
from otamax.views.report.page import write_report
from tests.otamax.client.test_autonomous import start
from tests.support import (
    PATIENCE_S,
    cli,
    free_address,
    json_lines,
    protocol_text,
    scenario,
    with_protocol,
    write,
)

VECTORS = {"a": [18, 19, 18, 19, 16], "b": [29, 16, 29, 16, 17], "c": [20, 20, 20, 20, 17]}
OBJECTIVES = ["min", "min", "max", "max", "max"]
ANSWER, WINNERS = [18, 16, 29, 20, 17], ["a", "b", "b", "c", "b"]


def asking(protocol="exact", **keys):
    return scenario(VECTORS, **{"protocol": protocol, "objective": OBJECTIVES, "resolution": 0.5} | keys)


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize("level", ["ideal", "iq"])
@pytest.mark.parametrize("protocol", ["exact", "async", "tdma"])
def test_each_element_has_its_own_objective_and_its_own_winner(protocol, level, duplex):
    plan = asking(protocol, winner=True, radio={"duplex": duplex}, channel={"clock_ppm": 20}, topology="line")
    (result,) = otamax.simulate(plan, level=level)
    assert (result.status, result.true_max, result.objective) == ("agreed", ANSWER, OBJECTIVES)
    assert (result.final, result.winners) == (dict.fromkeys("abc", ANSWER), dict.fromkeys("abc", WINNERS))
    assert result.holders == ([["a"], ["b"], ["b"], ["c"], ["b", "c"]] if protocol == "exact" else None)


@pytest.mark.parametrize("level", ["ideal", "iq"])
@pytest.mark.parametrize("protocol", ["finite-time", "robust"])
def test_the_papers_protocols_take_the_elements_in_turn(protocol, level):
    (result,) = otamax.simulate(asking(protocol, rounds=12), level=level, trace=True)
    assert (result.status, result.frames) == ("agreed", 12 * len(ANSWER))
    changes = np.diff([list(states.values()) for states in result.trace], axis=0).any(axis=1)
    assert changes.any() and all(frame % 5 == element for frame, element in np.argwhere(changes))


def test_a_users_protocol_has_an_instance_for_each_element():
    rule = "import numpy as np\n" + protocol_text(update="self.state = np.fmax(self.state, received.average)")
    plan = with_protocol("mine", rule, nodes=VECTORS, objective=OBJECTIVES, rounds=60)
    (result,) = otamax.simulate(plan, level="ideal")
    assert (
        result.frames == 300
        and result.final["a"][0] == 18
        and result.final["a"][1] < 19
        and result.final["a"][2] > 18
    )


def test_a_subclass_of_a_built_in_protocol_takes_whole_vectors():
    text = "from sdr_node.protocols.exact import Exact\nclass P(Exact):\n"
    text += "    def send(self): return super().send()\n"
    (result,) = otamax.simulate(with_protocol("heir", text, nodes=VECTORS, resolution=0.5))
    assert (result.status, result.frame_samples, result.accepted) == ("agreed", 4096, ["a", "b", "c"])


@settings(max_examples=25, deadline=None)
@given(
    st.sampled_from(["exact", "async", "tdma"]),
    st.integers(1, 20),
    st.sampled_from([1, 2, 4, 8]),
    st.sampled_from([3, 10, 16, 29]),
    st.sampled_from(["full", "half"]),
    st.integers(0, 1000),
)
def test_no_node_ever_holds_what_nobody_had_in_that_place(protocol, elements, lanes, bits, duplex, seed):
    objectives = np.random.default_rng(seed).choice(["min", "max"], elements).tolist()
    keys = {"elements": elements, "bits": bits, "seed": seed, "frame": {"lanes": lanes}, "rounds": 60}
    plan = scenario(4, protocol=protocol, objective=objectives, winner=True, radio={"duplex": duplex}, **keys)
    (result,) = otamax.simulate(plan, level="ideal", trace=True)
    states = np.array([list(own.values()) for own in result.trace])
    assert (states[:, :, None] == states[0]).any(axis=2).all() and result.status == "agreed"
    best = np.where(np.array(objectives) == "min", states[0].min(axis=0), states[0].max(axis=0))
    assert (states[-1] == best).all()


def test_nodes_with_no_common_rounds_read_each_other_at_any_turn():
    plan = scenario(
        5, protocol="async", elements=12, pace=0.5, rounds=80, topology="line", channel={"clock_ppm": 20}
    )
    assert {result.status for result in otamax.simulate(plan, trials=3)} == {"agreed"}


@pytest.mark.parametrize(("protocol", "elements"), [("exact", 1024), ("tdma", 1024), ("tdma", 25)])
def test_the_longest_vector_works_and_one_packet_carries_it(protocol, elements):
    plan = scenario(2, protocol=protocol, elements=elements, channel={"clock_ppm": 20, "fading": "none"})
    (result,) = otamax.simulate(plan)
    assert result.status == "agreed" and (protocol != "tdma" or result.frames == 2)


def test_carriers_that_drift_too_fast_get_a_warning_that_names_the_lanes_and_no_wrong_vector():
    plan = scenario(4, protocol="exact", elements=16, frame={"lanes": 16}, attempts=1)
    (result,) = otamax.simulate(plan.replace(channel={"clock_drift_ppm_per_s": 2}))
    assert "Try `frame.lanes: 8`" in " ".join(result.warnings)
    assert all(result.final[name] == pytest.approx(result.true_max, abs=1e-3) for name in result.accepted)
    assert not otamax.simulate(plan.replace(channel={"clock_ppm": 20}))[0].warnings


def test_a_trial_that_falls_short_says_in_which_element():
    (result,) = otamax.simulate(asking("async", rounds=1, topology="line", objective="max"))
    assert result.status == "not-agreed" and result.error > 0
    assert any(warning.startswith("Element ") for warning in result.warnings)


QUESTIONS = [
    ({"a": 20, "b": 21, "c": 19}, None, 21),
    (VECTORS, OBJECTIVES, ANSWER),
    (np.array([[20], [21], [19]]), "min", [19]),
    (pandas.DataFrame([[20, 30], [21, 17], [19, 18]], index=list("cab")), ("max", "min"), [21, 17]),
]


@pytest.mark.usefixtures("draft")
@pytest.mark.parametrize(
    ("protocol", "where"),
    [
        ("exact", {}),
        ("robust", {}),
        ("tdma", {"radios": "sim"}),
        ("async", {"radios": "sim"}),
        ("exact", {"radios": "sim"}),
        ("robust", {"radios": "sim"}),
    ],
)
def test_each_question_may_have_another_length_and_the_record_replays_all(protocol, where):
    plan = scenario(protocol=protocol, resolution=1, rounds=25, radio={"duplex": "half"})
    with otamax.connect(plan, out="run", record_iq=True, trace=True, **where) as network:
        results = [network.ask(values, objective=objective) for values, objective, _ in QUESTIONS]
    assert [result.final["c"] for result in results] == [answer for *_, answer in QUESTIONS]
    record = otamax.load_record("run")
    assert record.results == results and record.array("x", 0).ndim == 2
    assert record.array("x", 1).tolist() == [list(states.values()) for states in results[1].trace]
    last = record.to_pandas().query("trial == 1 and name == 'c'").tail(len(ANSWER))
    assert (last.x.tolist(), last.element.tolist()) == (ANSWER, [0, 1, 2, 3, 4])
    replayed = json_lines(cli("replay", "run", "--json", "--trace").stdout)
    assert [own["trace"] for own in replayed] == [result.trace for result in results]
    assert "<td>3</td><td>max</td><td>20</td><td>0</td>" in write_report(record, 1).read_text("utf-8")
    notes = json.loads(Path("run/iq/000-a.sigmf-meta").read_text())["annotations"]
    assert (
        8 * sum(note["core:sample_count"] for note in notes) == Path("run/iq/000-a.sigmf-data").stat().st_size
    )


@pytest.mark.parametrize(
    ("values", "objective", "complaint"),
    [
        (
            VECTORS | {"b": [20, 20]},
            None,
            'node "b" has 2 elements, and the question has 5. Element 2 is missing',
        ),
        (VECTORS | {"a": 20}, None, 'node "a" has a single value'),
        (VECTORS | {"c": [20, 20, 99, 20, 20]}, None, r'node "c" has value 99 in element 2, outside range'),
        (
            VECTORS | {"c": [20, np.nan, 20, 20, 20]},
            None,
            'node "c" has nan in element 1, which is not a number',
        ),
        (VECTORS | {"c": [20, 20, 20, 20, [20]]}, None, r'node "c" has \[20\] in element 4'),
        (dict.fromkeys("abc", ()), None, 'node "a" has 0 elements. Give from 1 to 1,024'),
        (np.full((3, 1025), 20), None, 'node "a" has 1,025 elements'),
        (VECTORS, ["max", "min"], "`objective` has 2 entries, and the question has 5 elements"),
        ([20, 20, 20], ["max"], "the question is a single value"),
        (VECTORS, [*OBJECTIVES[:4], "mean"], "element 4 of `objective` is 'mean'"),
    ],
)
def test_a_bad_question_is_refused_with_its_node_and_element_and_changes_nothing(
    values, objective, complaint
):
    with otamax.connect(scenario(protocol="exact"), level="ideal") as network:
        with pytest.raises(otamax.InputError, match=complaint):
            network.ask(values, objective=objective)
        assert network.ask(VECTORS).trial == 0


def test_follow_refuses_vectors_by_name():
    with pytest.raises(otamax.InputError, match=r"`follow` .* takes no vectors"):
        scenario(VECTORS, protocol="follow")
    with (
        otamax.connect(scenario(protocol="follow"), level="ideal") as network,
        pytest.raises(otamax.InputError, match=r"`follow` .* takes no vectors"),
    ):
        network.ask(VECTORS)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("nodes: {a: [1, 2], b: [1, 2, 3]}", 'node "b" has 3 elements, and the question has 2'),
        ("nodes: {a: [1, 2], b: [1, x]}", 'node "b": element 1 of `value` is "x"'),
        ("nodes: {a: [1, 2], b: [1, 20]}", 'node "b" has value 20 in element 1'),
        ("nodes: {a: 1, b: 2}\nelements: 2", 'node "a" has a single value'),
        ("nodes: {a: [], b: []}", 'node "a" has 0 elements'),
        ("nodes: 2\nelements: 2\nobjective: [max]", "`objective` has 1 entries for 2 elements"),
        ("nodes: 2\nelements: 1025", "at most 1,024"),
        ("nodes: 2\nframe: {lanes: 3}", "`lanes` must be a power of two"),
    ],
)
def test_a_bad_vector_in_a_scenario_is_refused_with_its_place(keys, complaint):
    Path("s.yaml").write_text(f"range: [0, 9]\n{keys}")
    with pytest.raises(otamax.InputError, match=rf"s\.yaml:\d: .*{complaint}"):
        otamax.load_scenario("s.yaml")


@pytest.mark.parametrize(
    "table",
    [
        'name,value\na,"[1, 2.5]"\nb,[3 4]',
        "name;value_2;value_1\na;2,5;1\nb;4;3",
        "name,value[0],Value[1]\na,1,2.5\nb,3,4",
    ],
)
def test_a_table_of_nodes_may_hold_vectors(table):
    Path("nodes.csv").write_text(table)
    plan = otamax.build_scenario(range=[0, 9], nodes="nodes.csv")
    assert ([node.value for node in plan.nodes], plan.elements, plan.warnings) == ([(1, 2.5), (3, 4)], 2, ())
    assert otamax.build_scenario(range=[0, 9], nodes=np.array([[1, 2.5], [3, 4]])).nodes[0].value == (1, 2.5)
    Path("again.yaml").write_text(dump_scenario(plan))
    assert otamax.load_scenario("again.yaml").nodes == plan.nodes
    assert plan.replace(values=[[1, 2, 3], [4, 5, 6]]).elements == 3


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("name,value_1,value_3\na,1,2\nb,3,4", 'nodes.csv:1: "value_3" stands where value number 2 should'),
        ("name,value_1,value_2\na,1,2\nb,3,", 'nodes.csv:3: node "b": element 1: '),
        ("name,value\na,[1 2]\nb,[3 x]", "nodes.csv:3: node \"b\": element 1 is 'x'"),
    ],
)
def test_a_bad_vector_in_a_table_is_refused_with_its_place(table, complaint):
    Path("nodes.csv").write_text(table)
    with pytest.raises(otamax.InputError, match=complaint):
        otamax.build_scenario(range=[0, 9], nodes="nodes.csv")


@pytest.mark.usefixtures("undrawn")
def test_the_length_can_be_swept():
    found = otamax.sweep(
        scenario(3, protocol="exact"), {"elements": [1, 4, 9]}, trials=3, level="ideal", workers=1
    )
    assert [row["success"] for row in found.summary] == [1, 1, 1]
    assert found.summary[0]["samples"] < found.summary[1]["samples"] < found.summary[2]["samples"]


def test_the_commands_print_vectors():
    path = write(nodes=VECTORS, protocol="exact", objective=OBJECTIVES, resolution=0.5, winner=True)
    assert "3 nodes with vectors of 5 elements" in cli("check", path).stdout
    said = cli("simulate", path, "--trace").stdout
    assert "[18, 16, 29, 20, 17]" in said and "Element 3: Winner, as the nodes have it: c" in said
    assert (
        cli("compare", path, "--set=winner=false", "--trials=1", "--workers=1", "--level=ideal").returncode
        == 0
    )
    assert cli("doctor", path, "--radios=sim").returncode == 0


def test_nodes_bring_their_vectors_by_a_flag_or_from_a_sensor_and_print_the_answer(processes):
    Path("bids.txt").write_text("[20, 31.5]\n")
    path, address = (
        write(nodes=list("abc"), protocol="exact", elements=2, winner=True, resolution=0.5),
        free_address(),
    )
    flags = {"a": ["--value=30,16"], "b": ["--value-from=bids.txt"], "c": []}
    with otamax.connect(otamax.load_scenario(path), bind=address) as network:
        nodes = [
            processes.node(name, uri, address, *flags[name]) for name, uri in processes.channel(path).items()
        ]
        first = network.ask({"c": [17, 17]}, objective=["max", "min"])
        Path("bids.txt").write_text("20 99\n")
        second = network.ask({"c": [17, 17]})
    assert (first.final["c"], first.winners["c"]) == ([30, 16], ["a", "a"])
    assert second.true_max == [30, 99] and "has value 99 in element 1" in second.lost[0]["reason"]
    line = json_lines(nodes[0].communicate(timeout=PATIENCE_S)[0])[0]
    assert (line["value"], line["result"], line["objective"]) == ([30, 16], [30, 16], ["max", "min"])
    assert (line["winner"], line["holds_result"]) == (["a", "a"], [True, True])


def test_nodes_with_no_controller_agree_on_a_vector_of_two_turns(processes):
    keys = {"protocol": "async", "resolution": 0.5, "winner": True, "channel": {"clock_ppm": 5}}
    path = write(nodes=VECTORS, objective=OBJECTIVES, **keys)
    nodes = [start(processes, path, name, uri) for name, uri in processes.channel(path).items()]
    for node in nodes:
        lines = map(json.loads, node.stdout)
        assert next(line for line in lines if line["winner"] == WINNERS)["result"] == ANSWER


def test_carriers_are_checked_sooner_for_a_question_with_more_lanes():
    with otamax.connect(scenario(protocol="exact", frame={"lanes": 16})) as network:
        _, single, vector = (network.ask(own) for own in ([20, 21, 22], [20, 21, 22], np.full((3, 16), 20)))
    assert single.overhead_frames == 0 < vector.overhead_frames
