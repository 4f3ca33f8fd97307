import numpy as np
import pytest
from scipy import stats

from channel_sim.config import Band, ChannelConfig, Echo, Interferer
from channel_sim.models.fading import Fading
from channel_sim.models.keyed_random import KeyedDraws
from channel_sim.models.medium import Medium
from channel_sim.models.mixer import Mixer
from channel_sim.models.topology import Topology, complete, within_radius

LASTING = [
    ChannelConfig(fading="none"),
    ChannelConfig(fading="static", multipath=(Echo(2, -3),)),
    ChannelConfig(fading="rician", doppler_hz=3),
]


def arriving(mixer, sender, receiver):
    sent, out = np.zeros((4, 8 + mixer.history), dtype=np.complex64), np.zeros((4, 8), dtype=np.complex64)
    sent[sender] = 1
    mixer.mix(sent, out, 1.0, 1e6, np.ones(len(mixer.senders), dtype=bool), map)
    return out[receiver, 0]


@pytest.mark.parametrize("config", LASTING)
def test_a_link_keeps_its_fading_while_others_come_and_go_and_when_it_returns(config):
    mixer = Mixer(Topology.from_edges(4, [(1, 2), (3, 0)]), config, np.zeros(4, dtype=np.complex64), 1, 0)
    first = arriving(mixer, 1, 2)
    mixer.relink(complete(4))
    later = arriving(mixer, 2, 3)
    assert arriving(mixer, 1, 2) == pytest.approx(first)
    assert later not in (0, first, arriving(mixer, 3, 2))
    mixer.relink(Topology.from_edges(4, [(2, 3)], [-20]))
    assert arriving(mixer, 1, 2) == 0 and arriving(mixer, 2, 3) == pytest.approx(later / 10, rel=1e-5)
    mixer.relink(complete(4))
    assert arriving(mixer, 1, 2) == pytest.approx(first)


@pytest.mark.parametrize("config", [ChannelConfig(fading="static"), ChannelConfig(doppler_hz=3)])
def test_links_that_come_later_fade_by_the_same_law(config):
    fading = Fading(config, 0, np.random.default_rng(1))
    fading.relink(np.arange(0), np.arange(4000), key=7)
    assert stats.kstest(np.abs(fading.gains(np.array([0.5]))[0]) ** 2, "expon").pvalue > 0.01


def test_keyed_draws_of_neighbouring_owners_are_unrelated():
    draws = KeyedDraws(3, np.arange(5000)).random((5000, 2))
    columns = [draws[1:, 0], draws[1:, 1], draws[:-1, 0], draws[:-1, 1]]
    assert np.abs(np.corrcoef(columns) - np.eye(4)).max() < 0.05


def test_both_ways_to_find_neighbours_agree():
    positions = np.random.default_rng(1).integers(0, 40, (320, 3)).astype(float)
    few, many = within_radius(positions[:300], 5), within_radius(positions, 5).among(np.arange(320) < 300)
    assert len(few.senders) > 100 and np.array_equal(
        [few.senders, few.receivers], [many.senders, many.receivers]
    )


def test_bursts_go_on_after_a_year_of_silence():
    config = ChannelConfig(interference=(Interferer("bursts", power_db=20, duty=0.5),))
    medium, levels = Medium(complete(2), config, Band(), seed=1), []
    medium.pass_time(3e7)
    for _ in range(40):
        medium.advance(1024)
        levels.append(medium.input_rms(0))
    assert max(levels) > 50 * min(levels)
