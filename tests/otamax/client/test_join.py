"""A node inside a robot's program. Here the robots are mostly threads of the test."""

import ctypes
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import otamax
from examples import cbba
from examples.team.start import PLACES_M
from otamax.bench.silence import silence_radio
from otamax.client.lines import answer_lines
from tests.otamax.test_cbba import greedy_paths
from tests.support import EXAMPLES, PATIENCE_S, cli, free_address, json_lines, read_until, survivors, write

pytestmark = pytest.mark.cold  # a node's process is a child of its program

NAMES = ["a", "b", "c"]
KEYS = {"protocol": "async", "proof": True, "winner": True, "resolution": 1, "timeout_s": PATIENCE_S}
MODES = pytest.mark.parametrize("served", [False, True], ids=["autonomous", "commanded"])


class Team:
    def __init__(self, stack, processes, served, uris=None, flags=(), **keys):
        self._stack, self.path = stack, write(nodes=NAMES, **KEYS | keys)
        self.uris, self.address = uris or processes.channel(self.path), free_address() if served else None
        if served:
            words = ["controller", self.path, "--serve", f"--bind={self.address}", "--out=run", *flags]
            self.controller = processes.start("otamax", *words)
            read_until(self.controller.stderr, "Recording")
        self.nodes = {}

    def join(self, *names, nonce="now"):
        def one(name):
            return otamax.join(
                self.path, name=name, radio=self.uris[name], nonce=nonce, controller=self.address
            )

        with ThreadPoolExecutor() as pool:
            for name, node in zip(names, pool.map(one, names), strict=True):
                self.nodes[name] = self._stack.enter_context(node)
        return self

    def ask(self, arguments=None, **values):
        """All of these robots at once. `arguments` has each one's, or under None those of all."""

        def one(name):
            return self.nodes[name].ask(
                values[name], **(arguments or {}).get(None, {}) | (arguments or {}).get(name, {})
            )

        with ThreadPoolExecutor() as pool:
            return list(pool.map(one, values))


@pytest.fixture
def team(processes):
    with ExitStack() as stack:
        yield lambda served=False, **keys: Team(stack, processes, served, **keys)


def gist(answers):
    (only,) = {
        json.dumps([answer.number, answer.value, answer.winner, answer.proved, answer.missing])
        for answer in answers
    }
    return json.loads(only)


@MODES
@pytest.mark.parametrize("duplex", ["full", "half"])
def test_each_answer_is_that_of_its_own_question(team, served, duplex):
    robots = team(served, topology="line", radio={"duplex": duplex}, channel={"clock_ppm": 20}).join(*NAMES)
    assert gist(robots.ask(a=35, b=30, c=31)) == [0, 35, "a", True, []]
    assert gist(robots.ask(a=20, b=21, c=22.2)) == [1, 22, "c", True, []]
    assert gist(robots.ask({None: {"objective": "min"}}, a=20, b=16, c=16)) == [2, 16, "b", True, []]
    assert gist(robots.ask({None: {"number": 2**32 - 1}}, a=15, b=15, c=15))[0] == 2**32 - 1


@MODES
def test_a_vector_of_any_length_has_an_objective_and_a_winner_for_each_element(team, served):
    robots = team(served, elements=2).join(*NAMES)
    values = {"a": [16, 30, 20, 35, 15], "b": np.array([17, 20, 19, 15, 15]), "c": (18, 25, 21, 20, 16)}
    answers = robots.ask({None: {"objective": ["max", "min", "min", "max", "max"]}}, **values)
    assert gist(answers) == [0, [18, 20, 19, 35, 16], list("cbbac"), True, []]
    assert gist(robots.ask(a=20, b=21, c=19)) == [1, 21, "b", True, []]


