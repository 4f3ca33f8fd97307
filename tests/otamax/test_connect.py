"""An open network: many questions, who won, and the auction that uses both."""

import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from examples import auction
from otamax.bench import session
from otamax.bench.controller import Controller
from sdr_node.runtime.commanded import messages
from tests.support import (
    EXAMPLES,
    PATIENCE_S,
    VALUES,
    child,
    cli,
    free_address,
    json_lines,
    processes_in,
    scenario,
    write,
)

EXACT = scenario(["a", "b", "c"], protocol="exact", resolution=0.1, winner=True)
BAD = [
    ({"a": 20, "b": 36, "c": 20}, "outside range"),
    ({"a": 20, "b": 20}, "no value for c"),
    (VALUES | {"d": 20}, 'no node "d"'),
    ([20, np.nan, 20], "not a number"),
    ([20, "21", 20], "not a number"),
    ([20, 21], "needs 3 values"),
    (20, "needs 3 values"),
    (None, "no value for a, b, c"),
]


def events(result, kind):
    return [event for event in otamax.load_record(result.record).events if event["kind"] == kind]


@pytest.mark.parametrize("level", ["ideal", "iq", "bench"])
def test_the_same_code_asks_at_every_level_and_bad_values_leave_it_usable(level, tmp_path):
    with otamax.connect(EXACT, level=level, radios="sim", out="run") as network:
        results = [network.ask(VALUES)]
        for values, complaint in BAD:
            with pytest.raises(otamax.InputError, match=complaint):
                network.ask(values)
        results += [network.ask([30, 16, 30]), network.ask(np.array([15, 16, 17.5]))]
    assert [(r.trial, r.status, r.final["b"], set(r.winners.values()), r.holders) for r in results] == [
        (0, "agreed", 27.6, {"b"}, ["b"]),
        (1, "agreed", 30, {"a"}, ["a", "c"]),
        (2, "agreed", 17.5, {"c"}, ["c"]),
    ]
    assert otamax.load_record("run").results == results and not processes_in(tmp_path)
    assert len(events(results[0], "calibration")) == (level != "ideal")
    with pytest.raises(otamax.InputError, match="closed"):
        network.ask(VALUES)


def test_links_and_calibration_stay_while_the_noise_moves_on_and_the_record_replays():
    plan = scenario(rounds=6, channel={"fading": "static", "clock_ppm": 20})
    with otamax.connect(plan, record_iq=True, out="run") as network:
        first, second = network.ask(), network.ask()
    record = otamax.load_record("run")
    assert first.final == otamax.simulate(plan)[0].final != second.final
    assert record.array("r_pilot", 0)[1] == pytest.approx(record.array("r_pilot", 1)[1], rel=0.05)
    assert [line["replay_difference"] for line in json_lines(cli("replay", "run", "--json").stdout)] == [0, 0]


@pytest.mark.pluto
def test_a_bench_is_silent_between_questions_outlasts_idling_and_realigns_only_then(plutos, monkeypatch):
    servers, idled, beats = plutos(VALUES, channel={"clock_ppm": 25}), threading.Event(), []
    catch_up = Controller.catch_up

    def counted(controller):
        catch_up(controller)
        beats.append(threading.current_thread() is not threading.main_thread())
        if sum(beats) * messages.HEARTBEAT_S / 4 > 1.5 * messages.WATCHDOG_S:
            idled.set()

    with otamax.connect(EXACT.replace(nodes=servers.nodes()), level="bench") as network:
        assert servers.silent()
        monkeypatch.setattr(session, "_PAUSE_S", messages.WATCHDOG_S)
        results = [network.ask(), network.ask()]
        assert servers.silent() and not events(results[0], "realignment")
        monkeypatch.setattr(Controller, "catch_up", counted)
        assert idled.wait(PATIENCE_S)
        results.append(network.ask())
    assert [(r.status, r.lost) for r in results] == [("agreed", [])] * 3
    assert [len(events(results[0], kind)) for kind in ("calibration", "realignment")] == [1, 1]


