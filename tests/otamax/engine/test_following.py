"""Readings that change during a trial: `protocol: follow`, and a user's protocol that defines `offer`."""

from pathlib import Path

import numpy as np
import pytest

import otamax
from otamax.bench.run import Remote
from otamax.engine.verdict.tracker import Tracker
from tests.support import cli, control, free_address, json_lines, scenario, write

FOLLOW = {"protocol": "follow", "resolution": 0.1, "options": {"window": 12}, "topology": "line"}
SCRIPT = {10: {"c": 33}, 20: {"c": None, "b": 16}}


def run(network):
    trial, rounds = network.start(), []
    while not trial.done:
        rounds.append(trial.step(SCRIPT.get(len(rounds))))
    return rounds, trial.result()


@pytest.mark.parametrize(
    ("level", "keys"),
    [
        ("ideal", {}),
        ("iq", {}),
        ("bench", {}),
        ("bench", {"pace": 0.6}),
        ("iq", {"pace": 0.6, "winner": True, "frame": {"tone_samples": 4096}}),
    ],
)
def test_a_result_rises_and_falls_with_the_readings_and_is_recorded_and_replayed(level, keys):
    with otamax.connect(
        scenario(rounds=90, **FOLLOW | keys), level=level, out="run", record_iq=level != "ideal"
    ) as network:
        rounds, result = run(network)
    shown = [now.states["a"] for now in rounds]
    assert (shown[9], shown[19], shown[-1]) == (27.6, 33, 21.4) and rounds[0].sure["a"]
    assert (result.status, result.true_max, result.warnings) == ("agreed", 21.4, [])
    truth = np.repeat([27.6, 33, 21.4], [10, 10, 70])[:, None]
    right = otamax.load_record("run").array("x")[1:] == truth
    assert "winner" in keys or result.following["right"] == pytest.approx(right.mean())
    assert 12 <= result.following["late_most"] <= 60
    if level != "ideal":
        (line,) = json_lines(cli("replay", "run", "--json").stdout)
        assert (line["departs_at"], line["following"]) == (None, result.following)


def test_the_report_draws_the_true_maximum_over_time():
    with otamax.connect(scenario(rounds=60, **FOLLOW), level="ideal", out="run") as network:
        run(network)
    lines = otamax.load_record("run").figures()["states"].axes[0].lines
    (truth,) = [line.get_ydata().tolist() for line in lines if line.get_label() == "true maximum"]
    assert truth == [27.6] * 11 + [33] * 10 + [21.4] * 40
    assert "Results that were right" in Path(cli("report", "run").stdout.strip()).read_text()


def test_a_trial_that_ends_just_after_a_fall_blames_no_foreign_sender():
    with otamax.connect(scenario(rounds=23, **FOLLOW), level="iq") as network:
        _, result = run(network)
    assert (result.status, result.warnings) == (
        "not-agreed",
        ["a, b, c had not caught up with the readings of round 21."],
    )


def test_with_no_reading_anywhere_no_node_is_sure():
    with otamax.connect(scenario(rounds=40, **FOLLOW), level="ideal") as network:
        trial = network.start()
        last = [trial.step([None] * 3) for _ in range(40)][-1]
    assert not any(last.sure.values()) and "no node had a reading" in trial.result().warnings[-1]


@pytest.mark.parametrize("level", ["ideal", "bench"])
def test_a_users_protocol_gets_each_offer_once(level):
    Path(f"takes_{level}.py").write_text(
        "import numpy as np, sdr_node\nclass P(sdr_node.Protocol):\n    def send(self): return self.state, "
        "False\n    def update(self, received): pass\n"
        "    def offer(self, values, valid): self.state = self.state + np.where(valid, values, -1)\n"
    )
    with otamax.connect(scenario({"a": 20, "b": 20}, protocol=f"takes_{level}:P"), level=level) as network:
        trial = network.start()
        states = [trial.step(values).states for values in ([15, None], None, {"b": 30})]
    assert states == [{"a": 35, "b": 19}, {"a": 35, "b": 19}, {"a": 50, "b": 49}]


def test_bad_readings_are_refused_and_the_trial_goes_on():
    with otamax.connect(scenario(**FOLLOW), level="ideal") as network:
        trial = network.start()
        for values, complaint in (
            ([20, 20], "needs 3 values"),
            ({"z": 20}, 'no node "z"'),
            ({"a": 99}, "outside range"),
        ):
            with pytest.raises(otamax.InputError, match=complaint):
                trial.step(values)
        assert trial.step().number == 1
    with (
        otamax.connect(scenario(), level="ideal") as network,
        pytest.raises(otamax.InputError, match="takes no new values"),
    ):
        network.start().step([20, 20, 20])
    for window in (2, 7.5, "long"):
        with pytest.raises(otamax.InputError, match="window` is"):
            scenario(protocol="follow", options={"window": window})


def test_under_a_controller_a_node_with_a_sensor_reads_it_in_every_round(processes):
    path, address, sensor = write(rounds=50, **FOLLOW), free_address(), Path("sensor")
    sensor.write_text("30")
    for name, uri in processes.channel(path).items():
        processes.node(name, uri, address, *["--value-from=sensor"] * (name == "c"))
    (result,) = control(
        otamax.load_scenario(path), Remote(address), 1, {(0, 5): lambda: sensor.write_text("17,5")}
    )
    assert (result.status, result.true_max) == ("agreed", 27.6) and result.following["late_most"] >= 12


@pytest.mark.usefixtures("undrawn")
def test_follow_can_be_swept():
    found = otamax.sweep(scenario(5, **FOLLOW), {"pace": [1, 0.5]}, trials=2, level="ideal", workers=1)
    assert [row["success"] for row in found.summary] == [1, 1]


def test_lateness_counts_unbroken_runs_of_wrong_results_of_nodes_that_are_present():
    tracker = Tracker(2)
    for right, sure in zip("1000101", "1101111", strict=True):
        tracker.see(np.array([right == "1", False]), np.array([sure == "1", True]), np.array([True, False]))
    assert tracker.summary() == pytest.approx(
        {"right": 3 / 7, "unsure": 1 / 7, "late_mean": 2, "late_most": 3, "late_most_while_sure": 1}
    )
