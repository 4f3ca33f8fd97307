"""`simulate_team`, and what a team with no controller does in it."""

import asyncio
import runpy
import threading
from concurrent.futures import CancelledError
from unittest import mock

import numpy as np
import pytest
from msgspec import structs

import otamax
from campaigns import team_promise
from otamax.client.simulation import air, robot
from sdr_node.errors import RadioError
from tests.support import EXAMPLES, scenario

VALUES = {"a": 20, "b": 30, "c": 25, "d": 35}
LEVELS = pytest.mark.parametrize("level", ["ideal", "iq"])
HALF_LINE = {"topology": "line", "radio": {"duplex": "half"}}


def simulate(program, names="abc", level="ideal", keys=None, **options):
    plan = scenario(list(names), **{"protocol": "async", "winner": True, "resolution": 1} | (keys or {}))
    return otamax.simulate_team(plan, program, level=level, **options)


def once(node):
    return node.ask(VALUES[node.name])


def for_ever(node):
    while True:
        once(node)
        node.sleep(0.1)


def gist(answer):
    return answer.proved, answer.value, answer.winner, "".join(answer.members)


@LEVELS
@pytest.mark.parametrize("duplex", ["half", "full"])
def test_four_robots_on_a_line_prove_each_answer(level, duplex):
    def falling(node):  # so that a stale answer would show
        return [gist(node.ask(VALUES[node.name] - step)) for step in range(3)]

    keys = {"topology": "line", "radio": {"duplex": duplex}, "channel": {"clock_ppm": 20}}
    run = simulate(falling, "abcd", level, keys)
    assert run.returned == {name: [(True, 35 - step, "d", "abcd") for step in range(3)] for name in "abcd"}
    assert all(answer.steps > 0 and 0 < answer.seconds < run.seconds for answer in run.answers["a"])


@LEVELS
def test_a_seed_fixes_the_moment_of_every_answer(level):
    first, again, other = (simulate(once, level=level, keys={"seed": seed}).answers for seed in (2, 2, 3))
    assert first == again != other


@LEVELS
def test_a_dead_robot_costs_one_slow_question_and_is_let_in_when_it_returns(level):
    run = simulate(for_ever, "abcd", level, HALF_LINE, quorum="majority", outages={"d": [(2, 7)]}, seconds=13)
    gists = [gist(answer) for answer in run.answers["a"]]
    assert gists[0] == gists[-1] == (True, 35, "d", "abcd") and (True, 30, "b", "abc") in gists
    assert sum(answer.seconds > 2.5 for answer in run.answers["a"]) == 1 and all(one[0] for one in gists)
    refused = [answer for answer in run.answers["d"] if not answer.proved]
    assert [answer.number for answer in refused] == [0] and "asked this question before" in refused[0].reason


def test_a_robot_arrives_under_a_spare_name():
    outages = {"d": [(0, 5)], "e": [(0, None)]}
    answers = simulate(for_ever, "abcde", quorum="majority", outages=outages, seconds=9).answers
    assert (gist(answers["a"][0]), answers["e"]) == ((True, 30, "b", "abc"), [])
    assert gist(answers["d"][0]) == (True, 35, "d", "abcd") and answers["d"][0].number > 0


def test_with_no_quorum_a_dead_robot_is_missing_and_nothing_is_proved():
    answer = simulate(once, outages={"c": [(0, None)]}).returned["a"]
    assert (gist(answer), answer.missing, answer.seconds) == ((False, 30, "b", "ab"), ["c"], 10)
    assert "scenario that differs" in answer.reason


def test_a_without_that_leaves_no_majority_proves_nothing_and_takes_its_timeout():
    answer = simulate(lambda node: node.ask(20, without=set("abc") - {node.name})).returned["a"]
    assert (answer.proved, answer.seconds, answer.steps) == (False, 10, 0) and "needs 2" in answer.reason


