"""The receivers' rules, each on an input made for it."""

from dataclasses import replace

import numpy as np
import pytest

import otamax
from baseband.analog import energy
from baseband.analog.cancel import cancel_own_frame
from baseband.analog.frame import CELLS, DATA, EMPTY, GROUPS, PILOT, Layout, draw_roles
from baseband.analog.groups import Groups, _expected_variance, read_groups
from baseband.analog.pilots import BALANCED
from baseband.analog.pooling import Pool
from baseband.multitone.value_code import USED, ValueCode
from baseband.received import Reception

pytestmark = pytest.mark.quick

ROLES = draw_roles(3, 0)
ONES = np.ones((1, GROUPS))
WIDE = np.array([55.0])  # bins in a cell
SMOOTH = Groups(data=ONES / 2, pilot=ONES, empty=ONES, floor=ONES, weights=ONES / GROUPS)


def clears(groups, bins=10_000, leak=0.0):
    return energy._clears_the_floor(groups, np.array([bins]), np.array([leak]), 6.0)[0]


def levels(signal=10.0):
    cells = np.random.default_rng(1).normal(1, 0.02, (1, CELLS))
    cells[:, ROLES[:, DATA]] += signal
    cells[:, ROLES[:, PILOT]] += signal
    return cells


def test_a_weak_pilot_counts_over_a_smooth_floor_and_not_over_a_rough_one():
    weak = replace(SMOOTH, pilot=0.1 * ONES)
    assert clears(weak)
    assert not clears(replace(weak, empty=ONES + 0.1 * (-1) ** np.arange(GROUPS)))


@pytest.mark.parametrize(("pilot", "heard"), [(0.20, False), (0.27, True)])
def test_the_threshold_follows_the_floors_relative_steps(pilot, heard):
    """Steps of a tenth mean a scatter of 0.21, and 6 · 0.21 · √(1.5/44) = 0.233."""
    rough = replace(SMOOTH, pilot=pilot * ONES, empty=ONES + 0.1 * (-1) ** np.arange(GROUPS))
    assert clears(rough) == heard


def test_a_pilot_in_half_of_the_groups_is_nobody_however_strong():
    assert not clears(replace(SMOOTH, pilot=np.where(np.arange(GROUPS) % 2, 100, -0.01) * ONES))


def test_a_pilot_that_may_be_the_residue_of_the_own_leak_is_nobody():
    assert clears(SMOOTH, leak=1e4) and not clears(SMOOTH, leak=1e5)


@pytest.mark.parametrize("role", [DATA, PILOT, EMPTY])
def test_a_group_with_one_cell_that_stands_out_is_dropped_and_no_other(role):
    cells = levels()
    cells[0, np.ravel(ROLES[7, role])[0]] += 3
    groups = read_groups(cells, ROLES, BALANCED, WIDE)
    assert np.flatnonzero(groups.dropped).tolist() == [7] and groups.weights[0, 7] == 0


def test_a_groups_variance_has_the_noise_its_product_with_the_signal_and_roughness():
    assert _expected_variance(2 * ONES, 3 * ONES) == pytest.approx(2 * (2 + 6) + 0.9)


def test_a_floor_that_is_high_all_round_drops_no_group():
    cells = levels() + 100
    assert not read_groups(cells, ROLES, BALANCED, WIDE).dropped.any()
    cells[0, ROLES[7, EMPTY]] += 3
    assert read_groups(cells, ROLES, BALANCED, WIDE).dropped[0, 7]


def heard(average, sigma):
    one = np.ones(len(sigma))
    return Reception(average * one, np.array(sigma), one > 0, one, one, one)


def test_a_long_pool_is_worth_as_many_rounds_as_it_is_set_to():
    pool = Pool(nodes=1, span=1.0, rounds=4)
    sigmas = [pool.add(heard(0.5, [0.1]))[1][0] for _ in range(60)]
    assert sigmas[-1] == pytest.approx(0.1 / np.sqrt(4))


def test_a_u_without_noise_beside_one_with_noise_stays_finite():
    mean, sigma = Pool(nodes=2, span=1.0, rounds=4).add(heard(0.5, [0.0, 0.1]))
    assert mean.tolist() == [0.5, 0.5] and np.isfinite(sigma).all()


def test_the_pools_least_sigma_is_a_share_of_the_ranges_width_wherever_it_lies():
    def short(low):
        plan = otamax.build_scenario(range=[low, low + 1], nodes={"a": low + 0.2, "b": low + 0.9}, rounds=12)
        return otamax.simulate(plan)[0].error

    assert short(1000) == pytest.approx(short(0), abs=1e-6)


def test_a_frame_with_too_many_candidates_is_overloaded_however_safe():
    level = np.zeros((1, USED))
    level[0, : 16 * 3] = level[0, 16 * 3 : 16 * 26 : 16] = 2  # 4,096 candidates, and one tone in each check
    assert ValueCode(bits=16, salt=1).decode(level).overloaded[0]


@pytest.mark.parametrize("samples", [1024, 2048, 4096])
def test_cancelling_takes_no_more_of_a_short_frames_noise_than_it_allows_for(samples):
    layout = Layout(samples)
    own = layout.symbols(np.arange(40 * (4096 // samples) ** 2))
    noise = np.random.default_rng(1).normal(0, np.sqrt(0.5), (*own.shape, 2)).astype(np.float32)
    left, _ = cancel_own_frame(layout, 3 * own + noise.view(np.complex64)[..., 0], own)
    assert left.mean() == pytest.approx(1, abs=0.01)
