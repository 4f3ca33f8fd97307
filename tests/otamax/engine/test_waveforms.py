"""A waveform of the user's own, and what protocols may use beside it."""

import json
import re
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import otamax
from otamax.scenario.derive import protocol_of
from otamax.studies.distribution import distribution
from sdr_node import Setup
from sdr_node.config.settings import RadioSettings
from sdr_node.config.transmit_limits import Limits
from tests.support import VALUES, cli, json_lines, protocol_text, scenario, with_protocol, write

MODULE = """import numpy as np, sdr_node
SEEN = []
class W(sdr_node.Waveform):
    samples = {samples}
    def modulate(self, symbol, rng):
        return {frame}
    def demodulate(self, capture):
        SEEN.append((int(self.setup.index[0]), capture))
        power = np.mean(np.abs(capture.samples) ** 2) - capture.noise_power
        return {found}
class P(sdr_node.Protocol):
    modem = W
    {more}
    def send(self): return {send}
    def update(self, received): {update}
"""
PARTS = {
    "samples": 1000,
    "frame": "np.sqrt(symbol) * np.exp(2j * np.pi * rng.random(self.samples))",
    "found": '{"heard": power > capture.noise_power, "power": power, "pair": [1, 2]}',
    "more": "",
    "send": "self.state / 35, self.setup.index == self.round % 3",
    "update": "self.state = self.state + np.where(received.heard, received.power * received.pair[:, 1], 0)",
}
_numbers = count()


def own(keys=None, **parts):
    return with_protocol(
        f"wave{next(_numbers)}", MODULE.format(**PARTS | parts), **{"rounds": 3} | (keys or {})
    )


def seen_by(plan):
    return __import__(plan.protocol.partition(":")[0]).SEEN


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize(
    ("radios", "samples"),
    [(None, 64), ("sim", 1000), pytest.param("virtual-pluto", 101, marks=pytest.mark.pluto)],
)
@pytest.mark.usefixtures("draft")
def test_it_runs_at_any_length_and_replays_to_the_last_digit(duplex, radios, samples):
    plan = own({"radio": {"duplex": duplex}, "channel": {"fading": "none"}}, samples=samples)
    with otamax.connect(plan, radios=radios, out="run", record_iq=True) as network:
        results = [network.ask(), network.ask([[20, 21], [22, 23], [24, 25]])]
    assert [result.frame_samples for result in results] == [samples] * 2
    assert all(results[0].final[name] > value for name, value in VALUES.items())
    again = cli("replay", "run", "--json", f"--allow-protocol={plan.protocol}")
    assert [line["replay_difference"] for line in json_lines(again.stdout)] == [0, 0], again.stderr
    Path(plan.protocol.partition(":")[0] + ".py").write_text("raise SystemExit(9)")
    assert cli("report", "run").returncode == 0


@pytest.mark.pluto
def test_a_pluto_gets_only_buffers_of_whole_words(plutos, monkeypatch):
    servers, sizes = plutos(VALUES), set()
    kind, plain = type(servers.devices[0]), type(servers.devices[0]).open
    monkeypatch.setattr(
        kind, "open", lambda own, what, n, cyclic: sizes.add(n) or plain(own, what, n, cyclic)
    )
    otamax.run_bench(own(samples=101).replace(nodes=servers.nodes()))
    assert {8 * 101, 2048 + 104} <= sizes and not any(size % 8 for size in sizes)


@pytest.mark.parametrize("calibrate", [True, False])
def test_a_silent_capture_has_the_noise_that_the_node_is_told_and_no_offset(calibrate):
    keys = {"calibrate": calibrate, "radio": {"duplex": "half"}, "channel": {"dc_offset_dbfs": -30}}
    plan = own(keys, samples=1 << 16, send="self.state / 35, False")
    otamax.simulate(plan)
    captures = [capture for _, capture in seen_by(plan) if capture.round > 0]
    ratios = [np.mean(np.abs(one.samples) ** 2) / one.noise_power for one in captures]
    assert len(ratios) >= 6 and ratios == pytest.approx([1] * len(ratios), abs=0.03)