@MODES
def test_a_robot_that_is_away_is_missing_and_can_be_left_out_and_come_back(team, served):
    robots = team(served).join("a", "b")
    assert gist(robots.ask({None: {"without": ["c"]}}, a=20, b=25)) == [0, 25, "b", True, []]
    answers = robots.ask({None: {"timeout_s": 6}}, a=22, b=21)
    assert gist(answers) == [1, 22, "a", False, ["c"]] and "in time: c." in answers[0].reason
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(robots.ask, a=17, b=18)
        late = robots.join("c").nodes["c"].ask(35)  # as after a restart, it counts from 0
        assert (late.number, late.proved, late.value) == (0, False, 35) and late.latest in (1, 2)
        assert not robots.nodes["c"].ask(34).proved
        assert gist([robots.nodes["c"].ask(16), *waiting.result()]) == [2, 18, "b", True, []]


@MODES
@pytest.mark.parametrize("odd", [{"objective": "min"}, {"without": ["a"]}, {"nonce": "other"}])
def test_robots_that_disagree_on_the_question_prove_nothing(team, served, odd):
    robots = team(served).join("a", "b").join("c", nonce=odd.get("nonce", "now"))
    arguments = {None: {"timeout_s": 3}, "c": {key: odd[key] for key in odd.keys() - {"nonce"}}}
    assert [answer.proved for answer in robots.ask(arguments, a=25, b=25, c=25)] == [False] * 3


def test_a_robot_that_asks_a_proved_question_anew_after_a_restart_does_not_get_the_old_answer(team):
    robots = team().join(*NAMES)
    assert gist(robots.ask(a=20, b=21, c=35))[1] == 35
    robots.nodes["c"].close()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(robots.ask, a=17, b=18)
        again = robots.join("c").nodes["c"].ask(16)
        assert (again.proved, again.value, again.latest) == (False, 16, 1)
        assert gist([robots.nodes["c"].ask(19), *waiting.result()]) == [1, 19, "c", True, []]


def test_the_count_of_a_robot_that_is_left_out_does_not_move_the_team_on(team):
    robots = team().join(*NAMES)
    with ThreadPoolExecutor() as pool:
        ahead = pool.submit(robots.nodes["c"].ask, 35, number=900, timeout_s=5)
        first = pool.submit(robots.nodes["a"].ask, 20, without=["c"])
        assert not ahead.result().proved
        assert gist([robots.nodes["b"].ask(21, without=["c"]), first.result()]) == [0, 21, "b", True, []]


def test_bad_input_is_refused_and_uses_up_no_number(team):
    node, only_a = team().join("a").nodes["a"], {"without": ["b", "c"]}
    assert gist([node.ask(20.2, number=3, **only_a)]) == [3, 20, "a", True, []]
    for value, more, says in [
        (36, {}, "outside range"),
        (float("nan"), {}, "not a number"),
        ("20", {}, "not a number"),
        ([20, None], {}, "in element 1"),
        ([], {}, "0 elements"),
        (20, {"objective": "most"}, 'Choose "max" or "min"'),
        ([20, 21], {"objective": ["max"]}, "1 entries"),
        (20, {"number": 3}, "only goes forward"),
        (20, {"number": 4.5}, "a whole one"),
        (20, {"without": ["a"]}, "this robot"),
        (20, {"without": ["z"]}, 'no node "z"'),
        (20, {"timeout_s": 0}, "seconds above 0"),
    ]:
        with pytest.raises(otamax.InputError, match=says):
            node.ask(value, **more)
    assert node.ask(20, **only_a).number == 4
    node.close()
    with pytest.raises(otamax.InputError, match="closed"):
        node.ask(20)


@pytest.mark.parametrize(
    ("change", "keys", "error", "says"),
    [
        ({"nonce": None}, {}, otamax.InputError, "needs a `nonce`"),
        ({"name": "z"}, {}, otamax.InputError, 'no node "z"'),
        ({"radio": None}, {}, otamax.InputError, "names no radio"),
        ({"radio": "pigeon:7"}, {}, otamax.InputError, "no known kind of radio"),
        ({}, {"radio": {"tx_gain_db": -10}}, otamax.InputError, "above this node's limit"),
        ({"bands_mhz": [(863, 870)]}, {}, otamax.InputError, "outside this node's bands"),
        ({"controller": "tcp://127.0.0.1:1", "keys": "none"}, {}, otamax.InputError, "cannot read this key"),
        ({}, {}, otamax.BenchError, "Is channel-sim running"),
    ],
)
def test_join_says_what_is_wrong(change, keys, error, says):
    given = {"name": "a", "radio": "sim:" + free_address(), "nonce": "now"} | change
    with pytest.raises(error, match=says):
        otamax.join(write(nodes=NAMES, **keys), **given)


