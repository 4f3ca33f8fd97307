import numpy as np
import pytest

import otamax
from sdr_node.link.calibration import Calibration
from sdr_node.link.gain_keeper import GainKeeper


class Ear:
    """One node's keeper. Levels are those before the gain; at 10 dB of gain, −28 is on target."""

    def __init__(self, gain_db=10.0, duplex="full"):
        self.gain_db, self.keeper = np.array([gain_db]), GainKeeper(np.array([gain_db]), duplex)

    def hear(self, input_db, times=1, listened=True):
        for _ in range(times):
            level = np.minimum(input_db + self.gain_db, 0)
            self.gain_db = self.keeper.next_gain_db(self.gain_db, level, level > -6, np.array([listened]))
        return self.gain_db[0]


def test_a_gain_that_fits_is_left_alone():
    ear = Ear()
    assert {ear.hear(level, 40) for level in (-28, -17, -35)} == {10}


def test_clipping_lowers_the_gain_at_once_and_by_15_db_or_more():
    assert Ear(40).hear(-45) == 25 and Ear(40).hear(-20) == 22


@pytest.mark.parametrize(("duplex", "captures"), [("full", 3), ("half", 8)])
def test_several_soft_captures_raise_the_gain_to_fit_the_loudest(duplex, captures):
    ear = Ear(duplex=duplex)
    assert ear.hear(-40) == ear.hear(-60, captures - 2) == ear.hear(-60, 20, listened=False) == 10
    assert ear.hear(-60) == 22


def test_the_gain_rises_only_as_far_as_it_helps():
    assert Ear(10).hear(-90, 3) == 30
    ear = Ear(45)
    assert (ear.hear(-48), ear.hear(-90, 32)) == (30, 45)


def test_a_loud_neighbour_is_remembered_for_a_while_or_until_the_next_trial():
    ear = Ear()
    assert (ear.hear(-28), ear.hear(-60, 31), ear.hear(-60)) == (10, 10, 30)
    ear = Ear()
    ear.hear(-28, 3)
    ear.keeper.begin_trial()
    assert ear.hear(-60, 3) == 30


def test_short_trials_add_up():
    ear = Ear(duplex="half")
    for _ in range(4):
        ear.keeper.begin_trial()
        ear.hear(-60, 2)
    assert ear.gain_db == 30


def after_scaling(first, then, **keys):
    """The result once all distances have changed, and a node's receive gain in rounds 1 and 16."""
    places = np.array([(0, 0), (0.04, 0), (0.5, 0.3), (0.2, 0.9)]) * 25
    nodes = {f"n{n}": {"value": 9 * n, "x": x, "y": y} for n, (x, y) in enumerate(places * first)}
    topology = {"shape": "complete", "path_loss": {"exponent": 3, "reference_m": 15}}
    with otamax.connect(
        otamax.build_scenario(range=[0, 30], nodes=nodes, topology=topology, **keys)
    ) as network:
        network.ask()
        network.move(places * then)
        result = network.ask()
    return result, otamax.load_record(result.record).array("rx_gain_db", 1)[[1, 16], 3]


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_nodes_that_scatter_raise_their_gain_and_would_fall_short_without(duplex, monkeypatch):
    result, (before, after) = after_scaling(0.04, 1.5, radio={"duplex": duplex})
    assert after >= before + 15
    monkeypatch.setattr(Calibration, "keep_gain", lambda *_: None)
    assert after_scaling(0.04, 1.5, radio={"duplex": duplex})[0].error > 2 * result.error


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_nodes_that_gather_lower_their_gain(duplex):
    result, (before, after) = after_scaling(1, 0.04, radio={"duplex": duplex})
    assert after <= before - 15 and result.status == "agreed"


@pytest.mark.parametrize("keys", [{"radio": {"rx_gain_db": 40}}, {"calibrate": False}])
def test_a_gain_that_no_calibration_chose_stays(keys):
    assert after_scaling(1, 0.04, **keys)[1].tolist() == [40, 40]
