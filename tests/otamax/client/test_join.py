"""A node inside a robot's program. Here the robots are mostly threads of the test."""

import ctypes
import json
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest

import otamax
from otamax.bench.silence import silence_radio
from otamax.client.lines import answer_lines
from otamax.client.question_count import StoredCount
from tests.support import (
    EXAMPLES,
    PATIENCE_S,
    cli,
    free_address,
    json_lines,
    read_until,
    scenario,
    survivors,
    write,
)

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

    def join(self, *names, nonce="now", **more):
        def one(name):
            return otamax.join(
                self.path, name=name, radio=self.uris[name], nonce=nonce, controller=self.address, **more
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
        assert (
            (late.number, late.proved, late.value) == (0, False, 35)
            and late.latest in (1, 2)
            and not late.missing
        )
        assert not robots.nodes["c"].ask(34).proved
        assert gist([robots.nodes["c"].ask(16), *waiting.result()]) == [2, 18, "b", True, []]


@MODES
@pytest.mark.parametrize("odd", [{"objective": "min"}, {"without": ["a"]}, {"nonce": "other"}])
def test_robots_that_disagree_on_the_question_prove_nothing(team, served, odd):
    robots = team(served).join("a", "b").join("c", nonce=odd.get("nonce", "now"))
    arguments = {None: {"timeout_s": 3}, "c": {key: odd[key] for key in odd.keys() - {"nonce"}}}
    assert [answer.proved for answer in robots.ask(arguments, a=25, b=25, c=25)] == [False] * 3


@MODES
def test_a_robot_never_asks_a_question_twice_under_one_nonce(team, served):
    robots = team(served).join(*NAMES)
    assert gist(robots.ask(a=20, b=21, c=35))[1] == 35
    robots.nodes["c"].close()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(robots.ask, a=17, b=18)
        again = robots.join("c").nodes["c"].ask(16)
        assert (again.proved, again.value, again.steps) == (
            False,
            16,
            0,
        ) and "asked this question" in again.reason
        assert gist([robots.nodes["c"].ask(19), *waiting.result()]) == [1, 19, "c", True, []]


def test_the_count_of_a_robot_that_is_left_out_does_not_move_the_team_on(team):
    robots = team().join(*NAMES)
    with ThreadPoolExecutor() as pool:
        ahead = pool.submit(robots.nodes["c"].ask, 35, number=900, timeout_s=5)
        first = pool.submit(robots.nodes["a"].ask, 20, without=["c"])
        assert not ahead.result().proved
        assert gist([robots.nodes["b"].ask(21, without=["c"]), first.result()]) == [0, 21, "b", True, []]


def test_bad_input_is_refused_and_uses_up_no_number(team):
    node, only_a = team().join("a", quorum=1).nodes["a"], {"without": ["b", "c"]}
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
        ({"bands_mhz": (902, 928)}, {}, otamax.InputError, "list of pairs"),
        ({"max_tx_gain_db": None}, {}, otamax.InputError, "a gain in dB"),
        ({"controller": 5570}, {}, otamax.InputError, "its address"),
        ({"nonce": "caf\udce9"}, {}, otamax.InputError, "no character"),
        ({"nonce": b"now"}, {}, otamax.InputError, "Give text"),
        ({"keys": 5}, {}, otamax.InputError, "a path"),
        ({"quorum": True}, {}, otamax.InputError, "from 1 to 3"),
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


def test_a_controller_refuses_a_robot_whose_scenario_differs(team):
    robots = team(True)
    robots.path = write("other.yaml", nodes=NAMES, **KEYS | {"resolution": 0.1})
    answer = robots.join("a").nodes["a"].ask(21.4)
    assert (answer.proved, answer.value) == (False, 21.4) and "`resolution`" in answer.reason


@MODES
def test_a_robot_with_no_value_relays_and_gather_gives_all_values(team, served):
    robots = team(served).join(*NAMES)
    assert gist(robots.ask({None: {"objective": np.array(["max"])[0]}}, a=None, b=15, c=15))[1:4] == [
        15,
        "b",
        True,
    ]
    assert gist(robots.ask(a=None, b=None, c=None))[1:4] == [None, None, True]
    values = {"a": [15, 20], "b": [None, None], "c": [35, 15]}
    futures = [robots.nodes[name].submit_gather(value) for name, value in values.items()]
    assert gist([future.result() for future in futures])[1:4] == [{"a": [15, 20], "c": [35, 15]}, None, True]


def in_reach(**more):
    nodes = [{"name": name, "x": 0, "y": 0} for name in NAMES]
    return {"nodes": nodes, "topology": {"radius": 5}, "timeout_s": 12} | more


@MODES
@pytest.mark.parametrize(
    "flags", [[], pytest.param(["--virtual-pluto"], marks=pytest.mark.pluto)], ids=["sim", "pluto"]
)
def test_with_a_quorum_the_team_goes_on_without_a_robot_that_drives_away(team, processes, served, flags):
    uris = processes.channel(write("air.yaml", **in_reach()), *flags)
    robots = team(served, uris=uris, timeout_s=12).join(*NAMES, quorum="majority")
    assert robots.ask({None: {"timeout_s": PATIENCE_S}}, a=20, b=21, c=35)[0].members == NAMES
    robots.nodes["c"].move(100, 0)
    for _ in range(2):
        away = robots.nodes["c"].submit(35)
        answers = robots.ask(a=20, b=21)
        assert gist(answers)[1:4] == [21, "b", True] and answers[0].members == ["a", "b"], answers
        assert away.cancel() or not away.result().proved
    robots.nodes["c"].move(1, 0)
    back = robots.nodes["c"].submit(35, timeout_s=PATIENCE_S)
    for _ in range(200):
        if "c" in (answer := robots.ask(a=20, b=21)[0]).members:
            break
        back = robots.nodes["c"].submit(35, timeout_s=PATIENCE_S) if back.done() else back
    assert (answer.proved, answer.value, answer.members) == (True, 35, NAMES)


def test_a_controller_leaves_a_robot_out_before_the_others_give_up_however_long_the_timeout(team):
    robots = team(True, topology={"edges": [["a", "b"]]}, attempts=1).join(*NAMES, quorum="majority")
    a, _, c = robots.ask({None: {"timeout_s": 3600}}, a=20, b=21, c=35)
    assert (a.proved, a.value, a.members, c.proved) == (True, 21, ["a", "b"], False)


def test_a_controller_names_a_robot_that_is_out_of_range_as_missing(team):
    robots = team(True, topology={"edges": [["a", "b"]]}, attempts=1).join(*NAMES)
    a, _, c = robots.ask(a=20, b=21, c=35)
    assert (a.proved, a.missing, c.missing, a.reason) == (
        False,
        ["c"],
        ["a", "b"],
        "Out of range of the others: c.",
    )


def test_a_second_program_with_the_same_name_on_one_host_is_refused(tmp_path):
    first = StoredCount(tmp_path / "count", "a")
    first.claim(7)
    with pytest.raises(otamax.InputError, match='joined with the name "a"'):
        StoredCount(tmp_path / "count", "a")
    first.close()
    assert StoredCount(tmp_path / "count", "a").last == 7


def test_a_count_that_cannot_be_kept_is_refused(tmp_path):
    (tmp_path / "damaged").write_text("x" * 200)
    for path in (tmp_path / "damaged", tmp_path / "damaged/below"):
        with pytest.raises(otamax.InputError, match="Set OTAMAX_STATE_DIR"):
            StoredCount(path, "a")


def test_a_fork_of_the_program_cannot_ask(team, monkeypatch):
    node = team().join("a").nodes["a"]
    with monkeypatch.context() as patch, pytest.raises(otamax.InputError, match="fork"):
        patch.setattr("os.getpid", lambda: -1)
        node.ask(20)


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
        waiting = pool.submit(robots.nodes["a"].ask, 30, without="c", timeout_s=4)
        servers.wait_for(lambda: servers.devices[0].streaming)
        with pytest.raises(otamax.InputError, match="another thread"):
            robots.nodes["a"].ask(20)
        node_processes()[0].kill()
        servers.wait_for(servers.silent)
        assert not waiting.result().proved  # a new process might confirm another value
    robots.join("b")
    assert gist(robots.ask({None: {"without": "c", "number": 1}}, a=30, b=20)) == [1, 30, "a", True, []]
    for node in node_processes():
        node.kill()
    servers.wait_for(servers.silent)


@pytest.mark.pluto
@MODES
@pytest.mark.parametrize("ending", ["cancel", "interrupt", "timeout"])
def test_a_question_that_is_over_leaves_the_radio_off(plutos, team, served, ending):
    servers = plutos(NAMES, values="random", topology={"edges": [["a", "b"]]})
    assert not any(map(silence_radio, servers.uris))
    robots = team(served, uris=dict(zip(NAMES, servers.uris, strict=True)), attempts=100).join(*NAMES)
    timeout_s, a = 3 if ending == "timeout" else 3600, servers.devices[0]
    others = [robots.nodes[name].submit(20, timeout_s=3600) for name in "bc"]
    if ending == "interrupt":
        main = threading.main_thread().ident
        threading.Thread(
            target=lambda: (servers.wait_for(lambda: a.streaming), signal.pthread_kill(main, signal.SIGINT))
        ).start()
        with pytest.raises(KeyboardInterrupt):
            robots.nodes["a"].ask(35, timeout_s=timeout_s)
    else:
        future = robots.nodes["a"].submit(35, timeout_s=timeout_s)
        servers.wait_for(lambda: a.streaming)
        assert future.cancel() if ending == "cancel" else not future.result().proved
    servers.wait_for(lambda: not a.oscillator_on)
    assert all(other.cancel() or not other.result().proved for other in others)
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
def test_the_example_team_meets_though_a_robot_is_lost(served):
    flags = ["--controller", free_address()] if served else []
    said = subprocess.check_output(
        [sys.executable, EXAMPLES / "team/start.py", "--lose=r4", *flags], text=True
    )
    places = {line.partition(" has met r1, r2, r3 at ")[2] for line in said.splitlines()[:3]}
    assert len(places) == 1 and places != {""}


def answers_to(lines, **keys):
    """What `otamax join` prints for a, with a quorum of one."""
    said = []

    def program(node):
        if node.name == "a":
            return answer_lines(node, lines, keys.get("elements"), said.append)

    with mock.patch("otamax.client.lines._Conversation.finish", finish_by_the_simulated_clock):
        otamax.simulate_team(scenario(["a", "b"], resolution=1, **keys), program, level="ideal", quorum=1)
    return [json.loads(line) for line in said]


def finish_by_the_simulated_clock(conversation):
    if conversation._open is not None and not conversation._open.done():
        conversation._open.result()


def test_one_number_is_a_single_value_also_where_the_scenario_has_elements():
    said = answers_to(["21", "[21]", "21 22", " "], elements=2)
    assert [line.get("value") for line in said] == [21, [21], [21, 22], None] and "empty" in said[3]["error"]


def test_lines_can_relay_gather_move_and_cancel():
    lines = ["null", '{"gather": [20, 21]}', '{"move": [1, 2]}', "30", '{"cancel": true}', '{"move": 1}']
    said = answers_to([*lines, '{"gather": 20, "objective": "min"}'])
    assert [(line["proved"], line["value"]) for line in said[:2]] == [(True, None), (True, {"a": [20, 21]})]
    assert said[2] == {"cancelled": True} and [line["error"][:7] for line in said[3:]] == [
        "line 6:",
        "line 7:",
    ]
