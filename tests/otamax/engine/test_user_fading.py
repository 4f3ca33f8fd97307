"""A fading model of the user's own, and `channel.reciprocal`."""

import re
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from channel_sim.config import ChannelConfig
from channel_sim.models import topology
from channel_sim.models.fading import PathFading
from tests.support import cli, scenario, write

MODULE = """import numpy as np, channel_sim
CALLS = []
class F(channel_sim.FadingModel):
    def gains(self, links, time_s, rng):
        CALLS.append((time_s, len(links)))
        return {gains}
"""
ONE_WAY = "1.0 * (links.senders < links.receivers)"
_numbers = count()


def model(gains=ONE_WAY, folder="."):
    name = f"fade{next(_numbers)}"
    Path(folder, f"{name}.py").write_text(MODULE.format(gains=gains))
    return f"{name}:F"


@pytest.mark.parametrize(
    ("level", "radios"),
    [
        ("ideal", None),
        ("iq", None),
        ("bench", "sim"),
        pytest.param("bench", "virtual-pluto", marks=pytest.mark.pluto),
    ],
)
def test_its_gains_decide_who_hears_whom_at_every_level(level, radios):
    Path("study").mkdir()
    Path("study/scale.txt").write_text("1")
    scaled = f"{ONE_WAY} * float((self.folder / self.options['file']).read_text())"
    channel = {"fading": model(scaled, "study"), "options": {"file": "scale.txt"}}
    path = write("study/plan.yaml", protocol="tdma", resolution=0.1, channel=channel)
    with otamax.connect(otamax.load_scenario(path), level=level, radios=radios) as network:
        assert network.ask().final == {"a": 21.4, "b": 27.6, "c": 27.6}


def test_it_sees_the_links_of_the_moment_once_a_frame():
    name = model("np.ones(len(links))")
    nodes = {
        "a": {"value": 20, "x": 0, "y": 0},
        "b": {"value": 30, "x": 1, "y": 0},
        "c": {"value": 25, "x": 9, "y": 0},
    }
    plan = scenario(nodes, topology={"radius": 2}, rounds=2, round_s=1, channel={"fading": name})
    with otamax.connect(plan, level="ideal") as network:
        network.ask()
        network.move({"c": (2, 0)})
        network.ask()
    assert __import__(name[:-2]).CALLS == [(0, 2), (1, 2), (2, 6), (3, 6)]


def test_a_diagnosis_does_not_move_a_model_on_that_counts_its_calls():
    def second_answer(tolerance):
        channel = {"fading": model("np.full(len(links), 1 + np.sin(len(CALLS)) / 2)")}
        with otamax.connect(scenario(rounds=3, tolerance=tolerance, channel=channel)) as network:
            return network.ask().status, network.ask().final

    (status, final), (other_status, other) = second_answer(0), second_answer(20)
    assert status != other_status and final == other


@pytest.mark.parametrize(
    ("gains", "line", "says"),
    [
        ("np.ones(5)", 4, r"shape \(5,\)"),
        ("np.full(len(links), np.nan)", 4, "nan.* for link 0"),
        ("'loud'", 4, "other than numbers"),
        ("self.options['m']", 6, "KeyError"),
    ],
)
def test_a_fault_names_the_users_line(gains, line, says):
    with pytest.raises(otamax.InputError, match=says) as caught:
        otamax.simulate(scenario(channel={"fading": model(gains)}))
    assert re.search(rf"fade\d+\.py:{line}: ", str(caught.value))


def test_a_bench_says_the_same():
    done = cli("run", write(timeout_s=2, channel={"fading": model("1 / 0")}))
    assert done.returncode == 3 and re.search(r"fade\d+\.py:6: ZeroDivisionError", done.stderr)


@pytest.mark.parametrize(
    ("fading", "says"),
    [("nowhere:F", "cannot load fading model"), ("json:JSONDecoder", "subclass of channel_sim.FadingModel")],
)
def test_a_name_that_leads_to_no_model_is_refused_before_a_record_is_begun(fading, says):
    with pytest.raises(otamax.InputError, match=says):
        otamax.run_bench(scenario(channel={"fading": fading}))
    assert not Path("runs").exists()