@pytest.mark.pluto
def test_an_interrupted_question_goes_silent_and_any_way_out_powers_down(plutos, monkeypatch, tmp_path):
    servers, step = plutos(VALUES), Controller.step

    def interrupted(controller, keep):
        step(controller, keep)
        raise KeyboardInterrupt

    with (
        pytest.raises(KeyboardInterrupt),
        otamax.connect(scenario(servers.nodes(), rounds=12), level="bench") as network,
    ):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Controller, "step", interrupted)
            network.ask()
        servers.wait_for(servers.silent)
        assert network.ask().status == "agreed"
        monkeypatch.setattr(Controller, "step", interrupted)
        network.ask()
    assert servers.silent() and not processes_in(tmp_path)


def test_a_node_that_dies_between_questions_is_started_again():
    with otamax.connect(EXACT, radios="sim") as network:
        victim = child("--name=b")
        victim.kill()
        victim.wait(PATIENCE_S)
        network.ask(VALUES)
        assert network.ask(VALUES).accepted == ["a", "b", "c"]


def lose_between_rounds(network, names):
    """As in a long pause, during which the controller finds them dead."""
    for victim in [child(f"--name={name}") for name in names]:
        victim.kill()
    session, deadline_s = network._session, time.monotonic() + PATIENCE_S
    while len(session.nodes.losses) < len(names) and time.monotonic() < deadline_s:
        session.use(session.nodes.poll)
    session.calibrator.idled(60)


@pytest.mark.parametrize("lost", ["abc", "bc"])
def test_nodes_that_die_between_two_rounds_fail_the_next_and_return_for_the_next_question(lost):
    with otamax.connect(EXACT, radios="sim") as network:
        trial = network.start(VALUES)
        trial.step()
        lose_between_rounds(network, lost)
        with pytest.raises(otamax.BenchError, match="fewer than two nodes are left"):
            trial.step()
        assert trial.result().status == "failed" and [loss["node"] for loss in trial.result().lost] == [*lost]
        assert network.ask(VALUES).accepted == ["a", "b", "c"]


@pytest.mark.parametrize(("rounds", "status"), [(1, "not-agreed"), (25, "agreed")])
def test_a_trial_that_ends_after_all_nodes_died_is_judged_on_its_last_round(rounds, status):
    with otamax.connect(scenario(), radios="sim") as network:
        trial = network.start(VALUES)
        last = [trial.step() for _ in range(rounds)][-1]
        lose_between_rounds(network, "abc")
        assert (trial.result().status, trial.result().final) == (status, last.states)


def test_nodes_started_by_hand_join_with_keys_bring_values_and_print_the_winner(processes):
    path, address = write(protocol="tdma", winner=True, resolution=0.1), free_address()
    cli("keys", path)
    with otamax.connect(otamax.load_scenario(path), bind=address, keys="keys") as network:
        nodes = [
            processes.node(name, uri, address, "--keys=keys", *["--value=33"] * (name == "c"))
            for name, uri in processes.channel(path).items()
        ]
        first = network.ask({"a": 34, "b": 20})
        with pytest.raises(otamax.InputError, match='node "b" refused: has no value'):
            network.ask({"a": 20})
        last = network.ask([20, 20, 20])
    assert (first.true_max, first.warnings, last.true_max) == (
        34,
        [],
        33,
    ) and "c used a value of its own" in last.warnings[0]
    lines = json_lines(nodes[1].communicate(timeout=PATIENCE_S)[0])
    assert [line["winner"] for line in lines] == ["a", None, "c"]  # it sat out the question that it refused


@given(
    st.lists(st.integers(0, 3), min_size=2, max_size=9),
    st.sampled_from(["async", "exact", "tdma"]),
    st.sampled_from([max, min]),
    st.sampled_from(["line", "ring", "star"]),
)
def test_every_node_learns_the_first_holder(values, protocol, pick, topology):
    settings = {"protocol": protocol, "objective": pick.__name__, "topology": topology, "winner": True}
    (result,) = otamax.simulate(scenario(values, range=[-1, 3], resolution=0.5, **settings), level="ideal")
    assert result.status == "agreed" and set(result.final.values()) == {pick(values)}
    assert set(result.winners.values()) == {f"n{values.index(pick(values)) + 1}"}