@pytest.mark.parametrize(
    ("quorum", "alone"), [("majority", (False, 35, "d", "d")), (1, (True, 35, "d", "d"))]
)
def test_links_follow_a_robot_that_drives_away(quorum, alone):
    def drive(node):
        near = once(node)
        node.sleep(1)
        node.move(100 if node.name == "d" else 0, 0)
        return gist(near), gist(once(node))

    plan = scenario(
        [{"name": name, "x": 0, "y": 0} for name in "abd"],
        topology={"radius": 5},
        protocol="async",
        winner=True,
        resolution=1,
    )
    run = otamax.simulate_team(plan, drive, level="ideal", quorum=quorum)
    assert (
        run.returned["a"] == ((True, 35, "d", "abd"), (True, 30, "b", "ab")) and run.returned["d"][1] == alone
    )


@LEVELS
def test_a_robot_with_no_value_relays_and_never_wins(level):
    def program(node):
        relays = node.name == "a"
        return [
            node.ask(None if relays else 15),
            node.ask([None] * 2 if relays else [15, 16]),
            node.ask(None),
        ]

    answers = simulate(program, "bac", level, HALF_LINE).returned["c"]
    assert [gist(one)[:3] for one in answers] == [
        (True, 15, "b"),
        (True, [15, 16], ["b", "b"]),
        (True, None, None),
    ]


@LEVELS
def test_gather_gives_every_robots_value_by_name(level):
    def program(node):
        return node.gather(np.array([15, VALUES[node.name]])), node.gather(None if node.name == "b" else 15.2)

    pairs, singles = simulate(program, level=level).returned["c"]
    assert gist(pairs) == (True, {"a": [15, 20], "b": [15, 30], "c": [15, 25]}, None, "abc")
    assert singles.value == {"a": 15, "c": 15}


def test_a_cancelled_question_is_over_and_the_next_can_begin():
    def program(node):
        if node.name == "a":
            future = node.submit(35)
            with pytest.raises(TimeoutError):
                future.result(1)
            with pytest.raises(otamax.InputError, match="still open"):
                node.submit(20)
            assert future.cancel()
            with pytest.raises(CancelledError):
                future.result()
        node.sleep(2)
        return [node.ask(15, timeout_s=1) for _ in range(2)]

    run = simulate(program, "ab")
    assert [answer.value for answer in run.returned["b"]] == [15, 15]
    assert run.answers["a"][0].reason == "The program cancelled it."


def test_an_async_program_keeps_its_loop_going_while_it_waits():
    async def program(node):
        await asyncio.sleep(1 if node.name == "c" else 0)
        ticks, question = 0, asyncio.wrap_future(node.submit(VALUES[node.name]))
        while not question.done():
            ticks += 1
            await asyncio.sleep(0.1)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(asyncio.wrap_future(node.submit(20, number=10 * VALUES[node.name])), 0.01)
        return ticks, question.result().value, node.now_s()

    ticks, value, ended_s = simulate(program).returned["a"]
    assert value == 30 and 10 < ticks < 20 and ended_s == pytest.approx(ticks / 10 + 0.01)


def test_a_program_with_a_real_event_loop_is_told_so():
    async def inner(node):
        await asyncio.wrap_future(node.submit(20))

    with pytest.raises(otamax.InputError, match="function itself"):
        simulate(lambda node: asyncio.run(inner(node)))


def test_a_programs_error_is_raised_with_its_robot_and_no_thread_stays():
    threads = threading.active_count()
    with pytest.raises(ZeroDivisionError) as raised:
        simulate(lambda node: once(node) and 1 / (node.name != "b") and for_ever(node))
    assert 'program of "b"' in raised.value.__notes__[0] and threading.active_count() == threads


def test_an_outage_kills_a_program_wherever_it_waits():
    lives = []

    async def program(node):
        lives.append(node.now_s())
        await asyncio.sleep(3)
        return node.now_s()

    run = simulate(program, "ab", outages={"a": [(1, 2), (9, 10)], "b": [(1, None)]})
    assert (run.returned, lives, run.seconds) == ({"a": 5, "b": None}, [0, 0, 2], 5)


