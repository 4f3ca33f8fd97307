"""Whole runs with analog frames of 1,024 and 2,048 samples."""

from pathlib import Path

import pytest

import otamax
from experiments import trials
from experiments.topics import hostile
from tests.support import cli, json_lines, scenario, write

each_length = pytest.mark.parametrize("samples", [1024, 2048])


@each_length
@pytest.mark.parametrize("layout", ["balanced", "shuffled"])
@pytest.mark.parametrize("duplex", ["full", "half"])
def test_a_short_frame_ends_near_the_maximum_with_poor_crystals(samples, layout, duplex):
    plan = scenario(
        frame={"samples": samples, "layout": layout}, radio={"duplex": duplex}, channel={"clock_ppm": 20}
    )
    for result in otamax.simulate(plan, trials=4):
        assert result.frame_samples == samples and max(result.final.values()) == 27.6
        assert result.error < (0.02 if layout == "balanced" else 0.04) * 20


@each_length
@pytest.mark.parametrize("duplex", ["full", "half"])
def test_no_hostile_channel_ends_wrong(samples, duplex):
    channels = [hostile.draw(number) | {"frame": {"samples": samples}} for number in range(12)]
    if duplex == "half":
        channels = map(hostile.in_half_duplex, channels)
    rows = [trials.run_trial(otamax.build_scenario(**keys), 0)[0] for keys in channels]
    assert not any(row["wrong"] for row in rows) and sum(row["agreed"] for row in rows) >= 4


@each_length
@pytest.mark.usefixtures("draft")
def test_a_bench_with_a_short_frame_replays_and_reports_its_spectrum(samples):
    (result,) = otamax.run_bench(scenario(frame={"samples": samples}, rounds=20), out="run", record_iq=True)
    (replayed,) = json_lines(cli("replay", "run", "--json").stdout)
    assert (result.status, replayed["final"], replayed["departs_at"]) == ("agreed", result.final, None)
    assert cli("report", "run").returncode == 0 and list(Path("run").rglob("spectrum*"))


def test_a_frame_of_512_samples_is_refused_with_the_least():
    with pytest.raises(otamax.InputError, match=r"samples.*1,?024"):
        otamax.load_scenario(write(frame={"samples": 512}))
