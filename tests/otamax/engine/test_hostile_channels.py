"""Shared bands, echoes and radios close together: the result may be short, but not wrong, and it says why."""

import numpy as np
import pytest

import otamax
from experiments.topics import hostile
from otamax.engine.run.simulator import simulate_trial
from sdr_node.protocols import ties
from tests.support import scenario

SIX = {"a": 20, "b": 61, "c": 35, "d": 48, "e": 10, "f": 55}


def line(boost_db):
    return {"edges": [["a", "b"], ["b", "c"], ["c", "d", boost_db], ["d", "e"], ["e", "f"]]}


def six(channel=None, **settings):
    channel = {"fading": "static", "clock_ppm": 20} | (channel or {})
    return scenario(SIX, **{"range": [0, 100], "rounds": 60, "channel": channel} | settings)


CASES = {
    "bursts": (six({"interference": [{"kind": "bursts", "power_db": 10}]}), 2.5),
    "tone": (six({"interference": [{"kind": "tone", "power_db": -10, "offset_hz": 1e5}]}), 2.5),
    "chirp": (six({"interference": [{"kind": "chirp", "offset_hz": -2e5}]}), 2.5),
    "echo": (six({"multipath": [{"delay_samples": 3, "gain_db": -3}]}), 2.5),
    "long echo": (six({"multipath": [{"delay_samples": 18, "gain_db": -10}]}), 3),
    "loud": (six({"snr_db": 60, "self_interference_db": 0, "converter_noise_dbfs": None}), 1),
    "leak": (six({"self_interference_db": 40}), 3),
    "image": (six({"iq_image_db": -25}), 2.5),
    "near pair": (six({"fading": "none"}, topology=line(45)), 7),
}


@pytest.mark.parametrize("case", CASES)
def test_the_analog_protocols_end_near_and_not_over(case):
    plan, most_short = CASES[case]
    (analog,), (robust,) = otamax.simulate(plan), otamax.simulate(plan.replace(protocol="robust"))
    assert 61 - most_short < min(analog.final.values()) and max(analog.final.values()) < 62
    assert max(robust.final.values()) == 62  # the point that 61 rounds to


PHANTOM = {
    "converter_noise_dbfs": None,
    "adc_bits": 8,
    "self_interference_db": 5,
    "interference": [
        {"kind": "chirp", "power_db": 10, "offset_hz": 270e3, "span_hz": 254e3, "length_s": 1.5e-4},
        {"kind": "tone", "power_db": 20, "offset_hz": -426e3},
    ],
}


def test_spurs_of_a_coarse_converter_pass_for_no_sender():
    edges = [["a", "b", -8], ["a", "c", 17], ["b", "c", 45]]
    plan = scenario({"a": 16, "b": 17, "c": 18}, channel=PHANTOM, topology={"edges": edges})
    for result in otamax.simulate(plan.replace(frame={"samples": 4096}), trials=12, out="run"):
        record = otamax.load_record(result.record)
        nobody = record.array("y", result.trial)[1:, 1:].sum(axis=1) == 0
        assert not record.array("heard", result.trial)[1:][
            nobody & (record.array("y", result.trial)[1:, 0] == 0)
        ].any()
        assert max(result.final.values()) < 18 + 0.02 * 20


@pytest.mark.parametrize(("layout", "status"), [("balanced", "agreed"), ("shuffled", "not-agreed")])
def test_the_balanced_frame_carries_the_maximum_along_a_line_of_nine(layout, status):
    values = {f"n{number}": 33 - 2 * number for number in range(9)}
    (result,) = otamax.simulate(scenario(values, topology="line", rounds=100, frame={"layout": layout}))
    assert result.status == status and max(result.final.values()) < 33.1


@pytest.mark.parametrize(("protocol", "least"), [("finite-time", 18), ("exact", 31), ("async", 30)])
def test_a_short_campaign_finds_no_wrong_number_and_mostly_agrees(protocol, least):
    rows = [hostile.run_channel(protocol, "full", number)[0] for number in range(36)]
    assert not any(row["wrong"] for row in rows) and sum(row["agreed"] for row in rows) >= least


def test_exact_takes_turns_to_get_past_a_near_pair():
    for result in otamax.simulate(
        six({"fading": "none"}, protocol="exact", topology=line(55)), trials=3, out="run"
    ):
        record = otamax.load_record(result.record)
        accepted = record.array("x", result.trial)[record.array("outcome", result.trial) == 1]
        assert result.status == "agreed" and np.allclose(accepted, 61, atol=0.001)


def test_exact_accepts_nothing_wrong_from_stacked_radios_that_clip():
    places = [{"x": 1.5 * (i // 3), "y": 0, "value": 15 + 7 * i % 19} for i in range(12)]
    topology = {"radius": 3, "path_loss": {"exponent": 3}}
    plan = scenario(
        {f"n{i}": node for i, node in enumerate(places)}, protocol="exact", topology=topology, resolution=0.1
    )
    (result,) = otamax.simulate(plan.replace(radio={"rx_gain_db": 15}))
    assert any("clipped" in warning for warning in result.warnings)
    assert result.accepted and {result.final[name] for name in result.accepted} == {result.true_max}


def test_a_lasting_fade_is_named_though_the_mean_gains_are_good(monkeypatch):
    # With the paper's literal rule for y, since tied nodes would relay round the fade.
    monkeypatch.setattr(ties, "NEWS_SIGMAS", np.inf)
    monkeypatch.setattr(ties, "NOISE_SIGMAS", 0)
    plan = six(
        {"fading": "static", "link_spread_db": 8, "snr_db": 14}, receiver={"pool_rounds": 1}, rounds=40
    )
    results = [simulate_trial(plan, "iq", trial) for trial in range(20)]  # workers would not be patched
    short = [result for result in results if result.error > 3]
    assert short and all("as in a fade" in " ".join(result.warnings) for result in short)


@pytest.mark.parametrize(
    "converter", [{}, {"converter_noise_dbfs": None}, {"converter_noise_dbfs": None, "adc_bits": 8}]
)
def test_a_starved_converter_is_not_taken_for_an_interferer(converter):
    for result in otamax.simulate(six(converter | {"fading": "none"}, topology=line(50), rounds=3), trials=3):
        assert not any("interfer" in warning.lower() for warning in result.warnings), result.warnings
