"""Cost at equal reliability: what a claim needs, the search, its confirmation, and what is reported."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import otamax
from otamax.studies.candidates import candidates_for, time_agreement
from otamax.studies.reliability import MOST_CONFIRMATIONS, MOST_TRIALS, Reliability
from otamax.studies.search import FIRST_SEARCH_TRIAL, Search
from otamax.studies.statistics import summarise_in_full, wilson
from tests.otamax.engine.test_waveforms import own
from tests.support import cli, json_lines, protocol_text, scenario, write

pytestmark = pytest.mark.usefixtures("undrawn")

GOAL = Reliability.checked(0.9)


class Scripted:
    """Trials with no simulation: `needs(samples, trial)` is the round from which one agrees."""

    def __init__(self, needs):
        self._needs, self.asked = needs, []

    def rows(self, work, jobs, purpose):
        for job in jobs:
            samples, rounds = job.scenario.frame.samples, job.scenario.rounds
            self.asked.append((work is time_agreement, samples, job.trial))
            needed = self._needs(samples, job.trial)
            agreed_at = needed if needed <= rounds else None
            yield {"trial": job.trial, "agreed_at": agreed_at, "status": "agreed" if agreed_at else "failed"}


def search(needs, goal=GOAL):
    trials = Scripted(needs)
    return Search(scenario(), "iq", goal, 0).run(trials), trials.asked


@pytest.mark.parametrize(("share", "least"), [(0.9, 39), (0.99, 408), (0.999, 4093)])
def test_too_few_trials_are_refused_with_the_number_that_is_needed(share, least):
    assert Reliability.checked(share).trials == least and Reliability.checked(share).allowed_failures == 0
    with pytest.raises(otamax.InputError, match=f"at least {least:,} trials"):
        Reliability.checked(share, least - 1)


@pytest.mark.parametrize("share", [0, 1, 99, float("nan"), "0.99", True])
def test_a_reliability_is_a_share_below_1(share):
    with pytest.raises(otamax.InputError, match="Give a share"):
        otamax.sweep(scenario(), {"seed": [1]}, reliability=share)


@pytest.mark.parametrize("share", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("trials", [408, 605, 1000, 20_000])
def test_all_confirmations_together_risk_5_per_cent_and_the_interval_shows_the_claim(share, trials):
    allowed = Reliability.checked(share, trials).allowed_failures
    risk, with_one_more = MOST_CONFIRMATIONS * binom.cdf([allowed, allowed + 1], trials, 1 - share)
    assert risk <= 0.05 < with_one_more and wilson(trials - allowed, trials)[0] >= share


def test_the_search_finds_the_cheapest_frame_and_spends_little_on_the_others():
    rounds = {4096: 50, 8192: 9, 16384: 5}
    found, asked = search(lambda samples, _: rounds.get(samples, 4 if samples > 4096 else np.inf))
    assert found.setting == {"frame.samples": 8192, "rounds": 9}
    assert max(sum(samples == other for _, samples, _ in asked) for other in (1024, 4096, 16384, 65536)) <= 2


def test_only_trials_that_had_no_part_in_the_choice_are_reported():
    found, asked = search(lambda samples, trial: 3 if trial >= FIRST_SEARCH_TRIAL else 4 + (trial == 7))
    assert (found.setting["rounds"], found.confirmations) == (6, 2)  # trial 7's five, and a margin
    reported = {row["trial"] for row in found.trials}
    assert reported == set(range(MOST_TRIALS, MOST_TRIALS + GOAL.trials))
    assert not reported & {trial for is_search, _, trial in asked if is_search}


def test_it_gives_up_after_three_confirmations_and_reports_no_cost():
    found, _ = search(lambda _, trial: 3 if trial >= FIRST_SEARCH_TRIAL else 5 ** (1 + trial // MOST_TRIALS))
    row = found.summary()
    assert (row["confirmed"], row["confirmations"], row["trials"], row["samples"]) == (False, 3, 0, None)
    assert "none its confirmation" in row["shortfall"]


def test_what_is_confirmed_is_as_reliable_as_claimed_and_nearly_every_search_succeeds():
    confirmed = []
    for seed in range(40):
        found, _ = search(lambda _, trial, seed=seed: np.random.default_rng([seed, trial]).geometric(0.2))
        if found.setting:
            confirmed.append(1 - 0.8 ** found.setting["rounds"])
    assert len(confirmed) >= 38 and np.mean(np.array(confirmed) < GOAL.share) <= 0.05


def test_a_failed_trial_counts_in_the_cost():
    def trial(status, cost):
        keys = ("slots", "frames", "samples", "air_time_s", "transmissions", "energy", "energy_busiest")
        return {"status": status, "error": 0, "signed_error": 0, "agreed_at": 1} | dict.fromkeys(keys, cost)

    summary = summarise_in_full([trial("agreed", 2)] * 9 + [trial("failed", 102)])
    assert (summary["success"], summary["samples"], summary["energy"]) == (0.9, 12, 12)


def test_the_modem_names_the_frame_and_the_protocol_the_duration():
    def probed(plan, level="iq", held=()):
        return [candidate.probed for candidate in candidates_for(plan, level, GOAL, held)]

    tdma = probed(scenario(protocol="tdma"))
    assert [one["frame.packet_samples"] for one in tdma] == [2**power for power in range(7, 15)]
    assert tdma[0]["options.turns"] == 400
    assert probed(scenario(), "ideal") == probed(scenario(), held=["frame.samples"]) == [{"rounds": 400}]
    assert probed(scenario(protocol="async", proof=True), "ideal") == [{}]
    assert probed(own()) == [{"rounds": 30}]
    follows = "property(lambda self: self.setup.frame_samples); length_key = {!r}"
    assert {"frame.samples": 8192, "rounds": 30} in probed(own(samples=follows.format("frame.samples")))
    with pytest.raises(otamax.InputError, match="`length_key` is 'size'"):
        otamax.simulate(own(samples=follows.format("size")))


def test_tdma_can_stop_in_the_middle_of_a_sweep():
    (result,) = otamax.simulate(scenario(protocol="tdma", options={"turns": 44}), level="ideal")
    assert (result.frames, result.status) == (44, "agreed")
    with pytest.raises(otamax.InputError, match="whole number"):
        otamax.simulate(scenario(protocol="tdma", options={"turns": 1.5}), level="ideal")


def test_a_reported_setting_gives_the_reported_trials_when_it_is_simulated():
    plan = scenario(4, protocol="tdma", channel={"snr_db": 10})
    found = otamax.sweep(plan, {"seed": [1]}, reliability=0.7, workers=1)
    (row,) = found.summary
    assert row["confirmed"] and row["success_low"] >= 0.7 and row["confirmations"] == 1
    flags = [f"--set={key}" for key in row["setting"].split()]
    done = cli("simulate", found.path / "scenario.yaml", *flags, "--trials", str(row["trials"]), "--json")
    again = json_lines(done.stdout)
    assert [(one["status"], one["frames"], one["energy"]) for one in again] == [
        (one["status"], one["frames"], one["energy"]) for one in found.trials
    ]


def test_a_sweep_resumes_opens_and_does_not_depend_on_its_workers():
    def swept(out, workers=1):
        vary = {"protocol": ["finite-time", "exact"]}
        return otamax.sweep(scenario(4), vary, level="ideal", reliability=0.8, out=out, workers=workers)

    whole, stored = swept("a"), Path("a/search.jsonl")
    assert all(row["frames"] > row["agreed_at_mean"] for row in whole.summary)  # nobody stops them there
    opened = otamax.load_sweep("a")
    for attribute in ("trials", "summary", "vary", "reliability", "warnings"):
        assert getattr(opened, attribute) == getattr(whole, attribute)
    stored.write_text("".join(stored.read_text().splitlines(keepends=True)[:25]) + '[0, "conf')
    resumed = swept("a")
    assert resumed.reused == 25 and resumed.summary == whole.summary == swept("b", workers=2).summary
    summary = Path("a/summary.csv")
    summary.write_text("".join(summary.read_text().splitlines(keepends=True)[:2]))
    assert "1 of 2 points" in otamax.load_sweep("a").warnings[0]
    with pytest.raises(otamax.InputError, match="something other than this sweep"):
        otamax.sweep(scenario(4), {"protocol": ["finite-time", "exact"]}, level="ideal", out="a")


def test_a_users_protocol_that_never_agrees_is_said_not_to_reach_it():
    Path("idle.py").write_text(protocol_text())
    path, flags = write(protocol="idle:P", rounds=3), ("--reliability=0.6", "--level=ideal", "--workers=1")
    done = cli("compare", path, *flags, "--json")
    rows = {row["protocol"]: row for row in json_lines(done.stdout)}
    assert (rows["idle:P"]["confirmed"], rows["idle:P"]["samples"]) == (False, None)
    assert rows["exact"]["confirmed"] and "idle:P: no setting was shown to reach 60%" in done.stderr
    assert "not reached" in cli("sweep", path, "--vary=seed=1,2", "--out=s", *flags).stdout
    opened = otamax.load_sweep("s")
    assert (opened.trials, opened.vary, len(opened.warnings)) == ([], {"seed": ["1", "2"]}, 2)


@pytest.mark.parametrize(
    ("proof", "names"), [(False, "exact and tdma"), (True, "exact, tdma and async with a proof")]
)
def test_the_footnote_names_the_protocols_that_pay_until_they_stop(proof, names):
    path = write(protocol="async", proof=proof)
    shown = cli("compare", path, "--level=ideal", "--trials=1", "--workers=1").stdout
    assert f"for {names}, until they stop" in shown
