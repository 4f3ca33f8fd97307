"""Each of the flood's sending rules: what it does at one node, and that a network needs it."""

import numpy as np
import pytest

from baseband.multitone.value_code import Decoding
from experiments.topics.ablation import NETWORKS, NO_RULE, frames_to_agree
from sdr_node.modems.values import LaneDecoding
from sdr_node.protocols.flooding.flood import Flood

pytestmark = pytest.mark.quick

SHY, BOLD = 0.99, 0.0  # draws: it sends only if it must, or whenever it may


def hear(flood, word=None, draw=SHY, second=SHY, prefix=0, overloaded=False, flagged=False):
    one = np.ones(1, dtype=np.int64)
    overload = {
        "overloaded": one * overloaded > 0,
        "flagged": one * flagged > 0,
        "prefix": one * prefix,
        "known": one,
    }
    heard = Decoding(one * (word or 0), one * (word is not None) > 0, one, other=one, offset=one, **overload)
    flood.hear(heard, one * draw, one * second)
    return bool(flood.sending[0])


def in_one_lane(heard):
    return LaneDecoding(**{name: part[:, None] for name, part in vars(heard).items() if part is not None})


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


@pytest.mark.parametrize(("signs", "steps"), [({"overloaded": True}, 1), ({"flagged": True}, 4)])
def test_a_node_that_is_behind_backs_off_until_its_time_is_up_or_it_has_news(signs, steps):
    flood = settled()
    assert hear(flood, draw=BOLD, prefix=50, **signs)
    sent = [hear(flood, draw=BOLD, prefix=64, **signs), *(hear(flood, draw=BOLD) for _ in range(steps))]
    assert sent == [False] * steps + [True]
    assert not hear(flood, draw=BOLD, prefix=80, **signs) and hear(flood, 90)


def test_a_node_complains_of_an_overload_that_stays_the_same_unless_another_does():
    flood, overload = settled(), {"overloaded": True, "prefix": 64, "second": 0.4}
    assert [hear(flood, **overload), hear(flood, flagged=True, **overload), hear(flood, **overload)] == [
        False,
        False,
        True,
    ]
    assert (flood.symbols()["words"][0, 0], flood.symbols()["flag"][0, 0]) == (64, True)
    assert not hear(flood, **overload | {"second": 0.6})


def test_a_node_starts_eager_and_its_word_in_an_overload_is_no_echo():
    flood = Flood(np.array([50]), 100)
    assert [hear(flood, draw=0.79) for _ in range(3)] == [True] * 3
    assert not hear(flood) and hear(flood, 50, draw=0.79, overloaded=True)


def test_a_complainer_does_not_back_off_at_its_own_complaint():
    flood, overload = settled(), {"overloaded": True, "prefix": 64, "second": 0.4}
    assert [hear(flood, **overload), hear(flood, **overload)] == [False, True]
    assert hear(flood, draw=BOLD, flagged=True, prefix=64)


def test_only_a_silent_node_with_no_recent_news_boosts_its_gain():
    flood = Flood(np.array([50]), 100)
    boosts = [
        (hear(flood, **keys), bool(flood.boosting[0]))[1]
        for keys in [{}] * 4 + [{"second": 0.4}, {"draw": BOLD}]
    ]
    assert boosts == [False, False, False, True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "network", "trials"),
    [("Announce", 0, 20), ("Rest", 1, 4), ("Complain", 2, 4), ("Yield", 3, 8), ("Strain", 3, 4)],
)
def test_each_rule_saves_frames_on_a_network_that_needs_it(rule, network, trials):
    plan = list(NETWORKS.values())[network].replace(rounds=40)
    with_it, without = (sum(frames_to_agree(plan, off, t) for t in range(trials)) for off in (NO_RULE, rule))
    assert without > 1.05 * with_it
