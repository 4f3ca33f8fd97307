"""Another experiment with the same scenario and seed is in range, and its values must not be taken."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import otamax
from channel_sim.servers.radio_server import ChannelServer
from otamax.bench import run
from otamax.scenario.derive import medium_of, topology_of
from sdr_node import Protocol
from sdr_node.config.settings import Rules
from sdr_node.protocols.in_turn import frames_of
from sdr_node.protocols.registry import BUILT_IN
from sdr_node.protocols.runner import ProtocolRunner
from tests.otamax.client.test_autonomous import start
from tests.support import PATIENCE_S, cli, json_lines, scenario, write

OURS = {"a": 20, "b": 21}


class OnTones(Protocol):
    modem = "tones"

    def send(self):
        return 0b10110, True

    update = None


def hears(kind, sender, listener, round_=0):
    """Whether a listener reads a sender's high value. Each has rules of its own."""
    runners = [ProtocolRunner(kind, rules, np.array([0]), np.array([34.0])) for rules in (sender, listener)]
    for runner in runners:
        runner.protocol.round = round_
    sent, by_listener = (runner.send() for runner in runners)
    noise = 1e-3 * np.random.default_rng(0).standard_normal((1, 2 * frames_of(kind, sender).samples))
    capture = runners[0].modem.modulate(sent)[0] + noise.astype(np.float32).view(np.complex64)
    by_listener.sending[:] = False
    received = runners[1].modem.demodulate(capture, by_listener, None)
    return bool(received.heard.all() and getattr(received, "average", [34])[0] > 33)


@pytest.mark.parametrize(
    ("kind", "round_"),
    [*((kind, 0) for kind in BUILT_IN.values()), (BUILT_IN["exact"], 2), (OnTones, 0)],
)
def test_every_frame_is_read_only_under_its_own_nonce_and_trial(kind, round_):
    def rules(nonce, trial=0):
        return Rules("any", (15.0, 35.0), count=2, nonce=nonce, trial=trial)

    assert hears(kind, rules(7), rules(7), round_)
    for other in (rules(0), rules(7, trial=1), *map(rules, range(8, 28))):
        assert not hears(kind, other, rules(7), round_)


def test_the_nonce_leaves_a_nodes_own_draws_as_they_are():
    setups = [
        ProtocolRunner(BUILT_IN["robust"], Rules("robust", (0, 1), 2, nonce=nonce), np.arange(2), np.zeros(2))
        for nonce in (0, 7)
    ]
    assert (setups[0].protocol.setup.random(3) == setups[1].protocol.setup.random(3)).all()


def test_only_a_run_on_its_own_simulator_goes_without_a_nonce():
    simulated, named = scenario(), scenario({"a": {"value": 20, "radio": "sim:127.0.0.1:1"}, "b": 21})
    assert run.with_nonce(simulated, run.Local()).nonce == 0
    drawn = [
        run.with_nonce(*pair).nonce
        for pair in [(named, run.Local()), (simulated, run.Remote("")), (simulated, run.Remote(""))]
    ]
    assert len({0, *drawn}) == 4


@pytest.fixture
def room(processes):
    """Our two radios, beside a lone node that holds 33.3 and has the default seed too."""
    path = write("room.yaml", OURS | {"other": 33.3}, resolution=0.1)
    uris = processes.channel(path)
    start(processes, path, "other", uris["other"]).stdout.readline()
    nodes = {name: {"value": value, "radio": uris[name]} for name, value in OURS.items()}
    return scenario(nodes, resolution=0.1, protocol="exact", calibrate=False)


def test_exact_proves_its_own_maximum_beside_a_lone_node_and_replays(room):
    (result,) = otamax.run_bench(room, out="run", record_iq=True)
    assert (result.status, result.final) == ("agreed", {"a": 21, "b": 21})
    assert json.loads(cli("replay", "run", "--json").stdout)["accepted"] == ["a", "b"]
    head = json.loads(Path("run/record.json").read_text())
    Path("run/record.json").write_text(json.dumps(head | {"nonce": "x"}))
    assert "`nonce` is damaged" in cli("replay", "run").stderr


def test_a_result_above_every_value_is_blamed_on_a_foreign_sender():
    otamax.simulate(
        scenario({"a": 33.3, "b": 33.3}, protocol="async", rounds=1), out="theirs", record_iq=True
    )
    theirs = {"kind": "sigmf", "path": "theirs/iq/000-a.sigmf-meta", "power_db": 10}
    (result,) = otamax.simulate(
        scenario(OURS, protocol="exact", calibrate=False, channel={"interference": [theirs]})
    )
    (warning,) = result.warnings
    assert result.status == "not-agreed" and "a foreign sender" in warning and "calibrate" not in warning


@pytest.mark.parametrize("protocol", ["exact", "tdma"])
def test_two_benches_with_one_scenario_and_seed_keep_to_their_own_values_in_100_questions(protocol):
    both = scenario(dict.fromkeys("abcd", 20), channel={"fading": "none"})
    medium = medium_of(both, topology_of(both))
    in_step = threading.Barrier(2, timeout=PATIENCE_S)  # or the trial's number alone would tell them apart

    def ask(server, lowest):
        nodes = {name: {"radio": server.uris[0]} for name in ("ab" if lowest == 15 else "cd")}
        plan = scenario(nodes, protocol=protocol, resolution=0.1, calibrate=False, radio={"rx_gain_db": 35})
        questions = np.random.default_rng(lowest).uniform(lowest, lowest + 9, (100, 2)).round(1)
        answers = []
        with otamax.connect(plan, level="bench", out=f"from-{lowest}") as network:
            for values in questions.tolist():
                in_step.wait()
                answers.append((set(values), network.ask(values)))
        return answers

    with closing(ChannelServer(medium, both.names)) as server, ThreadPoolExecutor() as pool:
        for answers in pool.map(ask, [server] * 2, (15, 25)):
            assert all(set(result.final.values()) <= values for values, result in answers)
            assert sum(result.status == "agreed" for _, result in answers) >= (
                90 if protocol == "exact" else 1
            )


@pytest.mark.pluto
def test_a_lone_node_on_a_pluto_says_when_it_has_the_default_seed(plutos):
    flags = ("node", write(), "--name=a", f"--radio={plutos().uris[0]}", "--for=0.1")
    assert "default seed" in cli(*flags).stderr and "default seed" not in cli(*flags, "--seed=77").stderr


@pytest.mark.pluto
@pytest.mark.usefixtures("draft")
def test_the_report_and_the_replay_of_the_analog_frame_know_the_nonce(plutos):
    otamax.run_bench(scenario(plutos(OURS).nodes(), rounds=5), out="run", record_iq=True)
    assert int(otamax.load_record("run").info["nonce"]) > 0 and cli("report", "run").returncode == 0
    assert [line["replay_difference"] for line in json_lines(cli("replay", "run", "--json").stdout)] == [0]