def test_the_gain_stays_as_calibration_chose_it():
    plan = own({"rounds": 40}, send="self.state / 35_000, self.setup.index == 0")
    (result,) = otamax.simulate(plan, out="run")
    assert np.ptp(otamax.load_record(result.record).array("rx_gain_db")[1:], axis=0).tolist() == [0] * 3


def test_a_sender_gets_its_own_frame_in_full_duplex_and_no_capture_in_half():
    otamax.simulate(full := own({"rounds": 2}, frame="np.full(self.samples, symbol)"))
    mine = {node: one.own for node, one in seen_by(full) if one.round == 1}
    assert mine[0] is None and mine[1] == pytest.approx(np.full(1000, VALUES["b"] / 35), rel=1e-3)
    otamax.simulate(half := own({"rounds": 2, "radio": {"duplex": "half"}}))
    assert {node for node, one in seen_by(half) if one.round == 1} == {0, 2}


@pytest.mark.parametrize(
    ("parts", "line", "says"),
    [
        ({"frame": "np.ones(999)"}, 5, r"shape \(999,\)"),
        ({"frame": "None"}, 5, r"shape \(\)"),
        ({"frame": "['x'] * 1000"}, 5, "other than numbers"),
        ({"frame": "np.full(1000, np.nan)"}, 5, "NaN"),
        ({"frame": "np.full(1000, 1.1)"}, 5, "mean power of 1.21"),
        ({"frame": "np.eye(1000)[0] * 9"}, 5, "peak of 9"),
        ({"frame": "1 / 0"}, 6, "ZeroDivisionError"),
        ({"found": "power"}, 7, 'no dict with the name "heard"'),
        ({"found": '{"heard": True, "x": np.nan}'}, 7, 'NaN for "x"'),
        ({"found": '{"heard": [True, True]}'}, 7, "whole capture"),
        ({"found": '{"heard": True, "x": "loud"}'}, 7, "no number"),
        ({"found": '{"heard": True, "a b": 1}'}, 7, "attribute"),
        (
            {"found": '{"heard": True} | ({"x": 1} if capture.round else {})', "update": "pass"},
            7,
            "same names",
        ),
        ({"found": "capture.gain"}, 10, "AttributeError"),
        ({"samples": "64\n    def __init__(self): pass"}, 5, r"__init__\(self, setup\)"),
        ({"samples": 63}, 3, "from 64"),
        ({"samples": 100.5}, 3, "whole number"),
        ({"more": "modem = 'ofdm'"}, 11, "subclass of sdr_node.Waveform"),
        ({"more": "judged_at = [3]"}, 11, "from 0 to 2"),
    ],
)
def test_a_fault_names_the_users_line(parts, line, says):
    with pytest.raises(otamax.InputError, match=says) as caught:
        otamax.simulate(own(**parts))
    assert re.search(rf"wave\d+\.py:{line}: ", str(caught.value))


def test_a_bench_says_the_same():
    done = cli("run", write(protocol=own(frame="np.full(1000, 2)").protocol))
    assert done.returncode == 2 and re.search(r"wave\d+\.py:5: .*mean power of 4", done.stderr)


def test_the_ideal_level_refuses_it_by_name():
    with pytest.raises(otamax.InputError, match='waveform "W" needs samples'):
        otamax.simulate(own(), level="ideal")


def test_a_protocol_that_peeks_is_refused_with_a_waveform_too():
    with pytest.raises(otamax.InputError, match="depends on other nodes"):
        otamax.simulate(own(update="self.state = self.state + received.power.max()"))


def test_a_node_with_such_a_waveform_retunes_only_as_far_as_its_whole_band_allows():
    edge, reach = RadioSettings(frequency_hz=927.5e6), protocol_of(own()).modem_class().reach
    assert Limits().trim_range_hz(edge, reach)[1] == 0 < Limits().trim_range_hz(edge)[1]