def test_with_no_controller_at_its_address_an_answer_says_so(processes):
    path, address = write(nodes=NAMES), free_address()
    with otamax.join(path, name="a", radio=processes.channel(path)["a"], controller=address) as node:
        answer = node.ask(20, timeout_s=3)
    assert (answer.value, answer.missing) == (20, ["b", "c"]) and "No controller answers" in answer.reason


@pytest.mark.usefixtures("draft")
def test_a_controller_runs_any_protocol_and_keeps_a_record_that_replays(team):
    keys = {"protocol": "finite-time", "proof": False, "winner": False, "resolution": None, "rounds": 10}
    robots = team(True, flags=["--trials=2", "--json", "--record-iq"], **keys).join(*NAMES)
    first = robots.ask({None: {"number": 7}}, a=20, b=30, c=25)[0]
    assert first.value == pytest.approx(30, abs=0.4) and not first.proved and "has no proof" in first.reason
    assert robots.ask({None: {"without": "b"}}, a=20, c=25)[0].value == pytest.approx(25, abs=0.4)
    lines = json_lines(robots.controller.communicate(timeout=PATIENCE_S)[0])
    assert robots.controller.returncode == 0
    for results in (lines, json_lines(cli("replay", "run", "--json").stdout)):
        found = [(line["trial"], line["question"], line["true_max"], line["without"]) for line in results]
        assert found == [(0, 7, 30, []), (1, 8, 25, ["b"])]
    assert cli("report", "run").returncode == 0


def test_a_controller_with_other_names_declines(team):
    robots = team(True)
    robots.path = write("other.yaml", nodes=["b", "a", "c"], **KEYS)
    assert "another order" in robots.join("a").nodes["a"].ask(20).reason


def node_processes():
    return [
        process
        for process in psutil.Process().children(recursive=True)
        if "sdr_node.runtime.robot_process" in process.cmdline()
    ]


@pytest.fixture
def on_plutos(plutos, team):
    servers = plutos(NAMES, values="random")
    assert not any(map(silence_radio, servers.uris))  # a Pluto that is plugged in has its oscillator on
    return servers, team(uris=dict(zip(NAMES, servers.uris, strict=True)))


@pytest.mark.pluto
def test_the_radio_is_silent_until_a_question_and_again_when_the_program_idles(on_plutos):
    servers, robots = on_plutos
    robots.join(*NAMES)
    assert servers.silent() and servers.loads == 0
    for number in range(2):
        assert gist(robots.ask(a=20, b=21, c=19)) == [number, 21, "b", True, []]
        servers.wait_for(servers.silent)


@pytest.mark.pluto
@pytest.mark.parametrize("fault", ["kill", "suspend"])
def test_the_radio_powers_down_when_its_program_is_killed_or_hangs(on_plutos, processes, fault):
    servers, robots = on_plutos
    text = f"import otamax; otamax.join({robots.path!r}, name='a', radio={servers.uris[0]!r}, nonce='now')"
    program = processes.spawn(
        [sys.executable, "-c", text + f".ask(20, timeout_s={3 if fault != 'kill' else 900})"]
    )
    servers.wait_for(lambda: servers.devices[0].streaming)
    nodes = node_processes()
    getattr(psutil.Process(program.pid), fault)()
    servers.wait_for(servers.silent)
    program.kill()
    assert nodes and not survivors(nodes, PATIENCE_S) and servers.silent()


