"""Carriers that drift during a survey and during pauses."""

import numpy as np
import pytest

import otamax
from otamax.engine.run.simulator import SimulatedSession
from otamax.engine.run.trial import Trial
from tests.support import scenario


def cold(ppm_per_s, **keys):
    channel = {"clock_ppm": 20, "clock_drift_ppm_per_s": ppm_per_s, "fading": "none"}
    return scenario(8, channel=channel, radio={"frequency_hz": 2440e6}, **keys)


def apart_hz(session):
    medium = session.nodes.air.medium
    return np.ptp(medium.tx_hz * (1 + medium._radios.clock_error(medium.time_s)))


def test_a_trial_starts_aligned_after_a_survey():
    session = SimulatedSession(cold(0.7, protocol="exact"), "iq", [], trace=False)
    session.calibrator.calibrate(0, survey=True)
    Trial(session, 0).step()
    assert apart_hz(session) < 150


@pytest.mark.parametrize("protocol", ["exact", "async"])
@pytest.mark.parametrize("pause_s", [0.9, 30])
def test_and_after_a_pause_before_its_first_round(protocol, pause_s):
    with otamax.connect(cold(0.2, protocol=protocol)) as network:
        network.ask()
        network.wait(2)
        trial = network.start()
        network.wait(pause_s)
        trial.step()
        assert apart_hz(network._session) < 200


def test_drift_in_a_pause_does_not_make_the_rounds_realign_more_often():
    def realignments(pause_s):
        with otamax.connect(cold(0.005, rounds=120, frame={"samples": 4096})) as network:
            network.ask()
            network.wait(pause_s)
            events = otamax.load_record(network.ask().record).events
        return sum(
            event["kind"] == "realignment" and event["round"] > 0 for event in events if event["trial"] == 1
        )

    assert realignments(3600) <= realignments(0)
