"""`Network.ask(without=...)`."""

import pytest

import otamax
from tests.support import cli, free_address, json_lines, scenario, write

VALUES = {"a": 21, "b": 34, "c": 19, "d": 27}


@pytest.mark.parametrize(
    ("level", "keys"),
    [
        *(("ideal", {"protocol": name}) for name in ("finite-time", "tdma", "follow", "exact")),
        ("iq", {"protocol": "async", "proof": True, "pace": 0.5}),
        ("iq", {"protocol": "exact", "radio": {"duplex": "half"}}),
        ("bench", {"protocol": "exact"}),
        ("bench", {"protocol": "async", "rounds": 15}),
    ],
)
def test_a_node_that_is_left_out_neither_counts_nor_sends_and_is_back_for_the_next(level, keys):
    channel = {"clock_ppm": 20, "fading": "none"}
    plan = scenario(VALUES, topology="ring", channel=channel, resolution=1, **keys)
    with otamax.connect(plan, level=level) as network:
        answers = [network.ask(without=names) for names in (["b"], [], "b", ["a"])]
    assert [(own.status, own.true_max) for own in answers] == [("agreed", x) for x in (27, 34, 27, 34)]
    assert (answers[0].without, list(answers[0].final)) == (["b"], ["a", "c", "d"])
    assert [(own.lost, own.warnings) for own in answers] == [([], [])] * 4


def test_it_relays_nothing_and_the_warning_names_the_gap():
    plan = scenario(VALUES, protocol="exact", topology="line", attempts=1)
    with otamax.connect(plan, level="ideal") as network:
        result = network.ask(without=["b"])
    assert (result.status, result.accepted) == ("failed", [])
    assert any("a hears nobody" in warning for warning in result.warnings)


def test_tdma_gets_the_hops_that_the_others_need():
    with otamax.connect(scenario(6, protocol="tdma", topology="ring"), level="ideal") as network:
        assert [network.ask(without=names).hops for names in ([], ["n1"])] == [3, 4]


@pytest.mark.usefixtures("draft")
def test_it_needs_no_value_and_the_record_replays_and_draws():
    plan = scenario(list(VALUES), protocol="exact", winner=True, resolution=1)
    with otamax.connect(plan, out="run", record_iq=True) as network:
        assert network.ask({"a": 20, "b": 30, "d": 25}, without=["c"]).winners["a"] == "b"
        assert network.ask([[20, 30], None, [25, 16], [16, 16]], without=["b"]).final["a"] == [25, 30]
    replayed = json_lines(cli("replay", "run", "--json").stdout)
    assert [(own["without"], own["lost"], own["departs_at"]) for own in replayed] == [
        (["c"], [], None),
        (["b"], [], None),
    ]
    assert cli("report", "run").returncode == 0


@pytest.mark.parametrize(
    ("without", "says"), [(["e"], 'no node "e"'), (3, "list of names"), (["a", "b", "c"], "fewer than two")]
)
def test_a_bad_list_is_refused_and_uses_up_no_trial(without, says):
    with otamax.connect(scenario(VALUES), level="ideal") as network:
        with pytest.raises(otamax.InputError, match=says):
            network.ask(without=without)
        assert network.ask().trial == 0


def test_a_node_that_was_never_started_is_not_waited_for(processes):
    plan, address = scenario(VALUES, protocol="exact", resolution=1), free_address()
    uris = processes.channel(write(nodes=VALUES))
    for name in "acd":
        processes.node(name, uris[name], address)
    with otamax.connect(plan, bind=address) as network:
        assert network.ask(without=["b"]).accepted == ["a", "c", "d"]
        processes.node("b", uris["b"], address)
        assert network.ask().final["a"] == 34
