import numpy as np
import pytest

import otamax
from otamax.engine.calibration.calibrator import Calibrator
from otamax.engine.run.simulator import iq_nodes
from otamax.scenario.derive import medium_of, topology_of
from tests.support import scenario


def calibrated(plan, **options):
    calibrator = Calibrator(iq_nodes(plan, topology_of(plan), 0), plan)
    calibrator.calibrate(0, **options)
    return calibrator


@pytest.mark.parametrize("frequency_hz", [915e6, 2.4e9])
@pytest.mark.parametrize("topology", ["line", {"shape": "ring", "directed": True}])
def test_carriers_align_across_several_hops(frequency_hz, topology):
    plan = scenario(8, topology=topology, channel={"clock_ppm": 25}, radio={"frequency_hz": frequency_hz})
    crystals = 1 + medium_of(plan, topology_of(plan))._radios.clock_error(0)
    assert np.ptp(frequency_hz * crystals) > 20e3
    assert np.ptp((frequency_hz + calibrated(plan).found["trim_hz"]) * crystals) < 30


@pytest.mark.parametrize(
    "channel", [{"snr_db": 0}, {"snr_db": 45, "self_interference_db": 30}, {"self_interference_db": None}]
)
def test_gains_leave_headroom_when_all_transmit(channel):
    (result,) = otamax.simulate(scenario(6, rounds=10, channel=channel), out="run")
    assert np.nanmax(otamax.load_record(result.record).array("clipped")) < 1e-3


@pytest.mark.parametrize(("tone_samples", "samples"), [(1024, 1024), (4096, 4096)])
def test_short_frames_get_short_looks_at_the_gain_and_the_noise(tone_samples, samples):
    plan = scenario(protocol="exact", frame={"tone_samples": tone_samples}, channel={"fading": "none"})
    nodes = iq_nodes(plan, topology_of(plan), 0)
    Calibrator(nodes, plan).calibrate(0)
    looks, silences, beacon_samples = 3, 2, 4096
    assert nodes.channel.time_s * 1e6 == pytest.approx((looks + silences) * samples + beacon_samples)


def test_a_fixed_gain_that_clips_is_reported():
    (result,) = otamax.simulate(scenario(rounds=2, radio={"rx_gain_db": 65}))
    assert any("clipped at a, b, c" in warning for warning in result.warnings)


def test_noise_floor_and_survey_match_the_channel():
    plan = scenario(
        topology={"edges": [["a", "b", -10], ["b", "c"]]}, channel={"fading": "none", "clock_ppm": 25}
    )
    calibrator = calibrated(plan, survey=True)
    found = calibrator.found
    assert found["noise_dbfs"] - found["rx_gain_db"] == pytest.approx(20 * np.log10(100 / 2048) - 71, abs=0.8)
    expected = [[40, 10, np.nan], [10, 40, 20], [np.nan, 20, 40]]
    assert calibrator.survey.snr_db == pytest.approx(np.array(expected), abs=1, nan_ok=True)
    assert calibrator.survey.dependable_links().hops == 2


def test_without_calibration_poor_crystals_ruin_the_result():
    plan = scenario(6, channel={"clock_ppm": 25})
    assert (
        otamax.simulate(plan)[0].error < 0.03 * 20 < otamax.simulate(plan.replace(calibrate=False))[0].error
    )


def test_slow_drift_is_followed_and_fast_drift_is_reported():
    plan = scenario(rounds=300, channel={"clock_drift_ppm_per_s": 0.5})
    (slow,) = otamax.simulate(plan, out="run")
    checks = [event for event in otamax.load_record("run").events if event["kind"] == "realignment"]
    assert slow.status == "agreed" and not slow.warnings and np.ptp(checks[-1]["trim_hz"]) > 1000
    (fast,) = otamax.simulate(plan.replace(rounds=40, channel={"clock_drift_ppm_per_s": 10}))
    assert any("carriers drifted" in warning for warning in fast.warnings)