def test_the_right_value_with_the_wrong_winner_is_no_agreement():
    plan = scenario([20, 20, 20, 20], protocol="async", winner=True, topology="line", rounds=1)
    (result,) = otamax.simulate(plan, level="ideal")
    assert (result.status, result.error < 0.001) == (
        "not-agreed",
        True,
    ) and "did not learn that n1" in result.warnings[0]


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({}, "carries no names"),
        ({"protocol": "robust"}, "carries no names"),
        ({"protocol": "exact", "bits": 31}, "Set `bits: 30`"),
    ],
)
def test_a_winner_that_cannot_be_had_is_refused(settings, complaint):
    with pytest.raises(otamax.InputError, match=complaint):
        scenario(winner=True, **settings)


def test_a_users_protocol_is_refused_a_winner_too():
    with pytest.raises(otamax.InputError, match="carries no names"):
        otamax.simulate(otamax.load_scenario(EXAMPLES / "average.yaml", winner=True))


def greedy(names, scores):
    left, assignment = scores.astype(float), {}
    for _ in range(min(scores.shape)):
        task, robot = np.unravel_index(left.T.argmax(), left.T.shape)
        assignment[task], left[robot], left[:, task] = names[robot], -1, -1
    return assignment


def holds_an_auction(seed, **where):
    rng = np.random.default_rng(seed)
    scores = rng.integers(0, 4, rng.integers(2, 7, 2))  # so few that most are tied
    plan = scenario(len(scores), topology=("line", "ring")[seed % 2], seed=seed, channel={"clock_ppm": 20})
    with otamax.connect(auction.for_auction(plan, scores.shape[1]), **where) as network:
        robots = auction.auction(network, plan.names, scores)
    return all(robot.assignment == greedy(plan.names, scores) for robot in robots)


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_the_auction_gives_every_robot_the_central_greedy_assignment(first):
    assert all(holds_an_auction(seed, level="iq") for seed in range(first, first + 25))


@pytest.mark.pluto
def test_the_auction_runs_on_virtual_plutos():
    assert holds_an_auction(100, level="bench", radios="virtual-pluto")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"scenario": "hall.yaml"}, "needs a Scenario"),
        ({"level": "real"}, 'no level "real"'),
        ({"level": "ideal", "record_iq": True}, "no samples to record"),
        ({"radios": "sim", "bind": "tcp://127.0.0.1:1"}, "choose their own radios"),
    ],
)
def test_arguments_that_cannot_work_are_refused(arguments, complaint):
    with pytest.raises(otamax.InputError, match=complaint):
        otamax.connect(**{"scenario": EXACT} | arguments)


@pytest.mark.pluto
@pytest.mark.parametrize(
    ("limit", "complaint"), [({"bands_mhz": [(863, 870)]}, "863"), ({"max_tx_gain_db": -60}, "-60")]
)
def test_the_callers_limits_bind_the_radios(limit, complaint, plutos):
    servers = plutos(VALUES)
    with pytest.raises(otamax.InputError, match=complaint):
        otamax.connect(scenario(servers.nodes()), level="bench", **limit)
    assert servers.loads == 0


@pytest.mark.parametrize(("arguments", "level"), [({}, "iq"), ({"radios": "sim"}, "bench")])
def test_the_level_follows_from_the_arguments_and_a_trace_is_kept_when_asked_for(arguments, level):
    with otamax.connect(EXACT, trace=True, **arguments) as network:
        result = network.ask(VALUES)
    assert (result.level, result.trace[0], result.trace[-1]) == (level, VALUES, result.final)


def test_close_ends_the_open_trial_with_a_result_and_then_the_network():
    network = otamax.connect(scenario(), level="ideal", out="run")
    network.start().step()
    network.close()
    assert [result.rounds for result in otamax.load_record("run").results] == [1]
    with pytest.raises(otamax.InputError, match="closed"):
        network.ask()