@pytest.mark.pluto
def test_a_node_whose_process_is_killed_is_silenced_and_started_anew(on_plutos):
    servers, robots = on_plutos
    robots.join("a")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(robots.nodes["a"].ask, 30, without="c")
        servers.wait_for(lambda: servers.devices[0].streaming)
        with pytest.raises(otamax.InputError, match="another thread"):
            robots.nodes["a"].ask(20)
        node_processes()[0].kill()
        other = robots.join("b").nodes["b"].ask(20, without="c")
        assert gist([other, waiting.result()]) == [0, 30, "a", True, []]
    for node in node_processes():
        node.kill()
    servers.wait_for(servers.silent)


def test_a_frozen_node_does_not_keep_an_answer_past_its_timeout(team):
    node = team().join("a").nodes["a"]
    node_processes()[0].suspend()
    assert [node.ask([20] * 1024, timeout_s=0.01).missing for _ in range(20)] == [["b", "c"]] * 20


def test_a_program_that_holds_the_interpreter_does_not_starve_its_node(team):
    robots = team().join("a")
    words = ["join", robots.path, "--name=b", f"--radio={robots.uris['b']}", "--nonce=now"]
    asking = threading.Thread(target=robots.nodes["a"].ask, args=(30,), kwargs={"without": "c"})
    asking.start()
    robots.join("c")  # which takes long enough for that thread to have asked
    with Path("said").open("w") as said:
        other = subprocess.Popen([sys.executable, "-m", "otamax", *words], stdin=subprocess.PIPE, stdout=said)
    other.stdin.write(b'{"value": 20, "without": ["c"]}\n')
    other.stdin.close()
    # Unlike an ordinary call, one through PyDLL keeps every other thread of this process from running.
    ctypes.PyDLL(None).waitpid(other.pid, None, 0)
    asking.join()
    assert json.loads(Path("said").read_text())["proved"]
    other.wait()


def test_the_command_answers_each_line_with_one(team, processes):
    robots = team().join("b")
    lines = ["\ufeff21,5 °C", "warm", "", '{"valeu": 1}', "{", '{"value": 99}', "[16, 30]"]
    lines += ['{"value": 18, "objective": "min", "number": 5}']
    robots.join("c")
    words = ["join", robots.path, "--name=a", f"--radio={robots.uris['a']}", "--nonce=now"]
    with ThreadPoolExecutor() as pool:
        command = pool.submit(cli, *words, input="\r\n".join(lines), encoding="utf-8")
        assert gist(robots.ask(b=20, c=20))[1:3] == [22, "a"]
        assert gist(robots.ask(b=[20, 20], c=[21, 21]))[1] == [21, 30]
        assert gist(robots.ask({None: {"objective": "min", "number": 5}}, b=20, c=20))[1] == 18
    said = json_lines(command.result().stdout)
    assert [line.get("value") for line in said] == [22, *[None] * 5, [21, 30], 18]
    assert [line["error"][:7] for line in said[1:6]] == [f"line {number}:" for number in range(2, 7)]
    assert command.result().returncode == 0 and said[0]["proved"]


@pytest.mark.pluto
@MODES
def test_the_example_team_ends_with_the_bundles_of_the_central_greedy_rule(served):
    flags = ["--controller", free_address()] if served else []
    said = subprocess.check_output([sys.executable, EXAMPLES / "team/start.py", *flags], text=True)
    tasks = np.random.default_rng(1).uniform(0, cbba.FIELD_M, (cbba.TASKS, 2))
    robots = [cbba.Robot(name, np.array(place), tasks) for name, place in PLACES_M.items()]
    for robot, path in zip(robots, greedy_paths(robots), strict=True):
        assert f"{robot.name} takes the tasks {path}" in said


def test_one_number_is_a_single_value_also_where_the_scenario_has_elements(team):
    node, others = team(elements=2, topology="line").join("a").nodes["a"], ["b", "c"]
    robot = SimpleNamespace(ask=lambda value: node.ask(value, without=others))
    said = list(map(json.loads, answer_lines(robot, ["21", "[21]", "21 22", " "], 2)))
    assert [line.get("value") for line in said] == [21, [21], [21, 22], None] and "empty" in said[3]["error"]