def test_the_team_goes_on_once_a_relays_radio_is_back():
    def unplugged(port):
        if port._node == 1 and 0.15 <= port._team_air._time.now_s < 1.5:
            raise RadioError("It is unplugged.")

    capture = air.SampledPort.capture
    with mock.patch.object(
        air.SampledPort, "capture", lambda port, samples: unplugged(port) or capture(port, samples)
    ):
        run = simulate(lambda node: [once(node), once(node)][1], "abcd", "iq", HALF_LINE)
    assert gist(run.returned["a"]) == (True, 35, "d", "abcd") and run.seconds > 1.5


@LEVELS
@pytest.mark.parametrize("values", [(35, 35), (35, 30)])
@pytest.mark.parametrize("duplex", ["half", "full"])
def test_two_robots_with_one_name_are_told_so_and_do_not_both_win(level, values, duplex):
    def misnamed(config, *more):  # d's node takes c's place in a team of three
        rules = structs.replace(config.rules, count=3)
        return robot_loop(
            structs.replace(config, names=tuple("abc"), index=min(config.index, 2), rules=rules), *more
        )

    def program(node):
        own = {"c": values[0], "d": values[1]}.get(node.name, 20)
        while node.now_s() < 5:
            node.ask(own, timeout_s=4)

    robot_loop = robot.robot_loop
    with mock.patch.object(robot, "robot_loop", misnamed):
        answers = simulate(program, "abcd", level, {"radio": {"duplex": duplex}}).answers
    assert not any(
        one.proved and other.proved for one, other in zip(answers["c"], answers["d"], strict=False)
    )
    assert all('Two robots have the name "c"' in answers[name][-1].reason for name in "cd")


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"level": "bench"}, "no level"),
        ({"level": ["iq"]}, "`level`"),
        ({"quorum": "most"}, "from 1 to 3"),
        ({"quorum": 4}, "from 1 to 3"),
        ({"quorum": np.array([1, 2])}, "from 1 to 3"),
        ({"outages": [(1, 2)]}, "by name"),
        ({"outages": {"z": []}}, 'no node "z"'),
        ({"outages": {"a": (1, 2)}}, "list of"),
        ({"outages": {"a": [(2, 1)]}}, "list of"),
        ({"outages": {"a": [(1, 3), (2, 4)]}}, "overlap"),
        ({"seconds": float("nan")}, "seconds above 0"),
        ({"out": 5}, "a path"),
    ],
)
def test_bad_arguments_are_named(options, says):
    with pytest.raises(otamax.InputError, match=says):
        simulate(once, **options)


ODD = [object(), b"x", "x", 10**5000, -1, float("nan"), [[1]], {1: 2}, np.zeros((2, 2)), np.array("x"), 1j]


@pytest.mark.parametrize("argument", ["value", "objective", "number", "without", "timeout_s"])
def test_an_argument_of_any_type_raises_input_error_and_uses_up_no_number(argument):
    def program(node):
        for odd in ODD:
            with pytest.raises(otamax.InputError):
                node.ask(**{"value": 20, argument: odd})
            with pytest.raises(otamax.InputError):
                node.sleep(odd)
        return node.ask(
            np.float32(20), objective=np.array(["min"])[0], number=np.int64(0), timeout_s=np.float64(5)
        )

    assert gist(simulate(program, "ab").returned["b"]) == (True, 20, "a", "ab")


@pytest.mark.parametrize("seed", range(8))
def test_no_question_has_two_proved_values_or_one_that_a_member_beats(seed):
    counts = team_promise.run(seed)
    assert counts["answers"] and not any(counts[kind] for kind in team_promise.BREACHES)


@pytest.mark.parametrize("safeguard", ["quorum", "disk"])
def test_that_check_fails_without_either_safeguard(safeguard):
    assert any(team_promise.run(seed, safeguard)["two values"] for seed in range(0, 400, 10))


def test_the_example_meets_at_the_centroid_though_a_robot_is_lost(capsys, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "team")
    runpy.run_path(str(EXAMPLES / "team/simulate.py"))
    *met, lost = capsys.readouterr().out.splitlines()
    assert (
        lost == "r4 was lost."
        and len({line.partition(" has met r1, r2, r3 at ")[2] for line in met} - {""}) == 1
    )
