"""`energy` is what the nodes really sent, in full-power samples."""

import numpy as np
import pytest

import otamax
from baseband.arrays import FRAME_RMS
from channel_sim.models.air import AirRack
from tests.otamax.engine.test_waveforms import own
from tests.support import cli, json_lines, scenario


@pytest.mark.parametrize("level", ["ideal", "iq", "bench"])
def test_a_packet_counts_its_length(level):
    with otamax.connect(scenario(protocol="tdma", topology="line"), level=level, out="run") as network:
        result = network.ask()
    assert (result.energy, result.energy_busiest) == pytest.approx((6 * 512, 2 * 512), rel=1e-4)
    record = otamax.load_record("run")
    assert record.array("energy")[1:] == pytest.approx(512 * record.array("y")[1:], rel=1e-4)


@pytest.mark.parametrize("share", [1, 0.01])
def test_a_waveform_at_a_hundredth_of_the_power_shows_a_hundredth(share):
    plan = own({"rounds": 4}, frame=f"np.full(self.samples, {share} ** 0.5)")
    (result,) = otamax.simulate(plan)
    assert (result.energy, result.energy_busiest) == pytest.approx((4000 * share, 2000 * share), rel=1e-4)


@pytest.mark.parametrize("layout", ["balanced", "shuffled"])
def test_an_analog_frame_counts_at_ideal_as_its_samples_do(layout):
    plan = scenario(rounds=1, frame={"layout": layout, "power_range": [0.001, 0.01]})
    ideal, iq = (otamax.simulate(plan, level=level)[0].energy for level in ("ideal", "iq"))
    assert ideal == pytest.approx(iq, rel=1e-4) and 0 < iq <= 0.01 * 3 * 16384


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_a_frame_that_is_left_on_the_air_counts_in_every_round(duplex, monkeypatch):
    loads, transmit = [], AirRack.transmit

    def noting(rack, rows, frames):
        loads.extend(np.sum(np.abs(frames) ** 2, axis=1) / FRAME_RMS**2)
        transmit(rack, rows, frames)

    monkeypatch.setattr(AirRack, "transmit", noting)
    plan = scenario(protocol="async", pace=0.3, rounds=6, calibrate=False, radio={"duplex": duplex})
    (result,) = otamax.simulate(plan, out="run")
    record = otamax.load_record("run")
    assert np.array_equal(record.array("energy")[1:] > 0, record.array("y")[1:] == 1)
    assert result.energy > 1.5 * sum(loads) > 0


@pytest.mark.parametrize(
    "keys",
    [{"protocol": "async", "pace": 0.5}, {"protocol": "exact", "elements": 3}, {"elements": 2}],
)
def test_a_replay_finds_the_energy_of_its_record(keys):
    (result,) = otamax.simulate(scenario(3, rounds=4, **keys), out="run", record_iq=True)
    (again,) = json_lines(cli("replay", "run", "--json").stdout)
    assert (again["energy"], again["energy_busiest"]) == (result.energy, result.energy_busiest)
    assert result.energy == pytest.approx(np.nansum(otamax.load_record("run").array("energy")), rel=1e-5)


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_counts_it_over_the_frames_of_its_other_costs():
    plan = scenario(4, rounds=30)
    found = otamax.sweep(plan, {"protocol": ["finite-time"]}, trials=2, level="ideal", workers=1)
    otamax.simulate(plan, level="ideal", trials=2, out="run")
    for row in found.trials:
        sent = otamax.load_record("run").array("energy", row["trial"])[1 : row["frames"] + 1].sum(axis=0)
        assert (row["energy"], row["energy_busiest"]) == pytest.approx((sent.sum(), sent.max()), rel=1e-5)
