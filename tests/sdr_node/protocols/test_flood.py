"""Each of the flood's sending rules: what it does at one node, and that a network needs it."""

import numpy as np
import pytest

from baseband.multitone.value_code import Decoding
from experiments.questions.ablation import NETWORKS, NO_RULE, frames_to_agree
from sdr_node.protocols.flood import Flood

pytestmark = pytest.mark.quick

SHY, BOLD = 0.99, 0.0  # draws: it sends only if it must, or whenever it may


def hear(flood, word=None, draw=SHY, second=SHY, prefix=0, crowded=False, flagged=False):
    one = np.ones(1, dtype=np.int64)
    crowd = {"crowded": one * crowded > 0, "flagged": one * flagged > 0, "prefix": one * prefix, "known": one}
    heard = Decoding(one * (word or 0), one * (word is not None) > 0, one, other=one, offset=one, **crowd)
    flood.hear(heard, one * draw, one * second)
    return bool(flood.sending[0])


def settled():
    """Holds 50, is silent, and has no news."""
    flood = Flood(np.array([50]), 100)
    assert [hear(flood) for _ in range(3)] == [True, True, False]  # with the first frame, three for sure
    return flood


def test_only_a_higher_word_on_the_grid_is_news_and_is_announced_once():
    flood = settled()
    assert [hear(flood, word) for word in (49, 50, 101, 60, 60)] == [False, False, False, True, False]
    assert flood.best[0] == 60


def test_a_node_yields_to_echoes_and_recovers_without_them():
    flood = settled()
    assert [hear(flood, 50, draw=0.49), hear(flood, 50, draw=0.31), hear(flood, 50, draw=0.29)] == [
        False,
        False,
        True,
    ]
    assert [hear(flood, draw=0.5) for _ in range(4)] == [False, False, False, True]


@pytest.mark.parametrize(("signs", "steps"), [({"crowded": True}, 1), ({"flagged": True}, 4)])
def test_a_node_that_is_behind_rests_until_its_time_is_up_or_it_has_news(signs, steps):
    flood = settled()
    assert hear(flood, draw=BOLD, prefix=50, **signs)
    sent = [hear(flood, draw=BOLD, prefix=64, **signs), *(hear(flood, draw=BOLD) for _ in range(steps))]
    assert sent == [False] * steps + [True]
    assert not hear(flood, draw=BOLD, prefix=80, **signs) and hear(flood, 90)


def test_a_node_complains_of_a_crowd_that_stays_the_same_unless_another_does():
    flood, crowd = settled(), {"crowded": True, "prefix": 64, "second": 0.4}
    assert [hear(flood, **crowd), hear(flood, flagged=True, **crowd), hear(flood, **crowd)] == [
        False,
        False,
        True,
    ]
    assert (flood.symbols()["word"][0], flood.symbols()["flag"][0]) == (64, True)
    assert not hear(flood, **crowd | {"second": 0.6})


def test_a_node_starts_eager_and_its_word_in_a_crowd_is_no_echo():
    flood = Flood(np.array([50]), 100)
    assert [hear(flood, draw=0.79) for _ in range(3)] == [True] * 3
    assert not hear(flood) and hear(flood, 50, draw=0.79, crowded=True)


def test_a_complainer_does_not_rest_at_its_own_complaint():
    flood, crowd = settled(), {"crowded": True, "prefix": 64, "second": 0.4}
    assert [hear(flood, **crowd), hear(flood, **crowd)] == [False, True]
    assert hear(flood, draw=BOLD, flagged=True, prefix=64)


def test_only_a_silent_node_with_no_recent_news_strains():
    flood = Flood(np.array([50]), 100)
    strains = [
        (hear(flood, **keys), bool(flood.boosting[0]))[1]
        for keys in [{}] * 4 + [{"second": 0.4}, {"draw": BOLD}]
    ]
    assert strains == [False, False, False, True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "network", "trials"),
    [("Announce", 0, 20), ("Rest", 1, 4), ("Complain", 2, 4), ("Yield", 3, 8), ("Strain", 3, 4)],
)
def test_each_rule_saves_frames_on_a_network_that_needs_it(rule, network, trials):
    plan = list(NETWORKS.values())[network].replace(rounds=40)
    with_it, without = (sum(frames_to_agree(plan, off, t) for t in range(trials)) for off in (NO_RULE, rule))
    assert without > 1.05 * with_it