def test_a_misspelt_kind_still_gets_a_suggestion_and_idle_keys_a_warning():
    with pytest.raises(otamax.InputError, match='Did you mean "rayleigh"'):
        scenario(channel={"fading": "raleigh"})
    assert scenario(channel={"fading": "Rician"}).channel.fading == "rician"
    for channel in ({"options": {"m": 2}}, {"fading": "x:Y", "doppler_hz": 5}):
        assert "has no effect" in scenario(channel=channel).warnings[0]


@pytest.mark.usefixtures("draft")
def test_checking_reporting_and_replaying_import_nothing_and_a_bundle_has_it_all():
    Path("data.txt").write_text("1")
    path = write(rounds=2, channel={"fading": (name := model()), "options": {"file": "data.txt"}})
    cli("simulate", path, "--out=run", "--record-iq")
    Path(f"{name[:-2]}.py").write_text("open('imported', 'w')")
    for words in (["check", path, "--bundle=all"], ["report", "run"], ["replay", "run"]):
        assert cli(*words).returncode in (0, 1)
    assert Path("run/report/report.html").exists() and not Path("imported").exists()
    assert {own.name for own in Path("all").iterdir()} == {"scenario.yaml", "data.txt", f"{name[:-2]}.py"}


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_varies_its_options_on_workers_and_notices_edits():
    def sweep(resume=False):
        vary = {"channel.options.scale": [0, 1]}
        found = otamax.sweep(plan, vary, trials=2, level="ideal", out="out", workers=2, resume=resume)
        return found.reused, [row["success"] for row in found.summary]

    Path("data.txt").write_text("1")
    name = model("np.full(len(links), self.options['scale'] * self.options['other'])")
    plan = scenario(channel={"fading": name, "options": {"other": 1, "file": "data.txt"}})
    assert [sweep(), sweep(), sweep(resume=True)] == [(0, [0, 1]), (0, [0, 1]), (4, [0, 1])]
    Path("data.txt").write_text("2")
    assert sweep(resume=True) == (0, [0, 1])
    Path(f"{name[:-2]}.py").write_text(MODULE.format(gains="np.ones(len(links))"))
    assert sweep() == (0, [1, 1])


@given(
    seed=st.integers(0, 99),
    fading=st.sampled_from(["none", "static", "rayleigh", "rician"]),
    doppler=st.booleans(),
)
def test_both_directions_fade_alike_only_if_the_channel_is_reciprocal(seed, fading, doppler):
    first, later = (topology.random_graph(6, 0.5, np.random.default_rng([seed, n]), n == 1) for n in range(2))
    for reciprocal in (True, False):
        config = ChannelConfig(fading=fading, doppler_hz=5 if doppler else None, reciprocal=reciprocal)
        path = PathFading(config, first, np.random.default_rng(seed), seed, None)
        for links in (first, later):
            path.relink(links)
            gains = dict(
                zip(zip(links.senders, links.receivers, strict=True), path.gains(np.zeros(1))[0], strict=True)
            )
            assert all((gains[b, a] == own) == reciprocal for (a, b), own in gains.items() if (b, a) in gains)


@pytest.mark.parametrize("level", ["ideal", "iq"])
def test_the_key_reaches_both_levels(level):
    def finals(reciprocal):
        plan = scenario(
            {"a": 20, "b": 30}, protocol="tdma", channel={"fading": model(), "reciprocal": reciprocal}
        )
        return round(otamax.simulate(plan, level=level)[0].final["a"])

    assert (finals(False), finals(True)) == (20, 30)


def test_a_constructor_that_takes_too_little_is_named_with_its_cure():
    lines = ["import channel_sim", "class M(channel_sim.FadingModel):", "    def __init__(self): pass"]
    Path("bare_fading.py").write_text("\n".join([*lines, "    def gains(self, *_): return [1]"]))
    with pytest.raises(
        otamax.InputError, match=r"bare_fading.py:3: write `__init__\(self, options, folder\)"
    ):
        otamax.simulate(scenario(channel={"fading": "bare_fading:M"}))