WHOLE = protocol_text(
    send="return self.state[:, self.round % self.setup.elements], True",
    update="own = self.state[:, self.round % self.setup.elements]; own[:] = np.fmax(own, received.average)",
    more="takes_vectors = True",
)


@pytest.mark.parametrize(
    ("values", "objective", "best"),
    [
        ([20, 30], "max", 30),
        ([[20, 31], [30, 16]], "min", [20, 16]),
        ([[20, 31, 17], [30, 16, 18]], ["max", "min", "max"], [30, 16, 18]),
    ],
)
def test_a_protocol_may_hold_whole_vectors(values, objective, best):
    plan = with_protocol(f"whole{next(_numbers)}", WHOLE, nodes=2, rounds=3)
    with otamax.connect(plan, level="ideal") as network:
        result = network.ask(values, objective=objective)
    assert (result.status, result.frames, result.true_max, result.final["n1"]) == ("agreed", 3, best, best)


def test_the_common_coin_is_the_same_at_every_node_and_uniform():
    one, other = (Setup(low=0, high=1, index=np.array([node]), count=2, key=5) for node in range(2))
    coins = [one.common_random(draw) for draw in range(2000)]
    assert coins == [other.common_random(draw) for draw in range(2000)]
    assert np.histogram(coins, 4, (0, 1))[0].min() > 440 and coins[0] != one.random(0)[0]


def test_only_the_judged_nodes_decide_the_verdict_and_the_error():
    def run(places):
        text = protocol_text(send="return self.state, False", more=f"judged_at = {places}")
        return with_protocol(f"judged{next(_numbers)}", text, rounds=2)

    (result,) = otamax.simulate(plan := run([1]), level="ideal")
    assert (result.status, result.error, result.judged, result.final) == ("agreed", 0, ["b"], VALUES)
    assert otamax.simulate(run([1, 2]), level="ideal")[0].error == pytest.approx(27.6 - 19.2)
    with otamax.connect(plan, level="ideal") as network:
        assert network.ask(without="b").status == "failed"
    assert "not judged" in cli("simulate", write(protocol=plan.protocol, rounds=2)).stdout


@pytest.mark.parametrize("level", ["ideal", "bench"])
def test_a_result_has_its_air_time_and_each_nodes_transmissions(level):
    plan = scenario(protocol="tdma", topology="line", radio={"sample_rate_hz": 2e6})
    with otamax.connect(plan, level=level) as network:
        result = json.loads(network.ask().to_json())
    assert (result["air_time_s"], result["transmissions"]) == (6 * 512 / 2e6, {"a": 2, "b": 2, "c": 2})


def test_a_sweep_has_both_until_the_nodes_agree_and_draws_their_distribution():
    plan = scenario(4, rounds=30)
    found = otamax.sweep(
        plan, {"protocol": ["tdma", "finite-time"]}, trials=3, level="ideal", out="s", workers=1
    )
    assert (found.summary[0]["air_time_s"], found.summary[0]["transmissions"]) == (4 * 512e-6, 1)
    otamax.simulate(plan, level="ideal", trials=3, out="run")
    for row in found.trials[3:]:
        sent = otamax.load_record("run").array("y", row["trial"])[1 : row["agreed_at"] + 1]
        assert (row["transmissions"], row["air_time_s"]) == (sent.sum() / 4, len(sent) * 16384 / 1e6)
    assert all(
        Path(f"s/sweep-{name}.pdf").exists() for name in ("distribution", "air_time_s", "transmissions")
    )


def test_the_distribution_ends_at_the_share_that_agreed():
    figure = distribution([{"protocol": "a"}], [[0.002, None, 0.001, 0.004]])
    (line,) = figure.axes[0].lines
    assert (list(line.get_xdata()[1:4]), list(line.get_ydata())) == ([1, 2, 4], [0, 0.25, 0.5, 0.75, 0.75])
